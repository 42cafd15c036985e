"""Writing a file whole or not at all."""

import os
import secrets
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from uline.errors import InputError
from uline.runtime.paths import PathLike, cause_of
from uline.runtime.permissions import create_like, may

_unfinished: set[Path] = set()  # the scratch files of this process


def check_target(path: PathLike, inputs: Iterable[PathLike] = ()) -> Path:
    """Refuse an output path that cannot be written or that is one of the inputs, before any work is done."""
    target = Path(path)
    try:
        known = target.stat()
    except (FileNotFoundError, NotADirectoryError):
        pass
    except (OSError, ValueError) as error:
        raise _unwritable(target, error) from None
    else:
        if stat.S_ISDIR(known.st_mode):
            raise InputError(f"{target} is a folder. Give the name of a file to write.")
        if not stat.S_ISREG(known.st_mode):
            raise InputError(f"{target} is not an ordinary file. Give the name of a file to write.")
        if any(os.path.exists(source) and target.samefile(source) for source in inputs):
            raise InputError(f"{target} is also the input, and would be overwritten. Choose another name.")
        if not may(target, os.W_OK):  # renaming over it would work, and defeat the protection
            raise InputError(f"{target} is read-only. Get permission to write it, or choose another name.")
    folder = _behind_link(target).parent
    if not os.path.isdir(folder) or _is_removed(folder):
        raise InputError(f"{target}: the folder {folder} does not exist. Create it, or write elsewhere.")
    if not may(folder, os.W_OK):
        raise InputError(f"{target}: the folder {folder} is read-only. Get permission to write there, or go elsewhere.")
    if _is_kept_by_its_folder(_behind_link(target)):
        raise InputError(f"{target} is another user's, and its folder lets only them replace it. Choose another name.")
    return target


def _is_removed(folder: Path) -> bool:
    """A working folder that has been deleted can still be looked at, but takes no file."""
    if folder != Path():
        return False
    try:
        os.getcwd()
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return False


def _is_kept_by_its_folder(target: Path) -> bool:
    """In a sticky folder such as /tmp, only root and the owners of a file and of the folder may rename over it."""
    folder = target.parent.stat()
    if not folder.st_mode & stat.S_ISVTX or not target.exists():
        return False
    return os.geteuid() not in (0, folder.st_uid, target.stat().st_uid)


@contextmanager
def replacing(path: PathLike, inputs: Iterable[PathLike] = ()) -> Iterator[Path]:
    """Yield a scratch path, which takes the place and the permissions of `path` once the block ends well."""
    target = _behind_link(check_target(path, inputs))
    scratch = target.with_name(f".uline-{secrets.token_hex(4)}")  # short, since the target's may be the longest legal
    _unfinished.add(scratch)
    try:
        if target.exists():
            create_like(scratch, target)
        yield scratch
        sync(scratch)
        scratch.replace(target)
    except OSError as error:
        raise _unwritable(path, error) from error
    finally:
        _discard(scratch)


def sync(scratch: Path) -> None:
    """Put a file on its disk. A network's disk may say only now that it is full."""
    # Windows syncs only what is open for writing, but a umask may have made the file read-only.
    with scratch.open("ab" if may(scratch, os.W_OK) else "rb") as file:
        os.fsync(file.fileno())


def write_text(path: PathLike, text: str) -> None:
    """Write a UTF-8 file, whole or not at all."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def discard_unfinished() -> None:
    """Remove the scratch files, for a process that ends without leaving its blocks."""
    for scratch in list(_unfinished):
        _discard(scratch)


def _discard(scratch: Path) -> None:
    with suppress(OSError):
        scratch.unlink()
    _unfinished.discard(scratch)


def _behind_link(target: Path) -> Path:
    """We write through a link, not over it. Any other path stays relative, as the folders above may be closed to us."""
    return target.resolve() if target.is_symlink() else target


def _unwritable(path: PathLike, error: Exception) -> InputError:
    return InputError(f"{path} cannot be written: {cause_of(error, path)}.")
