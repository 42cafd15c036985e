"""A machine's run together with the repairs of its breakdowns."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from uline.errors import LimitError
from uline.model import checks
from uline.model.laws.base import Law
from uline.model.laws.compound import as_law
from uline.model.laws.pieces import Pieces
from uline.numerics.arrays import Array

_BLOCK = 1 << 20  # repairs drawn at once, which caps the memory that sampling takes at 16 MB


@lru_cache(maxsize=256)  # every staffing of a line makes these anew, and a law keeps its tables
def interrupted(run: Law, mtbf: float, repair: Law) -> Law:
    """The time of `run` with its repairs, in its simplest form: `run` itself where either is always 0."""
    law = Interrupted(run, mtbf, repair)
    return law if law.run.mean and law.repair.mean else run


@dataclass(frozen=True)
class Interrupted(Law):
    """T = X + R₁ + ... + R_N: a running time X, and N ~ Poisson(X / mtbf) independent repairs.

    The machine fails only while it runs, and resumes where it stopped.

    Parameters
    ----------
    run
        The law of X.
    mtbf
        The mean running time between failures.
    repair
        The law of each R.
    """

    dist = "interrupted"
    run: Law
    mtbf: float
    repair: Law
    _refusal = None  # why there are no pieces, once that is known

    def __post_init__(self) -> None:
        run, mtbf, repair = as_law(self.run), checks.positive("mtbf", self.mtbf), as_law(self.repair)
        mean = run.mean * (1 + repair.mean / mtbf)
        checks.settle(self, run=run, mtbf=mtbf, repair=repair, mean=mean, depth=max(run.depth, repair.depth))

    @property
    def var(self) -> float:
        """Var T = Var E[T | X] + E Var[T | X] = (1 + E R / mtbf)² Var X + E X E R² / mtbf."""
        return self._stretch**2 * self.run.var + self.run.mean * self._variance_added

    @property
    def _stretch(self) -> float:
        """E[T | X] / X."""
        return 1 + self.repair.mean / self.mtbf

    @property
    def _variance_added(self) -> float:
        """Var[T | X] / X."""
        return (self.repair.var + self.repair.mean**2) / self.mtbf

    def sample(self, size: int, rng: np.random.Generator | int | None = None) -> Array:
        generator = np.random.default_rng(rng)
        times = self.run.sample(size, generator)
        through = np.cumsum(generator.poisson(times / self.mtbf))  # the failures up to and including each run
        failures = int(through[-1]) if size else 0
        for start in range(0, failures, _BLOCK):
            numbers = np.arange(start, min(start + _BLOCK, failures))
            owners = np.searchsorted(through, numbers, "right")
            times = times + np.bincount(owners, self.repair.sample(len(numbers), generator), size)
        return times

    def scaled(self, factor: float) -> Law:
        return Interrupted(self.run.scaled(factor), self.mtbf * factor, self.repair.scaled(factor))

    def spec(self) -> dict[str, Any]:
        return {"dist": self.dist, "run": self.run.spec(), "mtbf": self.mtbf, "repair": self.repair.spec()}

    def laplace(self, theta: ArrayLike) -> Any:
        """E exp(-θ T) = E exp(-φ X), with the exponent φ = θ + (1 - E exp(-θ R)) / mtbf."""
        thetas = np.asarray(theta)
        return self.run.laplace(thetas + (1 - self.repair.laplace(thetas)) / self.mtbf)

    def _take_apart(self) -> Pieces:
        """A refusal is remembered as the pieces are, since it may take seconds to reach."""
        from uline.model.laws.interrupted_far import split_off
        from uline.model.laws.interrupted_pieces import pieces_of  # which loads scipy.sparse

        if not (self.run.mean and self.repair.mean):
            return self.run.pieces
        if self._refusal is None:
            try:
                counted, far = split_off(self.run.pieces, self.mtbf, self._stretch, self._variance_added)
                atoms, parts = pieces_of(counted, self.mtbf, self.repair.pieces)
                return Pieces(atoms, parts + far)
            except LimitError as error:
                checks.settle(self, _refusal=f"a run with breakdowns cannot be tabulated: {error}")
        raise LimitError(str(self._refusal))
