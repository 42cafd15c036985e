"""Choosing the sketches, and with them the ranks, for the rounding of each step.

A step's result changes little from lap to lap, so its last result is a far better sketch than a random one:

    sketch ← dual of truncated(rounded(sum, sketch with a few more random rows)).

That is one step of subspace iteration a lap. It is done only while the ranks are *adapting*. Otherwise the sketches
stand still, which makes a lap a smooth map with a true fixed point.
"""

import numpy as np
from numpy.typing import ArrayLike

from uline.solvers.lowrank import cost
from uline.solvers.lowrank.lattice import Indices
from uline.solvers.lowrank.levels import Level
from uline.solvers.lowrank.parameters import ROUNDING
from uline.solvers.lowrank.range_finder import rounded
from uline.solvers.lowrank.sketches import sketch_of, truncated, widened
from uline.solvers.lowrank.train import EMPTY, Train, TrainSum


class Rounding:
    """Rounds the sums of a level's steps, and keeps a sketch for each.

    Ranks grow a little with each adapting lap. Where no later laps will mend them, the rounding is `thorough`:
    each sum is then rounded again, with wider sketches, until they suffice.

    Attributes
    ----------
    adapting
        Whether sketches are widened and results truncated. The caller switches it.
    work
        Spent so far.
    """

    def __init__(self, level: Level, thorough: bool = False) -> None:
        self.level, self.thorough = level, thorough
        self.adapting, self.work = True, 0.0
        self.sketches: dict[int, Train] = {}
        self._dropped: dict[int, float] = {}
        self._noise = np.empty(0)

    @property
    def dropped(self) -> float:
        """The greatest singular value that the last adapting lap left out."""
        return max(self._dropped.values(), default=0.0)

    @property
    def rank(self) -> int:
        """The greatest rank of any step's result."""
        return max((int(sketch.ranks.max(initial=1)) for sketch in self.sketches.values()), default=1)

    def after_step(self, step: int, terms: TrainSum) -> Train:
        """The sum that this step has made, as one train."""
        sketch = self.sketches.get(step)
        if sketch is not None and not self.adapting:
            return self.with_sketch(terms, sketch)
        if sketch is None:
            entering = np.full(len(terms.cores) - 1, terms.shapes[:, 0].max())
            ranks = self._sketched(entering * ROUNDING.first_growth + ROUNDING.oversampling)
        else:
            ranks = self._sketched(sketch.ranks * ROUNDING.growth)
        widest = self.level.most_rank + ROUNDING.oversampling
        while True:
            train = self._adapted(step, terms, ranks)
            if not (self.thorough and np.any((ranks <= train.ranks) & (ranks < widest))):
                return train
            ranks = self._sketched(train.ranks * ROUNDING.thorough_growth)

    def with_sketch(self, terms: TrainSum, sketch: Train, law: Train = EMPTY) -> Train:
        """`range_finder.rounded`, with its work counted."""
        train = rounded(terms, sketch, law)
        self.work += cost.work_of_rounding(terms, train)
        return train

    def widened(self, sketch: Train | None, sizes: Indices, ranks: Indices) -> Train:
        """`sketches.widened`, with noise that is the same in every run."""
        needed = 2 * ranks.max(initial=1) ** 2 * sizes.max()  # twice the largest core, so that starts can differ
        if len(self._noise) < needed:
            self._noise = np.random.default_rng(0).standard_normal(2 * needed)
        return widened(sketch, sizes, ranks, self._noise)

    def _sketched(self, ranks: ArrayLike) -> Indices:
        """The ranks of a sketch that is to find so many, as far as the level allows."""
        return np.minimum(ranks, self.level.most_rank).astype(np.intp) + ROUNDING.oversampling

    def _adapted(self, step: int, terms: TrainSum, ranks: Indices) -> Train:
        """Round with the step's sketch widened to these ranks, truncate, and keep the result as the next sketch."""
        sketch, level = self.sketches.get(step), self.level
        wide = self.with_sketch(terms, self.widened(sketch, terms.shapes[:, 1], ranks))
        if sketch is None and len(wide) > ROUNDING.two_passes_from:
            first_cut, first_rank = ROUNDING.first_pass_cut * level.rank_cut, level.most_rank + ROUNDING.oversampling
            wide = self.with_sketch(terms, sketch_of(self._truncated(wide, first_cut, first_rank)[0]))
        train, self._dropped[step] = self._truncated(wide, level.rank_cut, level.most_rank)
        self.sketches[step] = sketch_of(train)
        return train

    def _truncated(self, train: Train, cut: float, most_rank: int) -> tuple[Train, float]:
        self.work += cost.work_of_truncating(train)
        return truncated(train, cut, most_rank)
