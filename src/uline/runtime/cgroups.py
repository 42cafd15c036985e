"""The limits that a container or a batch job sets through Linux's control groups, of version 1 or 2.

A process belongs to one group of each hierarchy. The limits of that group and of every group above it all hold, and
each is shared with the other processes in that group. Where nothing can be read, there is no limit.
"""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

_OWN_PROCESS = Path("/proc/self")


class _MemoryFiles(NamedTuple):
    """What one version calls a group's limit and its use, and the rows of ``memory.stat`` that count cached files."""

    limit: str
    used: str
    cached: tuple[str, str]


_MEMORY_FILES = (
    _MemoryFiles("memory.max", "memory.current", ("active_file", "inactive_file")),
    _MemoryFiles("memory.high", "memory.current", ("active_file", "inactive_file")),  # beyond it a group is stalled
    _MemoryFiles("memory.limit_in_bytes", "memory.usage_in_bytes", ("total_active_file", "total_inactive_file")),
)


def free_memory(own_use: float) -> float:
    """The bytes left in the fullest group, given the process's `own_use`. Cached files give way, so they are free."""
    free = math.inf
    for group in _groups("memory"):
        for files in _MEMORY_FILES:
            with suppress(OSError, ValueError):  # another version's file, or "max"
                limit = int(_read(group / files.limit))
                free = min(free, limit - _used(group, files, own_use))
    return free


def _used(group: Path, files: _MemoryFiles, own_use: float) -> float:
    used = own_use  # all that is known, if the group does not say
    with suppress(OSError, ValueError):
        used = int(_read(group / files.used))
        rows = dict(row.split() for row in _read(group / "memory.stat").splitlines())
        used -= sum(int(rows.get(name, 0)) for name in files.cached)
    return used


def processor_quota() -> float:
    """How many cores' worth of time the strictest group allows, such as 1.5."""
    quotas = [math.inf]
    for group in _groups("cpu"):
        with suppress(OSError, ValueError):  # another version's file, or "max"
            quota, period = _read(group / "cpu.max").split()
            quotas.append(int(quota) / int(period))
        with suppress(OSError, ValueError):
            quotas.append(int(_read(group / "cpu.cfs_quota_us")) / int(_read(group / "cpu.cfs_period_us")))
    return min(quota for quota in quotas if quota > 0)  # version 1 writes -1 for no limit


def _groups(controller: str) -> Iterator[Path]:
    """The folders of the process's group and of those above it, wherever this controller may be at work."""
    with suppress(OSError, ValueError):
        own_paths = _own_paths(controller)
        for mount in _read(_OWN_PROCESS / "mountinfo").splitlines():
            about_mount, _, about_system = mount.partition(" - ")
            system, *_, options = about_system.split(" ")
            if system not in own_paths or (system == "cgroup" and controller not in options.split(",")):
                continue
            root, mount_point = map(_unescaped, about_mount.split(" ")[3:5])  # the group `root` is seen at this point
            own = own_paths[system]
            is_seen = own.is_relative_to(root) and ".." not in own.parts
            below = own.relative_to(root) if is_seen else PurePosixPath()
            yield from (Path(mount_point, level) for level in (below, *below.parents))


def _own_paths(controller: str) -> dict[str, PurePosixPath]:
    """The process's group by kind of file system, from rows such as ``4:cpu,cpuacct:/job`` and ``0::/job``."""
    paths = {}
    for row in _read(_OWN_PROCESS / "cgroup").splitlines():
        _, controllers, path = row.split(":", 2)
        if not controllers:
            paths["cgroup2"] = PurePosixPath(path)
        elif controller in controllers.split(","):
            paths["cgroup"] = PurePosixPath(path)
    return paths


def _unescaped(path: str) -> str:
    """The list of mounts writes a space or a backslash as three octal digits."""
    return re.sub(r"\\([0-7]{3})", lambda digits: chr(int(digits[1], 8)), path)


def _read(path: Path) -> str:
    return os.fsdecode(path.read_bytes())
