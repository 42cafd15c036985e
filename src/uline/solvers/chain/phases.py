"""The general form of the chain: a tensor of the chances of every combination of phases.

The wait at machine k is an absorption problem. With Q* the generator restricted to the states in which k is busy,

    z = x (-Q*)⁻¹

is the mean time spent in each of them. The law once k is done is x on the states in which it was done already,
plus z times the rate at which each of its phases ends the run.

Going forward, the index on a machine's axis is the number of its phase. Going back it counts the phases left, which
is the same tensor reversed. So in both directions the system is triangular the same way round, and one kernel serves.

The steps of the steady lap, which are taken most often, go by `erlang_step` where they can.
"""

import math
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np

from uline.numerics.arrays import ROUNDOFF, Array
from uline.solvers.chain.ageing import Ageing, KroneckerProducts, Resolvents, Tensor, Uniformization
from uline.solvers.chain.cost import SweepPlan, sweep_plan
from uline.solvers.chain.erlang_step import ErlangStep
from uline.solvers.chain.exponentials import exponentials
from uline.solvers.chain.form import Form, StepTimes
from uline.solvers.chain.neighbours import Neighbours
from uline.solvers.chain.parameters import PRECISION, ROUNDOFF_COUNTS
from uline.solvers.chain.resolvent import Resolvent
from uline.solvers.chain.sweeps import Workspace
from uline.solvers.chain.tour import Machines, PhaseTour, TourStep
from uline.solvers.chain.uniformization import UniformizedSum

_KEPT_MATRICES = 1 << 22  # entries of the small matrices that are kept from lap to lap
_MATRIX_OVERHEAD = 50  # what keeping one takes beyond its own entries
_MOST_AGED = 1 << 22  # entries of the aged copies of a state that may always be held at once


class PhaseForm(Form):
    """For any phases without cycles."""

    def __init__(self, tour: PhaseTour) -> None:
        super().__init__(tour)
        self._tools: dict[Any, Any] = {}  # resolvents, sums and matrices, each built on first use
        self._room = _KEPT_MATRICES
        self._workspace = Workspace()

    @cached_property
    def roundings(self) -> list[float]:
        """What rounding and truncation in the step to each machine can add to the error of the cycle time.

        All terms are positive, so each entry that a unit of mass passes changes it by a relative amount: two roundoffs
        for every neighbour, and a few more. It passes one entry for each phase that ends, and at most twice a machine's
        phases end in one lap. Mass that is lost changes both the bias and this lap's waits, each by at most H.

        In the race of `erlang_step` each phase that ends also takes three roundoffs in the chances L. The machine that
        starts has no neighbours there, and leaves two of them; the third is to spare in `an_entry`.
        """
        tour, roundings = self.tour, []
        an_entry = 2 * sum(tour.runs[k].degree for k in tour.running) + ROUNDOFF_COUNTS.an_entry
        for run, (walk, operation, _) in zip(tour.runs, self.times, strict=True):
            entries = 1 + 2 * run.most_jumps + walk.roundoff_depth + operation.roundoff_depth
            roundoffs = an_entry * entries + math.log2(tour.all_states) + ROUNDOFF_COUNTS.a_sum
            errors = walk.error + walk.quadrature_error + operation.error + operation.quadrature_error
            roundings.append(2 * tour.bias_span * (roundoffs * ROUNDOFF + errors))
        return roundings

    def rounding_from(self, state: Array, rounding: float) -> float:
        """Rounding changes each chance by a share of itself, so it is the mean of h that counts, and not its span.

        Anywhere in the lap, that mean is at most H₀ for the runs that the lap starts, plus the rests of the others.
        """
        tour = self.tour
        if tour.is_erlang:
            return rounding
        return rounding * min((tour.usual_span + float(state @ self._sum_of_rests)) / tour.bias_span, 1.0)

    @cached_property
    def _sum_of_rests(self) -> Array:
        """Σ_k E(the rest of machine k's run), for each state as a lap starts."""
        rests = [self.tour.runs[machine].moments_left[0][::-1] for machine in self.tour.lap[0].held]
        return reduce(np.add.outer, rests, np.zeros(1)).ravel()

    def step(self, state: Tensor, step: TourStep, times: StepTimes) -> tuple[Tensor, Tensor, float]:
        is_steady = times is self.times[step.machine] and step is self.tour.lap[step.machine]
        if is_steady and (swept := self._erlang_steps[step.machine]):
            return *self._step_by_sweeps(state, step, swept), self.roundings[step.machine]
        state = self._walk(state, step, times.walk)
        if step.may_wait:
            run = self.tour.runs[step.machine]
            slabs = state.reshape(run.count + 1, -1)  # by that machine's phase
            arrival = slabs.sum(axis=1)[::-1]
            self._resolve(slabs[:-1].ravel(), step.walking, times.discount, 1.0, waiting=True)  # now z
            state = slabs[-1]
            for phase, rate in run.exits:
                ended = rate * slabs[phase]
                state = np.add(ended, state, out=ended)
        else:
            arrival, state = state.sum(keepdims=True), state.copy()
        return self._age(state, step.kept, times.operation), arrival, self.roundings[step.machine]

    @property
    def has_rough_laps(self) -> bool:
        return self._plan.is_rough

    def rough_lap(self, state: Array) -> Array:
        single = np.multiply(state, PRECISION.mass, out=np.empty(len(state), np.float32))
        for swept in filter(None, self._erlang_steps):  # all of them
            single = swept.sweeper.apply(single, self._workspace)
        return np.multiply(single, 1 / PRECISION.mass, dtype=float)

    def start(self) -> Array:
        """Where waits matter, the machines are taken to be independent, and the steps to share them evenly.

        That is nearer than the lap from start-up, and quicker. A lap is taken to last as long as the slowest machine
        needs in a run that is long by one standard deviation.
        """
        if not self.has_rough_laps:
            return super().start()
        tour, held = self.tour, self.tour.lap[0].held
        slowest = max(own.processing.mean + own.processing.sd + own.operation.mean for own in tour.stations)
        a_step = max(slowest, tour.busy_time) / len(tour)
        ages = a_step * (len(tour) - 1 - np.array(held))
        laws = [exponentials(tour.runs[k], ages[k : k + 1]).from_start()[0] for k in held]
        return reduce(lambda later, law: np.multiply.outer(law, later).ravel(), reversed(laws))

    def step_back(self, bias: Array, step: TourStep, reward: float = 1.0) -> Array:
        walk, operation, _ = self.times[step.machine]
        bias = self._age(bias[::-1].copy(), step.kept, operation, back=True)
        if step.may_wait:
            run = self.tour.runs[step.machine]
            slabs = np.full((run.count + 1, len(bias)), reward)  # by the phases left. It accrues during the wait
            slabs[0] = bias
            for phase, rate in run.exits:
                slabs[run.count - phase] += rate * bias
            self._resolve(slabs[1:].ravel(), step.walking, 0.0, 1.0, waiting=True, back=True)
            bias = slabs.ravel()
        bias = self._age(bias, step.walking, walk, back=True)[::-1]
        if step.started is None:
            return bias.copy()
        run = self.tour.runs[step.started]
        by_start = [chance * bias[state :: run.count + 1] for state, chance in run.starts]
        return sum(by_start[1:], start=by_start[0])

    def normalise(self, state: Array) -> None:
        np.maximum(state, 0, out=state)
        state /= state.sum()

    def error_bound(self, residual: Array) -> float:
        """|r·h| ≤ H (‖r‖₁ + |Σ r|) / 2, since 0 ≤ h ≤ H."""
        return self.tour.bias_span * float(np.abs(residual).sum() + abs(residual.sum())) / 2

    def drifts(self, state: Array, bias: Array, machines: Machines) -> Array:
        drifts = np.zeros(len(machines))
        for axis, machine in enumerate(machines):
            run = self.tour.runs[machine]
            shape = self.tour.size(machines[:axis]), run.count + 1, -1
            chances, values = state.reshape(shape), bias.reshape(shape)
            for distance, rates in run.diagonals:
                lower, higher = slice(None, -abs(distance)), slice(abs(distance), None)
                sources, targets = (lower, higher) if distance > 0 else (higher, lower)
                gains = values[:, targets] - values[:, sources]
                drifts[axis] += rates @ np.einsum("abc,abc->b", chances[:, sources], gains)
        return drifts

    def mass(self, state: Tensor) -> complex:
        return state.sum()

    def anchor(self, bias: Array) -> None:
        bias -= bias[-1]

    def lower(self, values: Array, amount: float) -> None:
        values -= amount

    def done_by(self, machine: int, times: Array) -> Array:
        return exponentials(self.tour.runs[machine], times).done()

    def just_started(self, machine: int) -> Array:
        return self.tour.runs[machine].start

    @cached_property
    def _plan(self) -> SweepPlan:
        return sweep_plan(self.tour)

    @cached_property
    def _erlang_steps(self) -> list[ErlangStep | None]:
        """For each step of the steady lap that goes by sweeps."""
        runs, axis = self.tour.runs, partial(self._axis, busy=False, back=False)
        return [
            skew and ErlangStep(runs[machine - 1], runs[machine], self.times[machine], skew, axis)
            for machine, skew in enumerate(self._plan.skews)
        ]

    def _step_by_sweeps(self, state: Array, step: TourStep, swept: ErlangStep) -> tuple[Array, Array]:
        """The next state, and the chances on arrival."""
        walk, operation, _ = self.times[step.machine]
        if isinstance(walk, KroneckerProducts):
            state = self._elapse(state, step.held, walk, node=0, back=False)
        arrival, state = swept.arrival(state), swept.sweeper.apply(np.ascontiguousarray(state), self._workspace)
        if not math.isfinite(arrival[0]):  # a user's vector may hold anything, and must not spoil the next
            self._workspace = Workspace()
        if not isinstance(operation, Resolvents):
            state = self._age(state, step.kept, operation)
        return state, arrival

    def _walk(self, state: Tensor, step: TourStep, walk: Ageing) -> Tensor:
        """Start a machine and age by the walk. Leaves `state` as it is, and may answer with a scratch tensor."""
        if step.started is None:
            return self._age(state.copy(), step.held, walk)
        run = self.tour.runs[step.started]
        grown = self.scratch("walking", len(state) * (run.count + 1), state.dtype)
        most_nodes = max(state.itemsize, _MOST_AGED / len(state))  # 8 copies of a large state, or 16 of a complex one
        if isinstance(walk, KroneckerProducts) and len(walk.times) <= most_nodes:
            # The new machine is independent of the rest during a constant time, so it can join afterwards.
            started = walk.over(run).from_start() * walk.weights[:, None]
            aged = [self._elapse(state, step.held, walk, node, back=False) for node in range(len(walk.times))]
            np.dot(np.array(aged).T, started.astype(state.dtype, copy=False), out=grown.reshape(len(state), -1))
            return grown
        grown[:] = 0
        for phase, chance in run.starts:
            np.multiply(state, chance, out=grown[phase :: run.count + 1])
        return self._age(grown, step.walking, walk)

    def _age(self, tensor: Tensor, machines: Machines, ageing: Ageing, back: bool = False) -> Tensor:
        """x E exp(QT), or with `back` its transpose, on a tensor with these axes. May overwrite the tensor."""
        if not machines:
            return tensor * ageing.mass
        if isinstance(ageing, Resolvents):
            for phases, rate in ageing.erlangs:
                for _ in range(phases):
                    self._resolve(tensor, machines, rate + ageing.discount, rate, back=back)
            return tensor
        if isinstance(ageing, Uniformization):
            return self._sum_series(tensor, machines, ageing, back)
        by_number = tensor[::-1].copy() if back else tensor  # BLAS takes a transposed matrix, but not a reversed one
        total = ageing.weights[0] * self._elapse(by_number, machines, ageing, 0, back)
        for node in range(1, len(ageing.times)):
            total += ageing.weights[node] * self._elapse(by_number, machines, ageing, node, back)
        return total[::-1].copy() if back else total

    def _elapse(self, tensor: Tensor, machines: Machines, ageing: KroneckerProducts, node: int, back: bool) -> Tensor:
        """x exp(Qt) for one node t, by a mode product for each axis. Each moves its axis from first to last."""
        for machine in machines:
            matrix = self._matrix(machine, ageing, node)
            tensor = np.dot(tensor.reshape(len(matrix), -1).T, matrix.T if back else matrix)
        return tensor.ravel()

    def _matrix(self, machine: int, ageing: KroneckerProducts, node: int) -> Array:
        key = self.tour.runs[machine], ageing.times[node]
        if (matrix := self._tools.get(key)) is None:
            matrix = ageing.over(self.tour.runs[machine]).matrix(node)
            if matrix.size <= self._room:
                self._tools[key], self._room = matrix, self._room - matrix.size - _MATRIX_OVERHEAD
        return matrix

    def _sum_series(self, tensor: Tensor, machines: Machines, series: Uniformization, back: bool) -> Tensor:
        if (key := (UniformizedSum, machines, back)) not in self._tools:
            self._tools[key] = UniformizedSum([self._axis(k, False, back) for k in machines], series.rate)
        return self._tools[key].apply(tensor, series)

    def _resolve(
        self,
        tensor: Tensor,
        machines: Machines,
        shift: complex,
        scale: float,
        waiting: bool = False,
        back: bool = False,
    ) -> None:
        """x ← scale × x (shift - Q)⁻¹. While the worker is waiting, the first machine's axis lacks the state done."""
        if (resolvent := self._tools.get(key := (Resolvent, machines, waiting, back))) is None:
            axes = [self._axis(k, waiting and k == machines[0], back) for k in machines]
            resolvent = self._tools[key] = Resolvent(axes)
        resolvent.apply(tensor, shift, scale)

    def _axis(self, machine: int, busy: bool, back: bool) -> Neighbours:
        if (axis := self._tools.get(key := (Neighbours, machine, busy, back))) is None:
            axis = self._tools[key] = Neighbours.of_machine(self.tour.runs[machine], busy=busy, back=back)
        return axis
