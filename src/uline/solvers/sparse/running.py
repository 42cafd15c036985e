"""Some machines that run side by side: the Kronecker sum of their generators as a SciPy matrix, and its resolvents.

Their states are all their combinations of phases left, in C order. A resolvent is an LU factorisation in the order
that makes the generator block triangular. Without cycles among the phases it is triangular, and nothing fills in.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from uline.solvers.chain.ageing import Tensor, Uniformization
from uline.solvers.chain.processing import Phases
from uline.solvers.chain.tour import Machines, PhaseTour

_KEPT_FACTORS = 4  # of the latest shifts: enough for a walk, an operation and a wait that are used again and again


def phases_left(tour: PhaseTour, machines: Machines) -> Any:
    """A row for each state of these machines, and a column for each machine."""
    strides = np.array([tour.size(machines[axis + 1 :]) for axis in range(len(machines))], int)
    return np.arange(tour.size(machines))[:, None] // strides % np.array([tour.phases[k] + 1 for k in machines], int)


def generator_of(run: Phases) -> Any:
    """One machine's generator as a CSR array, by the phases left."""
    sources, targets, rates = run.moves
    moves = sparse.csr_array((rates, (run.count - sources, run.count - targets)), shape=2 * (run.count + 1,))
    return sparse.csr_array(moves - sparse.diags_array(run.outflow[::-1]))


class BlockFactors:
    """The LU factors of a matrix in which no entry leads from a block to one with a lower number.

    The matrix is diagonally dominant, so it needs no pivoting. The factors then fill in only along the blocks.
    """

    def __init__(self, matrix: Any, blocks: Any) -> None:
        self._order = np.argsort(-blocks, kind="stable")
        ordered = sparse.csr_array(matrix)[self._order][:, self._order].tocsc()
        self._factors = splu(ordered, permc_spec="NATURAL", diag_pivot_thresh=0)

    def solve(self, columns: Tensor, transposed: bool = False) -> Tensor:
        """The inverse of the matrix, or of its transpose, times these columns."""
        solution = np.empty_like(columns)
        solution[self._order] = self._factors.solve(columns[self._order], "T" if transposed else "N")
        return solution


class Running:
    """The machines with these axes. A law of their states is a column, and `flow` is the transposed generator."""

    def __init__(self, tour: PhaseTour, machines: Machines) -> None:
        self.tour, self.machines, self.size = tour, machines, tour.size(machines)
        self.left = phases_left(tour, machines)
        self.flow = sparse.csr_array((1, 1))
        for machine in machines:
            self.flow = sparse.csr_array(sparse.kronsum(generator_of(tour.runs[machine]).T, self.flow, format="csr"))
        self.flow.eliminate_zeros()
        self._factors: dict[tuple[complex, int | None, str], BlockFactors] = {}

    def left_at(self, machine: int) -> Any:
        """The machine's phases left, in each state."""
        return self.left[:, self.machines.index(machine)]

    def series(self, columns: Tensor, series: Uniformization, transposed: bool = False) -> Tensor:
        """Σ_n w_n (I + flow / Λ)^n columns, by Horner's rule."""
        jump = abs(sparse.eye_array(self.size, format="csr") + self.flow / series.rate)
        jump, total = jump.T if transposed else jump, np.zeros_like(columns)
        for weight in series.weights[::-1]:
            total = jump @ total + weight * columns
        return total

    def solve(self, shift: complex, columns: Tensor, while_busy: int | None = None, transposed: bool = False) -> Tensor:
        """(shift - flow)⁻¹ columns: on all states, or on those in which one machine is busy."""
        if (key := (shift, while_busy, columns.dtype.char)) not in self._factors:
            if len(self._factors) == _KEPT_FACTORS:
                del self._factors[next(iter(self._factors))]
            self._factors[key] = self._factorised(*key)
        return self._factors[key].solve(columns, transposed)

    def _factorised(self, shift: complex, while_busy: int | None, dtype: str) -> BlockFactors:
        matrix = sparse.csr_array(shift * sparse.eye_array(self.size, format="csr") - self.flow, dtype=dtype)
        if while_busy is None:
            return BlockFactors(matrix, self.blocks)
        busy = self.left_at(while_busy) > 0
        return BlockFactors(matrix[busy][:, busy], self.blocks[busy])

    @cached_property
    def blocks(self) -> Any:
        """For each state, a number that it shares with those on a cycle with it. No move lowers it."""
        blocks = np.zeros(self.size, int)
        for machine in self.machines:
            run = self.tour.runs[machine]
            blocks = blocks * (run.count + 1) + run.classes[run.count - self.left_at(machine)]
        return blocks
