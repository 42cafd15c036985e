"""How many failures a running time meets: the Poisson chances p_n(a) = e^-a aⁿ / n!, with a = x / mtbf."""

import math

import numpy as np
from scipy import special

from uline.errors import LimitError
from uline.model.laws.continuous import Continuous
from uline.model.laws.pieces import Part
from uline.numerics.arrays import Array
from uline.numerics.quadrature import Rule

TAIL = 1e-22  # the share of a law's upper tail that is cut off: 1/500 of the least chance that a simulation draws
_FAR_TAILS = np.array([1e-21, 1e-23])  # they carry a density's panels, which end at 1e-19, on beyond `TAIL`
_MOST_FAILURES = 20_000  # in one run. Each takes a product with a matrix, at every refinement
_STIRLING_FROM = 30  # four terms of Stirling's series are right to rounding from here on
_ROOT_STEP = 0.5  # of √a between two cuts. As a function of √a, every p_n is a bell with an sd of about 1/2
_ROOT_REACH = 8.0  # p_n(a) < exp(-(√a - √n)²), which is below 1e-27 this far from √n
_ORDER = 10  # of Gauss-Legendre between two nodes of a table, which are at most a tenth of a panel apart


def poisson(count: int, means: Array) -> Array:
    """p_n(a) = p_n(n) exp(n (log(a / n) - (a / n - 1))): written around its peak, so that a large n cancels nothing."""
    if count == 0:
        return np.exp(-means)
    if count < _STIRLING_FROM:
        peak = count**count / math.factorial(count) * math.exp(-count)
    else:
        stirling = 1 / (12 * count) - 1 / (360 * count**3) + 1 / (1260 * count**5) - 1 / (1680 * count**7)
        peak = math.exp(-stirling) / math.sqrt(math.tau * count)
    ratios = means / count
    with np.errstate(divide="ignore", under="ignore"):
        return peak * np.exp(count * (np.log(ratios) - (ratios - 1)))


def most_failures(means: Rule) -> int:
    """The least n ≥ 1 with P(N > n) ≤ `TAIL` P(N > 0), where N is Poisson with a mean drawn from this rule."""

    def above(count: int) -> float:
        return float(means.weights @ special.gammainc(count + 1, means.nodes))

    allowed, too_few, enough = TAIL * above(0), 0, _MOST_FAILURES
    if above(enough) > allowed:
        raise LimitError(f"its longest runs meet over {_MOST_FAILURES:,} failures. Simulate.")
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        too_few, enough = (middle, enough) if above(middle) > allowed else (too_few, middle)
    return enough


def far_edges(body: Continuous) -> Array:
    """The density's own panels, and two more in its upper tail."""
    return np.union1d(body.edges, np.clip(body._ends(_FAR_TAILS)[1], body.edges[-1], body.support[1]))


class Counted:
    """P(X > t, N = n) = ∫_t^∞ p_n(x / mtbf) dF(x) at fixed times t, for the continuous parts F of a running time."""

    def __init__(self, parts: tuple[Part, ...], mtbf: float, times: Array) -> None:
        distinct, which = np.unique(times, return_inverse=True)
        rules = [self._rule(part, mtbf, distinct) for part in parts]
        runs = np.concatenate([part.shift + rule.nodes for part, rule in zip(parts, rules, strict=True)])
        weights = np.concatenate([rule.weights for rule in rules])
        # Compared before the shift, which would round a node beside an infinite density onto the time before it.
        passed = [np.searchsorted(distinct - part.shift, rule.nodes) for part, rule in zip(parts, rules, strict=True)]
        order = np.argsort(runs)
        self.means = Rule(runs[order] / mtbf, weights[order])  # of N, given X
        self._roots = np.sqrt(self.means.nodes)
        self._times_passed = np.concatenate(passed)[order]
        self._which, self._size = which.reshape(times.shape), len(distinct)

    @staticmethod
    def _rule(part: Part, mtbf: float, times: Array) -> Rule:
        """A rule for the body, on panels that follow the density and every p_n, and that are cut at the times."""
        weight, shift, body = part
        edges = far_edges(body)
        first_root, last_root = np.sqrt(np.minimum((shift + edges[[0, -1]]) / mtbf, 2 * _MOST_FAILURES))
        bells = mtbf * np.arange(first_root, last_root, _ROOT_STEP) ** 2
        quarters = edges[:-1, None] + np.diff(edges)[:, None] * [0.25, 0.5, 0.75]  # as the order is low
        cuts = np.clip(np.r_[times - shift, bells - shift, quarters.ravel()], edges[0], edges[-1])
        nodes, weights = body.on_panels(np.union1d(edges, cuts), _ORDER)
        return Rule(nodes, weights * weight)

    def above(self, count: int) -> Array:
        """P(X > t, N = count) at each time. It is summed from the top, so that a tiny tail keeps its digits."""
        root = math.sqrt(count)
        near = slice(*np.searchsorted(self._roots, [root - _ROOT_REACH, root + _ROOT_REACH]))
        chances = self.means.weights[near] * poisson(count, self.means.nodes[near])
        between_times = np.bincount(self._times_passed[near], chances, self._size + 1)
        return np.cumsum(between_times[::-1], dtype=float)[::-1][1:][self._which]
