"""Running a command's one library call: progress on standard error, and the result on standard output."""

import io
import json
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TextIO

from uline.errors import InputError, LimitError, visible
from uline.runtime.progress import showing_progress
from uline.runtime.streams import unguarded

_cautions: ContextVar[list[str]] = ContextVar("cautions")  # on the command's sheets, and not yet shown


@contextmanager
def keeping_cautions() -> Iterator[None]:
    """Around a command. Cautions that no `answer` has shown follow whatever else it prints."""
    token = _cautions.set([])
    try:
        yield
        _show(_taken_cautions())
    finally:
        _cautions.reset(token)


def caution(messages: Iterable[str]) -> None:
    """Keep what the answer leaves out of a sheet, to be said beside it."""
    _cautions.get().extend(messages)


def _taken_cautions() -> list[str]:
    kept = _cautions.get([])
    taken, kept[:] = list(kept), []
    return taken


def _show(cautions: list[str], file: TextIO | None = None) -> None:
    if cautions:
        print("", *(f"Caution: {visible(message)}" for message in cautions), sep="\n", file=file)


def _as_json(result: Any, cautions: list[str]) -> str:
    document = result.to_dict()
    if cautions:
        document["notes"] = [*document.get("notes", ()), *cautions]
    return json.dumps(document, indent=2, allow_nan=False)


def answer(
    compute: Callable[[], Any], view: Callable[[Any], str], as_json: bool, save: Callable[[Any], str] | None = None
) -> None:
    """Print what `compute` returns, by `view` or as JSON. The best answer in a `LimitError` is printed as well.

    `save` writes a file of a full answer, and returns a note on it. Neither output is lost because the other fails.
    """
    shortfall: InputError | LimitError | None = None
    cautions = _taken_cautions()
    with showing_progress():
        try:
            result = compute()
        except LimitError as error:
            if error.result is None:
                raise
            result, shortfall = error.result, error
        text = _as_json(result, cautions) if as_json else view(result)
        notes = list(getattr(result, "notes", ()))
    if save and not shortfall:
        try:
            notes.append(save(result))
        except (InputError, LimitError) as error:
            shortfall = error
    print(text)
    _show(cautions, sys.stderr if as_json else None)
    for message in notes:
        note(message)
    if shortfall:
        raise shortfall


def in_brief(view: Callable[[Any], str]) -> Callable[[Any], str]:
    """The view of an answer whose tolerance the user has not chosen, with a last line on how to get more digits."""
    from uline.views.text.common import more_digits, paragraphs

    return lambda result: paragraphs(view(result), more_digits(result.cycle_time, result.error))


def say(sentence: str) -> None:
    """Print a result of one line, whatever the names in it hold."""
    print(visible(sentence))


def print_file(text: str) -> None:
    """Print a file's content in UTF-8, which TOML is in any locale."""
    if isinstance(stream := unguarded(sys.stdout), io.TextIOWrapper):
        stream.reconfigure(encoding="utf-8", errors=stream.errors)
    print(text.removesuffix("\n"))


def note(message: str) -> None:
    """Tell the user something that is not the result."""
    print(f"Note: {visible(message)}", file=sys.stderr)
