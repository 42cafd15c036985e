"""How much memory a solver may take."""

from uline.runtime import cgroups

_SHARE = 0.8  # of what is free; the rest is left to the interpreter and to others
_COMPILER_RESERVE = 400e6  # address space that Numba and its threads may yet map
_ALWAYS_THERE = 20e6  # so little that asking the system would cost more than the solve


def fits(size: float) -> bool:
    """Whether `size` bytes may be allocated."""
    return size <= _ALWAYS_THERE or size <= available()


def available() -> float:
    """The bytes that may be allocated, under the limits of the machine, the container or job, and the process."""
    import psutil  # which a small solve never needs to load

    process = psutil.Process()
    used = process.memory_info()
    free = [float(psutil.virtual_memory().available), cgroups.free_memory(used.rss)]
    if hasattr(psutil, "RLIMIT_AS"):
        for resource, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (cap := process.rlimit(resource)[0]) != psutil.RLIM_INFINITY:
                free.append(cap - taken - _COMPILER_RESERVE)
    return max(0.0, _SHARE * min(free))
