"""Choosing the format, and writing all of its files or none."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from uline.errors import InputError
from uline.model import Line, checks
from uline.runtime.paths import PathLike, beside
from uline.runtime.writing import replacing, sync

_COMPANIONS = {"mtx": [".states.csv"], "npz": [], "prism": [".props"]}
_BY_SUFFIX = {".mtx": "mtx", ".npz": "npz", ".prism": "prism", ".sm": "prism"}


def export(line: Line, path: PathLike, format: str | None = None, *, keep: Sequence[PathLike] = ()) -> list[Path]:
    """Write the line's Markov chain for another tool. Every number reads back bit for bit.

    Parameters
    ----------
    line
        The line, whose stock must be bounded.
    path
        The main file to write.
    format
        By default it follows the suffix of `path`.

        - "mtx": the matrix of one lap in Matrix Market form, and its states in ``<stem>.states.csv``.
        - "npz": the same in one file, which `scipy.sparse.load_npz` and `numpy.load` both read.
        - "prism": the continuous-time chain in the PRISM language, and its properties in ``<stem>.props``.

        The first two need one worker, and processing of phase type. The last needs every time to be of phase type or
        0. It takes failures, routes, `max_wip`, and sequences and periodic work of a short period, but no random mix.
    keep
        Files that must not be overwritten, such as the one that the line came from.

    Returns
    -------
    list of Path
        The files written.

    Examples
    --------
    >>> import uline
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     [file.name for file in uline.export(uline.family(3, 2), f"{folder}/line.prism")]
    ['line.prism', 'line.props']
    """
    if not isinstance(line, Line):
        raise InputError(f"export takes a Line, not {checks.shown(line)}. Read a file with uline.load.")
    target = Path(path)
    format = format or _BY_SUFFIX.get(target.suffix.lower())
    if format not in _COMPANIONS:
        cause = f"the format {checks.shown(format)} is unknown" if format else f"the name {target} tells no format"
        raise InputError(f"{cause}. Choose a format from: {', '.join(_COMPANIONS)}.")
    targets = [target, *(beside(target, target.stem, suffix) for suffix in _COMPANIONS[format])]
    if target in targets[1:]:
        raise InputError(f"{target} is the name that the properties get. End the model's name in .prism.")
    with ExitStack() as files:
        scratch = [files.enter_context(replacing(name, keep)) for name in targets]
        if format == "prism":
            from uline.files.exports.prism import prism_files

            for file, text in zip(scratch, prism_files(line), strict=True):
                file.write_text(text, encoding="ascii")
        else:
            from uline.files.exports import matrices

            (matrices.write_mtx if format == "mtx" else matrices.write_npz)(line, *scratch)
        for file in scratch:  # before either takes its place
            sync(file)
    return targets
