"""Open laws in the methods and the bounds, against truths. Power laws are the hardest."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import uline
from uline import Erlang, Exponential, Gamma, Line, Machine
from uline.model.laws import as_law, interrupted

LEEWAY = {"statistical": 2.5}


def assert_agrees(result, cycle_time, sd):
    sd_accuracy = result.accuracy_of["cycle_time_sd"]["accuracy"]
    assert abs(result.cycle_time - cycle_time) <= LEEWAY.get(result.accuracy, 1) * result.error
    assert abs(result.cycle_time_sd - sd) <= LEEWAY.get(sd_accuracy, 1) * result.cycle_time_sd_error


@pytest.mark.parametrize("shape", [2.2, 3])
@pytest.mark.parametrize(("method", "benches"), [("lowrank", 0), ("lowrank", 1), ("simulation", 0)])
def test_one_pareto_machine(shape, method, benches):
    """A gap is 2 + max(I, 9), and I given I > 9 is Pareto from 9. A bench takes a part of the walk."""
    law, longer = stats.pareto(shape, scale=5), (5 / 9) ** shape
    mean, square = (9**power * (1 + longer * power / (shape - power)) for power in (1, 2))
    result = uline.solve(Line([Machine(law, 2, 9 - 4 * benches)] + [Machine(0, 3, 1)] * benches), method)
    assert_agrees(result, 2 + mean, math.sqrt(square - mean**2))
    assert abs(result.waits[0].sf(1) - law.sf(10)) <= 2.5 ** (method == "simulation") * result.waits[0].error


@pytest.mark.parametrize("method", ["chain", "sparse", "lowrank", "simulation"])
def test_a_pareto_walk(method):
    """With an exponential run I of mean m, max(I, R) is R, and with the chance exp(-R / m) one more such run."""
    walk = stats.pareto(2.2, scale=5)
    chance, first = (
        integrate.quad(lambda r, k=k: r**k * math.exp(-r / 8) * 2.2 * 5**2.2 / r**3.2, 5, 400, epsabs=1e-14)[0]
        for k in (0, 1)
    )
    mean, square = walk.mean() + 8 * chance, 275 + 16 * first + 128 * chance
    result = uline.solve(Line([Machine(Exponential(8), 2, walk)]), method)
    assert_agrees(result, 2 + mean, math.sqrt(square - mean**2))


def test_a_scipy_gamma_is_a_gamma_to_the_last_bit():
    def line(run, operation):
        return Line([Machine(run, operation, 0), Machine(run, run, 0)])

    theirs, ours = line(stats.gamma(3, scale=2), stats.expon(scale=2)), line(Erlang(3, 6), Exponential(2))
    for method in ("chain", "sparse", "ctmc", "lowrank", "simulation"):
        assert uline.solve(theirs, method).cycle_time == uline.solve(ours, method).cycle_time
    theirs, ours = line(stats.gamma(6.25, scale=0.8), 1), line(Gamma(5, cv=0.4), 1)
    assert uline.bounds(theirs).all == uline.bounds(ours).all


def test_a_table_gives_the_answer_of_the_law_s_formulas():
    """Two workers of unequal pace and breakdowns make multiples and sums of it."""

    class Mine(uline.Law):
        def sf(self, time):
            return special.ndtr(-np.log(time) / 0.5)

    found = []
    for law in (uline.Lognormal(math.exp(0.125), cv=math.sqrt(math.expm1(0.25))), stats.lognorm(0.5), Mine()):
        machines = [Machine(law, law, 0.1, failures={"mtbf": 20, "repair": law}), Machine(law, 0.2, 0.1)]
        pair = uline.solve(Line(machines, uline.Carousel(2, time_factor=[1, 1.2])), "simulation")
        found.append((uline.solve(Line(machines), "lowrank", tol=1e-5).cycle_time, pair.cycle_time))
    assert found[1] == pytest.approx(found[0], rel=1e-9)
    assert found[2] == pytest.approx(found[0], rel=1e-9)


def test_the_lower_bound_with_heavy_tails_in_both_the_runs_and_the_handwork():
    """Its root is that of x + w(x) - E H = c - i - s, with c = 3 (s + 1 + w(x)) and w(x) = E (I - S - 1 - x)⁺."""
    run, operation = stats.pareto(2.2, scale=15), stats.pareto(2.2, scale=5)

    def wait(x):
        def given(s):
            time = s + 1 + x
            return 2.2 * 5**2.2 / s**3.2 * (27.5 - time if time < 15 else time * (15 / time) ** 2.2 / 1.2)

        corner = max(14 - x, 5)
        return sum(integrate.quad(given, *ends, epsabs=1e-11)[0] for ends in ((5, corner), (corner, np.inf)))

    root = optimize.brentq(lambda x: x + wait(x) + 2 * 55 / 6 + 1 - 3 * (55 / 6 + 1 + wait(x)), 0, 60)
    found = uline.bounds(Line([Machine(run, operation, 1)] * 3)).all[0]
    assert found.name == "lower"
    assert abs(found.value - 3 * (55 / 6 + 1 + wait(root))) <= found.error < 1e-6 * found.value


def test_the_second_lap_with_heavy_tails_in_the_runs():
    line = Line([Machine(stats.pareto(2.2, scale=5), Gamma(2, cv=0.3), 1)] * 3)
    (found,) = (bound for bound in uline.bounds(line).all if bound.name == "upper")
    laps = uline.transient(line, 2, method="lowrank", tol=1e-6)
    assert found.error < 1e-5 * found.value
    assert abs(found.value - laps.cycle_time[1]) <= found.error + laps.error


@pytest.mark.parametrize(
    ("run", "repair"),
    [
        (stats.pareto(2.5, scale=5), Exponential(10)),
        (10, stats.pareto(2.2, scale=5)),
        (uline.Sum([200, Gamma(5, cv=3)]), Exponential(10)),
    ],
    ids=["too many failures to count", "heavy repairs", "a shifted infinite density"],
)
def test_the_table_of_a_run_with_breakdowns_has_the_closed_forms(run, repair):
    law = interrupted(as_law(run), 300, as_law(repair))
    nodes, weights = law.quadrature()
    assert (weights @ nodes, law.excess(0)) == pytest.approx((law.mean, law.mean), rel=1e-13)
    assert weights @ (nodes - law.mean) ** 2 == pytest.approx(law.var, rel=1e-11)
    thetas = np.array([1e-4, 0.01, 1]) / law.mean
    assert np.exp(-np.outer(thetas, nodes)) @ weights == pytest.approx(law.laplace(thetas), abs=1e-13)
