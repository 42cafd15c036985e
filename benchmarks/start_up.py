"""How long a user waits for the command, from the start of the process to its end."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import ROOT, Section, reference, timed

import uline

GEAR_CELL = ROOT / "examples" / "gear_cell.toml"
USUAL = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}


def command(*arguments, **environment):
    program = [Path(sys.executable).with_name("uline"), *arguments]
    return lambda: subprocess.run(program, check=True, capture_output=True, env=USUAL | environment)


def main(section):
    with tempfile.TemporaryDirectory() as folder:
        small, steady = Path(folder) / "small.toml", Path(folder) / "constant.toml"
        uline.save(uline.family(4, 3), small)
        uline.save(uline.family(4, 3).at_means(), steady)
        cell, page = Path(folder) / "cell.toml", Path(folder) / "cell.html"
        uline.save(reference("zones-jams")["line"], cell)
        jobs = {
            "`--help`": ["--help"],
            "`solve`, constant times": ["solve", steady],
            "`solve` F(4,3)": ["solve", small],
            "`solve examples/gear_cell.toml --tol 1e-7`": ["solve", GEAR_CELL, "--tol", "1e-7"],
            "`solve examples/gear_cell.toml`": ["solve", GEAR_CELL],
            "`solve`, 12 machines with jams and 3 workers": ["solve", cell],
            "`sensitivity`, the same": ["sensitivity", cell],
            "`report`, the same": ["report", cell, "--out", page],
        }
        rows = []
        for place, (name, arguments) in enumerate(jobs.items()):
            job = command(*arguments, NUMBA_CACHE_DIR=f"{folder}/cache{place}")
            first = timed(job, warm_up=False, repeats=1).seconds
            rows.append(
                {"uline": name, "first run, compiling (s)": first, "later runs (s)": timed(job, warm_up=False).seconds}
            )
    floor = timed(
        lambda: subprocess.run([sys.executable, "-c", "import numba, scipy.special, scipy.linalg"], check=True)
    )
    section.table("The whole process", rows, f"Importing Numba and SciPy alone takes {floor.seconds:.2f} s.")


if __name__ == "__main__":
    Section.run("Start-up", main)
