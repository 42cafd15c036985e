"""A time given by its phases."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from uline.errors import InputError
from uline.model import checks
from uline.model.laws.base import Branch, Custom, Law
from uline.model.laws.compound import Mixture, total
from uline.model.laws.gamma import Erlang
from uline.model.laws.outline import Outline
from uline.model.laws.phase_form import MOST_PHASES, Density, PhaseTypeForm, paths, reached, resolvent
from uline.model.laws.pieces import Pieces
from uline.model.laws.resolving import from_density
from uline.model.laws.spread import GREATEST_CV
from uline.numerics.arrays import ROUNDOFF, Array

_ROUNDING = 8 * ROUNDOFF  # of the greatest term: a sum this small is 0, as that of -(1/3 + 1/7), 1/3 and 1/7 is
_MOST_ERLANGS = 8  # that are kept as parts with formulas. Beyond this, one table is read faster
_MOST_SHOWN = 12  # phases that `repr` writes out


@dataclass(frozen=True, init=False, repr=False)
class PhaseType(Law):
    """The time until a Markov chain leaves its phases: P(T > t) = α exp(S t) 1.

    Parameters
    ----------
    initial
        α: the chance of starting in each phase. What they lack of 1 is the chance that the time is 0.
    generator
        The sub-generator S, row by row. Off the diagonal are the rates from phase to phase, which may form cycles.
        What a row's sum lacks of 0 is the rate at which the time ends from that phase.

    Examples
    --------
    >>> import uline
    >>> law = uline.PhaseType([1, 0], [[-2, 1], [0, -0.5]])  # half the time, a slow phase follows the first
    >>> law.mean, law.var
    (1.5, 3.25)
    """

    dist = "phase_type"
    initial: Sequence[float]
    generator: Sequence[Sequence[float]]

    def __init__(self, initial: Iterable[float], generator: Iterable[Iterable[float]]) -> None:
        chances = tuple(checks.number("each of initial", chance) for chance in checks.listed("initial", initial))
        if len(chances) > MOST_PHASES:
            raise InputError(f"initial has {len(chances):,} phases, and at most {MOST_PHASES:,} fit.")
        rows = _square(generator, len(chances))
        form, rates = _form(chances, rows)
        checks.settle(self, initial=chances, generator=rows, _form=form, _rates=rates, _hash=hash((chances, rows)))
        checks.settle(self, mean=float(form.initial @ self._remaining))

    @classmethod
    def fit(cls, mean: float, cv: float) -> "PhaseType":
        """The usual phase-type law with this mean and coefficient of variation.

        Below cv 1 it mixes Erlangs of k - 1 and k phases at one rate, with 1 / k ≤ cv² < 1 / (k - 1). Above, it mixes
        two exponentials, each of which has half of the mean.

        Examples
        --------
        >>> import uline
        >>> law = uline.PhaseType.fit(10, cv=0.6)
        >>> len(law.initial), round(law.mean, 12), round(law.cv, 12)
        (3, 10.0, 0.6)
        """
        mean, cv = checks.positive("mean", mean), checks.positive("cv", cv)
        if cv > GREATEST_CV:
            raise InputError(f"cv is {cv:.3g}, above {GREATEST_CV:g}. It is sd / mean, so 0.2 means 20%.")
        square = cv**2
        if square > 1:
            root = math.sqrt((square - 1) / (square + 1))
            rare = 1 / ((square + 1) * (1 + root))  # (1 - root) / 2, without its cancellation
            return cls([1 - rare, rare], [[-2 * (1 - rare) / mean, 0], [0, -2 * rare / mean]])

        is_erlang = math.isclose(1 / square, round(1 / square), rel_tol=1e-14)  # as in `Gamma`
        order = round(1 / square) if is_erlang else math.ceil(1 / square)
        if order > MOST_PHASES:
            raise InputError(
                f"cv {cv:.3g} takes {order:,} phases, and at most {MOST_PHASES:,} fit. Use a gamma time for it."
            )
        shorter = 0.0 if is_erlang else (order * square - math.sqrt(order * (1 - (order - 1) * square))) / (1 + square)
        rate = (order - shorter) / mean
        return cls([1 - shorter, shorter, *[0] * order][:order], rate * (np.eye(order, k=1) - np.eye(order)))

    @property
    def form(self) -> PhaseTypeForm:
        """Without the phases that are never reached. Do not write to it."""
        return vars(self)["_form"]

    @cached_property
    def _remaining(self) -> Array:
        """m = (-S)⁻¹ 1: the mean time that is left, from each phase."""
        return resolvent(self.form, np.zeros(1), np.ones(self.form.order))[:, 0]

    @cached_property
    def var(self) -> float:
        """Var T = Var m(start) + Σ_i (mean time in i) Σ_j S_ij (m_j - m_i)², where m is 0 at the end.

        That is the quadratic variation of the martingale t + m(phase at t). Unlike E T² - (E T)², it cancels nothing.
        """
        (initial, moves, exits, at_zero), remaining = self.form, self._remaining
        at_start = initial @ (remaining - self.mean) ** 2 + at_zero * self.mean**2
        by_phase = np.sum(moves * (remaining - remaining[:, None]) ** 2, axis=1) + exits * remaining**2
        return float(at_start + initial @ resolvent(self.form, np.zeros(1), by_phase)[:, 0])

    def laplace(self, theta: ArrayLike) -> Any:
        """α (θ I - S)⁻¹ s, with the rates s of ending, and the chance of 0."""
        thetas, form = np.asarray(theta) * 1.0, self.form
        return (form.at_zero + form.initial @ resolvent(form, thetas.ravel(), form.exits)).reshape(thetas.shape)[()]

    def sample(self, size: int, rng: np.random.Generator | int | None = None) -> Array:
        return self._plain.sample(size, rng)

    def scaled(self, factor: float) -> Law:
        matrix = np.array(self.generator) / factor
        for phase, (row, exit_rate) in enumerate(zip(matrix, _exits(self.generator), strict=True)):
            row[phase] = 0  # and is summed anew, so that rounding does not pile up into a rate of ending
            row[phase] = -math.fsum([*row, exit_rate / factor])
        return PhaseType(self.initial, matrix)

    def spec(self) -> dict[str, Any]:
        return {"dist": self.dist, "initial": list(self.initial), "generator": [list(row) for row in self.generator]}

    @cached_property
    def _branches(self) -> tuple[Branch, ...] | None:
        return paths(self.form, vars(self)["_rates"])

    def branches(self) -> tuple[Branch, ...] | None:
        return self._branches

    def _take_apart(self) -> Pieces:
        return self._plain.pieces

    @cached_property
    def _plain(self) -> Law:
        """The same law as a mixture: of a few Erlangs if it is one, and otherwise of 0 and a table."""
        form, branches = self.form, self.branches()
        if branches and len(branches) <= _MOST_ERLANGS and all(len(erlangs) <= 1 for _, erlangs in branches):
            parts = [total(*(Erlang(count, count / rate) for count, rate in erlangs)) for _, erlangs in branches]
            return Mixture(parts, [weight for weight, _ in branches])
        mass = math.fsum(form.initial)
        seeds = np.array([self.mean / mass, self.mean / mass, self._remaining.max()])  # so that no rare jam is missed
        outline = Outline(0.0, math.inf, seeds)
        table = from_density(Density(form._replace(initial=form.initial / mass)), outline, is_smooth=True)
        return Mixture([0, Custom(table, repr(self))], [form.at_zero, mass])

    def __hash__(self) -> int:
        return vars(self)["_hash"]

    def __repr__(self) -> str:
        if len(self.initial) > _MOST_SHOWN:
            return f"PhaseType(<{len(self.initial)} phases, mean {self.mean:.6g}, cv {self.cv:.6g}>)"
        return f"PhaseType(initial={self.initial!r}, generator={self.generator!r})"


def _square(generator: Any, order: int) -> tuple[tuple[float, ...], ...]:
    """The rows of a matrix of numbers, with a row and a column for each phase."""
    rows = checks.listed("generator", generator.tolist() if isinstance(generator, np.ndarray) else generator)
    if len(rows) != order:
        raise InputError(f"generator has {len(rows)} rows, but initial has {order} phases. Give a row for each.")
    matrix = []
    for place, row in enumerate(rows, 1):
        entries = checks.listed(f"row {place} of generator", row)
        if len(entries) != order:
            raise InputError(f"row {place} of generator has {len(entries)} entries, and needs {order}: it is square.")
        key = f"each entry in row {place} of generator"
        matrix.append(tuple(0.0 if _is_zero(entry) else checks.number(key, entry, signed=True) for entry in entries))
    return tuple(matrix)


def _is_zero(entry: Any) -> bool:
    """Most entries are, and so skip the slower check."""
    return type(entry) in (int, float) and entry == 0


def _shortfall(terms: Iterable[float], size: float) -> float:
    """Minus the sum of the decimals as they are written, or 0 where that is the rounding of a term of this size."""
    lacking = -float(sum(Decimal(repr(term)) for term in terms if term))
    return lacking if abs(lacking) > _ROUNDING * size else 0.0


def _exits(rows: Sequence[Sequence[float]]) -> Array:
    return np.array([_shortfall(row, abs(row[phase])) for phase, row in enumerate(rows)])


def _form(chances: Sequence[float], rows: Sequence[Sequence[float]]) -> tuple[PhaseTypeForm, Array]:
    """The phases that can be reached, and the total rate of each. It refuses what is no phase-type law."""
    initial, moves, exits = np.array(chances), np.array(rows), _exits(rows)
    rates = -moves.diagonal()
    np.fill_diagonal(moves, 0)
    if (at_zero := _shortfall([*chances, -1.0], 1.0)) < 0:
        raise InputError(f"initial adds up to {1 - at_zero:.15g}. They are chances, and add up to at most 1.")
    fault = "generator is no sub-generator"
    for source, target in np.argwhere(moves < 0):
        raise InputError(
            f"{fault}: row {source + 1} has {moves[source, target]:g} in column {target + 1}. "
            "Off the diagonal are rates, which cannot be negative."
        )
    for phase in np.flatnonzero(exits < 0):
        raise InputError(
            f"{fault}: row {phase + 1} adds up to {-exits[phase]:.3g}, above 0. "
            "On the diagonal goes minus the total rate of leaving the phase."
        )
    for phase in np.flatnonzero(~reached(moves.T, exits > 0)):
        raise InputError(
            f"{fault}: it is not invertible, since from phase {phase + 1} the time never ends. "
            "Every phase must lead to a row that adds up to less than 0. Leave the absorbing state out."
        )
    kept = reached(moves, initial > 0)
    return PhaseTypeForm(initial[kept], moves[np.ix_(kept, kept)], exits[kept], at_zero), rates[kept]
