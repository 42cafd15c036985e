"""A sequence of resolvents, applied to tensors that stay in the layout of `skew` from the first to the last.

The workspace has a *block* of a few rows for each state of the outer machines. A tensor takes some consecutive rows of
every block, one for each state of one more machine, whose phases are Erlang. With Q the Kronecker sum of the generators
of all those machines, a *sweep* is the forward substitution

    y ← (own × y + feed × x) (shift - Q)⁻¹

for two such tensors y and x. A *pass* takes each block through several sweeps while it is in the cache. It ends where a
sweep would overwrite what the next blocks still need. Threads share the passes, as `wavefront` says.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from uline.numerics.simd import aligned_zeros
from uline.runtime.threads import cores
from uline.solvers.chain.ageing import Tensor
from uline.solvers.chain.neighbours import SLICE, Neighbours
from uline.solvers.chain.parameters import SWEEPS
from uline.solvers.chain.skew import Skew
from uline.solvers.chain.sweep_kernels import run_tasks, set_inflows, set_rates
from uline.solvers.chain.wavefront import run_fronts, wavefronts

NO_EXIT = -1


class ResolventSweep(NamedTuple):
    """y and x start at the rows `target` and `source`, and their machine has so many `phases` of this `rate`.

    With an `exit` row, all stops once that machine is done. y then lacks that state, and the row gets the mass that
    reaches it: feed × x(done) + rate × y(last phase).
    """

    target: int
    source: int
    phases: int
    exit: int
    rate: float
    shift: float
    own: float
    feed: float


_INTEGERS = ResolventSweep._fields.index("rate")


class RowCounts(NamedTuple):
    """Of a block. The tensor that is read in takes its first rows, and the one that is written out its last."""

    in_all: int
    read: int
    written: int


class Workspace:
    """The room in which sweepers work, one after the other. It only ever holds finite numbers of one precision."""

    def __init__(self) -> None:
        self._room = np.empty(0)

    def room(self, size: int, dtype: np.dtype) -> Tensor:
        """At least so many entries."""
        if len(self._room) < size or self._room.dtype != dtype:
            self._room = np.empty(0)  # lets go of it before the next is allocated
            self._room = aligned_zeros((size,), dtype)
        return self._room


class Sweeper:
    """Applies these sweeps. The number of threads changes no bit of the result.

    `axis` gives a machine's own axis. Its rates are divided by `unit`, as those of the sweeps must have been.
    """

    def __init__(
        self,
        sweeps: Sequence[ResolventSweep],
        rows: RowCounts,
        skew: Skew,
        axis: Callable[[int], Neighbours],
        unit: float,
    ) -> None:
        outer_axes = [axis(machine) for machine in skew.outer]
        outer = Neighbours.of(outer_axes)
        lags, self._diagonals = _row_tables(skew, axis, unit)
        fields = np.array(sweeps)
        self._tables = (
            np.array([skew.pitch, skew.length, *rows, *skew.shape, *skew.strides]),
            fields[:, :_INTEGERS].astype(np.int64),
            fields[:, _INTEGERS:].copy(),
            outer.first,
            outer.back * rows.in_all * skew.pitch,
            outer.inflow / unit,
            outer.rate / unit,
            lags,
        )
        self._room = (1 + outer.size * rows.in_all + 1) * skew.pitch  # loads reach a row beyond either end
        self._size_after = outer.size * math.prod(skew.shape) * rows.written
        places = outer.size * skew.length * sum(sweep.phases + 1 for sweep in sweeps)
        passes = _passes(sweeps) if outer_axes else [(0, len(sweeps))]
        tasks = np.array([(block, *own) for own in passes for block in range(outer.size)])
        if places >= SWEEPS.shared and outer_axes and cores() > 1:
            cubic = max(2, math.ceil(SWEEPS.tiles ** (1 / len(outer_axes))))  # such tiles have the fewest neighbours
            fronts = wavefronts(outer_axes, most_parts=cubic, least_tiles=SWEEPS.tiles, passes=len(passes))
            self._fronts = [[tasks[share] for share in front] for front in fronts]
        else:
            at_a_time = math.ceil(SLICE * len(tasks) / places)
            self._fronts = [[tasks[start : start + at_a_time]] for start in range(0, len(tasks), at_a_time)]

    def apply(self, tensor: Tensor, workspace: Workspace) -> Tensor:
        """From a tensor whose first axis is the rows', to a new one whose last axis is, in the same precision."""
        after = np.empty(self._size_after, tensor.dtype)
        diagonals = self._diagonals if tensor.itemsize == self._diagonals.itemsize else self._single_diagonals
        arrays = workspace.room(self._room, tensor.dtype), tensor, after, *self._tables, diagonals
        run_fronts(self._fronts, lambda tasks: run_tasks(tasks, *arrays))
        return after

    @cached_property
    def _single_diagonals(self) -> Tensor:
        diagonals = aligned_zeros(self._diagonals.shape, np.float32)
        diagonals[:] = self._diagonals
        return diagonals


def _row_tables(skew: Skew, axis: Callable[[int], Neighbours], unit: float) -> tuple[Tensor, Tensor]:
    """The `lags` and `diagonals` of `run_tasks`."""
    lags, diagonals = np.zeros(skew.lags + 1, np.int64), aligned_zeros((1 + skew.lags, skew.pitch))
    slow, fast = (Neighbours.of([axis(machine) for machine in group]) for group in (skew.slow, skew.fast))
    c, b = skew.strides
    diagonals[0] = math.inf
    set_rates(diagonals[0], slow.rate / unit, c, fast.rate / unit, b)
    set_inflows(diagonals, lags, slow.first, slow.back, slow.inflow / unit, c, fast.size, b)
    set_inflows(diagonals, lags, fast.first, fast.back, fast.inflow / unit, b, slow.size, c)
    return lags, diagonals


def _passes(sweeps: Sequence[ResolventSweep]) -> list[tuple[int, int]]:
    """Ranges of the sweeps, in none of which two have the same target."""
    starts = [0]
    for place, sweep in enumerate(sweeps):
        if any(sweep.target == earlier.target for earlier in sweeps[starts[-1] : place]):
            starts.append(place)
    return list(zip(starts, [*starts[1:], len(sweeps)], strict=True))
