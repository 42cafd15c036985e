"""A line whose times keep the numbers that were written, whatever is done with them.

The event graph adds a machine's times up, and multiplies them by time factors. In floats, both would round. So each
time is first sealed in a `Written`. Sums leave that whole, and a factor is kept beside it as a fraction.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

from uline.errors import LimitError
from uline.model import Layout, Line
from uline.model.laws import Law, Pieces
from uline.numerics.rational import decimal


@dataclass(frozen=True)
class Written(Law):
    """`factor` times a draw from `law`.

    The times of one line share a `seal`. So no cache takes one for another line's, whose float may be the same.
    """

    law: Law
    seal: object
    factor: Fraction = Fraction(1)

    def __post_init__(self) -> None:
        object.__setattr__(self, "mean", float(self.factor) * self.law.mean)

    @property
    def var(self) -> float:
        return float(self.factor) ** 2 * self.law.var

    @property
    def is_constant(self) -> bool:
        """Never, so that it is not merged with other constants."""
        return False

    def scaled(self, factor: float) -> Law:
        return Written(self.law, self.seal, self.factor * decimal(factor))

    def _take_apart(self) -> Pieces:
        return self.law.scaled(float(self.factor)).pieces


def as_written(line: Line) -> Line:
    """The same line with every time but 0 sealed, and with its layout turned into the walks that are taken."""
    following = {machine: zone[(place + 1) % len(zone)] for zone in line.zones for place, machine in enumerate(zone)}
    seal = object()
    machines = [
        replace(machine.mapped(partial(_sealed, seal)), walk=_walk(seal, line, place, following[place]))
        for place, machine in enumerate(line.machines)
    ]
    return replace(line, machines=machines, layout=None)


def _sealed(seal: object, law: Law) -> Law:
    return Written(law, seal) if law.mean else law


def _walk(seal: object, line: Line, start: int, end: int) -> Law:
    """A layout rounds distance / speed, and the factor undoes that."""
    walk, layout = line.walk(start, end), line.layout
    if layout is None or layout.speed is None or walk is line.machines[start].walk or not walk.mean:
        return _sealed(seal, walk)
    here, there = (_coordinates(layout, machine, len(line)) for machine in (start, end))
    square = sum(((to - at) ** 2 for at, to in zip(here, there, strict=True)), Fraction(0))
    distance = Fraction(math.isqrt(square.numerator), math.isqrt(square.denominator))
    if distance**2 != square:
        raise LimitError(
            f'the walk from "{line.names[start]}" to "{line.names[end]}" has the length √{float(square):.15g}, '
            "which is irrational. Give that walk as a time, or the layout as walk_times"
        )
    return Written(walk, seal, distance / decimal(layout.speed) / decimal(walk.mean))


def _coordinates(layout: Layout, machine: int, machines: int) -> list[Fraction]:
    """Those of a U are multiples of its spacing, and are read to 15 digits: 3 times 0.1 is 0.3."""
    position = layout.position(machine, machines)
    return [decimal(at) if layout.positions else Fraction(f"{at:.15g}") for at in position]
