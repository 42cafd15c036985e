"""From a law to its operator E exp(QT - θ (T - origin)): the weights that each form of `ageing` needs.

With a quadrature rule (t_i, w_i) for the law, Kronecker products take the nodes as they are, with the weights
w_i exp(-θ (t_i - origin)). A uniformization takes the weight  Σ_i w_i exp(-θ (t_i - origin)) Poisson(Λ t_i; n)  for n.
"""

import math
from collections.abc import Callable

import numpy as np

from uline.model import Law
from uline.numerics.arrays import ROUNDOFF, Array
from uline.numerics.quadrature import Rule
from uline.solvers.chain.ageing import Ageing, KroneckerProducts, Resolvents, Tensor, Uniformization
from uline.solvers.chain.cost import cheapest
from uline.solvers.chain.discounting import discounted_rule
from uline.solvers.chain.exponentials import Exponentials, row_error
from uline.solvers.chain.parameters import ROUNDOFF_COUNTS, TRUNCATION
from uline.solvers.chain.poisson import poisson, poisson_error
from uline.solvers.chain.processing import Phases
from uline.solvers.chain.tour import PhaseTour
from uline.solvers.chain.truncation import erlangs_of, jump_breaks, most_terms, phase_breaks

_BLOCK = 1 << 15  # entries of a temporary table of Poisson chances, which then stays in the cache
_FEWEST_ROWS = 16  # of such a table, so that a long series still makes a matrix product


def earliest(law: Law) -> float:
    """The least time that the law takes, or 0 for a sum of Erlangs."""
    if erlangs_of(law) is not None:
        return 0.0
    atoms, densities = law.pieces
    return float(min([*atoms.nodes[:1], *(shift + density.edges[0] for _, shift, density in densities)]))


def ageing_operators(law: Law, tour: PhaseTour, thetas: Tensor, origin: float = 0.0) -> list[Ageing]:
    """The operator for each of the evenly spaced discounts `thetas`. `origin` is 0 or `earliest(law)`."""
    kind = cheapest(law, tour).kind
    if kind == "resolvents":
        return [Resolvents(erlangs_of(law) or (), theta) for theta in thetas.tolist()]
    if kind == "products":
        return [*kronecker_products(law, tour, thetas, origin)]
    rule, weights, quadrature_error = _weighted_nodes(
        law, lambda: jump_breaks(law, tour, most_terms(law, tour, TRUNCATION.busy_score)), thetas, origin
    )
    return [*_uniformizations(law, tour, rule, weights, quadrature_error)]


def kronecker_products(law: Law, tour: PhaseTour, thetas: Tensor, origin: float = 0.0) -> list[KroneckerProducts]:
    """`ageing_operators` in this form, whichever is the cheapest."""
    rule, weights, quadrature_error = _weighted_nodes(law, lambda: phase_breaks(law, tour), thetas, origin)
    additions = len(rule.nodes) + sum(tour.phases) + len(tour.running)  # that one entry takes part in
    roundoff_depth = 1 + additions / ROUNDOFF_COUNTS.least_an_entry
    error = math.fsum(row_error(tour.runs[k], law.mean) for k in tour.running)
    shared_tables: dict[Phases, Exponentials] = {}
    return [
        KroneckerProducts(rule.nodes, row, roundoff_depth, error, quadrature_error, shared_tables) for row in weights
    ]


def _weighted_nodes(law: Law, breaks: Callable[[], Array], thetas: Tensor, origin: float) -> tuple[Rule, Tensor, float]:
    """A rule for the law, its weights under each discount, and its error. Only a density needs the panels' `breaks`."""
    if law.pieces.parts:
        return *discounted_rule(law, breaks(), thetas, origin), TRUNCATION.quadrature_error
    atoms = law.pieces.atoms
    return atoms, atoms.weights * np.exp(thetas[:, None] * (origin - atoms.nodes)), 0.0


def _uniformizations(
    law: Law, tour: PhaseTour, rule: Rule, weights: Tensor, quadrature_error: float
) -> list[Uniformization]:
    """One for each row of `weights`. The last term also takes the weights of all later ones, so no mass is lost."""
    rate, most = tour.total_rate, most_terms(law, tour, TRUNCATION.busy_score)
    rows = np.r_[[rule.weights], weights]  # the first, without a discount, decides where the series ends
    exactly = np.zeros((len(rows), most + 1), rows.dtype)
    block = max(_FEWEST_ROWS, _BLOCK // (most + 1))
    for start in range(0, len(rule.nodes), block):
        chances, tails = poisson(rate * rule.nodes[start : start + block], most)
        chances[:, -1] = tails[:, -1]
        exactly += rows[:, start : start + block] @ chances
    at_least = np.cumsum(exactly[:, ::-1], axis=1)[:, ::-1]
    last, truncation_error = _last_term(tour, exactly[0].real, at_least[0].real)
    exactly[:, last] = at_least[:, last]

    summing_error = len(rule.nodes) ** 0.5 * ROUNDOFF_COUNTS.least_an_entry * ROUNDOFF
    error = truncation_error + poisson_error(rate * law.mean, most) + summing_error
    roundoff_depth = 1 + min(last, rate * law.mean)
    return [
        Uniformization(row[: last + 1].copy(), rate, roundoff_depth, error, quadrature_error) for row in exactly[1:]
    ]


def _last_term(tour: PhaseTour, exactly: Array, at_least: Array) -> tuple[int, float]:
    """Where to cut a series with these weights, and the error of that.

    Later terms matter only to a machine that is still busy. The series ends where the chance of that after n jumps,
    times the chance of n jumps or more, is negligible beside the machine's whole chance of being busy.
    """
    jumps = np.arange(len(exactly), dtype=np.int64)
    exactly, at_least = np.abs(exactly), np.abs(at_least)  # an interpolating rule has signs
    busy = np.array([tour.runs[k].busy_after(jumps, tour.total_rate) for k in tour.running])  # [machine, n]
    missed = busy * at_least
    enough = np.all(missed <= TRUNCATION.series_error * np.cumsum(busy * exactly, axis=1), axis=0)
    last = int(enough.argmax()) if enough.any() else len(jumps) - 1
    # The busy machines that are missed may be the jammed ones, and then count for more than a usual state does.
    misplaced = float(min(at_least[last], missed[:, last].sum() * tour.bias_span / tour.usual_span))
    return last, 2 * misplaced  # mass in a wrong state counts there, and where it is missing
