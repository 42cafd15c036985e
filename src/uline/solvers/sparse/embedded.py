"""The embedded chain, open to inspection."""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

from uline.errors import InputError, LimitError
from uline.model import Line, checks, features
from uline.model.laws import PhaseType
from uline.model.laws.phase_type import MOST_PHASES
from uline.numerics.arrays import Array
from uline.runtime.memory import available, fits
from uline.runtime.threads import one_blas_thread
from uline.solvers.base import Request
from uline.solvers.chain.answers import form_of
from uline.solvers.chain.stationary import Stationary, stationary_state
from uline.solvers.chain.tour import PhaseTour
from uline.solvers.sparse import joint_counts
from uline.solvers.sparse.cost import MOST_DIRECT, costs, has_joint_counts, lap_memory, step_costs
from uline.solvers.sparse.cyclic import AnyPhaseForm
from uline.solvers.sparse.explicit import ExplicitForm
from uline.solvers.sparse.operator import as_vector, lap_back, lap_operator
from uline.solvers.sparse.running import phases_left
from uline.solvers.sparse.solver import SparseSolver
from uline.solvers.sparse.spectrum import second_modulus

_MOST_AXES = 64  # of a NumPy array, whose index functions pydata sparse uses
_MOST_IN_A_LAP = 10_000  # states
_WORST = 1e-9  # relative error of the cycle time at which a stationary distribution is still handed out
_LOOSEST = 1e-4  # that the spectral gap aims at. Stopped sooner, Arnoldi's method may settle on another eigenvalue


class EmbeddedChain:
    """The Markov chain of the phases that each machine has left whenever an operation ends.

    Stage k is the moment at which the operation at machine k ends. That machine then has all its phases, and the
    states of the stage are the combinations of the others'. They are in lexicographic order, with machine 0 the
    slowest to change and each count ascending from 0. So state 0 is that in which all other machines have finished.

    For a law that is not Erlang, a count a of m stands for phase m - a of `phase_type`, numbered from 0. The machine
    that is just starting has the count m, and its first phase is drawn in the next transition.

    Every `machine` argument is a name, or a position from 0. Only `transition`, `csr` and `lap` need matrices, built on
    first use. The other methods take any line whose states fit in memory.

    Parameters
    ----------
    line
        As for `embedded_chain`.

    Examples
    --------
    >>> import uline
    >>> chain = uline.embedded_chain(uline.family(2, 2))
    >>> chain.states("M1").tolist(), chain.transition("M1").shape
    ([[2, 0], [2, 1], [2, 2]], (3, 3))
    """

    def __init__(self, line: Line) -> None:
        self.line = line
        try:
            if cause := features.refusal(line, SparseSolver.accepts - {features.ROUTES}):
                raise LimitError(cause)
            self._tour = PhaseTour.of(line, with_cycles=True)
            self._cost = step_costs(self._tour, discounted=False)
        except LimitError as error:
            raise LimitError(f"this line's embedded chain cannot be built: {error}.") from None

    def __len__(self) -> int:
        """The number of stages."""
        return len(self.line)

    def __repr__(self) -> str:
        return f"<embedded chain of {len(self)} stages, the largest with {self._tour.states_in_words()}>"

    def states(self, machine: str | int) -> NDArray[np.int64]:
        """The states of a stage: one row each, with the phases left of every machine."""
        stage = self.line.position(machine)
        others = tuple(k for k in range(len(self)) if k != stage)
        if not fits(3 * 8 * len(self) * self._tour.size(others)):
            raise LimitError(f"a table of {self._tour.states_in_words()} does not fit in memory.")
        return np.insert(phases_left(self._tour, others), stage, self._tour.phases[stage], axis=1)

    def phase_type(self, machine: str | int) -> PhaseType | None:
        """A machine's processing time, on the phases that the chain uses. None where it is always 0.

        Phases that are never reached are dropped, those with the same future are merged, and all are put in an order
        in which no move goes back but on a cycle.
        """
        run = self._tour.runs[self.line.position(machine)]
        if run.count > MOST_PHASES:
            raise LimitError(f"this machine's Erlang time has {run.count:,} phases, too many for a matrix.")
        return PhaseType(run.start[:-1], run.generator[:-1, :-1]) if run.count else None

    def csr(self, machine: str | int) -> Any:
        """`transition` as a SciPy ``csr_array``. It is a read-only view of the chain's own matrix."""
        matrix = self._explicit.transition(self.line.position(machine)).matrix
        for array in (matrix.data, matrix.indices, matrix.indptr):
            array.flags.writeable = False
        return type(matrix)(matrix)

    def transition(self, machine: str | int, *, by_phases: bool = False) -> Any:
        """From a stage to the next, as a pydata ``sparse.COO`` array whose rows add up to 1.

        With `by_phases` it has two axes for each machine, so that ``array[(*before, *after)]`` is the chance of
        going from the phases `before` to the phases `after`.
        """
        import sparse

        stage = self.line.position(machine)
        matrix = self.csr(stage).tocoo(copy=True)
        if not by_phases:
            return sparse.COO.from_scipy_sparse(matrix)
        if 2 * len(self) > _MOST_AXES:
            raise InputError(f"by_phases takes at most {_MOST_AXES // 2} machines. Index the states by `states`.")
        coordinates = np.c_[self.states(stage)[matrix.row], self.states((stage + 1) % len(self))[matrix.col]]
        return sparse.COO(coordinates.T, matrix.data, shape=2 * tuple(phases + 1 for phases in self._tour.phases))

    def lap(self, machine: str | int = 0) -> Any:
        """From a stage once round to the same stage, as a ``sparse.COO`` array. It is nearly full."""
        import sparse

        tour, stage = self._tour, self.line.position(machine)
        if tour.states > _MOST_IN_A_LAP:
            cause = f"it is nearly full, so it may have at most {_MOST_IN_A_LAP:,} states"
        elif not fits(needed := lap_memory(tour, stage)):
            cause = f"it needs {needed / 1e9:.3g} GB, and {available() / 1e9:.3g} GB are free"
        else:
            return sparse.COO.from_numpy(self._explicit.dense_lap(stage))
        raise LimitError(
            f"the lap matrix of {tour.states_in_words()} is too large: {cause}. "
            "Take the steps one by one from embedded_chain, or its operator, or export the format prism."
        )

    def operator(self, machine: str | int = 0) -> LinearOperator:
        """`lap` as a SciPy ``LinearOperator``, with no matrix built: ``matvec(v)`` is P v, and ``rmatvec(x)`` is x P.

        It works in memory of its own, so give each thread its own operator.

        Examples
        --------
        >>> import numpy as np, uline
        >>> chain = uline.embedded_chain(uline.family(6, 3))
        >>> lap, state = chain.operator(), chain.stationary(0)
        >>> lap.shape, bool(np.allclose(lap.rmatvec(state), state))
        ((1024, 1024), True)
        """
        return lap_operator(AnyPhaseForm(self._tour), self.line.position(machine))

    def spectral_gap(self, tol: float = 1e-6) -> float:
        """One less the second largest modulus of a lap's eigenvalues: the share of a disturbance that a lap removes.

        It is the same at every stage, and 1 for a chain of a single state. No matrix is built.

        Parameters
        ----------
        tol
            The absolute error that the answer has at most, by an estimate.

        Raises
        ------
        LimitError
            If that was not reached. Its `result` is the best answer, if any.

        Examples
        --------
        >>> import uline
        >>> round(uline.embedded_chain(uline.family(4, 3)).spectral_gap(), 4)
        0.8196
        """
        tol = checks.positive("tol", tol)
        with one_blas_thread():
            form = AnyPhaseForm(self._tour) if self._tour.has_cycles else form_of(self._tour)
            modulus, error = second_modulus(form, min(tol, _LOOSEST), self._cost)
        gap = min(max(1 - modulus, 0.0), 1.0)
        if error > tol:
            raise LimitError(
                f"tol {tol:g} was not reached: the second eigenvalue is ill-conditioned. The spectral gap is "
                f"{gap:.6g}, with an error of about {error:.1e}.",
                gap,
            )
        return gap

    def lap_times(self, machine: str | int = 0) -> Array:
        """The mean length of a lap from each state of a stage. Its mean under `stationary` is the cycle time."""
        tour, stage = self._tour, self.line.position(machine)
        if has_joint_counts(tour):  # a step's matrix then takes less time than a step without it
            with suppress(LimitError):
                first, second = (joint_counts.mean_waits(tour, left) for left in (stage, 1 - stage))
                return tour.busy_time + first + self.csr(stage) @ second
        with one_blas_thread():
            waits = lap_back(AnyPhaseForm(tour), stage, np.zeros(tour.size(tour.lap[stage].kept)), reward=1.0)
        return tour.busy_time + as_vector(tour, stage, waits)

    def stationary(self, machine: str | int) -> Array:
        """The long-run chance of each state of a stage."""
        tour, stage = self._tour, self.line.position(machine)
        with one_blas_thread():
            state = AnyPhaseForm(tour).lap(self._stationary.state, tour.lap[: stage + 1]).state
        return as_vector(tour, stage, np.maximum(state, 0))

    def arrival_phases(self, machine: str | int) -> Array:
        """The long-run chances that the worker finds 0, 1, ... phases left on arriving at a machine."""
        return np.maximum(self._stationary.arrivals[self.line.position(machine)], 0)

    @cached_property
    def _explicit(self) -> ExplicitForm:
        try:
            costs(self._tour, for_a_solve=False)
        except LimitError as error:
            raise LimitError(
                f"this line's transition matrices cannot be built: {error}. The chain's operator needs none."
            ) from None
        return ExplicitForm(self._tour)

    @cached_property
    def _stationary(self) -> Stationary:
        """By elimination where that is affordable, since it does not mind how slowly the line mixes."""
        form = AnyPhaseForm(self._tour)
        if self._tour.states <= MOST_DIRECT:
            with suppress(LimitError):
                form = self._explicit
        with one_blas_thread():
            found = stationary_state(form, Request(tol=0.0), self._cost)
        if found.error > _WORST * found.cycle_time:
            raise LimitError(f"the stationary distribution was not found: {found.shortfall}.")
        return found


def embedded_chain(line: Line) -> EmbeddedChain:
    """The Markov chain of a line: its states, transition matrices, stationary distributions and spectral gap.

    Parameters
    ----------
    line
        With one worker, and processing times of phase type: zero, Erlang, `PhaseType`, and their sums and mixtures.
        A machine may have failures, if its repair is such a time too.

    Returns
    -------
    EmbeddedChain
        Its matrices are built on first use.

    Raises
    ------
    LimitError
        For any other line, or one whose states do not fit in memory.

    Examples
    --------
    >>> import uline
    >>> chain = uline.embedded_chain(uline.family(4, 3))
    >>> round(float(chain.stationary(0) @ chain.lap_times(0)), 6)  # the cycle time
    6.81321
    """
    return EmbeddedChain(line)
