"""What every benchmark uses: timing, peak memory, reference lines, and its own section of docs/benchmarks.md.

A benchmark is a script ``benchmarks/<topic>.py`` of this shape::

    from harness import Section, reference, timed

    def main(section):
        case = reference("F(8,3)")
        seconds, result = timed(lambda: uline.solve(case["line"]))
        section.table("Time to ten digits", [{"line": case["name"], "seconds": seconds, "error": result.error}])

    if __name__ == "__main__":
        Section.run("The full chain", main)

Run alone, it prints its tables. With ``--save``, which ``run_all.py`` passes, it also replaces its section of the
page. With ``--full``, `section.full` is true, and the script may take longer than two minutes.
"""

import argparse
import json
import multiprocessing
import os
import platform
import re
import shlex
import sys
import time
from contextlib import suppress
from datetime import date
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).resolve().parent.parent
PAGE = ROOT / "docs" / "benchmarks.md"
PLOTS = PAGE.parent / "images" / "benchmarks"
REFERENCE = ROOT / "tests" / "reference"
PACKAGES = ("uline", "numpy", "scipy", "numba", "stormpy", "simpy")
INTRODUCTION = """\
# Benchmarks

`python benchmarks/run_all.py` writes this page. Name topics to run only those, and add `--full` for the slow rows.
Times are wall-clock, after a warm-up, and a ratio compares two times of the same run. Each section names its processor,
and seconds from different ones do not compare. Memory is the peak resident size of a fresh process, interpreter and
libraries included.

F(K, m) is [`uline.family(K, m)`](guides/sweeps.md#the-family): K Erlang machines of m phases, and one worker. Lines
with names such as cell-gamma are the cases in `tests/reference/`.

The peers are what a user might pick instead. They come with `pip install ".[peers,exact]"`.

| Peer | Is given |
| --- | --- |
| Storm, a model checker | The line's [PRISM export](guides/export.md), with the settings in `benchmarks/storm.py` |
| SciPy | The explicit matrices of [the embedded chain](guides/embedded-chain.md), to solve by GMRES |
| SimPy | A model of the same line, in `benchmarks/simpy_line.py` |
"""


class Timed(NamedTuple):
    seconds: float
    value: Any


class Measured(NamedTuple):
    seconds: float
    peak_mb: float
    value: Any


def timed(job, *, warm_up=True, repeats=5, patience=2.0) -> Timed:
    """The least wall time of `job()`, and its value. Repeating stops once `patience` seconds are spent.

    `warm_up` is True to run the job itself once first, a cheaper function to run in its place, or False.
    A job should build its own line, since laws keep what was computed from them.
    """
    if warm_up:
        (job if warm_up is True else warm_up)()
    times = []
    while not times or (len(times) < repeats and sum(times) < patience):
        start = time.perf_counter()
        value = job()
        times.append(time.perf_counter() - start)
    return Timed(min(times), value)


def in_fresh_process(job, *arguments, warm_up=None, timeout=600.0) -> Measured:
    """Run `warm_up()` and then `job(*arguments)` in a new interpreter: the job's time, peak memory and value.

    The functions must be picklable: defined at the top of a module, or a `functools.partial` of such.
    Raises what the job raises, TimeoutError, or ChildProcessError when the process dies.
    """
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    child = context.Process(target=_measure, args=(theirs, job, arguments, warm_up))
    child.start()
    theirs.close()
    try:
        if not ours.poll(timeout):
            raise TimeoutError(f"no answer within {timeout:g} s")
        answer = ours.recv()
    except EOFError:
        raise ChildProcessError("the process died without an answer") from None
    finally:
        child.kill()
        child.join()
    if isinstance(answer, Exception):
        raise answer
    return answer


def _measure(pipe, job, arguments, warm_up):
    try:
        seconds, value = timed(lambda: job(*arguments), warm_up=warm_up, repeats=1)
        pipe.send(Measured(seconds, _peak_mb(), value))
    except Exception as error:
        pipe.send(error)


def _peak_mb():
    with suppress(OSError):  # Linux, where getrusage would count the parent's peak too
        return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def allowance(answer):
    """How far an answer may be from the truth: its own error, or 2.5 times that for a 95% interval."""
    return answer.error * (2.5 if answer.accuracy == "statistical" else 1)


def reference_cases(stem):
    """The cases in one file of tests/reference, as they are stored."""
    return json.loads((REFERENCE / f"{stem}.json").read_text(encoding="utf-8"))["cases"]


def reference(name):
    """The case of that name in tests/reference, with a newly built Line under "line"."""
    from uline.files.line_file import line_from_dict

    for path in sorted(REFERENCE.glob("*.json")):
        for case in reference_cases(path.stem):
            if case["name"] == name:
                return case | {"line": line_from_dict(case["line"])}
    raise KeyError(f"no reference case is called {name!r}")


class Section:
    """One topic's tables and plots. `full` says whether the slow rows are wanted, and `options` holds all flags."""

    def __init__(self, topic, title, options):
        self.topic, self.options, self.full = topic, options, options.full
        self._blocks, self._plots = [], {}
        self.text(f"## {title}")

    @classmethod
    def run(cls, title, main, parser=None):
        """Read the command line and call `main(section)`. `parser` may hold options of the script's own."""
        parser = parser or argparse.ArgumentParser(description=title)
        parser.add_argument("--full", action="store_true", help="also run the slow rows")
        parser.add_argument("--save", action="store_true", help="replace this topic's section of docs/benchmarks.md")
        section = cls(Path(sys.argv[0]).stem, title, parser.parse_args())
        main(section)
        command = shlex.join(["python", "benchmarks/run_all.py", section.topic, *["--full"] * section.full])
        section.text(provenance(command))
        if section.options.save:
            section._save()

    def text(self, markdown):
        """Add a paragraph."""
        self._blocks.append(markdown)
        print(markdown, end="\n\n", flush=True)

    def table(self, title, rows, note=""):
        """Add a table of dicts, whose keys head the columns. Floats show three digits, and None is a dash."""
        rows = list(rows)
        columns = list(dict.fromkeys(key for row in rows for key in row))
        table = markdown_table(columns, ([_cell(row.get(key)) for key in columns] for row in rows))
        self.text("\n\n".join(filter(None, [f"### {title}", note, table])))

    def plot(self, name, figure, caption):
        """Add a `matplotlib.figure.Figure`, kept as docs/images/benchmarks/<topic>-<name>.png."""
        path = PLOTS / f"{self.topic}-{name}.png"
        self._plots[path] = figure
        self.text(f"![{caption}]({path.relative_to(PAGE.parent).as_posix()})")

    def _save(self):
        PLOTS.mkdir(parents=True, exist_ok=True)
        for old in PLOTS.glob(f"{self.topic}-*.png"):
            old.unlink()
        for path, figure in self._plots.items():
            figure.savefig(path, dpi=110, bbox_inches="tight")
        pieces = re.split(r"\n<!-- topic: (\w+) -->\n", PAGE.read_text(encoding="utf-8") if PAGE.exists() else "")
        sections = dict(zip(pieces[1::2], pieces[2::2], strict=True))
        sections[self.topic] = "\n\n".join(self._blocks) + "\n"
        page = INTRODUCTION + "".join(f"\n<!-- topic: {topic} -->\n{sections[topic]}" for topic in sorted(sections))
        PAGE.write_text(page, encoding="utf-8")


def markdown_table(headings, rows):
    """Each row is a list of cells."""
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in [headings, ["---"] * len(headings), *rows])


def _cell(value):
    if value is None:
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return f"{value:,.0f}" if 999.5 <= abs(value) < 1e7 else f"{value:.3g}"
    return str(value).replace("|", r"\|")


def provenance(command):
    """The sentence that ends every set of timings."""
    return f"Measured on {date.today()} by `{command}`. {_hardware()}. {_versions()}."


def _hardware():
    import psutil
    from llvmlite.binding import get_host_cpu_name

    from uline.runtime.threads import cores

    processor = platform.processor() or platform.machine()
    with suppress(OSError, TypeError):
        processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[1]
    processor += f" ({get_host_cpu_name()})"  # a virtual machine may hide the model, but not its generation
    memory = psutil.virtual_memory().total / 2**30
    forced = f", OPENBLAS_CORETYPE={kind}" if (kind := os.environ.get("OPENBLAS_CORETYPE")) else ""
    return f"{processor}, {cores()} cores, {memory:.0f} GiB, {platform.system()} {platform.machine()}{forced}"


def _versions():
    versions = [f"Python {platform.python_version()}"]
    for package in PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions.append(f"{package} {metadata.version(package)}")
    return ", ".join(versions)
