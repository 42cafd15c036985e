"""Sharing forward substitutions among threads, by the wavefront method.

The first axes of a tensor are cut into parts, which makes *tiles*. Mass moves only to higher indices, so the tiles on
one diagonal do not depend on each other. A *front* holds one diagonal for each pass over the tensor. A pass stays so
many diagonals behind the one before that no tile still needs what it overwrites.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from uline.runtime.threads import run_all
from uline.solvers.chain.ageing import Tensor
from uline.solvers.chain.neighbours import Neighbours

Fronts = list[list[Tensor]]
"""They follow each other. Each is a list of shares that do not depend on each other."""


def wavefronts(axes: Sequence[Neighbours], *, most_parts: int, least_tiles: int, passes: int = 1) -> Fronts:
    """A share for each tile of each pass. It lists its entries, numbered in C order and pass after pass.

    One axis after the other is cut into `most_parts`, until there are `least_tiles`.
    """
    stride = math.prod(axis.size for axis in axes)
    own_pass, entry = np.divmod(np.arange(passes * stride), stride)
    share, diagonal, tiles, reach = own_pass, np.zeros_like(entry), 1, 0
    for axis in axes:
        stride, parts = stride // axis.size, min(axis.size, most_parts)
        part = entry // stride % axis.size * parts // axis.size
        share, diagonal, tiles = share * parts + part, diagonal + part, tiles * parts
        reach = max(reach, math.ceil(axis.back.max(initial=0) * parts / axis.size))  # of a move, in diagonals
        if tiles >= least_tiles:
            break
    front = diagonal + (reach + 1) * own_pass
    return [[np.flatnonzero(share == own) for own in np.unique(share[front == place])] for place in np.unique(front)]


def run_fronts(fronts: Fronts, work: Callable[[Tensor], object]) -> None:
    """Do the work on every share, with those of a front side by side."""
    for front in fronts:
        if len(front) == 1:
            work(front[0])
        else:
            run_all([partial(work, share) for share in front])
