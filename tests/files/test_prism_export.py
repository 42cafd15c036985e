"""Storm reads the exported PRISM models, and uline's cycle times come out."""

import re
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse
from cases import allowance, case
from methods import ctmc
from scipy.sparse.linalg import spsolve
from staffed import staffed_line

import uline
from uline.errors import InputError, LimitError
from uline.files.exports import endings, export
from uline.model import Carousel, Erlang, Exponential, Line, Lognormal, Machine, Mixture, Separate, family
from uline.model.machine import Failures, Periodic
from uline.model.mix import Mix
from uline.solvers.base import Request


@pytest.fixture
def stormpy():
    return pytest.importorskip("stormpy")


def build(stormpy, line, folder):
    model_path, properties_path = export(line, folder / "line.prism")
    is_new = not stormpy.__version__.startswith("1.")
    lenient = "prism_compatibility" if is_new else "prism_compat"
    program = stormpy.parse_prism_program(str(model_path), **{lenient: True})
    properties = stormpy.parse_properties(properties_path.read_text(), program)
    options = stormpy.BuilderOptions(properties if is_new else [entry.raw_formula for entry in properties])
    options.set_exploration_checks(True)  # no variable may leave its range
    if not is_new:
        return stormpy.build_sparse_model_with_options(program, options), properties
    return stormpy.build_model(program, options=options), properties


def rate_matrix(model):
    matrix = model.transition_matrix
    entries = [(entry.value(), row, entry.column) for row in range(model.nr_states) for entry in matrix.get_row(row)]
    rates, rows, columns = zip(*entries, strict=True)
    return scipy.sparse.csr_array((rates, (rows, columns)), shape=(model.nr_states,) * 2)


def exact_cycle_time(model):
    """From the chain that Storm built, by elimination: Storm's own iterations stop sooner."""
    rates = rate_matrix(model)
    balance = (rates - scipy.sparse.diags_array(rates.sum(axis=1))).T.tocsr()
    system = scipy.sparse.vstack([balance[:-1], np.ones((1, model.nr_states))], format="csc")
    stationary = spsolve(system, np.eye(1, model.nr_states, model.nr_states - 1)[0])
    return 1 / (stationary @ np.array(model.reward_models["products"].state_rewards))


def checked(stormpy, model, formula):
    result = stormpy.model_checking(model, formula)
    return (getattr(result, "get_value", None) or result.at)(model.initial_states[0])


@pytest.mark.parametrize(
    "name",
    [
        *["F(4,3)", "instant-worker-2", "instant-worker-4", "carousel-4-by-2", "carousel-2-by-3"],
        *["carousel-no-machines", "separate-4-wip-0", "separate-4-wip-1", "separate-3-wip-10", "separate-3-wip-00"],
        *["three-benches-no-stock", "two-benches-three-places"],
    ],
)
def test_the_model_has_the_reference_cycle_time(stormpy, tmp_path, name):
    reference = case(name)
    model, properties = build(stormpy, reference["line"], tmp_path)
    assert exact_cycle_time(model) == pytest.approx(reference["cycle_time"], rel=reference["tolerance"] + 1e-12)
    assert 1 / checked(stormpy, model, properties[0]) == pytest.approx(reference["cycle_time"], rel=1e-4)


@pytest.mark.parametrize("name", ["F(4,3)", "separate-4-wip-1"])
def test_the_properties_give_the_mean_waits(stormpy, tmp_path, name):
    line = case(name)["line"]
    model, (throughput, *shares) = build(stormpy, line, tmp_path)
    waits = [checked(stormpy, model, share) / checked(stormpy, model, throughput) for share in shares]
    assert waits == pytest.approx([machine.mean_wait for machine in uline.solve(line).machines], rel=1e-3)


E = Exponential
PLAIN = [Machine(Erlang(2, 3), E(1), E(0.5)), Machine(E(2), E(0.7), E(1.5)), Machine(E(4), E(0.4), E(1))]
ZEROS = [Machine(E(3), 0, E(1)), Machine(0, E(1), 0), Machine(Erlang(2, 2), 0, 0)]
DOUBLED = [Machine(Erlang(2, 7), E(1), E(0.5), count=2), Machine(E(5), E(1), 0, count=2)]
ODD_LINES = {
    "one time": Line([Machine(E(2), 0, 0)]),
    "handwork alone": Line([Machine(0, E(2), 0)]),
    "zeros": Line(ZEROS),
    "zeros, carousel": Line(ZEROS, Carousel(3)),
    "zeros, zones": Line(ZEROS, Separate([[1, 3], [2]], wip=[0, 2])),
    "after": Line([replace(PLAIN[0], after=Erlang(2, 3)), PLAIN[1]]),
    "doubled": Line(DOUBLED),
    "unequal carousel": Line(PLAIN, Carousel(2, [1, 1.6])),
    "unequal zones": Line(PLAIN, Separate([[1, 3], [2]], time_factor=[0.8, 2])),
    "interlocking zones": Line([*PLAIN, PLAIN[1]], Separate([[1, 3], [2, 4]])),
    "synchronised": Line(PLAIN, Separate([[1], [2, 3]], synchronised=True)),
    "nanoseconds": family(2, 2).scaled(1e-9),
}


@pytest.mark.parametrize("name", ODD_LINES)
def test_every_kind_of_line_agrees_with_solve(stormpy, tmp_path, name):
    line = ODD_LINES[name]
    model, _ = build(stormpy, line, tmp_path)
    result = uline.solve(line)
    assert abs(exact_cycle_time(model) - result.cycle_time) <= allowance(result) + 1e-11 * result.cycle_time


AAB = Mix(["A", "A", "B"])
MIXED = [
    replace(PLAIN[0], products={"B": {"processing": E(9)}}),
    replace(PLAIN[1], changeover=E(2), products={"B": {"processing": 0, "after": E(1)}}),
]
COUNTED = replace(PLAIN[2], periodic=[Periodic(2, operation=Erlang(2, 3), first=5)])
FLOOR_LINES = {
    "against the flow": Line(PLAIN, Separate([[3, 2, 1]], wip=[1, 2])),
    "routes": Line(PLAIN, Separate([[3, 1], [2]], wip=[1, 0])),
    "routes, zeros": Line(ZEROS, Separate([[3, 1], [2]], wip=[1, 0])),
    "open zones with places": Line(PLAIN, Separate([[1], [3, 2]], max_wip=2)),
    "hand to hand": Line(ZEROS, Separate([[1], [2], [3]], wip=0, max_wip=0)),
    "synchronised with places": Line(PLAIN, Separate([[1], [2, 3]], synchronised=True, max_wip=1)),
    "sequence": Line(MIXED, mix=AAB),
    "sequence, carousel": Line(MIXED, Carousel(2), mix=AAB),
    "sequence, unequal carousel": Line(MIXED, Carousel(2, [1, 1.6]), mix=AAB),
    "sequence, doubled": Line([MIXED[0], replace(MIXED[1], count=2)], mix=AAB),
    "periodic, bench": Line([COUNTED, Machine(0, E(1), 0, holds=False, scrap=0.1), COUNTED]),
    "all at once": Line([*MIXED, COUNTED], Separate([[3, 1], [2]], max_wip=1, time_factor=[1, 2]), mix=AAB),
}


@pytest.mark.parametrize("name", FLOOR_LINES)
def test_routes_places_and_periods_agree_with_the_chain(stormpy, tmp_path, name):
    model, (throughput, *shares) = build(stormpy, FLOOR_LINES[name], tmp_path)
    answer = ctmc.solve(FLOOR_LINES[name], Request(1e-10))
    assert abs(exact_cycle_time(model) - answer.cycle_time) <= answer.error + 1e-11 * answer.cycle_time
    assert bool(shares) == (name in ("against the flow", "routes"))
    for share, wait in zip(shares, answer.mean_waits, strict=False):
        assert checked(stormpy, model, share) / checked(stormpy, model, throughput) == pytest.approx(wait, rel=1e-3)


HYPER = Mixture([E(0.5), Erlang(2, 6)], [3, 1])
SOMETIMES = Mixture([0, E(2)], [2, 3])
CYCLIC = uline.PhaseType([0.3, 0.5], [[-2, 1.5], [0.4, -1]])  # which is 0 one time in five
PHASED_LINES = {
    "mixtures": Line([Machine(HYPER, HYPER, HYPER), Machine(HYPER, E(1), 0)]),
    "a sum with a mixture": Line([Machine(uline.Sum([HYPER, SOMETIMES]), E(1), SOMETIMES, after=HYPER), PLAIN[1]]),
    "cycles": Line([Machine(CYCLIC, CYCLIC, CYCLIC), PLAIN[0]]),
    "fitted, zones": Line(
        [Machine(uline.PhaseType.fit(3, cv), SOMETIMES, 0) for cv in (0.6, 2, 1)], Separate([[1, 3], [2]], wip=[0, 2])
    ),
    "failures": Line(
        [replace(PLAIN[0], failures=Failures(10, HYPER)), replace(PLAIN[1], failures=Failures(5, CYCLIC))]
    ),
    "one time that may be 0": Line([Machine(CYCLIC, 0, 0)]),
    "a round may take no time": Line([Machine(SOMETIMES, SOMETIMES, SOMETIMES)] * 2, Carousel(2)),
    "an instant worker": Line([Machine(HYPER, 0, 0), Machine(CYCLIC, 0, 0), Machine(SOMETIMES, 0, 0)]),
    "walkers who pass each other": Line([Machine(E(1), E(0.3), CYCLIC), Machine(0, E(0.2), HYPER)], Carousel(3)),
    "doubled": Line([Machine(CYCLIC, E(1), 0, count=3), Machine(HYPER, SOMETIMES, 0, count=2)]),
    "unequal, with a sequence": Line([replace(MIXED[0], walk=CYCLIC), MIXED[1]], Carousel(2, [1, 1.6]), mix=AAB),
    "hand to hand": Line(
        [Machine(0, law, 0) for law in (HYPER, CYCLIC, HYPER)], Separate([[1], [2], [3]], 0, max_wip=0)
    ),
}
WITH_WAITS = ("mixtures", "a sum with a mixture", "cycles", "fitted, zones", "failures")


@pytest.mark.parametrize("name", PHASED_LINES)
def test_phase_type_times_agree_with_the_chain(stormpy, tmp_path, name):
    model, (_, *shares) = build(stormpy, PHASED_LINES[name], tmp_path)
    answer = ctmc.solve(PHASED_LINES[name], Request(1e-10))
    assert abs(exact_cycle_time(model) - answer.cycle_time) <= answer.error + 1e-11 * answer.cycle_time
    assert bool(shares) == (name in WITH_WAITS)
    for share, wait in zip(shares, answer.mean_waits, strict=False):
        assert checked(stormpy, model, share) * answer.cycle_time == pytest.approx(wait, rel=1e-3)


def test_random_phase_type_lines_agree_with_the_chain(stormpy, tmp_path):
    lines = (staffed_line(seed, most_machines=2) for seed in range(30))
    taken = [line for line in lines if not ctmc.offer(line, 1e-10).refusal]
    assert len(taken) > 15
    for line in taken:
        answer = ctmc.solve(line, Request(1e-10))
        found = exact_cycle_time(build(stormpy, line, tmp_path)[0])
        assert abs(found - answer.cycle_time) <= answer.error + 1e-11 * answer.cycle_time, line


def test_a_first_phase_is_drawn_only_when_its_time_begins(stormpy, tmp_path):
    benches = Line([Machine(0, HYPER, SOMETIMES)] * 4)
    assert build(stormpy, benches, tmp_path)[0].nr_states == 4 * (3 + 1)  # the phases of the worker's one time


def test_cascades_without_end_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(endings, "MOST_WORK", 10_000)
    export(Line([Machine(SOMETIMES, 0, 0)] * 2), tmp_path / "line.prism")
    with pytest.raises(LimitError, match="at one moment"):
        export(Line([Machine(SOMETIMES, 0, 0)] * 20), tmp_path / "line.prism")


@pytest.mark.parametrize(("counts", "factors"), [((2, 2), None), ((2, 1), None), ((3, 2), None), ((2, 2), [1, 2])])
def test_workers_may_overtake_at_machines_side_by_side(stormpy, tmp_path, counts, factors):
    machines = [Machine(E(7), E(1), E(0.5), count=counts[0]), Machine(E(2), E(1), 0, count=counts[1])]
    line = Line(machines, Carousel(2, factors))
    result = uline.simulate(line)
    assert abs(exact_cycle_time(build(stormpy, line, tmp_path)[0]) - result.cycle_time) <= allowance(result)


def test_the_model_has_no_more_states_than_the_line(stormpy, tmp_path):
    machines, phases = 3, 2
    model, _ = build(stormpy, family(machines, phases), tmp_path)
    # At each machine: two phases of the walk and the wait, with every machine free to run, and one more of operation.
    assert model.nr_states <= machines * (3 * (phases + 1) ** machines + (phases + 1) ** (machines - 1))
    alone = Line([Machine(0, E(1), 0), Machine(0, E(2), 0)], Carousel(3))
    assert build(stormpy, alone, tmp_path)[0].nr_states == 4  # 0 to 3 nameless workers at the first machine


def test_rates_are_written_bit_for_bit(tmp_path):
    line = Line([Machine(Erlang(3, 0.1 + 0.2), E(1e-9 / 3), E(7e11))], name="歯車\nendmodule")
    text = export(line, tmp_path / "line.sm")[0].read_text()
    assert {float(rate) for rate in re.findall(r"-> (\S+) :", text)} == {law.erlang()[1] for law in line.stations[0]}
    assert text.splitlines().count("endmodule") == 1


@pytest.mark.parametrize(
    ("line", "kind", "words"),
    [
        (Line([Machine(E(1), E(1), 2, name="Mill")]), InputError, "walk of Mill"),
        (Line([Machine(Lognormal(1, cv=0.2), E(1), 0)]), InputError, "processing of M1"),
        (Line([Machine(E(1), Mixture([E(1), 5], [1, 1]), 0)]), InputError, "operation of M1"),
        (Line(PLAIN, Separate([[1], [2, 3]])), InputError, "without limit"),
        (Line([replace(MIXED[0], changeover=3)], mix=AAB), InputError, "operation of M1"),
        (Line(MIXED, mix=Mix(shares={"A": 1, "B": 1})), LimitError, "random mix"),
        (Line([replace(PLAIN[0], failures=Failures(100, 5))]), InputError, "M1, or its repair,"),
        (Line([Machine(Mixture([Erlang(600, 1), Erlang(600, 2)], [1, 1]), 0, 0)]), LimitError, "1,200 phases"),
        (Line([replace(PLAIN[0], periodic=[Periodic(10**9, E(5))])]), LimitError, "every 1,000,000,000 pieces"),
        (Line(PLAIN, Carousel(500)), LimitError, "at most"),
    ],
)
def test_other_lines_are_refused_and_nothing_is_written(tmp_path, line, kind, words):
    with pytest.raises(kind, match=words):
        export(line, tmp_path / "line.prism")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "format", "words"),
    [("a.txt", None, "no format"), ("a.sm", "jani", "unknown"), ("a.props", "prism", "prism")],
)
def test_unclear_targets_are_refused(tmp_path, name, format, words):
    with pytest.raises(InputError, match=words):
        export(family(2, 1), tmp_path / name, format)
