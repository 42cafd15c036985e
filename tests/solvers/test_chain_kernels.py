"""Each fast part of the chain against a slow twin, and the two facts on which its proof rests."""

import math
from decimal import Decimal, localcontext
from itertools import product

import numpy as np
import pytest
from scipy import linalg, stats

from uline import Mixture, PhaseType
from uline.model import Constant, Empirical, Erlang, Exponential, Gamma, Line, Lognormal, Machine, Sum, Uniform, family
from uline.runtime.threads import limited_to
from uline.solvers.chain import operators, resolvent
from uline.solvers.chain.ageing import KroneckerProducts, Resolvents, Uniformization
from uline.solvers.chain.busy_sets import BusySetForm
from uline.solvers.chain.cost import AgeingCost
from uline.solvers.chain.exponentials import exponentials, row_error
from uline.solvers.chain.neighbours import Neighbours
from uline.solvers.chain.passage import discounted_times
from uline.solvers.chain.phases import PhaseForm
from uline.solvers.chain.poisson import poisson, poisson_error
from uline.solvers.chain.processing import ErlangPhases, phases_of
from uline.solvers.chain.resolvent import Resolvent
from uline.solvers.chain.tour import PhaseTour
from uline.solvers.chain.uniformization import UniformizedSum

SHAPES = [(1,), (2,), (3, 2), (9,), (1, 7), (700,), (4, 4, 4, 4, 3), (2,) * 9, (5, 67), (3, 300, 2), (3, 4, 35, 2)]
MIXED = PhaseTour.of(
    Line(
        [
            Machine(Exponential(6), Lognormal(1, cv=0.3), 0.5),
            Machine(0, Sum([Erlang(3, 1), Exponential(0.1)]), Empirical([0, 1], [1, 2])),
            Machine(Exponential(3), 0, Erlang(2, 1)),
            Machine(Exponential(8), Uniform(0, 2), 0),
        ]
    )
)


JAM = Mixture([Erlang(2, 3), Sum([Erlang(2, 3), Exponential(40)]), 0], [90, 3, 7])
COXIAN = PhaseType([0.7, 0.3, 0], [[-2, 1, 0.5], [0, -0.4, 0.3], [0, 0, -5]])
GENERAL = PhaseTour.of(
    Line([Machine(JAM, Lognormal(1, cv=0.3), 0.5), Machine(Erlang(2, 4), 1, Erlang(2, 1)), Machine(COXIAN, 0, 0)])
)


def random_phases(count, rng):
    """Erlang phases, or ones that also skip ahead and end early."""
    if rng.random() < 0.5:
        return ErlangPhases(count, rng.uniform(0.5, 2))
    moves = sum(np.diag(rng.uniform(0.1, 0.5, count), skip)[:count, :count] for skip in (1, 2, 5))
    leaving = moves.sum(axis=1) + rng.uniform(0.1, 0.5, count)
    return phases_of(PhaseType(np.full(count, 0.5 / count), moves - np.diag(leaving)))


def axes_and_generator(shape, rng):
    axes, generator = [], np.zeros((1, 1))
    for size in shape:
        busy, back = size == 1 or rng.random() < 0.3, rng.random() < 0.5
        phases = random_phases(size if busy else size - 1, rng)
        axes.append(Neighbours.of_machine(phases, busy=bool(busy), back=bool(back)))
        own = phases.generator[:size, :size]
        own = own[::-1, ::-1].T if back else own
        generator = np.kron(generator, np.eye(size)) + np.kron(np.eye(len(generator)), own)
    return axes, generator


@pytest.mark.parametrize("shift", [0.7, 0.7 - 2j])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_resolvent_solves_the_triangular_system(shape, shift):
    rng = np.random.default_rng(1)
    axes, generator = axes_and_generator(shape, rng)
    tensor = rng.random(len(generator)) * shift
    expected = linalg.solve_triangular(shift * np.eye(len(generator)) - generator, 1.3 * tensor, trans="T")
    Resolvent(axes).apply(tensor, shift, 1.3)
    assert np.abs(tensor - expected).max() <= 1e-13 * np.abs(expected).max()


@pytest.mark.parametrize("shape", [(3, 4, 4, 4, 4, 4, 4), (2,) * 14, (30, 9, 70), (1, 5, 3, 100)])
def test_threads_that_share_a_resolvent_change_no_bit(shape, monkeypatch):
    monkeypatch.setattr(resolvent, "_SHARED", 0)
    rng = np.random.default_rng(5)
    axes = [Neighbours.of_machine(random_phases(size, rng), busy=True, back=False) for size in shape]
    tensors = np.tile(np.random.default_rng(4).random(math.prod(shape)), (3, 1))
    for threads, tensor in enumerate(tensors, 1):
        with limited_to(threads):
            Resolvent(axes).apply(tensor, 0.7, 1.3)
    assert (tensors == tensors[0]).all()


@pytest.mark.parametrize("unit", [1.0, 1 + 1j])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_series_is_the_sum_of_its_terms(shape, unit):
    rng = np.random.default_rng(2)
    axes, generator = axes_and_generator(shape, rng)
    term, weights, rate = rng.random(len(generator)) * unit, rng.random(5) * unit, 2.0 * len(shape)
    found, expected = UniformizedSum(axes, rate).apply(term, Uniformization(weights, rate, 0, 0, 0)), 0
    for weight in weights:
        expected, term = expected + weight * term, term + term @ generator / rate
    assert found == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize(("mean", "count"), [(0, 3), (1e-9, 3), (2.5, 40), (50, 1), (600, 5), (1000, 1000)])
def test_poisson_chances_are_right_to_their_last_digits(mean, count):
    with localcontext(prec=400):
        exact = [(-Decimal(mean)).exp()]
        for n in range(1, count + 1):
            exact.append(exact[-1] * Decimal(mean) / n)
        tail = float(1 - sum(exact[:-1]))
    (exactly,), (at_least,) = poisson(np.array([float(mean)]), count)
    assert exactly == pytest.approx(np.array(exact, float), rel=1e-13, abs=1e-305)
    assert at_least[-1] == pytest.approx(tail, rel=1e-13, abs=0)
    assert np.abs(exactly - np.array(exact, float)).sum() <= poisson_error(mean, count)


def decimal_exponential(phases, time):
    """By Taylor's series over a tiny time, and squaring."""
    sources, targets, rates = phases.moves
    step = np.full((phases.count + 1,) * 2, Decimal(0))
    for source, target, rate in zip(sources, targets, rates, strict=True):
        step[source, target] += Decimal(rate) * Decimal(time) / 2**80
        step[source, source] -= Decimal(rate) * Decimal(time) / 2**80
    matrix = np.eye(len(step), dtype=int) + step + step @ step / 2
    for _ in range(80):
        matrix = matrix @ matrix
    return matrix.astype(float)


@pytest.mark.parametrize("time", [0, 1e-7, 0.3, 7, 900])
@pytest.mark.parametrize(
    "law",
    [
        JAM,
        COXIAN,
        PhaseType([1, 0, 0], [[-1e6, 9e5, 1], [0, -1e-3, 1e-3], [0, 0, -1e-3]]),
        PhaseType([1, 0], [[-300, 299], [50, -50]]),
    ],
)
def test_an_exponential_by_squaring_is_within_its_allowance(law, time):
    phases = phases_of(law)
    with localcontext(prec=80):
        exact = decimal_exponential(phases, time)
    found = exponentials(phases, np.array([0.1, time])).matrix(1)
    assert np.abs(found - exact).sum(axis=1).max() <= row_error(phases, time)
    assert found == pytest.approx(exact, rel=1e-11, abs=1e-300)


@pytest.mark.parametrize("cv", [0.031, 0.3, 0.9, 1.7, 4])
@pytest.mark.parametrize("mean", [0.01, 1, 30])
def test_the_weights_of_a_series_are_within_their_allowance(mean, cv, monkeypatch):
    """The jumps during a gamma time have a negative binomial law."""
    monkeypatch.setattr(operators, "cheapest", lambda *_: AgeingCost("uniformization", 0, 0))
    law, tour = Gamma(mean, cv=cv), PhaseTour.of(family(4, 3))
    (series,) = operators.ageing_operators(law, tour, np.zeros(1))
    with localcontext(prec=50):
        shape, odds = Decimal(law.shape), Decimal(tour.total_rate) / Decimal(law.rate)
        exact = [(1 + odds) ** -shape]
        for n in range(len(series.weights) - 2):
            exact.append(exact[-1] * (shape + n) / (n + 1) * odds / (1 + odds))
        exact.append(1 - sum(exact))
    assert np.abs(series.weights - np.array(exact, float)).sum() <= series.quadrature_error


@pytest.mark.parametrize("thetas", [np.zeros(1), 0.3 + 1j * np.arange(0, 20, 4)])
@pytest.mark.parametrize("law", [Erlang(3, 2), Sum([Exponential(5), Erlang(2, 0.3)])])
@pytest.mark.parametrize("runs", [(Erlang(4, 3), Erlang(2, 0.4)), (JAM, COXIAN), (COXIAN, PhaseType.fit(0.01, 9))])
def test_the_three_kinds_of_ageing_agree(runs, law, thetas, monkeypatch):
    tour, states = PhaseTour.of(Line([Machine(run, law, law) for run in runs])), []
    size = tour.phases[0] + 1
    for name, kind in (("resolvents", Resolvents), ("uniformization", Uniformization), ("products", KroneckerProducts)):
        monkeypatch.setattr(operators, "cheapest", lambda *_, name=name: AgeingCost(name, 0, 0))
        times = discounted_times(tour, thetas)[-1]
        assert isinstance(times[0].walk, kind)
        states.append(PhaseForm(tour).lap(np.full(size, 1 / size, thetas.dtype), tour.lap[:1], times).state)
    assert np.abs(np.diff(states, axis=0)).sum() < 1e-13


@pytest.mark.parametrize("thetas", [np.zeros(1), np.array([0.1 + 0.4j])])
def test_busy_sets_and_phases_are_one_chain(thetas):
    (times,) = discounted_times(MIXED, thetas)
    steps = MIXED.first_lap + MIXED.lap + MIXED.last_lap
    sets, phases = (form(MIXED).lap(np.ones(1, thetas.dtype), steps, times) for form in (BusySetForm, PhaseForm))
    assert np.concatenate(sets.arrivals) == pytest.approx(np.concatenate(phases.arrivals), abs=1e-14)


@pytest.mark.parametrize(
    "form",
    [
        BusySetForm(MIXED),
        PhaseForm(MIXED),
        PhaseForm(
            PhaseTour.of(Line([Machine(Erlang(3, 5), Constant(1), Gamma(1, cv=0.4)), Machine(Erlang(2, 4), 1, 1)]))
        ),
        PhaseForm(PhaseTour.of(family(1, 4))),
        PhaseForm(GENERAL),
    ],
)
def test_the_step_back_is_the_transposed_step_plus_the_wait(form):
    rng, tour = np.random.default_rng(3), form.tour
    for step in tour.lap:
        state, bias = rng.random(tour.size(step.held)), rng.random(tour.size(step.kept))
        after, arrival, _ = form.step(state, step, form.times[step.machine])
        wait = arrival @ tour.runs[step.machine].moments_left[0]
        assert state @ form.step_back(bias, step) == pytest.approx(after @ bias + wait, rel=1e-13)


EXPONENTIAL = [MIXED, PhaseTour.of(family(12, 1)), PhaseTour.of(Line([Machine(Exponential(1), 0, 0)] * 5))]


@pytest.mark.parametrize(("kind", "tour"), [*product([BusySetForm, PhaseForm], EXPONENTIAL), (PhaseForm, GENERAL)])
def test_no_residual_has_more_effect_than_is_allowed_for(kind, tour):
    """The true effect of a residual is its product with the bias function."""
    form, bias = kind(tour), np.zeros(tour.size(tour.lap[0].held))
    for step in 80 * tour.lap[::-1]:
        bias = form.step_back(bias, step)
        form.anchor(bias)
    allowed = np.array([form.error_bound(unit) for unit in np.eye(len(bias))])
    assert np.all(np.abs(bias) <= allowed * (1 + 1e-12))
    assert np.max(np.abs(bias) / allowed) > 0.05


def test_the_bound_on_the_bias_is_at_least_the_mean_of_the_longest_processing():
    tour, times = PhaseTour.of(family(6, 2)), np.linspace(0, 200, 20001)
    done = np.prod([stats.gamma.cdf(times, 2, scale=1 / rate) for rate in tour.rates], axis=0)
    assert np.trapezoid(1 - done, times) < tour.bias_span
