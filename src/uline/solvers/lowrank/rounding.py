"""Choosing the sketches, and with them the ranks, for the rounding of each step.

A step's result changes little from lap to lap, so its last result is a far better sketch than a random one:

    sketch ← dual of truncated(rounded(sum, sketch with a few more random rows)).

That is one step of subspace iteration a lap. It is done only while the ranks are *adapting*. Otherwise the sketches
stand still, which makes a lap a smooth map with a true fixed point.
"""

import numpy as np

from uline.numerics.arrays import Array
from uline.solvers.lowrank import cost
from uline.solvers.lowrank.levels import Level
from uline.solvers.lowrank.parameters import ROUNDING
from uline.solvers.lowrank.train import Train, rounded, sketch_of, truncated, widened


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
        return max((len(core) for sketch in self.sketches.values() for core in sketch), default=1)

    def after_step(self, step: int, weights: Array, stacks: list[Array]) -> Train:
        """The sum that this step has made, as one train. `weights` and `stacks` are as in `train.rounded`."""
        sketch = self.sketches.get(step)
        if sketch is not None and not self.adapting:
            return self.with_sketch(weights, stacks, sketch)
        if sketch is None:
            entering = max(len(stack) for stack in stacks)
            ranks = [self._sketched(int(entering * ROUNDING.first_growth) + ROUNDING.oversampling)] * (len(stacks) - 1)
        else:
            ranks = [self._sketched(int(len(core) * ROUNDING.growth)) for core in sketch[1:]]
        widest = self._sketched(self.level.most_rank)
        while True:
            train = self._adapted(step, weights, stacks, ranks)
            too_narrow = any(rank <= len(core) and rank < widest for core, rank in zip(train[1:], ranks, strict=True))
            if not (self.thorough and too_narrow):
                return train
            ranks = [self._sketched(int(len(core) * ROUNDING.thorough_growth)) for core in train[1:]]

    def with_sketch(self, weights: Array, stacks: list[Array], sketch: Train, law: Train | None = None) -> Train:
        """`train.rounded`, with its work counted."""
        self.work += cost.work_of_rounding(stacks, sketch) * (4 if law else 1)  # which about doubles the ranks
        return rounded(weights, stacks, sketch, law)

    def widened(self, sketch: Train | None, sizes: list[int], ranks: list[int]) -> Train:
        """`train.widened`, with noise that is the same in every run."""
        needed = 2 * max(ranks, default=1) ** 2 * max(sizes)  # twice the largest core, so that starts can differ
        if len(self._noise) < needed:
            self._noise = np.random.default_rng(0).standard_normal(2 * needed)
        return widened(sketch, sizes, ranks, self._noise)

    def _sketched(self, rank: int) -> int:
        """The rank of a sketch that is to find so many, as far as the level allows."""
        return min(rank, self.level.most_rank) + ROUNDING.oversampling

    def _adapted(self, step: int, weights: Array, stacks: list[Array], ranks: list[int]) -> Train:
        """Round with the step's sketch widened to these ranks, truncate, and keep the result as the next sketch."""
        sketch, level = self.sketches.get(step), self.level
        wide = self.with_sketch(weights, stacks, self.widened(sketch, [stack.shape[2] for stack in stacks], ranks))
        if sketch is None and len(stacks) > ROUNDING.two_passes_from:
            first_pass, _ = truncated(wide, ROUNDING.first_pass_cut * level.rank_cut, self._sketched(level.most_rank))
            wide = self.with_sketch(weights, stacks, sketch_of(first_pass))
        self.work += cost.work_of_truncating(wide)
        train, self._dropped[step] = truncated(wide, level.rank_cut, level.most_rank)
        self.sketches[step] = sketch_of(train)
        return train
