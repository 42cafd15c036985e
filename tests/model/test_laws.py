import pickle
from dataclasses import replace

import numpy as np
import pytest
from gauss import gauss
from scipy import integrate, special, stats

import uline
from uline.errors import InputError
from uline.files.line_file import law_from_spec
from uline.model import laws
from uline.model.laws import (
    Constant,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    Lognormal,
    Mixture,
    Normal,
    Pert,
    PhaseType,
    Sum,
    Triangular,
    Uniform,
    Weibull,
    as_law,
    total,
)

WITH_TWINS = [
    (Exponential(3), stats.expon(scale=3)),
    (Erlang(4, 10), stats.gamma(4, scale=2.5)),
    (Erlang(1000, 10), stats.gamma(1000, scale=0.01)),
    (Erlang(100_000, 10), stats.gamma(100_000, scale=1e-4)),
    (Gamma(5, cv=2), stats.gamma(0.25, scale=20)),
    (Gamma(5, sd=2), stats.gamma(6.25, scale=0.8)),
    (Lognormal(5, cv=2), stats.lognorm(np.sqrt(np.log(5)), scale=np.sqrt(5))),
    (Weibull(special.gamma(1.5), sd=np.sqrt(1 - np.pi / 4)), stats.weibull_min(2)),
    (Weibull(2, sd=np.sqrt(20)), stats.weibull_min(0.5)),
    (Normal(6, sd=2), stats.truncnorm(-3, np.inf, 6, 2)),
    (Uniform(2, 5), stats.uniform(2, 3)),
    (Triangular(1, 2, 5), stats.triang(0.25, 1, 4)),
    (Triangular(1, 1, 5), stats.triang(0, 1, 4)),
    (Triangular(1, 5, 5), stats.triang(1, 1, 4)),
    (Pert(4, 5, 12), stats.beta(1.5, 4.5, 4, 8)),
    (Pert(0, 0, 3), stats.beta(1, 5, 0, 3)),
    (PhaseType([1, 0], [[-2, 2], [0, -2]]), stats.gamma(2, scale=0.5)),
    (PhaseType([0.3, 0.7], [[-3, 1], [5, -7]]), stats.expon(scale=0.5)),
    (Sum([Uniform(0, 1), Uniform(1, 2), 3]), stats.triang(0.5, 4, 2)),
    (Sum([Gamma(1, cv=2), Gamma(9, cv=2 / 3), Exponential(4)]), stats.gamma(3.5, scale=4)),
]
LAWS = [law for law, _ in WITH_TWINS] + [
    Constant(4),
    as_law(stats.gamma(3, 2, 0.5)),
    as_law(stats.trapezoid(0.2, 0.7, 1, 3)),
    as_law(stats.truncnorm(-2, np.inf, 6, 3)),
    as_law(stats.arcsine(1, 2)),
    Sum([stats.fisk(9), Mixture([1, stats.beta(2, 0.7)], [1, 1])]),
    PhaseType([0.5, 0.3], [[-1, 0.9], [2, -2.5]]),
    Weibull(50, cv=0.001),
    Lognormal(1e-9, cv=0.02),
    Gamma(1e12, cv=1e-5),
    Empirical([4, 5, 9, 5], [6, 2, 1, 1]),
    Mixture([40, Sum([40, Exponential(300)])], [99, 1]),
    Sum([Lognormal(7, cv=0.3), Gamma(2, cv=0.15)]),
    Sum([Empirical([1, 2]), Mixture([0, Uniform(1, 3)], [1, 1]), Lognormal(2, cv=1)]),
]


@pytest.mark.parametrize(("law", "twin"), WITH_TWINS, ids=[str(law) for law, _ in WITH_TWINS])
def test_formulas_match_scipy(law, twin):
    times = twin.ppf([1e-3, 0.1, 0.5, 0.9, 1 - 1e-6])
    assert (law.mean, law.var) == pytest.approx((twin.mean(), twin.var()), rel=1e-12)
    assert law.sf(times) == pytest.approx(twin.sf(times), abs=1e-12)
    assert (law.sf(-1), law.sf(np.inf), law.excess(-1)) == pytest.approx((1, 0, law.mean + 1))
    beyond = integrate.quad(twin.sf, times[2], twin.support()[1], epsabs=1e-11)[0]
    assert law.excess(times[2]) == pytest.approx(beyond, rel=1e-7)


@pytest.mark.parametrize(("law", "twin"), WITH_TWINS, ids=[str(law) for law, _ in WITH_TWINS])
def test_quantiles_match_scipy(law, twin):
    chances = [1e-6, 0.1, 0.5, 0.7, 1 - 1e-6]
    assert law.ppf(chances) == pytest.approx(twin.ppf(chances), rel=1e-7, abs=1e-12)
    assert law.isf(chances) == pytest.approx(twin.isf(chances), rel=1e-7, abs=1e-12)


@pytest.mark.parametrize("law", [*LAWS, Mixture([Uniform(1, 2), 3, Gamma(9, cv=0.01)], [5, 2, 3])], ids=str)
def test_a_quantile_is_the_least_time_with_its_chance(law):
    chances, step = np.r_[1e-13, 1e-5, np.linspace(0.01, 0.99, 99)], 1e-9 * law.mean
    from_above, from_below = law.isf(chances), law.ppf(chances)
    assert np.all(law.sf(from_above + step) <= chances * (1 + 1e-5))
    assert np.all(law.sf(from_above - step) >= chances * (1 - 1e-5))
    assert np.all(law.cdf(from_below + step) >= chances - 1e-14)
    assert np.all(law.cdf(from_below - step) <= chances + 1e-14)


def test_quantiles_at_the_ends_at_atoms_and_on_plateaus():
    assert Empirical(range(1, 11)).ppf(np.arange(11) / 10).tolist() == [1, *range(1, 11)]
    assert Mixture([40, Sum([40, Exponential(300)])], [99, 1]).ppf([0, 0.99, 1]).tolist() == [40, 40, np.inf]
    assert Mixture([Uniform(1, 2), Uniform(5, 6)], [1, 1]).ppf([0, 0.5, 1]) == pytest.approx([1, 2, 6])
    assert Exponential(2).isf(1e-200) == pytest.approx(400 * np.log(10))
    assert Uniform(2, 4).ppf(0.25) == 2.5
    for bad in (-0.1, 1.5, np.nan):
        with pytest.raises(InputError, match="from 0 to 1"):
            Exponential(2).ppf(bad)


@pytest.mark.parametrize("law", LAWS, ids=str)
def test_quadrature_gives_the_closed_forms(law):
    cut = law.mean + 0.3 * law.sd
    nodes, weights = law.quadrature([cut])
    assert weights.min() > 0
    assert (weights.sum(), weights @ nodes / law.mean) == pytest.approx((1, 1), abs=1e-12)
    assert weights @ (nodes - law.mean) ** 2 == pytest.approx(law.var, rel=1e-9)
    assert weights @ np.maximum(nodes - cut, 0) / law.mean == pytest.approx(law.excess(cut) / law.mean, abs=1e-12)
    nodes, weights = gauss(law, 4)
    assert weights @ (nodes - law.mean) ** 2 == pytest.approx(law.var, rel=1e-9)


@pytest.mark.parametrize("law", LAWS, ids=str)
def test_transform_matches_a_fine_rule(law):
    thetas = np.array([0, 0.5, 30, 1 + 25j]) / law.mean
    nodes, weights = law.quadrature(law.mean * np.r_[np.arange(0, 40, 0.05), 0.5 ** np.arange(30)])
    assert law.laplace(thetas) == pytest.approx(np.exp(-np.outer(thetas, nodes)) @ weights, abs=1e-12)


@pytest.mark.parametrize("law", LAWS, ids=str)
def test_samples_follow_the_law(law):
    draws = law.sample(40_000, rng=0)
    times = np.quantile(draws, [0.1, 0.5, 0.9, 0.995], method="lower")
    assert (draws[:, None] > times).mean(0) == pytest.approx(law.sf(times), abs=0.012)


@pytest.mark.parametrize("law", LAWS, ids=str)
def test_laws_scale_pickle_and_read_back(law):
    assert (law.scaled(3).mean, law.scaled(3).var) == pytest.approx((3 * law.mean, 9 * law.var))
    assert pickle.loads(pickle.dumps(law)) == law == law_from_spec(law.spec())
    assert hash(law) == hash(law_from_spec(law.spec()))
    with pytest.raises(AttributeError):
        law.mean = 1


def test_a_law_without_spread_is_a_constant():
    assert Gamma(5, cv=0) == Normal(5, sd=0) == Uniform(5, 5) == Triangular(5, 5, high=5) == Constant(5)


def test_phase_type_laws_say_so():
    assert Gamma(10, cv=0.2).erlang() == (25, 2.5)
    assert Sum([Exponential(2), Erlang(2, 4), 0]).erlang() == (3, 0.5)
    assert Constant(0).erlang() == (0, 0)
    assert Mixture([0, Exponential(2)], [3, 1]).branches() == ((0.75, ()), (0.25, ((1, 0.5),)))
    assert Gamma(10, cv=0.3).branches() is Constant(1).branches() is Sum([1, Exponential(1)]).branches() is None


def test_constants_add_as_on_paper():
    assert total(Constant(0.1), Constant(0.2)) == Constant(0.3)


@pytest.mark.parametrize(
    ("make", "word"),
    [
        (lambda: Constant(float("nan")), "finite"),
        (lambda: Constant(True), "number"),
        (lambda: Constant(10**400), "unit"),
        (lambda: Exponential(0), "above 0"),
        (lambda: Gamma(1), "cv or sd"),
        (lambda: Gamma(1, cv=0, sd=1), "exactly one"),
        (lambda: Lognormal(1, cv=1e-9), "plain number"),
        (lambda: Normal(1, sd=0.5), "3 sd"),
        (lambda: Uniform(3, 2), "low <= high"),
        (lambda: Triangular(1, 5, 3), "mode"),
        (lambda: Empirical([]), "empty"),
        (lambda: Empirical([1, 2], [1]), "weights"),
        (lambda: Mixture([1, 2], [0, 0]), "all 0"),
    ],
)
def test_bad_laws_are_refused(make, word):
    with pytest.raises(InputError, match=word):
        make()


CHANGES = [
    (Constant(3), {"value": 4}, Constant(4)),
    (Exponential(3), {"mean": 4}, Exponential(4)),
    (Erlang(2, 3), {"shape": 5}, Erlang(5, 3)),
    (Uniform(1, 3), {"high": 4}, Uniform(1, 4)),
    (Uniform(1, 3), {"high": 1}, Constant(1)),
    (Triangular(1, 2, 4), {"mode": 3}, Triangular(1, 3, 4)),
    (Pert(1, 2, 4), {"mode": 3}, Pert(1, 3, 4)),
    (PhaseType([1], [[-2]]), {"initial": [0.5]}, PhaseType([0.5], [[-2]])),
    (as_law(stats.pareto(3)), {"args": {"b": 4, "scale": 5}}, as_law(stats.pareto(4, 0, 5))),
    (Empirical([1, 2]), {"weights": [3, 1]}, Empirical([1, 2], [3, 1])),
    (Mixture([1, Exponential(2)], [1, 1]), {"weights": [9, 1]}, Mixture([1, Exponential(2)], [9, 1])),
    (Sum([1, Exponential(2)]), {"parts": [2, Exponential(2)]}, Sum([2, Exponential(2)])),
    *(
        change
        for kind in (Gamma, Lognormal, Weibull, Normal)
        for change in [
            (kind(10, cv=0.3), {"mean": 12}, kind(12, cv=0.3)),
            (kind(10, sd=3), {"mean": 12}, kind(12, sd=3)),
            (kind(10, cv=0.3), {"cv": 0.2}, kind(10, cv=0.2)),
            (kind(10, cv=0.3), {"sd": 2}, kind(10, sd=2)),
            (kind(10, sd=3), {"mean": 12, "cv": 0.1, "sd": None}, kind(12, cv=0.1)),
            (kind(10, sd=3), {"cv": 0}, Constant(10)),
        ]
    ),
]


@pytest.mark.parametrize(("law", "changes", "changed"), CHANGES, ids=str)
def test_replace_takes_the_arguments_of_the_class(law, changes, changed):
    assert replace(law) == law
    found = replace(law, **changes)
    assert (found, found.mean, found.var, found.sf(9)) == (changed, changed.mean, changed.var, changed.sf(9))


def test_replace_is_tried_on_every_law_and_checks_its_changes():
    assert {type(law) for law, _, _ in CHANGES} == set(laws.LAWS.values())
    with pytest.raises(uline.InputError, match="exactly one"):
        replace(Gamma(10, cv=0.3), cv=0.1, sd=1)
    with pytest.raises(uline.InputError, match="above 0"):
        replace(Gamma(10, cv=0.3), mean=-1)
