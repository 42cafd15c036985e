"""The answer for one line."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any, Generic, TypeVar

from numpy.typing import ArrayLike

from uline.bounding import Bounds, bounds
from uline.evaluation import figures, output, scrap
from uline.evaluation.accuracies import Accuracies, grade
from uline.evaluation.figures import MachineFigures, WorkerFigures
from uline.model import Line
from uline.numerics.digits import plus_minus, supported
from uline.numerics.distributions import Accuracy, Distribution
from uline.numerics.rational import printable
from uline.runtime.notebook import html_table
from uline.solvers import selection
from uline.solvers.base import AtMeans, Figure, Solution
from uline.solvers.selection import Answer, Answers

T = TypeVar("T")

_DOUBTFUL = 0.05  # of the cycle time: a mean wait with a greater error gets a note


@dataclass(frozen=True)
class ByMachine(Generic[T]):
    """One entry for each machine, found by its name or by its position from 0. Iterating gives the entries.

    `Result.machines`, `Result.waits` and `Sensitivity.machines` are of this kind.

    Examples
    --------
    >>> import uline
    >>> machines = uline.solve(uline.family(3, 2)).machines
    >>> machines["M2"] is machines[1], len(machines), [machine.name for machine in machines]
    (True, 3, ['M1', 'M2', 'M3'])
    """

    _line: Line = field(repr=False)
    _entries: Sequence[T]

    def __getitem__(self, machine: str | int) -> T:
        return self._entries[self._line.position(machine) if isinstance(machine, str) else machine]

    def __iter__(self) -> Iterator[T]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __contains__(self, name: object) -> bool:
        return name in self._line.names

    def __repr__(self) -> str:
        return repr(dict(zip(self._line.names, self._entries, strict=True)))


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """How a line runs in the long run: what `solve` returns.

    Start with `cycle_time`, its `error` and its `accuracy`. `machines` and `workers` have the figures of each, and
    `waits`, `gap`, `time_in_line` and `shift_output` are distributions. `accuracy_of` says how good those are.

    A result is frozen and picklable. Its costlier figures are computed on first use, each by the best method at hand.

    Attributes
    ----------
    line
        The line that was solved.
    method
        The method that found the cycle time.
    fraction
        The cycle time as a `fractions.Fraction`, if `solve` was asked for it with `exact`. Otherwise None.

    Examples
    --------
    >>> import uline
    >>> result = uline.solve(uline.example(), tol=1e-6)
    >>> round(result.cycle_time, 2), result.usual_cycle_time, result.bottleneck
    (62.71, 57.0, 'Lathe and Shaver')
    >>> round(result.machines["Lathe"].mean_wait, 2), round(result.cycle_time_sd, 2)
    (2.61, 7.21)
    """

    line: Line
    method: str
    _answers: Answers
    _seconds: float
    fraction: Fraction | None = None

    @property
    def _solution(self) -> Solution:
        return self._answers.first.solution

    @property
    def cycle_time(self) -> float:
        """The mean time between two finished products."""
        return float(self._solution.cycle_time)

    @property
    def error(self) -> float:
        """The absolute error of `cycle_time`."""
        return float(self._solution.error)

    @property
    def accuracy(self) -> Accuracy:
        """Whether `error` is "exact", "bounded" (proven), "estimated" or "statistical" (95% confidence)."""
        return self._solution.accuracy

    @property
    def good_share(self) -> float:
        """The share of the pieces that no machine spoils."""
        return self.line.good_share

    @property
    def good_cycle_time(self) -> float:
        """The mean time between two good products, which is what the takt time is held against."""
        return self.cycle_time / self.good_share

    @property
    def good_cycle_time_error(self) -> float:
        """The absolute error of `good_cycle_time`."""
        return self.error / self.good_share

    @property
    def counts(self) -> Mapping[str, float | str]:
        """The solver's own counts, such as states and laps, and the seconds that it took."""
        return {**self._solution.counts, "seconds": self._seconds}

    @cached_property
    def _with_waits(self) -> Answer:
        return self._answers.holding(Figure.WAITS)

    @cached_property
    def _with_spread(self) -> Answer:
        return self._answers.holding(Figure.SD)

    @cached_property
    def _with_gap(self) -> Answer:
        return self._answers.holding(Figure.GAP)

    @property
    def waits(self) -> ByMachine[Distribution]:
        """The `Distribution` of the wait at each machine, by its name or by its position from 0."""
        return ByMachine(self.line, self._with_waits.solution.waits or ())

    @cached_property
    def machines(self) -> ByMachine[MachineFigures]:
        """The `MachineFigures` of each machine, by its name or by its position from 0."""
        line, own = self.line, self._solution
        causes = (self._answers.holding(Figure.WAIT_CAUSES).solution if line.workers > 1 else own).wait_causes
        return ByMachine(line, tuple(figures.machine_figures(line, own, self.waits, causes)))

    @property
    def workers(self) -> tuple[WorkerFigures, ...]:
        """The `WorkerFigures` of each worker."""
        return figures.worker_figures(self.line, self._solution)

    @property
    def cycle_time_sd(self) -> float:
        """The standard deviation of the time between two finished products."""
        spread = self._with_spread.solution.cycle_time_sd
        assert spread is not None
        return float(spread)

    @property
    def cycle_time_sd_error(self) -> float:
        """The absolute error of `cycle_time_sd`."""
        error = self._with_spread.solution.sd_error
        assert error is not None
        return float(error)

    @property
    def gap(self) -> Distribution:
        """The distribution of the time between two finished products."""
        gap = self._with_gap.solution.gap
        assert gap is not None
        return gap

    @property
    def variance_rate(self) -> float | None:
        """The limit of Var D(n) / n, where D(n) is when the n-th product is finished. None if no method can tell.

        It is not `cycle_time_sd` squared, since gaps are correlated. Spoilt pieces count too.
        """
        found = self._answers.output.variance_rate
        return None if found is None else float(found.variance_rate)

    @property
    def variance_rate_error(self) -> float | None:
        """The absolute error of `variance_rate`."""
        found = self._answers.output.variance_rate
        return None if found is None else float(found.variance_rate_error)

    def autocorrelation(self, lag: ArrayLike) -> Any:
        """The correlation between a gap and the one so many products later.

        Parameters
        ----------
        lag
            A whole number from 0 to 1,024, or an array of them.

        Returns
        -------
        float, array or None
            Of the shape of `lag`. None where the gap never varies.

        Examples
        --------
        >>> import uline
        >>> result = uline.solve(uline.Line([uline.Machine(0, 3, 7)], uline.Carousel(2)))
        >>> result.autocorrelation([0, 1, 2]).tolist(), result.variance_rate
        ([1.0, -1.0, 1.0], 0.0)
        """
        return output.autocorrelation(self._answers, lag).value

    def autocorrelation_error(self, lag: ArrayLike) -> Any:
        """The absolute error of `autocorrelation`, lag by lag."""
        return output.autocorrelation(self._answers, lag).error

    @cached_property
    def bounds(self) -> Bounds:
        """The general `Bounds` on the cycle time."""
        return bounds(self.line)

    @cached_property
    def _usual(self) -> AtMeans:
        has_losses = any(machine.failures for machine in self.line.machines)
        return selection.at_means(self.line.at_means() if has_losses else self.line)

    @property
    def usual_cycle_time(self) -> float:
        """What the usual calculation gives, with every time at its mean, all work spread evenly, and no failures."""
        return self._usual.cycle_time

    @property
    def bottleneck(self) -> str:
        """What sets `usual_cycle_time`, in words."""
        return self._usual.bottleneck

    @cached_property
    def _lead_time(self) -> tuple[float | None, float | None]:
        if not self.line.is_closed:
            return None, None
        if self.line.has_one_gate:
            return figures.lead_time(self.line, self._solution)
        solution = self._answers.holding(Figure.LEAD_TIME).solution
        assert solution.lead_time is not None and solution.lead_time_error is not None
        return float(solution.lead_time), float(solution.lead_time_error)

    @property
    def lead_time(self) -> float | None:
        """The mean time from a piece's first loading to its last unloading. None where stock can pile up."""
        return self._lead_time[0]

    @property
    def lead_time_error(self) -> float | None:
        """The absolute error of `lead_time`."""
        return self._lead_time[1]

    @cached_property
    def time_in_line(self) -> Distribution | None:
        """The distribution of the time whose mean is `lead_time`. None where stock can pile up."""
        return output.time_in_line(self._answers, lambda: self.lead_time) if self.line.is_closed else None

    @property
    def stock(self) -> float | None:
        """The mean number of pieces in the line, which is the lead time over the cycle time."""
        return None if self.lead_time is None else self.lead_time / self.cycle_time

    @cached_property
    def _within_takt(self) -> scrap.Chance | None:
        return None if self.line.takt is None else scrap.good_within(self.gap, self.line.takt, self.good_share)

    @property
    def takt_probability(self) -> float | None:
        """The chance that the gap between two good products is within the takt time. None without a takt."""
        return self._within_takt and self._within_takt.value

    @property
    def takt_probability_error(self) -> float | None:
        """The absolute error of `takt_probability`."""
        return self._within_takt and self._within_takt.error

    @property
    def pieces_per_shift(self) -> float | None:
        """The mean number of good pieces in a shift of steady running. None without a shift."""
        return None if self.line.shift is None else self.line.shift / self.good_cycle_time

    @property
    def pieces_per_shift_by_product(self) -> dict[str, float] | None:
        """`pieces_per_shift` for each product. None without both a shift and a mix."""
        mix, pieces = self.line.mix, self.pieces_per_shift
        if mix is None or pieces is None:
            return None
        return {name: fraction * pieces for name, fraction in zip(mix.products, mix.fractions, strict=True)}

    @cached_property
    def shift_output(self) -> Distribution | None:
        """The distribution of the good pieces in a shift that begins at a random moment. None without a shift."""
        if self.line.shift is None:
            return None
        made = selection.shift_output(self.line, self._answers.request.seed)
        return scrap.good_output(made, self.line.shift / self.cycle_time, self.good_share)

    @property
    def demand(self) -> int | None:
        """The good pieces that a shift has to make. That is the demand rounded up, or shift / takt rounded down."""
        shift, takt = self.line.shift, self.line.takt
        if self.line.demand is not None:
            return math.ceil(self.line.demand)
        return math.floor(shift / takt * (1 + 1e-15)) if shift and takt else None

    @property
    def demand_probability(self) -> float | None:
        """The chance that a shift makes the demand. None without both a takt and a shift."""
        if self.demand is None or self.shift_output is None:
            return None
        return float(self.shift_output.sf(self.demand - 0.5))

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of these figures should know."""
        notes = []
        if not self.line.is_closed:
            notes.append(
                "No worker holds both entrance and exit, so stock can pile up at a hand-over, "
                "and there is no mean stock or lead time. A max_wip would bound it."
            )
        if Figure.WAITS not in self._answers.first.solver.provides_for(self.line):
            notes.append(f"The method {self.method} gives means. Distributions are by {self._with_waits.solver.name}.")
        elif (other := self._with_waits.solver.name) != self.method:
            notes.append(f"The method {self.method} could not resolve the waits' distributions. They are by {other}.")
        if (doubt := max(self._solution.wait_errors)) > _DOUBTFUL * self.cycle_time:
            notes.append(
                f"A single machine's mean wait may be off by as much as {doubt:.2g}. Where machines or workers nearly "
                "tie as bottleneck, the waiting moves between them very slowly, and depends on how the line started."
            )
        return tuple(notes)

    @property
    def accuracy_of(self) -> Mapping[str, dict[str, Any] | None]:
        """For each further figure, its "accuracy" and its absolute "error"; or None where there is no such figure.

        The error is that of the probabilities for a distribution, and the greatest up to lag 16 for "autocorrelation".
        Reading a key computes that figure alone.
        """
        return Accuracies(
            waits=lambda: grade(max(self.waits, key=lambda wait: wait.error)),
            takt_probability=lambda: grade(self._within_takt),
            demand_probability=lambda: grade(None if self.demand is None else self.shift_output),
            cycle_time_sd=self._grade_of_sd,
            variance_rate=lambda: output.grade_of_variance_rate(self._answers),
            autocorrelation=lambda: output.grade_of_autocorrelation(self._answers),
            time_in_line=lambda: grade(self.time_in_line),
        )

    def _grade_of_sd(self) -> dict[str, Any]:
        accuracy = self._with_spread.solver.provides_for(self.line)[Figure.SD]
        return {"accuracy": accuracy, "error": self.cycle_time_sd_error}

    def to_dict(self) -> dict[str, Any]:
        """Every figure, as ``uline solve --json`` prints it."""
        graded = ("waits", "takt_probability", "demand_probability", "cycle_time_sd", "variance_rate")
        plain = ("method", "accuracy", "cycle_time", "error", "cycle_time_sd", "usual_cycle_time", "bottleneck")
        extra = ("takt_probability", "pieces_per_shift", "demand_probability", "stock", "lead_time")
        of_good_pieces = (
            "good_share",
            "good_cycle_time",
            "good_cycle_time_error",
            "demand",
            "pieces_per_shift_by_product",
        )
        return {
            "name": self.line.name,
            "unit": self.line.unit,
            **{key: getattr(self, key) for key in plain},
            "fraction": None if self.fraction is None else str(printable(self.fraction)),
            "machines": [asdict(machine) for machine in self.machines],
            "workers": [asdict(worker) | {"machines": list(worker.machines)} for worker in self.workers],
            "bounds": self.bounds.to_dict(),
            "takt": self.line.takt and float(self.line.takt),
            "shift": self.line.shift,
            **{key: getattr(self, key) for key in extra},
            **{key: getattr(self, key) for key in ("lead_time_error", *of_good_pieces)},
            **{key: getattr(self, key) for key in ("variance_rate", "variance_rate_error")},
            "accuracy_of": {key: self.accuracy_of[key] for key in graded},
            "counts": dict(self.counts),
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        return f"<Result: cycle time {plus_minus(self.cycle_time, self.error)} ({self.accuracy}, by {self.method})>"

    def _repr_html_(self) -> str:
        rows = [
            (
                one.name,
                supported(one.mean_wait, one.wait_error, 4),
                f"{one.wait_probability:.0%}",
                f"{one.utilisation:.0%}",
            )
            for one in self.machines
        ]
        figure = f"{plus_minus(self.cycle_time, self.error)} {self.line.unit or ''}"
        caption = f"Cycle time {figure} ({self.accuracy}, by {self.method})"
        return html_table(caption, ("machine", "mean wait", "chance of a wait", "utilisation"), rows)
