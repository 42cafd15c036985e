"""One test body over every solver: each gives what it declares, and nobody else knows its name."""

import ast
import re
import subprocess
import sys
import textwrap
from dataclasses import replace
from pathlib import Path

import pytest

import uline
from uline.numerics.distributions import ACCURACIES
from uline.solvers.base import Figure, Request, Solver
from uline.solvers.methods import SOLVERS

PLAIN = replace(uline.family(3, 2), shift=100)
READINGS = uline.Line([uline.Machine(uline.Empirical([7.3, 9.1]), 3.2, 1), uline.Machine(6.1, 3, 1)], shift=100)
LINES = (PLAIN, PLAIN.at_means(), replace(PLAIN, staffing=uline.Carousel(2, [1, 1.5])), READINGS)
OWN_METHODS = {
    Figure.START_UP: ["transient"],
    Figure.SLOPES: ["sensitivity"],
    Figure.SHIFT_OUTPUT: ["shift_output"],
    Figure.CORRELATIONS: ["correlations"],
    Figure.TIME_IN_LINE: ["time_in_line"],
    Figure.FRACTION: ["fraction"],
    Figure.AT_MEANS: ["at_means"],
    Figure.SETTLING: ["settles_at"],
    Figure.PAIRED_RUNS: ["paired_runs", "work_per_product"],
}
every_solver = pytest.mark.parametrize("solver", SOLVERS, ids=lambda solver: solver.name)


@every_solver
def test_a_solver_declares_just_the_figures_that_it_implements(solver):
    for figure, names in OWN_METHODS.items():
        for name in names:
            assert (getattr(type(solver), name) is not getattr(Solver, name)) == (figure in solver.provides), name


@every_solver
def test_a_solver_gives_what_it_declares_and_as_accurately(solver):
    lines = [line for line in LINES if not solver.offer(line, 1e-3).refusal]
    assert lines
    for line in lines:
        request, declared = Request(1e-3, figures={Figure.WAITS, Figure.SD, Figure.GAP}), solver.provides_for(line)
        solution = solver.solve(line, request)
        assert set(filter(solution.holds, Figure)) == set(declared) - set(OWN_METHODS)
        assert (solution.sd_error is None) == (solution.cycle_time_sd is None)
        given = {
            Figure.CYCLE_TIME: solution,
            Figure.WAITS: solution.waits and solution.waits[0],
            Figure.GAP: solution.gap,
        }
        if Figure.START_UP in solver.provides:
            given[Figure.START_UP] = solver.transient(line, 3, request)
        if Figure.SLOPES in solver.provides:
            given[Figure.SLOPES] = solver.sensitivity(line, request)[1]
        if Figure.SHIFT_OUTPUT in solver.provides:
            given[Figure.SHIFT_OUTPUT] = solver.shift_output(line, request)
        own = declared.keys() & OWN_METHODS.keys()
        assert own <= solver.provides.keys()
        if Figure.CORRELATIONS in own:
            given[Figure.CORRELATIONS] = solver.correlations(line, 0, replace(request, budget=0.3))
        if Figure.TIME_IN_LINE in own:
            given[Figure.TIME_IN_LINE] = solver.time_in_line(line, replace(request, budget=0.3))
        if Figure.FRACTION in own:
            assert abs(solver.fraction(line) - solution.cycle_time) <= solution.error + 1e-14 * solution.cycle_time
        for figure in given.keys() & declared.keys():
            assert ACCURACIES.index(given[figure].accuracy) <= ACCURACIES.index(declared[figure]), figure


def test_offers_load_no_compiler():
    code = "import sys, uline; from uline.solvers.methods import SOLVERS; "
    code += "[solver.offer(uline.family(3, 2), 1e-9) for solver in SOLVERS]; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], timeout=120).returncode == 0


def test_no_method_is_named_in_code_outside_its_own_folder():
    """The import-linter contracts cover imports. This covers the name as a string."""
    package, names = Path(uline.__file__).parent, {solver.name for solver in SOLVERS}
    found = {
        (path.relative_to(package).as_posix(), node.value)
        for path in package.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Constant) and node.value in names
    }
    homonyms = {("model/laws/discrete.py", "constant"), ("files/exports/prism.py", "ctmc")}  # a law, a PRISM keyword
    assert found - homonyms == {(f"solvers/{name}/solver.py", name) for name in names}


def test_a_solver_that_is_added_to_the_list_needs_nothing_else():
    """The example of docs/architecture.md, which has only the cycle time."""
    page = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text(encoding="utf-8")
    code = re.search(r"```python\n(.*?)```", page, re.DOTALL)[1] + textwrap.dedent("""
        from uline.solvers import methods
        methods.SOLVERS = (BenchSolver(), *methods.SOLVERS)

        result = uline.solve(uline.Line(benches, takt=25))
        print(result.method, result.cycle_time, round(result.cycle_time_sd, 6), result.to_dict()["notes"][0])
        print(uline.solve(uline.family(2, 1)).method, uline.transient(uline.Line(benches), 2).method)
        from uline.cli.app import app
        app(["solve", "--help"])
    """)
    said = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=300)
    assert said.stdout.splitlines()[:2] == [
        "bench 24.0 3.0 The method bench gives means. Distributions are by chain.",
        "chain chain",
    ], said.stderr
    assert "auto, bench, constant" in said.stdout
