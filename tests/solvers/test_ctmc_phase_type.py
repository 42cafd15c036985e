"""The phase-type form of a law, and the chain with any sub-generator."""

from dataclasses import dataclass

import numpy as np
import pytest
from methods import SD, ctmc

from uline import solve
from uline.model import Carousel, Erlang, Exponential, Gamma, Line, Machine, Mixture, PhaseType, Sum
from uline.model.laws import Constant, Interrupted, Law
from uline.model.laws.phase_type import PhaseTypeForm, phase_type_form
from uline.model.machine import Failures
from uline.model.mix import Mix
from uline.solvers.base import Figure, Request
from uline.solvers.ctmc import chain
from uline.solvers.ctmc.phases import General, phases_of

TIGHT = Request(1e-10, figures=SD)
BROKEN = Interrupted(Erlang(3, 40), 28_800, Erlang(2, 600))
SOMETIMES = Mixture([0, Exponential(2), Erlang(2, 5)], [1, 2, 3])


def moment(form, power):
    """E Tᵏ / k! = α (-T)⁻ᵏ 1."""
    return form.initial @ np.linalg.matrix_power(np.linalg.inv(-form.generator), power).sum(axis=1)


def transform(form, theta):
    return form.at_zero + form.initial @ np.linalg.solve(theta * np.eye(form.order) - form.generator, form.exits)


@pytest.mark.parametrize(
    "law",
    [
        Constant(0),
        Gamma(3, cv=0.5),
        BROKEN,
        Sum([SOMETIMES, BROKEN, SOMETIMES]),
        Mixture([BROKEN, 0, 7], [1, 1, 0]),
        Interrupted(Sum([SOMETIMES, SOMETIMES]), 3, Interrupted(SOMETIMES, 5, Exponential(1))),
    ],
)
def test_the_form_has_the_law_s_transform(law):
    form = phase_type_form(law)
    assert moment(form, 1) == pytest.approx(law.mean, rel=1e-12)
    for theta in (0, 0.01, 0.3 + 2j):
        assert transform(form, theta) == pytest.approx(law.laplace(theta), rel=1e-12)


@pytest.mark.parametrize(
    "law", [Constant(1), Gamma(3, cv=0.3), Sum([BROKEN, 1]), Mixture([BROKEN, 1], [1, 1]), Interrupted(BROKEN, 9, 2)]
)
def test_other_laws_have_no_form(law):
    assert phase_type_form(law) is None


@dataclass(frozen=True, eq=False)
class Given(Law):
    """A law of any form, with no more than the chain reads."""

    form: PhaseTypeForm
    mean = property(lambda self: moment(self.form, 1))
    var = property(lambda self: 2 * moment(self.form, 2) - self.mean**2)
    sample = scaled = spec = _take_apart = None


phase_type_form.register(Given, lambda law: law.form)


def random_form(seed):
    """Dense or sparse, with or without cycles, with rates over four decades and the phases in no order."""
    rng = np.random.default_rng(seed)
    order = int(rng.integers(1, 8))
    moves = 10 ** rng.uniform(-2, 2, (order, order)) * (rng.random((order, order)) < rng.choice([0.3, 1]))
    moves = np.triu(moves, 1) + np.tril(moves, -1) * (seed % 3 > 0)
    mixed, chances = rng.permutation(order), rng.dirichlet(np.ones(order + 1))
    return PhaseTypeForm(chances[1:], moves[np.ix_(mixed, mixed)], 10 ** rng.uniform(-1, 1, order), chances[0])


@pytest.mark.parametrize("seed", range(12))
def test_any_sub_generator_in_closed_form(seed):
    """With one machine, a gap is S + max(I, R), and E max(I, R) = E I + E R E exp(-I / E R) for an exponential R."""
    run, operation = Given(random_form(seed)), Given(random_form(seed + 100))
    wait = run.mean - 2 + 2 * transform(run.form, 1 / 2)
    answer = ctmc.solve(Line([Machine(run, operation, Exponential(2))]), TIGHT)
    assert answer.cycle_time == pytest.approx(operation.mean + 2 + wait, abs=answer.error + 1e-13)
    assert answer.mean_waits[0] == pytest.approx(wait, abs=answer.wait_errors[0] + 1e-13)
    assert answer.shortfall is None
    answer = ctmc.solve(Line([Machine(run, operation, 0)]), TIGHT)
    assert answer.cycle_time_sd == pytest.approx((run.var + operation.var) ** 0.5, abs=answer.sd_error + 1e-13)


def test_an_erlang_time_in_disguise_gives_the_same_answer():
    """Each of its two phases is a ring of three, which is left at one rate from anywhere."""
    moves = np.kron(np.eye(2), 5 * np.roll(np.eye(3), 1, axis=1)) + np.kron([[0, 0.5], [0, 0]], np.eye(3))
    disguised = Given(PhaseTypeForm(np.eye(6)[1], moves, np.repeat([0, 0.5], 3)))
    plain, general = (
        ctmc.solve(Line([Machine(law, Exponential(1), law), Machine(law, law, 0)], Carousel(2)), TIGHT)
        for law in (Erlang(2, 4), disguised)
    )
    assert general.cycle_time == pytest.approx(plain.cycle_time, abs=general.error + plain.error)
    assert general.cycle_time_sd == pytest.approx(plain.cycle_time_sd, abs=general.sd_error + plain.sd_error)
    assert np.array(general.wait_causes) == pytest.approx(np.array(plain.wait_causes), abs=1e-8)


FAILING = Line([Machine(Erlang(2, 9), Exponential(2), 0, failures=Failures(30, Erlang(2, 6)))] * 2, Carousel(2))


def test_the_proof_does_not_trust_the_schur_forms(monkeypatch):
    truth, true_factors = ctmc.solve(FAILING, TIGHT), chain.schur.factors

    def spoilt(phases):
        return tuple(each._replace(poles=each.poles * (1 + 1e-6)) for each in true_factors(phases))

    monkeypatch.setattr(chain.schur, "factors", spoilt)
    answer = ctmc.solve(FAILING, TIGHT)
    assert 100 * truth.error < abs(answer.cycle_time - truth.cycle_time) <= answer.error


def test_slices_and_units_change_nothing(monkeypatch):
    whole = ctmc.solve(FAILING, TIGHT)
    for factor in (1e-9, 1e11):
        assert ctmc.solve(FAILING.scaled(factor), TIGHT).cycle_time == pytest.approx(
            factor * whole.cycle_time, rel=2e-10
        )
    monkeypatch.setattr(chain, "_STATES_AT_A_TIME", 50)
    assert ctmc.solve(FAILING, TIGHT) == whole


@pytest.mark.parametrize("key", ["processing", "operation", "walk", "after", "changeover", "repair"])
@pytest.mark.parametrize("has_cycles", [False, True])
def test_a_phase_type_law_in_any_time_equals_its_mixture(key, has_cycles):
    """With cycles, its exponential branch is a ring of two phases, which is left at one rate from both."""
    mixture = Mixture([0, Exponential(4), Erlang(2, 2)], [2, 3, 5])
    ring = 3.0 * has_cycles
    generator = [[-1, 0, 0, 1], [0, -0.25 - ring, ring, 0], [0, ring, -0.25 - ring, 0], [0, 0, 0, -1]]
    given = PhaseType([0.5, 0.1, 0.2, 0], generator)

    def figures(law):
        times = {"processing": Exponential(3), "operation": Exponential(1), "walk": 0}
        times |= {"failures": Failures(9, law)} if key == "repair" else {key: law}
        machines = [Machine(**times), Machine(0, Exponential(2), 0)]
        line = Line(machines, Carousel(2), mix=Mix(["A", "B"]) if key == "changeover" else None)
        answer, slopes = ctmc.sensitivity(line, Request(1e-10, figures={Figure.WAITS}))
        output = ctmc.correlations(line, 2, TIGHT)
        of_slopes = [*slopes.processing, *slopes.operation, *slopes.walk]
        tails = [wait.sf(time) for wait in answer.waits for time in (0, 3, 100)]
        return [
            answer.cycle_time,
            *answer.mean_waits,
            *of_slopes,
            *tails,
            output.variance_rate,
            *output.autocovariances,
        ]

    assert isinstance(phases_of(given), General) == has_cycles
    assert figures(given) == pytest.approx(figures(mixture), rel=1e-8, abs=1e-40)


def test_the_fraction_is_that_of_rational_arithmetic():
    pytest.importorskip("flint")
    assert ctmc.fraction(Line([Machine(0, Exponential(1), 0)] * 4, Carousel(3))) == 2
    assert ctmc.provides[Figure.FRACTION] == "exact"


def test_a_dense_generator_keeps_its_few_phases():
    """Its 63 paths would make a countdown of as many phases."""
    moves = np.triu(np.ones((6, 6)), 1)
    dense = PhaseType(np.full(6, 1 / 8), moves - np.diag(moves.sum(axis=1) + np.arange(1, 7) / 4))
    line = Line([Machine(Sum([dense, Exponential(1)]), Exponential(1), 0)] * 3)
    result, twin = solve(line, "ctmc"), solve(line, "chain")
    assert result.counts["states"] < 2 * 3 * 8**3
    assert abs(result.cycle_time - twin.cycle_time) <= result.error + twin.error
