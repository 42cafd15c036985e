"""The reduced-order model of a tour at one level: every step, written in the reduced bases.

A train holds the machines by age, all but the one that has just been started. Place 0, the *head*, has the oldest,
which is visited next. Every machine has its own basis φ^p at each place p, so the train's entries are the mixed moments

    X[i_0, i_1, ...] = E φ^0_{i_0}(a_0) φ^1_{i_1}(a_1) ...

This module decides what the bases must hold and where it matters. `steps` builds them.
"""

import math
from functools import partial

import numpy as np

from uline.numerics.arrays import Array
from uline.runtime.threads import cores, limited_to, run_all
from uline.solvers.lowrank import bases, cost
from uline.solvers.lowrank.arrivals import Arrival, ArrivalBuilder, AtomicArrivalBuilder
from uline.solvers.lowrank.lattice import Indices
from uline.solvers.lowrank.levels import Level
from uline.solvers.lowrank.offsets import ShiftedTime, ShiftedTour
from uline.solvers.lowrank.parameters import BASES, LATTICE, LEVELS, OFFSETS, SLOPES
from uline.solvers.lowrank.pilot import TYPICAL, Pilot, age_weights, envelope
from uline.solvers.lowrank.sampling import thinned
from uline.solvers.lowrank.spacing import Mesh
from uline.solvers.lowrank.steps import MachineBases, ReducedStep, StepTime, lumped, machine_bases, reduced_step
from uline.solvers.lowrank.train import Train, marginals


class ReducedModel:
    """A tour at one level. `waits` are the mean waits that a coarser level found, if there was one.

    Attributes
    ----------
    arrivals, steps
        For each machine, its visit on the lattice and in the reduced bases.
    lap_bases
        The bases of the train between two laps, when machine k is at place k.
    scale
        A time by which steps commonly differ from their mean. It turns a singular value into an error.
    dropped
        The greatest singular value that any basis left out, or error that a choice of terms did.
    work
        What building the model took.
    """

    def __init__(
        self, tour: ShiftedTour, mesh: Mesh, level: Level, for_slopes: bool = False, waits: Array | None = None
    ) -> None:
        lattice, self.blurs, _ = mesh
        self.tour, self.lattice, self.level, self._for_slopes = tour, lattice, level, for_slopes
        self.work = mesh.work + cost.work_of_model(len(tour), lattice.size)
        self.builder = AtomicArrivalBuilder(lattice) if tour.is_atomic else ArrivalBuilder(lattice, tour.is_aligned)
        self.arrivals = [self.builder.arrival(*pair) for pair in zip(tour.visits, tour.most_waits > 0, strict=True)]
        pilot = Pilot(lattice, self.arrivals, waits, jitters=for_slopes and tour.has_points_on_atoms)
        self.scale = self._scale(pilot.laws[:, TYPICAL])
        self._waiting_beyond = self._most_waiting_beyond()
        self._times = [self._step_time(*pair) for pair in zip(pilot.laws, pilot.step_weights(), strict=True)]

        with limited_to(self._threads()):
            machines = run_all([partial(self._machine_bases, *pair) for pair in enumerate(pilot.ages())])
            self.steps = run_all([partial(self._step, index, machines) for index in range(len(tour))])
        self.lap_bases = [machine.bases[place] for place, machine in enumerate(machines[:-1])]
        self.dropped = max(basis.dropped for machine in machines for basis in machine.bases)
        self.dropped = max(self.dropped, *(step.dropped for step in self.steps))
        self.work += sum(machine.work for machine in machines) + sum(step.work for step in self.steps)

    def marginals(self, train: Train) -> Array:
        """For a train between two laps: each machine's own state, end to end, with any rescaling undone."""
        return marginals(train) / np.concatenate([basis.scales for basis in self.lap_bases])

    def typical_train(self) -> Train:
        """The train of rank 1 in which machines are independent, and have the pilot's ages."""
        return Train.of(np.eye(1, basis.size)[:, :, None] for basis in self.lap_bases)

    def prolonged(self, train: Train, coarse: "ReducedModel") -> Train:
        """A train of a coarser level, in the bases of this one."""
        interpolation = self.lattice.at(coarse.lattice.points)
        changes = [
            old.dual @ (interpolation @ new.functions)
            for old, new in zip(coarse.lap_bases, self.lap_bases, strict=True)
        ]
        return Train.of(change.T @ core for change, core in zip(changes, train, strict=True))

    def _scale(self, typical: Array) -> float:
        """The root mean square, over the steps, of E |T - E T|. A jam counts as a step of two cycles, however long."""
        points = np.minimum(self.lattice.points, BASES.longest_ordinary_step * self.tour.at_means)
        deviations = np.abs(typical * (points - (typical @ points)[:, None])).sum(1)
        first_width = float(self.lattice.widths[1 + len(LATTICE.near_zero)])  # beyond the extra points near 0
        least = BASES.least_atomic_scale * points[-1] if self.tour.is_atomic else BASES.least_scale * first_width
        return max(float(np.sqrt(np.mean(deviations**2))), least)

    def _most_waiting_beyond(self) -> Array:
        """Σ_k E max(I_k - t, 0) at each point t: the most waiting that can hang on how far a step outlasts t."""
        survival = np.abs([arrival.survival for arrival in self.arrivals]).sum(0)
        return np.cumsum((survival * self.lattice.widths)[::-1])[::-1]

    def _nodes(self, laws: Array) -> Indices:
        """The points that a step may take, up to where longer steps are too rare, or all leave every machine done.

        A point matters if its chance, times the share of the cycle time that can hang on it, is above the level's tail.
        """
        chances = envelope(laws)
        mattering = chances * np.minimum(self._waiting_beyond / self.tour.at_means, 1) > self.level.tail
        if not mattering.any():
            return np.array([chances.argmax()])
        first, last = np.flatnonzero(mattering)[[0, -1]]
        spare = BASES.spare_nodes_for_slopes if self._for_slopes else BASES.spare_nodes
        return np.arange(first, min(last + 1 + spare, len(mattering)))

    def _step_time(self, laws: Array, weights: Array) -> StepTime:
        """Functions that hold some shifts hold those between them too, unless the ages have atoms."""
        nodes = self._nodes(laws)
        weights = lumped(weights, nodes)
        if self.tour.has_points_on_atoms:
            return StepTime(nodes, weights, nodes, weights)
        kept, kept_weights = thinned(weights, round(BASES.first_shifts * BASES.shifts_ratio**self.level.number))
        return StepTime(nodes, weights, nodes[kept], kept_weights)

    def _threads(self) -> int:
        """That build the bases: each has its own snapshots, and at most as many functions as there are points."""
        if self.lattice.size < BASES.points_for_threads:
            return 1
        entries = self.lattice.size**2 * max(len(time.shifts) for time in self._times)
        return min(cores(), 1 + BASES.entries_for_threads // entries)

    def _machine_bases(self, machine: int, ages: Array) -> MachineBases:
        count, weights = len(self.tour), age_weights(ages, BASES.least_age_weight * self.level.tail)
        typical = ages[:, TYPICAL] / ages[:, TYPICAL].sum(1, keepdims=True)
        snapshots = self._head_snapshots(machine, self._times[machine].nodes, weights[0])
        times = [self._times[machine - 1 - place] for place in range(count - 1)]
        strength = bases.rescaling_strength(self.tour.visits[machine].processing, count)
        return machine_bases(self.lattice, snapshots, times, weights, typical, self.level.basis_cut, strength)

    def _step(self, index: int, machines: list[MachineBases]) -> ReducedStep:
        by_age = machines[index:] + machines[:index]
        return reduced_step(self.lattice, self.arrivals[index], self._times[index], by_age, self.level.term_cut)

    def _head_snapshots(self, machine: int, nodes: Indices, weights: Array) -> Array:
        """What a visit reads, and for slopes also how that changes with the mean processing time."""
        visit = self.tour.visits[machine]
        snapshots = self._read_at_visit(self.arrivals[machine], nodes)
        if self.tour.last_ages[machine] > BASES.long_jam * self.tour.at_means:
            # The mean square wait then sets the gap's sd, which moves by its error over twice that sd.
            square = self.arrivals[machine].square / (2 * visit.processing.law.sd * self.scale)
            snapshots = np.c_[snapshots, BASES.fluctuation_weight * square]
        if self.tour.has_points_on_atoms:
            return np.c_[snapshots, self._age_steps(visit.processing)]
        # The basis of a time with atoms is rich enough as it is to tell that change.
        if not self._for_slopes or not self.tour.most_waits[machine] or visit.processing.has_atoms():
            return snapshots

        def norm(functions: Array) -> float:
            return math.sqrt(weights @ np.sum(functions**2, 1))

        builder = ArrivalBuilder(self.lattice, aligned=False)
        delta = SLOPES.difference_step * self.lattice.points[1]
        longer = builder.arrival(visit._replace(processing=visit.processing.stretched(delta)))
        change = self._read_at_visit(longer, nodes) - self._read_at_visit(builder.arrival(visit), nodes)
        return np.c_[snapshots, change * (BASES.slope_weight * norm(snapshots) / (norm(change) or 1))]

    def _age_steps(self, processing: ShiftedTime) -> Array:
        """1(a ≤ t) P(I ≥ t) for each point t. Where ages have atoms, the wait's distribution needs each told apart."""
        points = self.lattice.points
        not_yet_done = processing.law.sf((points + processing.offset) * (1 - OFFSETS.past_jump))
        return np.triu(np.tile(not_yet_done, (len(points), 1))) * (BASES.age_step_weight / math.sqrt(len(points)))

    def _read_at_visit(self, arrival: Arrival, nodes: Indices) -> Array:
        """As functions of age: P(T ≤ t_q) at each node, the mean wait, and the chance of a wait.

        A node is weighted by the time up to the next, and by the share of all waiting that can still hang on it.
        """
        spans = np.diff(self.lattice.points[nodes]) * self._waiting_beyond[nodes[:-1]] / (self._waiting_beyond[0] or 1)
        distribution = np.cumsum(lumped(arrival.step, nodes), 1)[:, :-1] * np.sqrt(spans / self.scale)
        wait = BASES.wait_weight * arrival.wait / self.scale
        chance = BASES.chance_weight * arrival.chance
        weight = BASES.fluctuation_weight * min(1, LEVELS.short_line / len(self.tour)) ** BASES.fluctuation_power
        return weight * np.c_[distribution, wait, chance]
