"""What we may do with a file, and making a new one as private as an old one."""

import os
import stat
from contextlib import suppress
from pathlib import Path

_ACCESS_LIST = "system.posix_acl_access"  # the extended attribute in which Linux keeps a file's ACL


def may(path: Path, action: int) -> bool:
    """`os.access`, for the user as whom we open files."""
    return os.access(path, action, effective_ids=os.access in os.supports_effective_ids)


def create_like(new: Path, old: Path) -> None:
    """Create an empty file with the owner, group and mode of `old`, as far as we may. At no time is it more open."""
    known = old.stat()
    mode = stat.S_IMODE(known.st_mode)
    os.close(os.open(new, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode & stat.S_IRWXU))
    if hasattr(os, "chown"):
        for owner, group in ((-1, known.st_gid), (known.st_uid, -1)):  # a member may do the first; root, both
            with suppress(OSError):
                os.chown(new, owner, group)
    has_the_group = new.stat().st_gid == known.st_gid
    if not has_the_group:  # so ours gets no more than everybody had
        mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
    if hasattr(os, "setxattr"):
        with suppress(OSError):
            os.removexattr(new, _ACCESS_LIST)  # which it took from its folder
        if has_the_group:
            with suppress(OSError):
                os.setxattr(new, _ACCESS_LIST, os.getxattr(old, _ACCESS_LIST))
    with suppress(OSError):  # FAT and some shares have no modes
        new.chmod(mode)
