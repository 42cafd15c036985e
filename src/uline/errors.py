"""The two ways in which uline declines to answer, and how they and all other output show a user's text."""

import re
from typing import Any

# What moves the cursor, ends a line, turns the text after it round, or is no character. The joiners and the marks of
# direction (U+200C to U+200F) are part of ordinary writing, and are not among them.
CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u206f\ud800-\udfff\ufff9-\ufffb\ufffe\uffff]")


def visible(text: str, but: str = "") -> str:
    """The text with each control character written as Python's escape for it, `but` for those that are given."""
    return CONTROLS.sub(lambda found: found[0] if found[0] in but else ascii(found[0])[1:-1], text)


class InputError(ValueError):
    """The input is wrong, or an output cannot be written. Commands exit with 2.

    Parameters
    ----------
    *args
        The message, which names the cause and the remedy.

    Examples
    --------
    >>> import uline
    >>> try:
    ...     uline.Exponential(-1)
    ... except uline.InputError as error:
    ...     print(error)
    mean is -1, but must be above 0.
    """

    def __init__(self, *args: object) -> None:
        super().__init__(*(visible(part) if isinstance(part, str) else part for part in args))


class LimitError(RuntimeError):
    """The input is valid but beyond a limit, or the tolerance was not reached. Commands exit with 3.

    Parameters
    ----------
    message
        The limit, and what to do about it.
    result
        The best answer there is, with its honest error, or None. It is kept as the attribute `result`.

    Examples
    --------
    >>> import uline
    >>> try:
    ...     uline.solve(uline.family(4, 3), tol=1e-25)
    ... except uline.LimitError as error:
    ...     round(error.result.cycle_time, 9)
    6.81320968
    """

    def __init__(self, message: str, result: Any = None) -> None:
        lines = str(message).split("\n  ")  # a message may go on in indented lines
        super().__init__("\n  ".join(map(visible, lines)))
        self.result = result
