"""Inverting a survival function at many chances at once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from uline.numerics.arrays import Array

_MOST_STEPS = 200  # Newton's method takes about five. Bisection alone narrows a bracket to rounding in far fewer
_CLOSE = 2.0**-50  # relative, in the time or in the chance


def falling_inverse(sf: Callable[[Array], Any], pdf: Callable[[Array], Any], chances: Array, grid: Array) -> Array:
    """The least times t with sf(t) ≤ chance, within the ascending `grid`, whose cells give the first brackets.

    It is Newton's method on the logarithm of the lesser tail, which is nearly straight, with bisection wherever a step
    leaves its bracket. It uses the density, which SciPy's elementwise solvers cannot.
    """
    on_grid = np.minimum.accumulate(sf(grid))
    cell = np.clip(np.searchsorted(-on_grid, -chances), 1, len(grid) - 1)
    low, high, roots = grid[cell - 1], grid[cell], np.empty(len(chances))
    places, times = np.arange(len(chances)), (low + high) / 2
    for _ in range(_MOST_STEPS):
        values, slopes = sf(times), pdf(times)
        is_past = values <= chances
        low, high = np.where(is_past, low, times), np.where(is_past, times, high)
        end = np.where(chances > on_grid[0] / 2, on_grid[0], 0.0)  # of the range of sf, on the root's side
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            steps = np.log((values - end) / (chances - end)) * (values - end) / slopes
        roots[places] = times

        has_chance = (np.abs(values - chances) <= _CLOSE * chances) & (slopes > 0)  # on a plateau, go on to its start
        is_open = ~(has_chance | (np.fmin(np.abs(steps), high - low) <= _CLOSE * times))
        if not is_open.any():
            break
        times = np.where((times + steps > low) & (times + steps < high), times + steps, (low + high) / 2)
        places, times, chances, low, high = (each[is_open] for each in (places, times, chances, low, high))
    return roots
