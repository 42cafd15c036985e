"""Where a level puts the points of its lattice: a graded mesh, from a spacing function.

A *bend* is a place at which the survival function of a processing time changes quickly: a jump, a corner, or a flank
of a density. Let bend j have the width w_j, and need resolving up to the age e_j. The spacing wanted at age a is

    h(a) = fineness × min_j (w_j + widening × max(a - e_j, 0)).

The *bulk* of a density lies between its 16% and 84% quantiles, and its *flanks* from there to the 2% and 98% ones.

A machine meets a bend from every younger age as it grows older, so h never falls with a. The lattice is even up to
the last narrow bend, and widens geometrically from there.

Two effects change a bend. The worker's times smooth it by convolution, which widens it in quadrature. And a jump that
is projected on the lattice has a Gibbs oscillation, which moves e_j some cells beyond it.
"""

import math
from typing import NamedTuple

import numpy as np

from uline.numerics.arrays import Array
from uline.solvers.lowrank.lattice import Lattice
from uline.solvers.lowrank.levels import Level
from uline.solvers.lowrank.offsets import ShiftedTime, ShiftedTour
from uline.solvers.lowrank.parameters import KINKED, LATTICE, LEVELS, OFFSETS, ON_ATOMS, REFINEMENT, SMOOTH, SPACING


class Bend(NamedTuple):
    """A place at which the survival function of a processing time changes quickly."""

    age: float
    width: float
    gibbs: float  # the reach of its Gibbs oscillation: 1 for a jump, less for a corner, 0 for a smooth bend


class Mesh(NamedTuple):
    """A level's lattice."""

    lattice: Lattice
    blurs: Array  # [machine]: the error in the distribution of its wait from jumps that the lattice cannot place
    work: float = 0.0  # that finding it took


class Spacing:
    """The lattices of one tour, at any level.

    Attributes
    ----------
    rate
        The factor by which the error can be trusted to fall from one level to the next.
    schedule
        Of the levels' thresholds.
    """

    def __init__(self, tour: ShiftedTour) -> None:
        self.tour = tour
        self._last_kink = max(time.kinks().max(initial=0) for time in tour.awaited)
        self._ages, own_widths, self._gibbs = np.array([bend for time in tour.awaited for bend in _bends(time)]).T

        # A bend that is narrower than the smoothing is not resolved by itself, and oscillates much as a jump does.
        smoothing, steep = _smoothing(tour)
        narrow = own_widths < smoothing
        self._gibbs[narrow] = np.maximum(self._gibbs[narrow], 1 - own_widths[narrow] / smoothing)
        added_widths = smoothing * (1 + (SPACING.smoothed_jump_width - 1) * self._gibbs)
        if steep:  # such a density has its own kink at age 0, so it does not smooth what lies near there
            added_widths = np.minimum(added_widths, np.maximum(np.abs(self._ages), own_widths))
        widths = np.hypot(own_widths, added_widths)

        # What is narrower than the lattice can afford is left unresolved.
        least_widths = np.maximum(self._ages / SPACING.most_cells, SPACING.least_width * tour.most_waits.max())
        # A jump that nothing smooths has no width of its own. A jam's must not set that of the ordinary times.
        unsmoothed_width = np.clip(self._ages, min(self._last_kink, tour.at_means), None) / SPACING.unsmoothed_cells
        self._widths = np.maximum(np.where(widths > 0, widths, unsmoothed_width), least_widths)
        self._gentle = (self._widths <= SPACING.gentle_width * added_widths) & _has_smooth_worker(tour)
        unresolved = (widths < REFINEMENT.unresolved_width * least_widths) & (self._ages > 0)

        of_jumps = 0.0 if tour.has_unsmoothed_jumps else smoothing
        self._blurs = np.maximum([_blurred(visit.processing, of_jumps) for visit in tour.visits], tour.wait_atoms)

        if not tour.is_aligned and (tour.has_unsmoothed_jumps or unresolved.any()):
            self.rate = REFINEMENT.unresolved_rate
        elif self._last_kink:
            self.rate = REFINEMENT.smoothed_rate if smoothing and not tour.is_aligned else REFINEMENT.unsmoothed_rate
        else:
            self.rate = REFINEMENT.smooth_rate
        is_smooth = self.rate == REFINEMENT.smooth_rate
        self.schedule = ON_ATOMS if tour.is_aligned else SMOOTH if is_smooth else KINKED

    def mesh(self, level: Level, most: int) -> Mesh | None:
        """None if the level needs over `most` points."""
        if (points := self._points(level, most)) is None:
            return None
        if self.tour.is_aligned:
            return Mesh(Lattice(points, LATTICE.aligned_order, tapered=True), np.zeros(len(self.tour)))
        return Mesh(Lattice(points, LATTICE.order), self._blurs)

    def first_points(self) -> int:
        """The size of the first lattice, or the most that any may have."""
        points = self._points(Level.at(0, len(self.tour), self.schedule), LATTICE.most_points)
        return LATTICE.most_points if points is None else len(points)

    def _points(self, level: Level, most: int) -> Array | None:
        """From 0 to half a stencil beyond the age by which every machine has finished. None if that is over `most`."""
        tour, spacing = self.tour, self._first_spacing(level)
        finished = [_finished_by(time, level.tail * tour.at_means) for time in tour.awaited]
        end = max(self._resolved_until(level).max(), *finished)
        even_until = self._last_kink + SPACING.even_cells * spacing if tour.is_aligned else 0.0
        most_growth = 1 + SPACING.widening * level.fineness  # from one cell to the next
        points, beyond_end = [0.0], 0
        while beyond_end < LATTICE.order // 2 or len(points) < LATTICE.order + 2:
            if len(points) == most:
                return None
            if points[-1] >= even_until:
                spacing = min(max(spacing, self._wanted(level, points[-1])), spacing * most_growth)
            points.append(points[-1] + spacing)
            beyond_end += points[-1] > end
        return np.array(points)

    def _at_bends(self, level: Level) -> Array:
        """The spacing at each bend. One that a smooth density dominates converges faster, so it shrinks less."""
        gentler = SPACING.gentle_start * SPACING.gentle_ratio**level.number
        return level.fineness * self._widths * np.where(self._gentle, gentler, 1.0)

    def _resolved_until(self, level: Level) -> Array:
        """e_j: for each bend, the age by which its oscillation has died down. An aligned lattice has none."""
        cells = 0 if self.tour.is_aligned else SPACING.gibbs_cells + SPACING.gibbs_cells_a_level * level.number
        return self._ages + self._gibbs * cells * self._at_bends(level)

    def _wanted(self, level: Level, age: float) -> float:
        """h(age)."""
        beyond = np.maximum(age - self._resolved_until(level), 0)
        return float(np.min(self._at_bends(level) + SPACING.widening * level.fineness * beyond))

    def _first_spacing(self, level: Level) -> float:
        """h(0), or on an aligned lattice a whole fraction of the unit that shrinks with every level."""
        unit = self.tour.unit
        if unit is None:
            return self._wanted(level, 0.0)
        divisions = math.ceil(unit / self._wanted(Level.at(0, 1, self.schedule), 0.0))
        for _ in range(level.number):
            divisions = max(divisions + 1, round(divisions / LEVELS.fineness_ratio))
        return unit / divisions


def _bends(time: ShiftedTime) -> list[Bend]:
    """Of a processing time: the last jump, the last before each jam, and each density's two flanks and last corner.

    A run with breakdowns has bends after any number of repairs. Those that are all but never reached are left out.
    """
    atoms, parts = time.law.pieces
    unreached = SPACING.unreached * float(time.law.sf(time.offset))
    values = atoms.nodes[atoms.weights + time.law.sf(atoms.nodes) > unreached]
    is_last = np.r_[values[1:], np.inf] > SPACING.jam_ratio * values
    bends = [Bend(age, 0.0, SPACING.jump_gibbs) for age in values[is_last] - time.offset if age > 0]
    for weight, shift, density in parts:
        if weight <= unreached:
            continue
        outer, inner = (np.add(density.span(tail), shift - time.offset) for tail in SPACING.flank_tails)
        bends.append(Bend(inner[0], inner[0] - outer[0], 0.0))
        bends.append(Bend(inner[1], outer[1] - inner[1], 0.0))
        corner_width = (inner[1] - inner[0]) / SPACING.corners_in_bulk
        kinks = density.kinks()
        past_kink_before = weight * density.sf(np.r_[-np.inf, kinks[:-1]])
        corners = kinks[past_kink_before > unreached][-1:] + shift - time.offset
        bends += [Bend(age, corner_width, SPACING.corner_gibbs) for age in corners if age > 0]
    return bends


def _blurred(time: ShiftedTime, smoothing: float) -> float:
    """The greatest atom of a processing time that lies too far out for a lattice to resolve this smoothing there."""
    values, chances = time.atoms
    least_widths = values / SPACING.most_cells
    return float(chances[smoothing < REFINEMENT.unresolved_width * least_widths].max(initial=0))


def _smoothing(tour: ShiftedTour) -> tuple[float, bool]:
    """The width of the density with which a typical step convolves the ages, and whether its lower flank is steep."""
    widths = np.array(
        [np.hypot(_bulk_and_flank(visit.walk), _bulk_and_flank(visit.operation)) for visit in tour.visits]
    )
    widths = widths[widths[:, 0] > 0]
    if not len(widths):
        return 0.0, False
    bulk, flank = np.median(widths, axis=0)
    flank_of_lap = flank * max(len(widths) - 1, 1)  # a heuristic: the onsets of the other steps add up in an age
    return float(min(bulk, flank_of_lap)), bool(flank < SPACING.steep_flank * bulk)


def _bulk_and_flank(time: ShiftedTime) -> tuple[float, float]:
    """Half the width of the bulk of a worker's time, and the width of its lower flank. Both are σ in a normal law."""
    atoms, parts = time.law.pieces
    if atoms.weights.sum() > OFFSETS.mostly_atoms:
        return 0.0, 0.0
    density = max(parts, key=lambda part: part.weight).body
    outer, inner = map(density.span, SPACING.flank_tails)
    return (inner[1] - inner[0]) / 2, inner[0] - outer[0]


def _has_smooth_worker(tour: ShiftedTour) -> bool:
    """Whether the worker's times are constant, or have densities that set in gradually and have no corners."""

    def is_smooth(time: ShiftedTime) -> bool:
        onset = time.offset - time.law.kinks()[0]
        return onset > SPACING.gradual_onset * time.mean and not len(time.kinks())

    return not tour.is_aligned and all(time.law.is_constant or is_smooth(time) for time in tour.worker_times)


def _finished_by(time: ShiftedTime, neglected: float) -> float:
    """An age a with E max(I - a, 0) ≤ `neglected`, and not much greater than it need be."""
    top = time.law.span(SPACING.far_tail)[1] - time.offset
    ages = max(top, 0.0) * SPACING.end_ratio ** np.arange(SPACING.end_trials)
    return float(ages[time.law.excess(ages + time.offset) <= neglected].min(initial=top))
