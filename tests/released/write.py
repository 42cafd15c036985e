"""Write the files that users store, with an installed release of uline, into a folder named after that release.

Run it once for each release, with that release's Python: ``python tests/released/write.py``. What it wrote is never
edited. `tests/files/test_released.py` opens every such folder.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import uline
from uline import Machine

STUDY = """\
format = 1
name = "Three machines"
line = "small.toml"
figures = ["bounds", "cycle_time_sd", "mean_wait"]
tol = 1e-4

[grid]
"machines.1.operation" = { low = 6, high = 7, steps = 2 }
"machines.Mill.processing" = [
    { dist = "erlang", shape = 3, mean = 18 },
    { dist = "lognormal", mean = 18, cv = 0.3 },
    { dist = "empirical", values = [19, 18, 16], weights = [2, 1, 1] },
]
"""
FINISHED = 3  # rows of the six, when the sweep is killed


def lines():
    """Between them, every key of a line file."""
    laws = [
        uline.Exponential(30),
        uline.Erlang(4, mean=38),
        uline.Gamma(35, cv=0.2),
        uline.Lognormal(33, sd=5),
        uline.Weibull(31, cv=0.4),
        uline.Normal(36, cv=0.1),
        uline.Uniform(25, 41),
        uline.Triangular(28, 30, 44),
        uline.Empirical([31.5, 33, 40.25], [3, 1, 1]),
        uline.Mixture([30, uline.Gamma(140, cv=0.5)], [99, 1]),
        uline.Sum([20, uline.Exponential(9)]),
        0,
    ]
    stations = [Machine(law, uline.Lognormal(2, cv=0.3), walk=1) for law in laws]
    yield "every_law", uline.Line(stations, name='歯車 "A"', unit="秒", takt=60, shift=27_600)

    four = [Machine(uline.Erlang(2, mean=20 + 3 * k), 4, after=k % 2, count=1 + (k == 3)) for k in range(4)]
    zones = uline.Separate([[1, 4], [2, 3]], wip=[2, 1], time_factor=[1, 1.25])
    yield "zones", uline.Line(four, zones, uline.Layout(shape="U", spacing=2, width=3, speed=1.2, cv=0.1))
    places = uline.Layout(positions=[[0, 0], [2, 0], [2, 3], [0, 3]], speed=1)
    yield "carousel", uline.Line(four, uline.Carousel(2), places)
    walks = uline.Layout(walk_times=[[abs(i - j) * 1.5 for j in range(4)] for i in range(4)])
    yield "synchronised", uline.Line(four, uline.Separate([[1, 4], [2, 3]], synchronised=True), walks)

    yield "small", small(uline.Erlang(2, mean=18))


def small(mill):
    return uline.Line([Machine(14, 6, 2), Machine(mill, 2, 0, name="Mill"), Machine(17, 0, 2)], takt=23, shift=2300)


def python_lines():
    return [uline.family(3, phases) for phases in (1, 2)] + [line for name, line in lines() if name == "zones"]


def killed_sweep():
    """Run in a process of its own, which dies as if by ``kill -9``."""
    from uline.studies.sweep import rows

    solve, solved = rows.solve, []

    def until_killed(*arguments, **options):
        if len(solved) == FINISHED:
            os._exit(0)
        time.sleep(0.5)  # so that each row is stored by itself
        solved.append(solve(*arguments, **options))
        return solved[-1]

    rows.solve = until_killed
    uline.sweep("study.toml", out="killed.csv", jobs=1)


def write():
    answers = {}
    for name, line in lines():
        uline.save(line, f"{name}.toml")
        uline.save(line, f"{name}.json")
        result = uline.solve(line, tol=1e-4 if line.workers == 1 else 1e-3)
        answers[name] = {key: getattr(result, key) for key in ("cycle_time", "error", "accuracy")}
    Path("answers.json").write_text(json.dumps(answers, indent=2) + "\n")

    Path("study.toml").write_text(STUDY)
    uline.sweep("study.toml", out="whole.csv", jobs=1)
    uline.sweep(python_lines(), out="python.csv", jobs=1, figures=[], tol=1e-3)
    uline.sweep([small(uline.Erlang(2, mean=18))], out="shifts.csv", jobs=1, figures=["demand_probability"], tol=1e-3)
    subprocess.run([sys.executable, "-c", "import write; write.killed_sweep()"], check=True)


if __name__ == "__main__":
    here = Path(__file__).resolve().parent
    os.environ["PYTHONPATH"] = os.pathsep.join([str(here), *sys.path])
    (here / uline.__version__).mkdir()
    os.chdir(here / uline.__version__)
    write()
