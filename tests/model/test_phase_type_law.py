import pickle
from decimal import Decimal, localcontext

import numpy as np
import pytest
from scipy import linalg, special

import uline
from uline import Erlang, Exponential, Mixture, PhaseType
from uline.model.laws.phase_type import phase_type_form

CYCLIC = PhaseType([0.5, 0.3, 0], [[-3, 1, 1.5], [0.2, -1, 0.3], [4, 0, -4]])


def test_a_law_with_cycles_and_an_atom_matches_the_matrix_formulas():
    initial, generator, times = np.array(CYCLIC.initial), np.array(CYCLIC.generator), np.array([0, 0.01, 1, 7, 40])
    states, inverse = np.array([initial @ linalg.expm(generator * time) for time in times]), np.linalg.inv(-generator)
    assert CYCLIC.sf(times) == pytest.approx(states.sum(axis=1), rel=1e-12, abs=0)
    assert CYCLIC.excess(times) == pytest.approx((states @ inverse).sum(axis=1), rel=1e-12, abs=0)
    mean, square = (initial @ inverse).sum(), 2 * (initial @ inverse @ inverse).sum()
    assert (CYCLIC.mean, CYCLIC.var) == pytest.approx((mean, square - mean**2), rel=1e-14)
    transform = 0.2 + initial @ np.linalg.solve((2 + 90j) * np.eye(3) - generator, -generator.sum(axis=1))
    assert CYCLIC.laplace(2 + 90j) == pytest.approx(transform, abs=1e-15)
    assert CYCLIC.ppf([0, 0.2, 1]).tolist() == [0, 0, np.inf]
    assert CYCLIC.branches() is CYCLIC.erlang() is None


def survival_of_two_phases(generator, time):
    """From the first phase, by the two eigenvalues, to 60 digits."""
    with localcontext(prec=60):
        (a, b), (c, d) = ([Decimal(repr(entry)) for entry in row] for row in generator)
        root = ((a - d) ** 2 + 4 * b * c).sqrt()
        slow, fast, time = (a + d + root) / 2, (a + d - root) / 2, Decimal(time)
        return float(((a + b - fast) * (slow * time).exp() - (a + b - slow) * (fast * time).exp()) / root)


@pytest.mark.parametrize(
    "generator",
    [[[-1e6, 1e6], [0, -1e-3]], [[-1.000001, 1e-6], [1e-6, -1e-6]], [[-1e9, 1e9], [1e9, -1000000001]]],
    ids=["in series", "a rare jam", "a fast cycle"],
)
def test_a_stiff_generator_loses_no_digits(generator):
    law, chances = PhaseType([1, 0], generator), np.array([0.999, 0.5, 1e-3, 1e-7, 1e-20, 1e-60])
    found = [survival_of_two_phases(law.generator, time) for time in law.isf(chances)]
    assert found == pytest.approx(chances, rel=2e-12, abs=0)
    nodes, weights = law.quadrature()
    assert (weights @ nodes, weights @ (nodes - law.mean) ** 2) == pytest.approx((law.mean, law.var), rel=1e-13)
    assert law.laplace(1 / law.mean) == pytest.approx(weights @ np.exp(-nodes / law.mean), abs=1e-14)


def test_a_jam_that_is_far_beyond_all_else_is_not_missed():
    """Between its 50 phases and the usual one, the density is below 1e-100 for many powers of ten."""
    generator = linalg.block_diag(-1, (np.eye(50, k=1) - np.eye(50)) / 1e13)
    generator[0, 1] = 1e-15
    assert PhaseType(np.eye(51)[0], generator).sf(5e14) == pytest.approx(1e-15 * special.gammaincc(50, 50), 1e-11, 0)


def test_hundreds_of_phases_with_one_eigenvalue():
    """A start in any of 200 equal phases mixes the Erlangs of 1 to 200."""
    law, shapes = PhaseType(np.full(200, 0.005), np.eye(200, k=1) - np.eye(200)), np.arange(1, 201)
    chances = np.array([0.9, 0.3, 1e-4, 1e-15, 1e-70])
    assert special.gammaincc(shapes, law.isf(chances)[:, None]).mean(axis=1) == pytest.approx(chances, rel=1e-12, abs=0)
    assert special.gammainc(shapes, law.ppf(1e-12)).mean() == pytest.approx(1e-12, rel=1e-12, abs=0)
    assert law.laplace([0.01, 3j]) == pytest.approx(
        [np.mean((1 + theta) ** -shapes) for theta in (0.01, 3j)], abs=1e-14
    )
    assert "200 phases" in repr(law)


def test_it_knows_when_it_is_made_of_erlangs():
    assert PhaseType([1], [[-2]]).erlang() == (1, 2)
    assert PhaseType([0.1, 0.2, 0.7], -2 * np.eye(3)).erlang() == (1, 2)
    assert PhaseType([0, 1, 0], [[-2, 0, 0], [2, -2, 0], [1, 1, -9]]).erlang() == (2, 2)
    coxian = PhaseType([0.5, 0], [[-4, 1], [0, -3]])
    assert set(coxian.branches()) == {(0.5, ()), (0.375, ((1, 4),)), (0.125, ((1, 4), (1, 3)))}
    assert uline.Machine(PhaseType([0], [[-1]]), 1).processing == uline.Constant(0)


def test_rounding_is_no_way_out_and_no_atom():
    thirds = PhaseType([1 / 3] * 3, [[-(1 / 3 + 1 / 7), 1 / 3, 1 / 7], [0.1, -0.3, 0.2], [0, 0, -1]])
    for law in (thirds, thirds.scaled(0.7).scaled(1.1).scaled(3).scaled(1 / 13)):
        form = phase_type_form(law)
        assert (form.at_zero, *form.exits[:2]) == (0, 0, 0)
    assert phase_type_form(PhaseType([1, 0], [[-1.000001, 1], [0, -1]])).exits[0] == 1e-6


@pytest.mark.parametrize(("cv", "order"), [(0.1, 100), (0.33, 10), (0.5, 4), (0.999, 2), (1, 1), (1.001, 2), (100, 2)])
def test_the_fit_has_both_moments_and_the_fewest_phases(cv, order):
    law = PhaseType.fit(7, cv)
    assert (law.mean, law.cv, len(law.initial)) == pytest.approx((7, cv, order), rel=1e-13)
    rates = -np.diagonal(law.generator)
    assert law.initial / rates == pytest.approx([3.5, 3.5]) if cv > 1 else len(set(rates)) == 1


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: PhaseType([1, 0], [[-1, -1], [0, -1]]), "row 1 has -1 in column 2"),
        (lambda: PhaseType([1, 0], [[-1, 1.000001], [0, -1]]), "row 1 adds up to 1e-06"),
        (lambda: PhaseType([1], [[2]]), "adds up to 2"),
        (lambda: PhaseType([1, 0], [[-1, 1], [0, 0]]), "not invertible"),
        (lambda: PhaseType([1, 0, 0], [[-1, 0, 0], [0, -1, 1], [0, 1, -1]]), "from phase 2 the time never ends"),
        (lambda: PhaseType([0.6, 0.5], -np.eye(2)), "adds up to 1.1"),
        (lambda: PhaseType([1.5, -0.5], -np.eye(2)), "negative"),
        (lambda: PhaseType([1], -np.eye(2)), "2 rows"),
        (lambda: PhaseType([1, 0], [[-1, 0], [-1]]), "square"),
        (lambda: PhaseType([1], [-1]), "must be a list"),
        (lambda: PhaseType(np.array(1.0), [[-1]]), "must be a list"),
        (lambda: PhaseType([1], [[np.nan]]), "finite"),
        (lambda: PhaseType([], []), "empty"),
        (lambda: PhaseType.fit(1, 0.01), "10,000 phases"),
        (lambda: PhaseType.fit(1, 0), "above 0"),
    ],
)
def test_what_is_no_phase_type_law_is_refused(make, words):
    with pytest.raises(uline.InputError, match=words):
        make()


def test_it_keeps_its_numbers_as_written():
    assert CYCLIC.generator[1] == (0.2, -1.0, 0.3)
    assert pickle.loads(pickle.dumps(CYCLIC)).initial == (0.5, 0.3, 0.0)


def test_it_equals_its_mixture_in_every_method_and_bound():
    """The second generator has a cycle that changes nothing, so that law is tabulated."""
    mixture = Mixture([Exponential(10), Erlang(2, 2)], [1, 3])
    plain = PhaseType([0.25, 0.75, 0], [[-0.1, 0, 0], [0, -1, 1], [0, 0, -1]])
    disguised = PhaseType([0.25, 0, 0.75, 0], [[-5.1, 5, 0, 0], [5, -5.1, 0, 0], [0, 0, -1, 1], [0, 0, 0, -1]])
    lines = [
        uline.Line([uline.Machine(law, Exponential(1), 0), uline.Machine(Erlang(2, 6), law, 0)])
        for law in (mixture, plain, disguised)
    ]
    truth, bounds = uline.solve(lines[0], "ctmc"), uline.bounds(lines[0])
    for line in lines[1:]:
        for method, leeway in (("ctmc", 1), ("sparse", 1), ("lowrank", 1), ("simulation", 2.5)):
            found = uline.solve(line, method)
            assert abs(found.cycle_time - truth.cycle_time) <= leeway * found.error + truth.error
        found = uline.bounds(line)
        for name in ("lower", "upper", "upper_independent"):
            assert abs(getattr(found, name) - getattr(bounds, name)) <= found.error + bounds.error
