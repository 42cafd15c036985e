"""Where a level puts its points when the ages have atoms that meet the jumps of the processing times.

No smooth interpolation holds then. A value that is a point of the lattice is carried exactly, and any other is split
between its two neighbours so that its mean is kept. So the points go where the chance is: let `scout` meet the value
v_i with the weight w_i, and choose it with the frequency

    min(w_i / θ, 1),        with θ such that these add up to the number of points.

Every atom heavier than θ becomes a point, and the rest of the chance is cut into equal parts. Only weights count, and
not distances, so a jam of hours takes a few points and costs the ordinary times nothing.
"""

import numpy as np

from uline.numerics.arrays import Array
from uline.numerics.quadrature import Rule
from uline.solvers.lowrank import cost, scout
from uline.solvers.lowrank.lattice import Lattice
from uline.solvers.lowrank.levels import Level
from uline.solvers.lowrank.offsets import ShiftedTour
from uline.solvers.lowrank.parameters import ATOMS, LATTICE, OFFSETS, ON_ATOMS, REFINEMENT
from uline.solvers.lowrank.sampling import systematic_sample
from uline.solvers.lowrank.spacing import Mesh


class AtomSpacing:
    """The atomic lattices of one tour, at any level. It stands in for `Spacing`."""

    rate = REFINEMENT.unresolved_rate
    schedule = ON_ATOMS

    def __init__(self, tour: ShiftedTour, for_slopes: bool) -> None:
        self.tour, self._for_slopes = tour, for_slopes

    def mesh(self, level: Level, most: int) -> Mesh | None:
        """None if the level has over `most` points."""
        tour, count = self.tour, round(ATOMS.first_points * ATOMS.points_ratio**level.number)
        if count > most:
            return None
        laps = round(ATOMS.laps_a_point * count)
        copies = 2 * int(np.clip(ATOMS.most_values // (2 * laps * len(tour) ** 2), *ATOMS.pairs_of_copies))
        jumps = [time.atoms for time in tour.awaited]
        met = self._merged([scout.values_met(tour, laps, copies), *jumps])

        # 0 and each machine's last age are always points: interpolating across those would make waits of nothing.
        ends = np.r_[0.0, tour.last_ages]
        candidates = self._merged([met, self._spare(met, count), Rule(ends, np.full(len(ends), np.inf))])
        points = candidates.nodes[systematic_sample(candidates.weights, count + len(tour))]

        overruns = [scout.overruns(tour, laps, copies, lattice) for lattice in (None, points)]
        waits = np.maximum(np.stack(overruns, axis=1), 0)
        blurs = np.array([self._distance(*pair) for pair in waits])
        work = cost.work_of_scouting(laps, copies, len(tour))
        return Mesh(Lattice(points, LATTICE.atomic_order, tapered=True), blurs, work)

    def _spare(self, met: Rule, count: int) -> Rule:
        """Some random values below those that were met, and for slopes the neighbours of each.

        The first take any points that are left. So the lattice changes with each level even then, and the error from
        an atom that was missed changes with it. The second are where a small change of a time moves an atom.
        """
        rng, roots = np.random.default_rng(count), np.sqrt(met.weights)
        above = rng.choice(np.r_[met.nodes[1:], self.tour.last_ages.max()], ATOMS.spare_points, p=roots / roots.sum())
        nodes, weights = above * rng.random(len(above)), np.full(len(above), ATOMS.spare_weight)
        if self._for_slopes:
            step = ATOMS.neighbour_step * self.tour.at_means
            nodes = np.r_[nodes, met.nodes - step, met.nodes + step]
            weights = np.r_[weights, np.tile(ATOMS.neighbour_weight * met.weights, 2)]
        return Rule(nodes, weights)

    def _merged(self, rules: list[Rule]) -> Rule:
        """The distinct values that lie within the lattice, ascending. Those that differ by roundoff alone are one."""
        nodes, weights = (np.concatenate(column) for column in zip(*rules, strict=True))
        hair = OFFSETS.past_jump * self.tour.at_means
        inside = (nodes >= 0) & (nodes <= self.tour.last_ages.max() * (1 + OFFSETS.past_jump) + hair)
        order = np.argsort(nodes[inside])
        nodes, weights = nodes[inside][order], weights[inside][order]
        firsts = np.flatnonzero(np.diff(nodes, prepend=-np.inf) > hair + OFFSETS.past_jump * nodes)
        middles = (firsts + np.r_[firsts[1:], len(nodes)]) // 2  # the median, since the outermost have most roundoff
        return Rule(np.r_[0.0, nodes[middles[1:]]], np.add.reduceat(weights, firsts))

    def _distance(self, sample: Array, other: Array) -> float:
        """Kolmogorov's distance between two samples of one size: the greatest between their distribution functions."""
        each = np.full(len(sample), 1 / len(sample))
        _, differences = self._merged([Rule(sample, each), Rule(other, -each)])
        return float(np.abs(np.cumsum(differences)).max())
