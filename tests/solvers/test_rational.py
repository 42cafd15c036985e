"""Rational arithmetic on the chains: against closed forms, the slow twin and the methods in floats."""

from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from random import Random

import pytest
from exact_chain import ExactChain, TooLargeError, mean
from floor_lines import counted_cell, on_the_floor
from scipy import stats
from staffed import phase_type as some_phases, staffed_line

import uline
from uline import (
    Carousel,
    Empirical,
    Erlang,
    Exponential as E,
    Failures,
    Layout,
    LimitError,
    Line,
    Machine,
    Mixture,
    PhaseType,
    Sum,
)
from uline.solvers import selection
from uline.solvers.base import Request
from uline.solvers.rational import cost, finite, lifting, phase_type
from uline.solvers.rational.lifting import System, wanted_unknown
from uline.solvers.selection import named

F = Fraction


def some_readings(rng, mean):
    """Few and whole, so that ties and several closed classes are common."""
    values = rng.integers(0, 2 * mean + 2, 2).tolist()
    return values[0] if rng.random() < 0.6 else Empirical(values, [1, 2])


def some_decimal(rng, mean):
    return round(float(rng.uniform(0, 2 * mean)), 1)


def seeded_lines(time, seeds, method):
    """With any staffing, and every other one with products, periodic work, failures, routes or ceilings."""
    for seed in range(seeds):
        with suppress(uline.InputError):  # every time came out as 0
            line = staffed_line(seed, time, most_machines=3)
            line = on_the_floor(line, seed, time) if seed % 2 else line
            if not selection.named(method).offer(line, 1e-9).refusal:
                yield line


@pytest.mark.parametrize(
    ("time", "method"),
    [(some_phases, "ctmc"), (some_readings, "discrete"), (some_decimal, "constant")],
)
def test_random_lines_agree_with_the_method_in_floats(monkeypatch, time, method):
    monkeypatch.setattr(cost, "MOST_WORK", 0.05)
    compared = 0
    for line in seeded_lines(time, 70, method):
        try:
            fraction = named(method).fraction(line)
        except LimitError:
            continue
        answer = selection.named(method).solve(line, Request(1e-11))
        assert abs(float(fraction) - answer.cycle_time) <= answer.error + 1e-14 * answer.cycle_time, line
        compared += 1
    assert compared > 35


def test_readings_give_the_very_fraction_of_the_slow_twin():
    compared = 0
    for line in seeded_lines(some_readings, 60, "discrete"):
        with suppress(TooLargeError):
            expected = mean(ExactChain(line, most_states=40, most_moves=400).gaps())
            assert named("discrete").fraction(line) == expected, line
            compared += 1
    assert compared > 15


def test_one_of_several_closed_classes_is_enough(monkeypatch):
    monkeypatch.setattr(finite, "_WARM_UP", 0)
    line = Line([Machine(20, 1, Empirical([0, 15])), Machine(Empirical([20, 19]), 1, 1), Machine(20, 1, 1)])
    assert named("discrete").fraction(line) == 21


def alone(processing, operation=0, walk=0, factor=1, **more):
    """c = E S + E max(I, R)."""
    return Line([Machine(processing, operation, walk, **more)], Carousel(1, [factor]))


THIRD = 1 / 3
AS_WRITTEN = {
    "an Erlang rate": (alone(Erlang(3, 0.7)), F(7, 10)),
    "a gamma of whole shape": (alone(uline.Gamma(0.7, sd=0.35)), F(7, 10)),
    "two exponentials": (alone(E(0.1), E(0.7), E(0.2)), F(7, 10) + F(3, 10) - F(1, 15)),
    "a time factor": (alone(0, E(0.3), factor=1.1), F(33, 100)),
    "thirds": (alone(Mixture([0, E(0.1), Sum([E(0.1), E(0.2)])], [1, 1, 1])), F(4, 30)),
    "no weight": (alone(Mixture([E(0.1), uline.Lognormal(1, cv=1)], [0.3, 0])), F(1, 10)),
    "a round in no time": (alone(Mixture([0, E(3)], [1, 1]), Mixture([0, E(1)], [2, 1])), F(11, 6)),
    "failures": (alone(Erlang(2, 0.3), failures=Failures(0.7, Mixture([0, E(0.2)], [1, 1]))), F(3, 10) * F(8, 7)),
    "cycles and an atom": (alone(0, PhaseType([0.3, 0.5], [[-2, 1.5], [0.4, -1]]), factor=1.1), F(429, 280)),
    "a phase never reached": (alone(PhaseType([0, 1], [[-1, 1], [0, -0.3]])), F(10, 3)),
    "rounded thirds": (alone(PhaseType([THIRD] * 3, [[-1, 0, 0], [0, -2, 0], [0, 0, -4]])), F(7, 12)),
    "SciPy": (alone(stats.gamma(3, scale=THIRD), stats.chi2(4, scale=0.1)), 3 * F(str(THIRD)) + F(4, 10)),
    "a layout": (
        Line([Machine(0, 0)] * 4, layout=Layout(shape="U", spacing=0.1, width=0.2, speed=0.7, cv=1)),
        F(6, 7),
    ),
}
READ_AS_WRITTEN = {
    "a time factor": (alone(0, 0.3, factor=1.1), F(33, 100)),
    "long decimals": (
        alone(0, THIRD, 1e5, after=1 / 7, factor=THIRD),
        F(str(THIRD)) * (F(str(THIRD)) + F(str(1 / 7)) + 10**5),
    ),
    "thirds": (alone(Empirical([0.1, 0.2, 0.7], [1, 1, 1]), 0, 0.3), F(13, 30)),
    "a scaled reading": (alone(0, Empirical([0.1, 0.3]), factor=1.1), F(22, 100)),
    "a tie of sums": (alone(Sum([0.1, Mixture([0.2, 0.5], [0.1, 0.2])]), 0, 0.3), F(5, 10)),
    "a hair from a tie": (alone(Empirical([1 + 2**-52, 1]), 0, 1), F("1.0000000000000001")),
    "periodic work": (alone(0, 0.1, periodic=[uline.Periodic(3, operation=0.2, first=50)]), F(1, 6)),
    "a diagonal": (Line([Machine(0, 0)] * 2, layout=Layout(positions=[[0, 0], [0.3, 0.4]], speed=3)), F(1, 3)),
}


@pytest.mark.parametrize("name", AS_WRITTEN)
def test_phase_type_times_are_read_as_written(name):
    line, expected = AS_WRITTEN[name]
    assert phase_type.fraction(line) == expected


@pytest.mark.parametrize("name", READ_AS_WRITTEN)
def test_values_are_read_as_written(name):
    line, expected = READ_AS_WRITTEN[name]
    assert named("discrete").fraction(line) == expected


def test_a_cyclic_queue_has_the_textbook_fraction():
    assert phase_type.fraction(Line([Machine(0, E(1), 0)] * 5, Carousel(7))) == F(5 + 7 - 1, 7)


def test_a_long_period_of_constant_times():
    line = counted_cell((50, 121), (70, 240), staffing=uline.Separate([[1, 2, 6], [3, 4, 5]], max_wip=2))
    assert float(named("discrete").fraction(line)) == uline.solve(line, "constant").cycle_time


def test_a_chain_of_a_thousand_states():
    line = Line([Machine(Erlang(2, mean), Erlang(2, 0.7), Erlang(2, 0.3)) for mean in (3.6, 3.9, 4.1, 4.4)])
    fraction = phase_type.fraction(line)
    assert fraction.denominator.bit_length() > 5000
    assert float(fraction) == pytest.approx(uline.solve(line, tol=1e-12).cycle_time, rel=1e-12)


def test_a_chain_that_is_too_large_is_refused_before_it_is_listed(monkeypatch):
    line = uline.family(10, 4)
    with pytest.raises(LimitError, match=r"more than [\d,]{5,6} states, .* beyond 60 seconds"):
        phase_type.fraction(line)
    monkeypatch.setattr(cost, "MOST_STATES", 300)
    with pytest.raises(LimitError, match="at most 300 with"):
        phase_type.fraction(line)


def test_states_that_hold_many_times_are_refused_sooner(monkeypatch):
    monkeypatch.setattr(finite, "MOST_FIRINGS", 100_000)
    machines = [Machine(0, Empirical([1, 2]), 0), Machine(0, Empirical([2, 4]), 0), Machine(0, Empirical([1, 2]), 0)]
    assert named("discrete").fraction(Line(machines, uline.Separate([[1, 3], [2]], wip=1))) > 3
    with pytest.raises(LimitError, match=r"at least [\d,]+ states, which look so far ahead"):
        named("discrete").fraction(Line(machines, uline.Separate([[1, 3], [2]], wip=100)))


def test_an_irrational_walk_is_refused():
    line = Line([Machine(1, 1)] * 3, layout=Layout(shape="U", spacing=1, width=2, speed=1))
    with pytest.raises(LimitError, match='from "M1" to "M2" has the length √2'):
        named("discrete").fraction(line)
    assert named("discrete").fraction(replace(line, machines=[Machine(1, 1, 1.5)] * 2 + [Machine(1, 1)])) == 8


def eliminated(rows, right):
    """The first unknown, by Gaussian elimination of all the others."""
    table = [[F(row.get(column, 0)) for column in range(len(rows))] + [b] for row, b in zip(rows, right, strict=True)]
    for column in range(len(rows) - 1, 0, -1):
        pivot = table.pop()
        table = [[a - row[column] / pivot[column] * b for a, b in zip(row, pivot, strict=True)] for row in table]
    return table[0][-1] / table[0][0]


@pytest.mark.parametrize("bits", [2, 30, 200])
def test_lifting_agrees_with_elimination(bits):
    random, size = Random(bits), 14
    for border in ([0], [0, 5, 9], range(size)):
        rows = [{random.randrange(size): random.randint(-(2**bits), 2**bits) for _ in "ab"} for _ in range(size)]
        rows = [row | {number: 2 ** (bits + 2) + number} for number, row in enumerate(rows)]  # which makes it regular
        right = [random.randint(-(8**bits), 8**bits) for _ in rows]
        system = System(rows, right, list(border))
        assert wanted_unknown(system, system.blocks()) == eliminated(rows, right)


def test_a_prime_that_divides_a_pivot_is_passed_over():
    easy = System([{0: 1}], [1], [0])
    prime = lifting._factored(easy, []).prime
    system = System([{0: 1, 1: 1}, {1: prime}], [1, 1], [0])
    assert wanted_unknown(system, system.blocks()) == 1 - F(1, prime)


def test_a_short_fraction_that_only_looks_right_is_not_taken():
    """It is 1/2 modulo a high power of the prime."""
    power = lifting._factored(System([{0: 1}], [1], [0]), []).prime ** 40
    system = System([{0: 2 + power}], [1 + 3 * power], [0])
    assert wanted_unknown(system, []) == F(1 + 3 * power, 2 + power)


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda third: Line([Machine(E(third), E(third), 0)] * 3), F(233, 195)),
        (lambda third: Line([Machine(0, uline.Sum([third, 1]), third)], Carousel(1, [third])), F(5, 9)),
        (lambda third: Line([Machine(uline.Empirical([third, 1], [third, 1]), 0, 0)]), F(5, 6)),
        (lambda third: Line([Machine(E(third), 0, 0, failures=uline.Failures(1, E(1)))]), F(2, 3)),
    ],
)
def test_a_fraction_is_kept_and_its_float_is_a_decimal(make, expected):
    assert uline.solve(make(1 / 3), exact=True).fraction.denominator > 10**15
    assert uline.solve(make(F(1, 3)), exact=True).fraction == expected
