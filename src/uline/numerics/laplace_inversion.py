"""A distribution from its Laplace transform L, by the Fourier-series method with an exponential filter.

    F(t) ≈ exp(s t) / T × Re Σ_k σ(k / N) L(θ_k) / θ_k × exp(iπk t / T),        θ_k = s + iπk / T,

with the first term halved. On a window from 0 to T, this is the Fourier series of period 2T of the damped distribution
function exp(-s t) F(t). The filter σ(x) = exp(-36 x⁸) suppresses the Gibbs oscillation, and makes the series
converge quickly wherever F is smooth, whatever it does elsewhere. Atoms, and a jump of the density at the origin, are
taken out first. Windows of different lengths serve the long tail, the body and the start.

The error is judged by comparing each series with a shorter one, and the worst place is refined first.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from uline.numerics.arrays import Array
from uline.numerics.atoms import chance_above
from uline.numerics.distributions import Accuracy, Distribution
from uline.numerics.quadrature import Rule

Complex = NDArray[Any]
Transform = Callable[[Complex], Complex]

_FIRST_TERMS, _MOST_TERMS = 64, 4096
_RATIO = 6.0  # of the lengths of two neighbouring windows
_SHORTER = 0.75  # the series to compare with
_SAFETY = 10.0  # at a jump, the worst case, the two series differ by an eighth of the error
_ROUGH = 1e-4  # an error above which more evaluations are allowed
_FILTER_DEPTH, _FILTER_ORDER = 36, 8  # the filter ends at the unit roundoff, and errs by N^-8 where F is smooth
_BLOCK = 1 << 20  # entries of a temporary matrix


class _Window(NamedTuple):
    """The series for times up to `length`."""

    length: float
    damping: float  # over one period, as an exponent
    coefficients: Complex

    def arguments(self, first: int, end: int) -> Complex:
        return (self.damping + 2j * math.pi * np.arange(first, end)) / (2 * self.length)

    def filtered(self, share: float = 1.0) -> Complex:
        terms = np.arange(len(self.coefficients))
        weights = np.exp(-_FILTER_DEPTH * (terms / (share * len(terms))) ** _FILTER_ORDER) * np.where(terms, 1, 0.5)
        return self.coefficients * weights / self.length

    def at(self, times: Array) -> Array:
        arguments, series = self.arguments(0, len(self.coefficients)), self.filtered()
        blocks = np.array_split(times, 1 + len(times) * len(series) // _BLOCK)
        return np.concatenate([(np.exp(np.outer(block, arguments)) @ series).real for block in blocks])

    def errors(self, noise: float) -> tuple[float, float]:
        """Below and above the length of the next shorter window."""
        points = 8 * len(self.coefficients)
        growth = np.exp(self.damping * np.arange(points // 2 + 1) / points)
        changes = np.fft.ifft(self.filtered() - self.filtered(_SHORTER), points).real[: len(growth)] * points
        errors = (_SAFETY * np.abs(changes) + 2 * noise) * growth
        split = int(len(errors) / _RATIO)
        return float(errors[: split + 2].max()), float(errors[split - 1 :].max())


@dataclass(frozen=True, repr=False, eq=False)
class Inverted(Distribution):
    """Atoms, and beyond `origin` a continuous part that is held as Fourier series."""

    moments: tuple[float, float]
    origin: float
    atoms: Rule
    onset: tuple[float, float]  # the term a t exp(-b t) of the distribution function, as (a, b)
    windows: tuple[_Window, ...]  # ascending
    error: float
    accuracy: Accuracy = "estimated"

    def mean(self) -> float:
        return self.moments[0]

    def var(self) -> float:
        return self.moments[1]

    def _sf(self, times: Array) -> Array:
        mass, beyond = max(1 - math.fsum(self.atoms.weights), 0.0), times - self.origin
        reached = np.where(beyond > 0, mass, 0.0)
        which = np.searchsorted([window.length for window in self.windows], beyond)
        for index, window in enumerate(self.windows):
            if (inside := (which == index) & (beyond > 0)).any():
                reached[inside] = _reached(window, beyond[inside], mass, self.onset)
        return np.clip(mass - reached, 0, mass) + chance_above(self.atoms, times)


def _reached(window: _Window, times: Array, mass: float, onset: tuple[float, float]) -> Array:
    """The continuous part's distribution function. Later periods, where it is nearly `mass`, fold back damped."""
    return window.at(times) - mass / math.expm1(window.damping) + onset[0] * times * np.exp(-onset[1] * times)


def invert(
    transform: Transform,
    mean: float,
    var: float,
    *,
    origin: float = 0.0,
    atoms: Rule | None = None,
    tol: float = 1e-7,
    evaluations: int = 2000,
    evaluations_if_rough: int = 0,
    noise: float = 1e-14,
    error: float = 0.0,
) -> Inverted:
    """The distribution of a time T from its Laplace transform.

    Parameters
    ----------
    transform
        Gives E exp(-θ (T - origin)) for an array of complex θ, which in each call are evenly spaced and
        share one positive real part.
    mean, var
        Of T.
    origin
        A time that T is never below. The nearer it is to where T starts, the fewer evaluations are needed.
    atoms
        Ascending values that T takes with a chance of their own. Any that are left out show in the error.
    tol, evaluations
        Refining stops at this error, or before it would take more than this many θ. It takes at least 66.
    evaluations_if_rough
        The limit that holds in place of `evaluations` while the error is above 1e-4.
    noise
        The error of the transform's values, as far as it differs from one θ to the next. Inversion amplifies it.
    error
        The error of the distribution whose transform is given. It is added to the inversion's own.
    """
    atoms = atoms if atoms is not None else Rule(np.empty(0), np.empty(0))
    if var <= 0:
        atoms = Rule(np.array([mean]), np.ones(1))
    mass, sd, tol = 1 - math.fsum(atoms.weights), math.sqrt(var), max(tol, noise ** (2 / 3))
    if mass <= noise * (1 + len(atoms.nodes)):
        return Inverted((mean, var), origin, atoms, (0.0, 0.0), (), error + abs(mass))

    def continuous(thetas: Complex) -> Complex:
        return transform(thetas) - np.exp(-np.outer(thetas, np.maximum(atoms.nodes - origin, 0))) @ atoms.weights

    # The continuous part may be rare and far longer than the whole, as a wait that seldom happens is.
    first = max((mean - origin - float((atoms.nodes - origin) @ atoms.weights)) / mass, 0.0)
    second = (var - (atoms.nodes - mean) ** 2 @ atoms.weights) / mass - (first + origin - mean) ** 2
    spread = math.sqrt(second) if second > 0 else sd
    length = first + 10 * spread
    onset = _onset(continuous, 1e6 / length), 30 / length

    def extended(window: _Window, terms: int) -> _Window:
        thetas = window.arguments(len(window.coefficients), terms)
        more = continuous(thetas) / thetas - onset[0] / (thetas + onset[1]) ** 2
        return window._replace(coefficients=np.r_[window.coefficients, more])

    def opened(length: float) -> tuple[_Window, float]:
        """A new window, and the error from what folds back, by Cantelli's inequality."""
        folded = mass / (1 + (max(2 * length - first, 0) / spread) ** 2) + onset[0] / onset[1]
        damping = max(math.log(4 * folded / tol), 3.0)
        return extended(_Window(length, damping, np.empty(0, complex)), _FIRST_TERMS), folded / math.expm1(damping)

    window, folding = opened(length)
    windows, errors, spent = [window], [window.errors(noise)], _FIRST_TERMS + 2
    while True:
        top, bottom, worst = windows[-1], windows[0], max(range(len(windows)), key=lambda index: errors[index][1])
        tail = abs(mass - _reached(top, np.array([top.length]), mass, onset)[0])
        start = errors[0][0] + 2 * abs(_reached(bottom, np.zeros(1), mass, onset)[0])  # half of any jump shows at 0
        body, terms = errors[worst][1], len(windows[worst].coefficients)
        reached = max(start, body + tail)
        # A series that has not settled says little about the start or the tail, so the body goes first.
        refine_body = body >= min(tail / 4 + start / 30, max(tail, start)) and body > tol / 4 and terms < _MOST_TERMS
        cost = terms // 2 if refine_body else _FIRST_TERMS
        allowed = max(evaluations, evaluations_if_rough * (reached > _ROUGH))
        if reached <= tol or spent + cost > allowed or not (refine_body or max(start, 2 * tail) > body):
            return Inverted((mean, var), origin, atoms, onset, tuple(windows), min(error + folding + reached, 1.0))
        spent += cost
        if refine_body:
            windows[worst] = extended(windows[worst], terms + cost)
            errors[worst] = windows[worst].errors(noise)
        else:
            place = len(windows) if 2 * tail > start else 0
            window, folded = opened(top.length * _RATIO if place else bottom.length / _RATIO)
            windows.insert(place, window)
            errors.insert(place, window.errors(noise))
            folding = max(folding, folded)


def _onset(continuous: Transform, theta: float) -> float:
    """The density just after the origin, which is the limit of θ times the transform, or 0 where it has none."""
    near, nearer = ((at * continuous(np.array([at + 0j]))[0]).real for at in (theta, 4 * theta))
    return float(4 * nearer - near) / 3 if abs(nearer - near) < 0.01 * nearer else 0.0
