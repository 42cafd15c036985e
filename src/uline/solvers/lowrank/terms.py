"""Fewer terms for a step than its time has nodes, by empirical interpolation.

A step is the sum Σ_q P(T = t_q | a) g(t_q), where g(t) is the train of the other machines aged by t. The nodes must
resolve the law of T. But g is smoother than that law, and so follows from its values at a few of them, the *terms*:

    g(t_q) ≈ Σ_s interpolation[q, s] g(t_s).

The samples of g are random linear forms of the typical train, Π_p ξ_p · E φ^p(a_p + t). QR with column pivoting
orders the nodes by what each adds, and gives the interpolation by least squares (an interpolative decomposition: Cheng,
Gimbutas, Martinsson and Rokhlin, SIAM J. Sci. Comput. 26, 2005). Nodes are taken until the error of the *sum* is small
enough, which is sooner than that of g.

The last node is always a term, and the others interpolate g - g(last). So no mass is lost.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from uline.numerics.arrays import ROUNDOFF, Array
from uline.solvers.lowrank.lattice import Indices
from uline.solvers.lowrank.parameters import TERMS


class ChosenTerms(NamedTuple):
    """The nodes that stand for all."""

    places: Indices  # among the nodes
    interpolation: Array  # [node, term]
    dropped: float  # the error that is left in the sum

    @classmethod
    def all(cls, count: int) -> "ChosenTerms":
        """Every node for itself."""
        return cls(np.arange(count), np.eye(count), 0.0)


def chosen_terms(means: Sequence[Array], node_weights: Array, time_laws: Array, cut: float) -> ChosenTerms:
    """The fewest terms that leave an error below the cut.

    Parameters
    ----------
    means
        For each other machine, E φ(a + t) under its typical age, as [node, function].
    node_weights
        A positive law of T, which says where g matters.
    time_laws
        [age, node]: the law of T at each age of the head, times the root of that age's weight.
    """
    count = len(node_weights)
    if count == 1:
        return ChosenTerms.all(count)
    most = max(mean.shape[1] for mean in means) + TERMS.spare_terms
    while True:
        samples = _samples(means, TERMS.samples_a_term * min(most, count))
        chosen = _interpolating(samples, node_weights, time_laws, cut)
        if len(chosen.places) <= most:
            return chosen
        most *= 2


def _interpolating(samples: Array, node_weights: Array, time_laws: Array, cut: float) -> ChosenTerms:
    count = len(node_weights)
    roots = np.sqrt(node_weights[:-1]) + ROUNDOFF  # a node of no weight is still interpolated
    factors, pivots, *_ = lapack.dgeqp3((samples[:-1] - samples[-1]).T * roots)
    order = pivots - 1
    triangle = np.triu(factors[: count - 1]) / roots[order]

    # With s nodes, the rows of the triangle from s on are what is left of g.
    missed = np.sum((triangle @ time_laws[:, order].T) ** 2, axis=1)
    errors = np.sqrt(np.r_[np.cumsum(missed[::-1])[::-1], 0.0])
    keep = int(np.sum(errors > cut))

    interpolation = np.zeros((count, keep + 1))
    if keep:
        interpolation[order, :keep] = lapack.dtrtrs(triangle[:keep, :keep], triangle[:keep])[0].T
    interpolation[:, keep] = 1 - interpolation.sum(1)
    return ChosenTerms(np.r_[order[:keep], count - 1], interpolation, float(errors[keep]))


def _samples(means: Sequence[Array], count: int) -> Array:
    """[node, sample], with about the same Gram matrix as the trains have. The forms are the same in every run."""
    rng = np.random.default_rng(count)
    samples = np.full((len(means[0]), count), count**-0.5)
    for mean in (mean for mean in means if mean.shape[1] > 1):
        samples *= 1 + mean[:, 1:] @ rng.standard_normal((mean.shape[1] - 1, count))
    return samples
