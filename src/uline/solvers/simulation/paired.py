"""Runs of a fixed length, whose stretches can be compared between staffings one by one."""

import numpy as np

from uline.model import Line
from uline.numerics.arrays import Array
from uline.numerics.simd import WIDTH
from uline.solvers.simulation.parameters import SHORTEST_WARM_UP
from uline.solvers.simulation.population import Population, side_by_side
from uline.solvers.simulation.program import Program
from uline.solvers.simulation.record import Record

_REPLICATES, _STRETCHES = 2, 16  # few replicates, as each is warmed up, and these runs are short
_STRETCH = 64  # rounds, at least, before the copies are doubled: several coupling times of an ordinary line
_MOST_COPIES = 2**12
_TOL = 1e-4  # for the tables. All staffings share them, so their errors mostly cancel


def stretch_means(line: Line, products: int, seed: int) -> Array:
    """The pace of the slowest part of the line in each stretch.

    The lattice depends on the number of products alone, so all staffings have the same. A part's clock is the mean of
    its events, which wavers less than any one of them.
    """
    program = Program(line, _TOL)
    per_stretch = products // (_REPLICATES * _STRETCHES)
    fitting = min(max(per_stretch // _STRETCH, WIDTH), _MOST_COPIES)
    copies = 1 << (fitting.bit_length() - 1)
    rounds = max(-(-per_stretch // (copies * program.products)), 1)

    populations = [Population(program, seed, number) for number in range(_REPLICATES)]
    warm_up = max(SHORTEST_WARM_UP, 4 * program.depth, rounds * copies // WIDTH // _STRETCHES)
    side_by_side([population.skip for population in populations], warm_up, program.work_per_round(WIDTH))
    records = [Record(population.grown(copies), rounds) for population in populations]
    side_by_side([record.extend for record in records], (1 + _STRETCHES) * rounds, records[0].work_per_round)

    kept = slice(1, 1 + _STRETCHES)  # in the first, the clones forget each other
    advances = np.concatenate([record.advances[kept] for record in records])
    paces = np.array([advances[:, pacer.events].mean(axis=1) for pacer in program.pacers]) / records[0].per_batch
    return np.asarray(paces[paces.mean(axis=1).argmax()])
