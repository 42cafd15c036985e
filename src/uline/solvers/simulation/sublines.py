"""A carousel whose workers never share a machine is several lines that run side by side, and drift apart for ever.

Such a line never forgets a shock, so its simulation could promise little. But its g sublines are alike and independent.
A piece spends its whole time in one of them. And n products have been finished when each has made about n / g, which is
at the mean of their g clocks. So the variance rate is that of a subline over g².
"""

import math
from dataclasses import replace

from uline.model import Carousel, Line


def subline(line: Line) -> tuple[Line, int]:
    """One of them, and g. Unequal workers and periods keep such sublines together: see `EventGraph`."""
    ways = math.gcd(line.workers, *(machine.count for machine in line.machines))
    are_alike = len(set(line.factors)) == 1 and not any(rule.period for rule in line.rules)
    if ways == 1 or not isinstance(line.staffing, Carousel) or not are_alike or line.is_deterministic:
        return line, 1
    machines = [replace(machine, count=machine.count // ways) for machine in line.machines]
    workers = line.workers // ways
    staffing = replace(line.staffing, workers=workers, time_factor=line.factors[:workers], cannot_run=None)
    return replace(line, machines=machines, staffing=staffing), ways
