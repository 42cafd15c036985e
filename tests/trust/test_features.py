"""A feature that nobody declares is refused by everybody, and is never dropped."""

from dataclasses import dataclass, field, fields, replace

import pytest
from differential import floor_line
from staffed import staffed_line

import uline
from uline.files.line_file import line_to_dict
from uline.model import features
from uline.solvers import selection
from uline.solvers.methods import SOLVERS


@dataclass(frozen=True, init=False)
class ReworkingMachine(uline.Machine):
    rework: float = 0.0

    def __init__(self, *times, rework=0.0, **named):
        super().__init__(*times, **named)
        vars(self)["rework"] = rework


@dataclass(frozen=True)
class CalendarLine(uline.Line):
    calendar: tuple = field(default_factory=tuple)


@dataclass(frozen=True)
class RestingCarousel(uline.Carousel):
    breaks: int = 0


@dataclass(frozen=True, kw_only=True)
class StairedLayout(uline.Layout):
    stairs: int = 0


U = {"shape": "U", "spacing": 1, "width": 1, "speed": 4, "cv": 1}
PLAIN = replace(uline.family(3, 1), layout=uline.Layout(**U))


def with_extra(key, amount):
    """The plain line, with one more field on one of its parts."""
    machines = PLAIN.machines
    return {
        "rework": lambda: replace(
            PLAIN, machines=[*machines[:2], ReworkingMachine(**vars(machines[2]), rework=amount)]
        ),
        "calendar": lambda: CalendarLine(machines, layout=PLAIN.layout, calendar=("A",) * amount),
        "breaks": lambda: replace(PLAIN, staffing=RestingCarousel(1, breaks=amount)),
        "stairs": lambda: replace(PLAIN, layout=StairedLayout(**U, stairs=amount)),
    }[key]()


USES = {
    "solve": uline.solve,
    "simulate": uline.simulate,
    "bounds": uline.bounds,
    "transient": lambda line: uline.transient(line, 2),
    "sensitivity": uline.sensitivity,
    "allocate": lambda line: uline.allocate(line, workers=1),
    "compare": lambda line: uline.compare(line.at_means(), 2),
    "embedded_chain": uline.embedded_chain,
    "report": uline.report,
    "losses": uline.losses,
    "stock": uline.stock,
    "at the means": selection.at_means,
    **{kind: lambda line, kind=kind: uline.export(line, f"line.{kind}") for kind in ("mtx", "npz", "prism")},
}
every_key = pytest.mark.parametrize("key", ["rework", "calendar", "breaks", "stairs"])


@every_key
@pytest.mark.parametrize("solver", SOLVERS, ids=lambda solver: solver.name)
def test_every_solver_refuses_it(solver, key):
    unset, given = with_extra(key, 0), with_extra(key, 1)
    if solver.offer(unset, 1e-3).refusal:
        unset, given = unset.at_means(), given.at_means()
    assert solver.offer(unset, 1e-3).refusal is None
    assert f'"{key}"' in solver.offer(given, 1e-3).refusal


@every_key
@pytest.mark.parametrize("use", USES)
def test_every_bound_export_and_study_refuses_it(use, key, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(uline.LimitError, match=f'it has "{key}"'):
        USES[use](with_extra(key, 1))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("use", sorted(set(USES) - {"allocate", "compare"}))
def test_nothing_computes_from_a_staffing_that_breaks_a_bar(use, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(uline.InputError, match="worker 2 may not run M2"):
        USES[use](replace(PLAIN, staffing=uline.Separate([[1, 3], [2]], cannot_run=[[2], ["M2"]])))


def test_every_public_function_that_computes_from_a_line_is_tried_above():
    functions = {name for name in uline.__all__ if name.islower() and not name.startswith("plot_")}
    others = {"export", "sweep", "save", "load", "read_sheet", "example", "family", "to_latex"}
    assert functions - set(USES) == others


def test_a_sweep_says_so_in_the_row():
    table = uline.sweep([with_extra("rework", 0), with_extra("rework", 1)], jobs=1)
    assert list(table["cycle_time"].isna()) == [False, True]
    assert '"rework"' in table["failure"][1]


@every_key
def test_a_field_that_is_not_set_is_no_feature(key):
    assert uline.solve(with_extra(key, 0)).cycle_time == uline.solve(PLAIN).cycle_time


@pytest.mark.parametrize("key", ["rework", "calendar"])
def test_a_changed_or_written_line_keeps_it(key):
    line = with_extra(key, 1)
    machines = [machine.at_station(station) for machine, station in zip(line.machines, line.stations, strict=True)]
    for changed in (line.at_means(), line.scaled(2), replace(line, machines=machines)):
        assert f'"{key}"' in features.refusal(changed, features.ANY_STAFFING)
    assert key in str(line_to_dict(line))


def test_every_field_of_the_model_is_accounted_for():
    for kind in (uline.Line, uline.Machine, uline.Carousel, uline.Separate, uline.Layout):
        assert fields(kind) and not features._unaccounted(kind)


def test_a_solver_takes_no_line_with_a_feature_that_it_does_not_name():
    refused = set()
    for line in [*map(staffed_line, range(200)), *map(floor_line, range(60))]:
        for solver in SOLVERS:
            if lacking := [feature for feature in features.features_of(line) if feature not in solver.accepts]:
                assert solver.offer(line, 1e-3).refusal == f"it has {lacking[0].name}"
                refused.update(lacking)
    assert refused == set(features.FEATURES) - {features.TIME_FACTOR, features.ROUTES}
