"""Some machines that run side by side: the Kronecker sum of their generators as a SciPy matrix, and its resolvents.

Their states are all their combinations of phases left, in C order. Without cycles among the phases, every move leads
to an earlier state, and a resolvent is a triangular solve. With cycles it is an LU factorisation, block by block.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu, spsolve_triangular

from uline.numerics.arrays import Array
from uline.solvers.chain.ageing import Ageing, Resolvents, Tensor, Uniformization
from uline.solvers.chain.tour import Machines, PhaseTour

_KEPT_FACTORS = 4  # of the latest shifts: enough for a walk, an operation and a wait that are used again and again


def phases_left(tour: PhaseTour, machines: Machines) -> Any:
    """A row for each state of these machines, and a column for each machine."""
    strides = np.array([tour.size(machines[axis + 1 :]) for axis in range(len(machines))], int)
    return np.arange(tour.size(machines))[:, None] // strides % np.array([tour.phases[k] + 1 for k in machines], int)


class Running:
    """The machines with these axes. A law of their states is a column.

    Attributes
    ----------
    flow
        The transposed generator.
    defect
        Where there are cycles, the sum over all solves so far of the greatest ‖residual‖₁ of a column. Each solve is
        exact for a column that is off by so much.
    """

    def __init__(self, tour: PhaseTour, machines: Machines) -> None:
        self.tour, self.machines, self.size = tour, machines, tour.size(machines)
        self.left = phases_left(tour, machines)
        self.flow = sparse.csr_array((1, 1))
        for machine in machines:
            run = tour.runs[machine]
            sources, targets, rates = run.moves
            own = sparse.csr_array((rates, (run.count - targets, run.count - sources)), shape=2 * (run.count + 1,))
            own = own - sparse.diags_array(run.outflow[::-1])
            self.flow = sparse.csr_array(sparse.kronsum(own, self.flow, format="csr"))
        self.flow.eliminate_zeros()
        self.defect = 0.0
        self._factors: dict[tuple[complex, int | None, str], Any] = {}

    def left_at(self, machine: int) -> Any:
        """The machine's phases left, in each state."""
        return self.left[:, self.machines.index(machine)]

    def aged(self, columns: Array, ageing: Ageing) -> Array:
        """The columns after a walk or an operation."""
        if isinstance(ageing, Resolvents):
            for phases, rate in ageing.erlangs:
                for _ in range(phases):
                    columns = self.solve(rate, rate * columns)
            return columns
        if isinstance(ageing, Uniformization):
            return self.series(columns, ageing)
        total = np.zeros_like(columns)
        for node, weight in enumerate(ageing.weights):
            aged = columns
            for axis, machine in enumerate(self.machines):
                matrix = ageing.over(self.tour.runs[machine]).matrix(node)[::-1, ::-1]
                aged = matrix.T.copy() @ aged.reshape(self.tour.size(self.machines[:axis]), len(matrix), -1)
            total += weight * aged.reshape(columns.shape)
        return total

    def waited(self, columns: Array, machine: int) -> Array:
        """The columns over the other machines, once this one has finished."""
        busy = self.left_at(machine) > 0
        if not busy.any():
            return columns
        time_spent = self.solve(0.0, columns[busy], while_busy=machine)
        return columns[~busy] + self.flow[~busy][:, busy] @ time_spent

    def series(self, columns: Tensor, series: Uniformization, transposed: bool = False) -> Tensor:
        """Σ_n w_n (I + flow / Λ)^n columns, by Horner's rule."""
        jump = abs(sparse.eye_array(self.size, format="csr") + self.flow / series.rate)
        jump, total = jump.T if transposed else jump, np.zeros_like(columns)
        for weight in series.weights[::-1]:
            total = jump @ total + weight * columns
        return total

    def solve(self, shift: complex, columns: Tensor, while_busy: int | None = None, transposed: bool = False) -> Tensor:
        """(shift - flow)⁻¹ columns: on all states, or on those in which one machine is busy."""
        if not self.tour.has_cycles:
            assert not transposed, "only steps with cycles go back by this class"
            return spsolve_triangular(self._shifted(shift, while_busy), columns, lower=False)

        if (key := (shift, while_busy, columns.dtype.char)) not in self._factors:
            if len(self._factors) == _KEPT_FACTORS:
                del self._factors[next(iter(self._factors))]
            self._factors[key] = self._factorised(*key)
        matrix, order, factors = self._factors[key]
        solution = np.empty_like(columns)
        solution[order] = factors.solve(columns[order], "T" if transposed else "N")
        residual = columns - (matrix.T if transposed else matrix) @ solution
        self.defect += float(np.abs(residual).sum(axis=0).max())
        return solution

    def _shifted(self, shift: complex, while_busy: int | None) -> Any:
        matrix = sparse.csr_array(shift * sparse.eye_array(self.size, format="csr") - self.flow)
        if while_busy is None:
            return matrix
        busy = self.left_at(while_busy) > 0
        return matrix[busy][:, busy]

    def _factorised(self, shift: complex, while_busy: int | None, dtype: str) -> tuple[Any, Any, Any]:
        """The matrix, the order of its states that makes it block triangular, and the LU factors in that order.

        The matrix is diagonally dominant, so it needs no pivoting. The factors then fill in only along the blocks.
        """
        matrix = self._shifted(shift, while_busy).astype(dtype)
        blocks = self._blocks if while_busy is None else self._blocks[self.left_at(while_busy) > 0]
        order = np.argsort(-blocks, kind="stable")
        ordered = matrix[order][:, order].tocsc()
        return matrix, order, splu(ordered, permc_spec="NATURAL", diag_pivot_thresh=0)

    @cached_property
    def _blocks(self) -> Any:
        """For each state, a number that it shares with those on a cycle with it. No move lowers it."""
        blocks = np.zeros(self.size, int)
        for machine in self.machines:
            run = self.tour.runs[machine]
            blocks = blocks * (run.count + 1) + run.classes[run.count - self.left_at(machine)]
        return blocks
