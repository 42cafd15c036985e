"""The embedded chain for phase-type processing, and its output process, against dense linear algebra."""

import pickle
from dataclasses import replace
from fractions import Fraction
from functools import cache, reduce

import numpy as np
import pytest
from scipy import io, linalg, sparse

import uline
from uline import Empirical, Erlang, Exponential, Failures, Line, Machine, Mixture, PhaseType, Sum, family
from uline.model.laws.phase_type import phase_type_form
from uline.solvers.base import Request
from uline.solvers.chain import ChainSolver
from uline.solvers.sparse import SparseSolver

HYPER = PhaseType.fit(6, cv=1.8)
JAM = Mixture([Erlang(2, 5), Sum([Erlang(2, 5), Exponential(300)])], [199, 1])
SKIPPED = Mixture([0, Sum([Exponential(1), Erlang(2, 6)])], [1, 4])
BACKWARDS = PhaseType([0, 0.2, 0.8, 0], [[-1, 0, 0, 0], [0.3, -0.4, 0, 0], [0.1, 0.5, -0.7, 0], [0, 0, 1, -1]])
STIFF = PhaseType([0.5, 0.5], [[-1e5, 5e4], [0, -0.2]])
LOOP = PhaseType([0.6, 0.1, 0.2], [[-1, 0.8, 0], [0, -2, 1.5], [0.7, 0.1, -1]])
TWO = Empirical([0.5, 2], [3, 1])

ACYCLIC = {
    "hyperexponential": Line([Machine(HYPER, 1, 0.5), Machine(Erlang(2, 5), TWO, 1), Machine(HYPER, 1.5, 0)]),
    "jam": Line([Machine(JAM, Erlang(2, 1), 1), Machine(0, 1, Exponential(1)), Machine(SKIPPED, TWO, 0.5)]),
    "backwards": Line([Machine(BACKWARDS, 0, 0), Machine(PhaseType.fit(4, 0.65), 0, 0), Machine(STIFF, 0, 0)]),
    "stiff": Line([Machine(STIFF, 1, Erlang(2, 1)), Machine(JAM, TWO, 1)]),
    "one machine": Line([Machine(SKIPPED, TWO, TWO)]),
    "erlang": family(3, 2),
    "busy sets": Line([Machine(Exponential(3 + k), 0.5, Exponential(0.5)) for k in range(6)]),
}
CYCLIC = {
    "loop": Line([Machine(LOOP, 1, Erlang(2, 1)), Machine(Erlang(2, 5), TWO, 0), Machine(HYPER, 0, 0.5)]),
    "failures": Line([Machine(Erlang(2, 5), Exponential(1), 1, failures=Failures(50, Exponential(20)))] * 2),
    "one loop": Line([Machine(LOOP, 1, TWO)]),
}
LINES = ACYCLIC | CYCLIC
BY_METHOD = [("chain", name) for name in ACYCLIC] + [("sparse", name) for name in LINES]
SOLVERS = {"chain": ChainSolver(), "sparse": SparseSolver()}


class Dense:
    """Every machine's phase in one vector, in the laws' own forms. A *jet* holds E[T^n / n!; state after] for n ≤ 2.

    Jets multiply as the block matrices [[J0, J1, J2], [0, J0, J1], [0, 0, J0]], in which a generator Q is Q + N.
    """

    def __init__(self, line):
        self.line, self.forms = line, [phase_type_form(station.processing) for station in line.stations]
        self.sides = [form.order + 1 for form in self.forms]
        self.size = int(np.prod(self.sides))
        generators = [np.r_[np.c_[form.generator, form.exits], np.zeros((1, form.order + 1))] for form in self.forms]
        self.generator = sum(self.on(k, own) for k, own in enumerate(generators))

    def on(self, machine, matrix):
        return reduce(np.kron, [matrix if k == machine else np.eye(side) for k, side in enumerate(self.sides)])

    def steps(self, clock):
        """[machine]: starting the one before and walking, the wait, the operation. `clock` is N, or -θ."""
        lifted = np.eye(len(clock))
        flow = np.kron(lifted, self.generator) + np.kron(clock, np.eye(self.size))
        identity, found = np.eye(len(flow)), []

        def aged(law):
            if erlang := law.erlang():
                return reduce(
                    np.matmul, [erlang[1] * linalg.inv(erlang[1] * identity - flow) for _ in range(erlang[0])], identity
                )
            return sum(chance * linalg.expm(flow * time) for time, chance in zip(*law.pieces.atoms, strict=True))

        for k, station in enumerate(self.line.stations):
            before, form = (k - 1) % len(self.line), self.forms[k - 1]
            start = self.on(before, np.tile(np.r_[form.initial, form.at_zero], (form.order + 1, 1)))
            done = np.tile(
                self.on(k, np.diag(np.arange(self.sides[k]) == self.sides[k] - 1)).diagonal() > 0, len(clock)
            )
            wait = identity * done
            wait[np.ix_(~done, done)] = linalg.solve(-flow[np.ix_(~done, ~done)], flow[np.ix_(~done, done)])
            walk = np.kron(lifted, start) @ aged(self.line.stations[before].walk)
            found += [walk, wait, aged(station.operation)]
        return found

    def jet(self, steps):
        return np.split(reduce(np.matmul, steps)[: self.size], 3, axis=1)


@cache
def truth(name):
    dense = Dense(LINES[name])
    steps = dense.steps(np.eye(3, k=1))
    lap, first, second = dense.jet(steps)
    fundamental = linalg.inv(np.eye(dense.size) - lap + 1 / dense.size)
    state = fundamental.mean(axis=0)
    lengths = first.sum(axis=1)
    cycle_time = state @ lengths
    weighted = state @ first - cycle_time * state
    variance = 2 * state @ second.sum(axis=1) - cycle_time**2
    arrivals = [state @ dense.jet(steps[: 3 * k + 1])[0] for k in range(len(dense.line))]
    return {
        "dense": dense,
        "state": state,
        "cycle_time": cycle_time,
        "arrivals": arrivals,
        "waits": [arrival @ dense.jet([steps[3 * k + 1]])[1].sum(axis=1) for k, arrival in enumerate(arrivals)],
        "covariances": np.r_[variance, [weighted @ np.linalg.matrix_power(lap, n) @ lengths for n in range(40)]],
        "variance_rate": variance + 2 * weighted @ fundamental @ lengths,
        "gap": 1 - np.sort(np.abs(linalg.eigvals(lap)))[-2],
    }


def slack(name):
    """The twin's own rounding, which `expm` raises where the rates are far apart."""
    return 1e-10 if name in ("stiff", "backwards") else 1e-12


@pytest.mark.parametrize(("method", "name"), BY_METHOD)
def test_the_cycle_time_waits_and_sd_are_within_their_errors(method, name):
    result, right = uline.solve(LINES[name], method, 1e-9), truth(name)
    own = slack(name) * right["cycle_time"]
    assert result.accuracy == "bounded"
    assert abs(result.cycle_time - right["cycle_time"]) <= result.error + own
    for machine, wait in zip(result.machines, right["waits"], strict=True):
        assert abs(machine.mean_wait - wait) <= machine.wait_error + own
        assert machine.wait_error < 1e-5
    assert abs(result.cycle_time_sd - right["covariances"][0] ** 0.5) <= result.cycle_time_sd_error + 100 * own


@pytest.mark.parametrize("tol", [1e-2, 1e-4])
@pytest.mark.parametrize("name", ACYCLIC)
def test_errors_hold_before_the_iteration_has_settled(name, tol):
    found, right = ChainSolver().solve(LINES[name], Request(tol)), truth(name)
    own = slack(name) * right["cycle_time"]
    assert abs(found.cycle_time - right["cycle_time"]) <= found.error + own
    assert np.all(np.abs(np.subtract(found.mean_waits, right["waits"])) <= np.add(found.wait_errors, own))


@pytest.mark.parametrize(("method", "name"), [("chain", "jam"), ("chain", "hyperexponential"), ("sparse", "loop")])
def test_a_wait_is_the_rest_of_the_run_far_into_its_tail(method, name):
    right, wait = truth(name), pickle.loads(pickle.dumps(uline.solve(LINES[name], method).waits[0]))
    form = right["dense"].forms[0]
    phases = right["arrivals"][0].reshape(form.order + 1, -1).sum(axis=1)[:-1]
    for time in (0, 1, 30, 300):
        assert wait.sf(time) == pytest.approx((phases @ linalg.expm(form.generator * time)).sum(), rel=1e-8, abs=0)
    second = 2 * (phases @ np.linalg.matrix_power(linalg.inv(form.generator), 2)).sum()
    assert wait.var() == pytest.approx(second - right["waits"][0] ** 2, rel=1e-8)
    assert wait.sf(wait.ppf(0.999)) == pytest.approx(0.001)


@pytest.mark.parametrize("tol", [1e-3, 1e-10])
@pytest.mark.parametrize(("method", "name"), BY_METHOD)
def test_the_variance_rate_and_the_autocovariances_are_within_their_errors(method, name, tol):
    found, right = SOLVERS[method].correlations(LINES[name], 40, Request(tol)), truth(name)
    own = 100 * slack(name) * right["variance_rate"]
    assert abs(found.variance_rate - right["variance_rate"]) <= found.variance_rate_error + own
    assert np.all(np.abs(found.autocovariances - right["covariances"]) <= found.autocovariance_errors + own)
    assert found.variance_rate_error <= 1e5 * tol * right["variance_rate"]


def transform_of(distribution, theta, breaks):
    """E exp(-θ T) = 1 - θ ∫ exp(-θ t) P(T > t) dt."""
    nodes, weights = np.polynomial.legendre.leggauss(8)
    widths = np.diff(breaks)[:, None]
    times = breaks[:-1, None] + widths * (nodes + 1) / 2
    return 1 - theta * np.sum(widths * weights / 2 * np.exp(-theta * times) * distribution.sf(times))


@pytest.mark.parametrize(
    ("method", "line"),
    [
        ("chain", family(3, 2)),
        ("chain", Line([Machine(HYPER, 2, 1), Machine(0, 1, 1, holds=False), Machine(Erlang(2, 5), 2, 1)])),
        ("chain", Line([Machine(0, Exponential(1), 1, holds=False)] * 2)),
        ("sparse", Line([Machine(LOOP, 2, 1)])),
    ],
)
def test_the_time_in_the_line_and_the_gap_have_the_right_transforms(method, line):
    dense, result = Dense(line), uline.solve(line, method)
    found = SOLVERS[method].time_in_line(line, Request(1e-10, budget=5))
    plain = dense.steps(np.zeros((1, 1)))
    state = linalg.inv(np.eye(dense.size) - reduce(np.matmul, plain) + 1 / dense.size).mean(axis=0)
    theta = 1 / result.lead_time
    discounted = dense.steps(np.array([[-theta]]))
    passage = [*plain[:2], *(discounted * (line.pieces_inside + 1))[2:]]
    breaks = np.arange(0, 25 / theta, 0.5)
    assert max(found.error, result.gap.error) < 1e-4
    assert abs(transform_of(found, theta, breaks) - reduce(np.matmul, passage, state).sum()) <= found.error + 1e-9
    of_gap = reduce(np.matmul, discounted, state).sum()
    assert abs(transform_of(result.gap, theta, breaks) - of_gap) <= result.gap.error + 1e-9

    jets = dense.steps(np.eye(3, k=1))
    _, first, second = dense.jet((jets * (line.pieces_inside + 1))[2:])
    loaded = state @ plain[0] @ plain[1]
    assert found.mean() == pytest.approx(result.lead_time) == (loaded @ first).sum()
    assert found.var() == pytest.approx(2 * (loaded @ second).sum() - found.mean() ** 2, rel=1e-8)


@pytest.mark.parametrize("name", ["hyperexponential", "jam", "stiff", "one machine", "loop", "one loop"])
def test_slopes_are_the_differences_of_cycle_times(name):
    line, method = LINES[name], "sparse" if name in CYCLIC else "chain"
    slopes = SOLVERS[method].sensitivity(line, Request(1e-10))[1]

    def stretched(k, key, factor):
        machines = list(line.machines)
        machines[k] = replace(machines[k], **{key: getattr(machines[k], key).scaled(factor)})
        return uline.solve(replace(line, machines=machines), method, 1e-9).cycle_time

    assert slopes.error < 1e-4
    for key in ("processing", "operation", "walk"):
        for k, machine in enumerate(line.machines):
            if mean := getattr(machine, key).mean:
                difference = (stretched(k, key, 1.001) - stretched(k, key, 0.999)) / (0.002 * mean)
                assert getattr(slopes, key)[k] == pytest.approx(difference, abs=slopes.error + 1e-5)


def test_start_up_is_that_of_the_twin():
    dense = truth("jam")["dense"]
    lap, first, _ = dense.jet(steps := dense.steps(np.eye(3, k=1)))
    state = np.eye(dense.size)[-1] @ dense.jet(steps[2:])[0]
    found = uline.transient(dense.line, 4, method="chain")
    right = [state @ np.linalg.matrix_power(lap, n) @ first.sum(axis=1) for n in range(3)]
    assert np.asarray(found.cycle_time)[1:] == pytest.approx(right, rel=1e-11)


@pytest.mark.parametrize("name", LINES)
def test_the_operator_is_the_lap_matrix_and_has_its_spectral_gap(name):
    chain, rng = uline.embedded_chain(LINES[name]), np.random.default_rng(0)
    for stage in {0, len(chain) - 1}:
        lap, operator = chain.lap(stage).todense(), chain.operator(stage)
        vectors = rng.standard_normal((len(lap), 2)) * (1 + 2j)
        assert operator @ vectors == pytest.approx(lap @ vectors, abs=1e-11)
        assert operator.rmatvec(vectors[:, 0].real) == pytest.approx(vectors[:, 0].real @ lap, abs=1e-11)
        assert chain.stationary(stage) @ lap == pytest.approx(chain.stationary(stage), abs=1e-11)
        assert chain.stationary(stage) @ chain.lap_times(stage) == pytest.approx(truth(name)["cycle_time"], rel=1e-9)
    assert chain.spectral_gap() == pytest.approx(truth(name)["gap"], abs=1e-6)


@pytest.mark.parametrize(
    "line",
    [
        family(5, 3),
        family(8, 1),
        Line([Machine(Erlang(20, 10), 0.1, 0.1)] * 3),  # slow to mix
        Line([Machine(Erlang(12, mean), 0.1, 0.1) for mean in (10, 3, 2)]),  # one machine decides
        Line([Machine(Erlang(3, 1), 5, 5)] * 4),  # nearly always done
        Line([Machine(Erlang(3, 1), 500, 500)] * 4),  # done, as far as floats can tell
        Line([Machine(LOOP, 1, 1), *[Machine(HYPER, 1, 1)] * 4]),
    ],
)
def test_arnoldi_finds_the_second_eigenvalue(line):
    chain = uline.embedded_chain(line)
    moduli = np.sort(np.abs(linalg.eigvals(chain.lap().todense())))
    assert chain.spectral_gap(1e-7) == pytest.approx(1 - moduli[-2], abs=1e-7)


def test_an_ill_conditioned_eigenvalue_is_found_in_the_norm_of_the_stationary_law():
    """With two machines, the lap keeps the order of the states. So its differences of tails have one sign, and the
    second eigenvalue is their Perron root, which powers of positive terms find."""
    chain = uline.embedded_chain(Line([Machine(Erlang(200, mean), 0, 0) for mean in (10, 6.5)]))
    tails = np.cumsum(chain.lap().todense()[:, :0:-1], axis=1)[:, ::-1]
    power = differences = np.abs(np.diff(tails, axis=0))
    for _ in range(12):
        power = power @ power / np.trace(power) ** 2
    root = np.trace(power @ differences) / np.trace(power)
    assert 1e-5 < root < 1e-3
    assert chain.spectral_gap(1e-10) == pytest.approx(1 - root, abs=1e-10)


@pytest.mark.parametrize("method", SOLVERS)
def test_a_rare_long_jam_does_not_loosen_the_proof(method):
    jam = Mixture([Erlang(2, 3), Sum([Erlang(2, 3), Exponential(30000)])], [99999, 1])
    line = Line([Machine(jam, Erlang(2, 0.7), Exponential(0.3))] * 2)
    result = uline.solve(line, method, 1e-10)
    assert abs(result.cycle_time - uline.solve(line, exact=True).fraction) <= result.error


def random_law(rng, with_cycles):
    """Up to four phases in any order, with whole rates up to 1,000 apart, and a chance of taking no time."""
    order = rng.integers(1, 5)
    rates = np.round(10 ** rng.uniform(0, rng.choice([1, 3]), (order, order + 1))) * (
        rng.random((order, order + 1)) < 0.6
    )
    rates[np.arange(order), np.arange(order) + 1] += 1
    np.fill_diagonal(rates, 0)
    rates = rates if with_cycles else np.triu(rates)
    generator, shuffled = rates[:, :-1] - np.diag(rates.sum(axis=1)), rng.permutation(order)
    return PhaseType(rng.integers(1, 5, order) / 16, generator[np.ix_(shuffled, shuffled)])


@pytest.mark.parametrize("seed", range(24))
def test_the_proof_holds_the_exact_fraction(seed):
    rng, with_cycles = np.random.default_rng(seed), seed % 2
    handwork = [0, Exponential(0.2), Erlang(2, 0.1), Mixture([0, Exponential(0.5)], [1, 2])]
    times = [
        (random_law(rng, with_cycles), *(handwork[at] for at in rng.integers(4, size=2))) for _ in range(1 + seed % 3)
    ]
    line = Line([Machine(*own) for own in times])
    exact = uline.solve(line, exact=True).fraction
    for method in ["sparse"] if with_cycles else SOLVERS:
        found = SOLVERS[method].solve(line, Request(1e-15))
        assert abs(Fraction(found.cycle_time) - exact) <= found.error < 1e-8 * exact


def test_the_chain_names_the_phases_that_it_uses():
    same_rate = Mixture([Erlang(2, 2), Erlang(3, 3), Erlang(1, 1)], [1, 2, 1])
    line = Line([Machine(law, 1, 1) for law in (same_rate, BACKWARDS, HYPER, 0, LOOP)])
    chain = uline.embedded_chain(line)
    assert chain.phase_type(0).initial == (0.5, 0.25, 0.25)
    assert chain.phase_type(1).generator == ((-0.7, 0.5, 0.1), (0, -0.4, 0.3), (0, 0, -1))
    assert (chain.phase_type(2), chain.phase_type(3)) == (HYPER, None)
    assert chain.phase_type(4).sf(3) == pytest.approx(LOOP.sf(3))
    rest = linalg.solve(-np.array(HYPER.generator), np.ones(2))
    assert chain.arrival_phases(2)[:0:-1] @ rest == pytest.approx(uline.solve(line).machines[2].mean_wait)


def test_cycles_are_refused_by_chain_and_taken_by_the_exports(tmp_path):
    line = LINES["failures"]
    with pytest.raises(uline.LimitError, match="M1 has cycles among its phases"):
        uline.solve(line, "chain")
    uline.export(line, tmp_path / "lap.mtx")
    uline.export(line, tmp_path / "lap.npz")
    lap = sparse.load_npz(tmp_path / "lap.npz").toarray()
    assert io.mmread(tmp_path / "lap.mtx").toarray() == pytest.approx(lap)
    with np.load(tmp_path / "lap.npz") as stored:
        settled = np.linalg.matrix_power(lap, 200) @ stored["lap_time"]
    assert settled == pytest.approx(truth("failures")["cycle_time"])
