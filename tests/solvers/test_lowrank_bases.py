"""The reduced bases, their ageing and the choice of terms, each against something plain."""

import numpy as np
import pytest

from uline.model import family
from uline.solvers.lowrank import ageing
from uline.solvers.lowrank.arrivals import ArrivalBuilder
from uline.solvers.lowrank.bases import reduced_basis
from uline.solvers.lowrank.lattice import Lattice
from uline.solvers.lowrank.offsets import ShiftedTour
from uline.solvers.lowrank.pilot import Pilot
from uline.solvers.lowrank.sampling import thinned
from uline.solvers.lowrank.terms import chosen_terms

LATTICE = Lattice(np.r_[0, np.cumsum(0.1 * 1.1 ** np.arange(50))], 10)
AGES = LATTICE.points
LAW = np.exp(-AGES / 4) * LATTICE.widths / np.sum(np.exp(-AGES / 4) * LATTICE.widths)


@pytest.mark.parametrize("expected", [0, 50], ids=["single rows", "whole Gram matrix"])
@pytest.mark.parametrize("cut", [1e-3, 1e-6, 1e-9, 1e-11])
@pytest.mark.parametrize("strength", [0.0, 1.0])
def test_a_basis_is_that_of_the_plain_svd(cut, expected, strength):
    snapshots = 1 / (1 + np.add.outer(AGES, np.linspace(0, 9, 80)))
    typical, roots = LAW**2 / np.sum(LAW**2), np.sqrt(LAW)[:, None]
    values = np.linalg.svd(roots * (snapshots - LAW @ snapshots), compute_uv=False)
    basis = reduced_basis(snapshots.copy(), LAW, typical, cut, strength, expected)

    assert basis.size - 1 == np.sum(values > cut)
    assert values[basis.size - 1] / 2 <= basis.dropped <= cut
    functions = basis.functions / basis.scales
    norms = np.linalg.norm(roots * (functions - LAW @ functions), axis=0)
    assert norms[1:] == pytest.approx(values[: basis.size - 1], abs=cut / 4)
    assert np.linalg.norm(roots * (snapshots - basis.functions @ (basis.dual @ snapshots))) < 1.5 * cut
    assert typical @ functions == pytest.approx(np.eye(1, basis.size)[0], abs=1e-15)


def test_the_finest_basis_holds_its_snapshots_to_roundoff():
    """The first round leaves roundoff of about 1e-12, which the later ones take up with functions of their own."""
    snapshots = 1 / (1 + np.add.outer(AGES, np.linspace(0, 9, 80)))
    basis = reduced_basis(snapshots.copy(), LAW, LAW, 1e-13, 0.0, 50)
    assert np.linalg.norm(np.sqrt(LAW)[:, None] * (snapshots - basis.functions @ (basis.dual @ snapshots))) < 1.5e-13


def test_constant_snapshots_need_the_constant_alone():
    assert reduced_basis(np.ones((LATTICE.size, 3)), LAW, LAW, 1e-9, 1.0).size == 1


def test_ageing_is_interpolation_at_the_sums():
    rng = np.random.default_rng(0)
    functions, dual = rng.normal(size=(LATTICE.size, 7)), rng.normal(size=(5, LATTICE.size))
    points, weights = np.array([0, 31, 4, 52]), np.array([0.1, 0.2, 0.3, 0.4])
    later = np.array([LATTICE.at(AGES + AGES[point]) @ functions for point in points])  # [point, age, function]

    plain = np.hstack(list(np.sqrt(weights)[:, None, None] * later))
    assert ageing.snapshots(LATTICE.sums, functions, points, weights) == pytest.approx(plain, abs=1e-12)
    assert ageing.means(LATTICE.sums, functions, points, LAW) == pytest.approx(LAW @ later, abs=1e-12)
    matrices = np.empty((4, 5, 7))
    ageing.project(LATTICE.sums, functions, points, dual, matrices)
    assert matrices == pytest.approx(dual @ later, abs=1e-11)


@pytest.mark.parametrize("cut", [1e-4, 1e-7, 1e-10])
def test_a_few_terms_give_the_sum_over_all_nodes(cut):
    means = [np.exp(-np.outer(AGES, [0, rate, 2 * rate])) * [1, 0.5, 0.1] for rate in (0.1, 0.23, 0.6)]
    time_laws = np.array([LAW, LAW**2 / np.sum(LAW**2)])
    chosen = chosen_terms(means, LAW, time_laws, cut)
    trains = np.einsum("qi,qj,qk->qijk", *means).reshape(len(AGES), -1)
    missed = np.linalg.norm(time_laws @ (chosen.interpolation @ trains[chosen.places] - trains))
    assert len(chosen.places) < len(AGES) / 2 and chosen.places[-1] == len(AGES) - 1
    assert chosen.dropped <= cut and chosen.dropped / 5 < missed < 5 * chosen.dropped
    assert chosen.interpolation.sum(1) == pytest.approx(1, abs=1e-13)


def test_more_terms_are_found_than_were_first_guessed():
    means = [np.c_[np.ones(len(AGES)), 0.1 * (np.arange(len(AGES)) == node)] for node in range(40)]
    assert len(chosen_terms(means, LAW, np.eye(len(AGES)), 1e-9).places) == 41


def test_thinning_keeps_the_mass_and_reaches_into_the_tail():
    kept, weights = thinned(LAW, 12)
    assert len(kept) == 12 and weights.sum() == pytest.approx(1) and LAW[kept[-1]] < 1e-5


def test_the_pilots_ages_are_the_sums_of_the_steps_since_each_start():
    tour = ShiftedTour.of(family(4, 2).single_tour)
    pilot = Pilot(LATTICE, [ArrivalBuilder(LATTICE, aligned=False).arrival(visit) for visit in tour.visits])
    ages = pilot.ages()
    for machine, scenario in np.ndindex(4, 3):
        age = 1.0 * (AGES == 0)
        for steps in (1, 2, 3):
            age = age @ LATTICE.convolving(pilot.laws[(machine + steps) % 4, scenario])
            assert ages[machine, 3 - steps, scenario] == pytest.approx(age, abs=1e-14)
