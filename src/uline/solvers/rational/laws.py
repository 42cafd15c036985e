"""The times of a written line in rational numbers: as exponential phases, or as finitely many values."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import product
from typing import TypeVar

import numpy as np

from uline.errors import LimitError
from uline.model.laws import Constant, Empirical, Interrupted, Law, Mixture, PhaseType, Sum
from uline.model.laws.phase_form import MOST_PHASES, reached
from uline.model.laws.scipy_law import Scipy
from uline.numerics.rational import decimal
from uline.solvers.rational.cost import MOST_MOVES
from uline.solvers.rational.written import Written

T = TypeVar("T")

OVER = 0  # the phase of a time that has ended
ONE = Fraction(1)


def summed(terms: Iterable[tuple[T, Fraction]]) -> dict[T, Fraction]:
    """The total weight of each outcome that has any."""
    totals: dict[T, Fraction] = defaultdict(Fraction)
    for outcome, weight in terms:
        if weight:
            totals[outcome] += weight
    return dict(totals)


def _mixed(parts: Iterable[tuple[dict[T, Fraction], Fraction]]) -> dict[T, Fraction]:
    """The mixture of some distributions, each with its share."""
    return summed((outcome, share * chance) for chances, share in parts for outcome, chance in chances.items())


def _chances(outcomes: Sequence[T], weights: Sequence[float] | None) -> Iterator[tuple[T, Fraction]]:
    """From relative weights, so that [1, 1, 1] gives thirds. An outcome without weight is left out."""
    amounts = [ONE] * len(outcomes) if weights is None else [decimal(weight) for weight in weights]
    whole = sum(amounts)
    return ((outcome, amount / whole) for outcome, amount in zip(outcomes, amounts, strict=True) if amount)


def values_of(law: Law) -> dict[Fraction, Fraction]:
    """{value: chance}."""
    match law:
        case Constant():
            return {decimal(law.value): ONE}
        case Empirical():
            return summed(_chances([decimal(value) for value in law.values], law.weights))
        case Written():
            return {law.factor * value: chance for value, chance in values_of(law.law).items()}
        case Mixture():
            return _mixed((values_of(part), share) for part, share in _chances(law.parts, law.weights))
        case Sum():
            total = {Fraction(0): ONE}
            for term in map(values_of, law.parts):
                if len(total) * len(term) > MOST_MOVES:
                    raise LimitError(f"a sum of its times has over {MOST_MOVES:,} combinations of values")
                total = summed((x + y, p * q) for (x, p), (y, q) in product(total.items(), term.items()))
            return total
    raise LimitError(f"the values of {law!r} are not written as decimals")


class RationalPhases:
    """A phase-type time. Its phases are numbered from 1, and it ends by moving to `OVER`.

    Attributes
    ----------
    starts
        {phase: chance} at its beginning. `OVER` is among them if it may be 0.
    moves
        [phase]: {next phase: rate}.
    """

    def __init__(self, law: Law) -> None:
        self.moves: list[dict[int, Fraction]] = [{}]
        self.starts = self._added(law, ONE, then={OVER: ONE})

    def _added(self, law: Law, factor: Fraction, then: dict[int, Fraction]) -> dict[int, Fraction]:
        """Add the phases of `factor` times this time, at whose end a phase is drawn from `then`. Returns its starts."""
        match law:
            case Written():
                return self._added(law.law, factor * law.factor, then)
            case Sum():
                for part in reversed(law.parts):
                    then = self._added(part, factor, then)
                return then
            case Mixture():
                parts = _chances(law.parts, law.weights)
                return _mixed((self._added(part, factor, then), share) for part, share in parts)
            case Interrupted():
                return self._interrupted(law, factor, then)
            case PhaseType():
                return self._general(law, factor, then)
        if (erlang := law.erlang()) is None:
            raise LimitError(f"{law!r} is not of phase type")
        order, _ = erlang
        for _ in range(order):
            rate = _rate_of(law, order) / factor
            then = {self._new({phase: rate * chance for phase, chance in then.items()}): ONE}
        return then

    def _new(self, moves: dict[int, Fraction]) -> int:
        if len(self.moves) > MOST_PHASES:
            raise LimitError(f"one of its times has more than {MOST_PHASES:,} phases")
        self.moves.append(moves)
        return len(self.moves) - 1

    def _interrupted(self, law: Interrupted, factor: Fraction, then: dict[int, Fraction]) -> dict[int, Fraction]:
        """Each phase of the run leads, at the rate 1 / mtbf, to a repair whose end leads back to it."""
        first = len(self.moves)
        starts = self._added(law.run, factor, then)
        failure_rate = 1 / (factor * decimal(law.mtbf))
        for running in range(first, len(self.moves)):
            repair = self._added(law.repair, factor, then={running: ONE})
            self.moves[running] |= {down: failure_rate * chance for down, chance in repair.items() if down != running}
        return starts

    def _general(self, law: PhaseType, factor: Fraction, then: dict[int, Fraction]) -> dict[int, Fraction]:
        """From α and S, with the rates -S 1 of ending and the chance 1 - α 1 of no time.

        Where the law takes one of those for a rounded 0, as with thirds to 16 digits, it is 0 here too.
        """
        kept = np.flatnonzero(reached(np.maximum(law.generator, 0), np.array(law.initial) > 0)).tolist()
        numbers = {own: self._new({}) for own in kept}
        for own, can_end in zip(kept, law.form.exits > 0, strict=True):
            rates = {other: decimal(rate) / factor for other, rate in enumerate(law.generator[own]) if rate}
            ending = -sum(rates.values()) if can_end else 0
            onward = [(numbers[other], rate) for other, rate in rates.items() if other != own]
            self.moves[numbers[own]] = summed([*onward, *((phase, ending * chance) for phase, chance in then.items())])

        initial = {numbers[own]: decimal(law.initial[own]) for own in kept}
        at_zero = 1 - sum(initial.values()) if law.form.at_zero else 0
        starts = summed([*initial.items(), *((phase, at_zero * chance) for phase, chance in then.items())])
        whole = sum(starts.values())
        return {phase: chance / whole for phase, chance in starts.items()}


def _rate_of(law: Law, order: int) -> Fraction:
    """Of one phase of an Erlang time, from the number that was written: its mean, or SciPy's scale."""
    if isinstance(law, Scipy):
        return Fraction(1, 2 if law.name == "chi2" else 1) / decimal(law.args.get("scale", 1))
    return order / decimal(law.mean)
