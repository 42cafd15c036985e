"""File names: those of a file's companions, and why one cannot be used."""

import errno
import os
import zlib
from pathlib import Path

from uline.runtime.permissions import may

PathLike = str | os.PathLike[str]

_KEPT_BYTES = 100  # of a name that is cut. With its ending it then fits eCryptfs, whose limit of 143 is the least


def beside(path: Path, stem: str, ending: str, spare: int = 0) -> Path:
    """The file `stem` + `ending` in the folder of `path`.

    Where the file system would refuse that name, with `spare` more characters, the stem is cut. A checksum of all of
    it keeps the companions of two long names apart.
    """
    try:
        os.lstat(path.parent / (stem + ending + "_" * spare))
    except OSError as error:
        if error.errno in (errno.ENAMETOOLONG, errno.EINVAL):  # Windows says the second
            whole = os.fsencode(stem)
            stem = f"{whole[:_KEPT_BYTES].decode(errors='ignore')}-{zlib.crc32(whole):08x}"
    except ValueError:  # no legal name at all, which whoever opens it will say
        pass
    return path.parent / (stem + ending)


def cause_of(error: Exception, path: PathLike) -> str:
    """What the system says of a path. Its "Permission denied" does not tell a file from a folder on the way."""
    if isinstance(error, PermissionError):
        for folder in reversed(Path(path).parents):
            if os.path.isdir(folder) and not may(folder, os.X_OK):
                return f"permission to enter the folder {folder} is denied"
    return getattr(error, "strerror", None) or str(error)
