"""Running a command's one library call: progress on standard error, and the result on standard output."""

import json
import sys
from collections.abc import Callable
from typing import Any

from uline.errors import LimitError
from uline.runtime.progress import showing_progress


def answer(compute: Callable[[], Any], view: Callable[[Any], str], as_json: bool) -> None:
    """Print what `compute` returns, by `view` or as JSON. The best answer in a `LimitError` is printed as well."""
    shortfall = None
    with showing_progress():
        try:
            result = compute()
        except LimitError as error:
            if error.result is None:
                raise
            result, shortfall = error.result, error
        text = json.dumps(result.to_dict(), indent=2, allow_nan=False) if as_json else view(result)
        notes = getattr(result, "notes", ())
    print(text, flush=True)
    for message in notes:
        note(message)
    if shortfall:
        raise shortfall


def in_brief(view: Callable[[Any], str]) -> Callable[[Any], str]:
    """The view of an answer whose tolerance the user has not chosen, with a last line on how to get more digits."""
    from uline.views.text.common import more_digits, paragraphs

    return lambda result: paragraphs(view(result), more_digits(result.cycle_time, result.error))


def note(message: str) -> None:
    """Tell the user something that is not the result."""
    print(f"Note: {message}", file=sys.stderr)
