"""The limits that a container or a batch job sets through Linux's control groups, of version 1 or 2.

A process belongs to one group of each hierarchy. The limits of that group and of every group above it all hold, and
each is shared with the other processes in that group. Where nothing can be read, there is no limit.
"""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath
from typing import NamedTuple

_OWN_PROCESS = Path("/proc/self")


class _MemoryNames(NamedTuple):
    """What one version calls a group's limits and its use, and the rows of ``memory.stat`` that count caches."""

    limits: tuple[str, ...]
    used: str
    caches: tuple[str, ...]


_MEMORY_NAMES = (
    # Beyond memory.high a group is stalled.
    _MemoryNames(("memory.max", "memory.high"), "memory.current", ("active_file", "inactive_file", "slab_reclaimable")),
    _MemoryNames(("memory.limit_in_bytes",), "memory.usage_in_bytes", ("total_active_file", "total_inactive_file")),
)
_INHERITED = "hierarchical_memory_limit"  # a row of version 1: the least limit above, of groups that we cannot see too


def free_memory(own_use: float) -> float:
    """The bytes left in the fullest group, given the process's `own_use`. Caches give way, so they are free."""
    free = math.inf
    for group in _groups("memory"):
        rows = _statistics(group)
        for names in _MEMORY_NAMES:
            limit = min(_number(group / name, math.inf) for name in names.limits)
            if limit < math.inf:  # else it is another version's, or "max"
                used = _number(group / names.used, own_use) - sum(rows.get(name, 0) for name in names.caches)
                free = min(free, min(limit, rows.get(_INHERITED, limit)) - used)
    return free


def _number(path: Path, otherwise: float) -> float:
    with suppress(OSError, ValueError):
        return int(_read(path))
    return otherwise


def _statistics(group: Path) -> dict[str, int]:
    with suppress(OSError, ValueError):
        return {name: int(value) for name, value in map(str.split, _read(group / "memory.stat").splitlines())}
    return {}


@cache  # every short step of work asks for it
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
    """The folders of the process's group and of those above it, wherever this controller may be at work.

    Where no mount shows the process's group, as in some containers, the top of each mount stands for it.
    """
    with suppress(OSError, ValueError):
        for system, own in _own_paths(controller).items():
            mounts = list(_mounts(system, controller))
            showing = [(root, point) for root, point in mounts if own.is_relative_to(root) and ".." not in own.parts]
            for root, point in showing:
                below = own.relative_to(root)
                yield from (Path(point, level) for level in (below, *below.parents))
            if not showing:
                yield from (Path(point) for _, point in mounts)


def _mounts(system: str, controller: str) -> Iterator[tuple[str, str]]:
    """For each mount of this kind of file system, the group at its top, and the point at which that is seen."""
    for mount in _rows(_OWN_PROCESS / "mountinfo"):
        about_mount, _, about_system = mount.partition(" - ")
        kind, *_, options = about_system.split(" ")
        if kind == system and (kind == "cgroup2" or controller in options.split(",")):
            root, point = map(_unescaped, about_mount.split(" ")[3:5])
            yield root, point


def _own_paths(controller: str) -> dict[str, PurePosixPath]:
    """The process's group by kind of file system, from rows such as ``4:cpu,cpuacct:/job`` and ``0::/job``."""
    paths = {}
    for row in _rows(_OWN_PROCESS / "cgroup"):
        _, controllers, path = row.split(":", 2)
        if not controllers:
            paths["cgroup2"] = PurePosixPath(path)
        elif controller in controllers.split(","):
            paths["cgroup"] = PurePosixPath(path)
    return paths


def _unescaped(path: str) -> str:
    """The list of mounts writes a space or a backslash as three octal digits."""
    return re.sub(r"\\([0-7]{3})", lambda digits: chr(int(digits[1], 8)), path)


def _rows(path: Path) -> list[str]:
    """A name in a row may hold any other character at which `str.splitlines` breaks."""
    return [row for row in _read(path).split("\n") if row]


def _read(path: Path) -> str:
    return os.fsdecode(path.read_bytes())
