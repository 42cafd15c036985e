"""``solve(exact=True)`` and ``uline solve --exact``."""

import pickle
import sys
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction

import pytest
from cases import agrees, allowance, cases
from command import run, run_json, written

import uline
from uline import Carousel, Empirical, Exponential as E, InputError, Layout, LimitError, Line, Machine, Separate
from uline.numerics.rational import printable

CLASSICAL = {case["name"]: case for case in cases("classical")}
PATROL = CLASSICAL["patrolling operator who waits, K=3"]["line"]


@pytest.mark.parametrize("name", CLASSICAL)
def test_auto_gives_the_classical_cycle_times(name):
    assert agrees(uline.solve(CLASSICAL[name]["line"], tol=1e-3 if "cyclic queue" in name else None), CLASSICAL[name])


@pytest.mark.parametrize("name", [name for name, case in CLASSICAL.items() if "fraction" in case])
def test_the_classical_fractions_come_out_as_written(name):
    result = uline.solve(CLASSICAL[name]["line"], exact=True)
    assert str(result.fraction) == CLASSICAL[name]["fraction"]
    assert (result.cycle_time, result.accuracy) == (float(result.fraction), "exact")
    assert result.error == float(abs(Fraction(result.cycle_time) - result.fraction))


def test_the_other_figures_come_as_usual():
    exact, usual = uline.solve(PATROL, exact=True), uline.solve(PATROL)
    assert usual.fraction is None and exact.method == "ctmc"
    assert [one.mean_wait for one in exact.machines] == pytest.approx([one.mean_wait for one in usual.machines])
    assert (exact.cycle_time_sd, exact.lead_time) == pytest.approx((usual.cycle_time_sd, usual.lead_time))


def test_tol_cannot_fall_short_and_a_named_method_must_give_fractions():
    assert uline.solve(PATROL, "ctmc", tol=1e-25, exact=True).fraction == Fraction(233, 65)
    with pytest.raises(InputError, match="give the cycle time as a fraction"):
        uline.solve(PATROL, "simulation", exact=True)
    with pytest.raises(LimitError, match="For discrete, the processing time"):
        uline.solve(PATROL, "discrete", exact=True)
    with pytest.raises(InputError, match="exact"):
        uline.solve(PATROL, exact="no")


READINGS = Machine(Empirical([1, 4]), 1, 2)  # alone, 1 + E max(I, 2) = 4


def test_open_zones_keep_the_pace_of_their_slowest_group():
    machines = [Machine(0, 0.5, 0), *PATROL.machines, Machine(0, 0, 0), READINGS]
    line = Line(machines, Separate([[1], [2, 3, 4], [5], [6]], time_factor=[1, 1, 1, 0.5]))
    result = uline.solve(line, tol=1e-2, exact=True)
    assert result.fraction == Fraction(233, 65) and result.method == "ctmc"
    assert [worker.lap for worker in result.workers] == [0.5, 233 / 65, 233 / 65, 233 / 65]
    slower = uline.solve(replace(line, staffing=replace(line.staffing, time_factor=None)), tol=1e-2, exact=True)
    assert (slower.fraction, slower.method) == (4, "discrete")


LAYOUTS = [
    Layout(shape="U", spacing=1.4, width=0, speed=2.8),
    Layout(positions=[[at**2 / 2] for at in range(6)], speed=3),
    Layout(walk_times=[[start / 2 + end for end in range(6)] for start in range(6)]),
]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_group_keeps_its_stock_walks_and_products(layout):
    machine = Machine(Empirical([1, 4]), 1, products={"B": {"operation": 2}}, changeover=0.5)
    machines = [Machine(1, 1), machine, machine, replace(machine, walk=9), Machine(1, 1), Machine(1, 1)]
    line = Line(machines, Separate([[1], [2, 4], [3], [5, 6]], [3, 0, 1, 2]), layout, mix=uline.Mix(["A", "A", "B"]))
    simulated = uline.simulate(line, tol=1e-3)
    assert abs(uline.solve(line, tol=1e-2, exact=True).cycle_time - simulated.cycle_time) <= allowance(simulated)


def test_carousel_workers_who_never_meet_share_the_output():
    assert uline.solve(Line([replace(READINGS, count=3)], Carousel(3)), tol=1e-2, exact=True).fraction == Fraction(4, 3)
    doubled = Line([replace(machine, count=2) for machine in PATROL.machines], Carousel(2))
    assert uline.solve(doubled, tol=1e-2, exact=True).fraction == Fraction(233, 130)


@pytest.mark.parametrize(
    ("machine", "words"),
    [
        (Machine(E(1), uline.Lognormal(1, cv=0.2), 0, name="Mill"), 'For ctmc, the operation time of "Mill"'),
        (Machine(E(1), E(1), 2, name="Mill"), 'For ctmc, the walk time of "Mill"'),
        (Machine(5, 1, 2, failures=uline.Failures(50, 3)), "takes in failures"),
    ],
)
def test_a_line_that_is_not_rational_is_refused_with_the_time_and_the_rule(tmp_path, machine, words):
    done = run("solve", written(tmp_path, Line([machine])), "--exact")
    assert done.exit_code == 3 and not done.stdout
    message = " ".join(done.stderr.split())
    assert words in message and "finitely many values" in message and "Leave out --exact" in message


def test_without_flint_the_error_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "flint", None)
    with pytest.raises(InputError, match=r"pip install .*\[exact\]"):
        uline.solve(PATROL, exact=True)
    assert uline.solve(Line([Machine(0.1, 0.2, 0)]), exact=True).fraction == Fraction(3, 10)


def test_the_command_shows_the_fraction(tmp_path):
    file = written(tmp_path, replace(PATROL, unit="s"))
    assert "As a fraction 233/65 s" in " ".join(run("solve", file, "--exact").stdout.split())
    assert "fraction" not in run("solve", file).stdout
    document = run_json("solve", file, "--exact")
    assert (document["fraction"], document["accuracy"], document["cycle_time"]) == ("233/65", "exact", 233 / 65)


def test_a_fraction_of_thousands_of_digits_is_written_in_full(tmp_path):
    line = Line([Machine(uline.Erlang(2, at / 7 + 2), uline.Erlang(2, 1 / 3), E(1 / 9)) for at in range(3)])
    result = pickle.loads(pickle.dumps(uline.solve(line, exact=True)))
    text = str(result.fraction)
    numerator, denominator = (int(Decimal(part)) for part in text.split("/"))
    assert Fraction(numerator, denominator) == result.fraction and len(text) > 2 * 4300
    assert f"{result.fraction}" == text and repr(result.fraction) == f"Fraction({text.replace('/', ', ')})"
    assert result.to_dict()["fraction"] == text
    assert text in run("solve", written(tmp_path, line), "--exact").stdout
    assert str(printable(Fraction(10**5000))) == "1" + "0" * 5000
