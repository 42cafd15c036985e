"""What a sweep costs beside a bare loop over `solve`, and how it grows with cores and with rows."""

import json
import tempfile
from functools import partial
from pathlib import Path

from harness import Section, in_fresh_process, timed

import uline
from uline.files.sweeps.run import Sweep
from uline.files.sweeps.study import read_study
from uline.runtime.threads import cores, limited_to

SMALL_LINES = {
    "machines": [2, 3, 4],
    "phases": [1, 2, 3],
    "load": {"low": 0.5, "high": 2, "log": True},
    "imbalance": {"low": 0, "high": 0.5},
}


def write_study(folder, count, figures=()):
    path = Path(folder, f"{count}-{len(figures)}.json")
    path.write_text(json.dumps({"family": {}, "figures": figures, "sample": {"count": count, "values": SMALL_LINES}}))
    return path


def lines_of(path):
    study = read_study(path)
    return (study.base(point) for point in study.points)


def bare_loop(path, with_bounds):
    with limited_to(1):
        results = map(uline.solve, lines_of(path))
        return [(result.cycle_time, with_bounds and result.bounds.best_upper) for result in results]


def as_the_command(path, jobs):
    """From the study file to the CSV file, with every row stored on the way."""
    Sweep(path).run(path.with_suffix(".csv"), in_memory=False, fresh=True, jobs=jobs)


def in_python(path, jobs, figures):
    return uline.sweep(lines_of(path), figures=figures, jobs=jobs, progress=False)


def overheads(folder, count, figures, ways):
    study, small = write_study(folder, count, figures), write_study(folder, 50, figures)

    def seconds(job):
        return timed(partial(job, study), warm_up=partial(job, small), repeats=1).seconds

    bare = seconds(partial(bare_loop, with_bounds=bool(figures)))
    jobs = {"study file to CSV": as_the_command, "lines to DataFrame": partial(in_python, figures=figures)}
    for way, job in list(jobs.items())[:ways]:
        one, two = seconds(partial(job, jobs=1)), seconds(partial(job, jobs=2)) if cores() > 1 else None
        yield {
            "lines": count,
            "bounds": bool(figures),
            "sweep": way,
            "bare loop, s": bare,
            "one core, s": one,
            "over the loop": one / bare,
            "two cores, s": two,
            "speed-up": two and one / two,
        }


def growth(folder, counts):
    warm_up = partial(as_the_command, write_study(folder, 50), 1)
    for count in counts:
        seconds, peak_mb, _ = in_fresh_process(as_the_command, write_study(folder, count), 1, warm_up=warm_up)
        yield {"lines": count, "seconds": seconds, "ms per line": 1e3 * seconds / count, "peak MB": peak_mb}


def main(section):
    with tempfile.TemporaryDirectory() as folder:
        rows = list(overheads(folder, 10_000, [], ways=2 if section.full else 1))
        if section.full:
            rows += overheads(folder, 1_000, ["bounds"], ways=2)
        section.table(
            "Beside a bare loop",
            rows,
            "Lines of 2 to 4 machines with 1 to 3 phases, to ten digits. The loop builds and solves the same lines.",
        )
        counts = [1_000, 10_000, 100_000] if section.full else [500, 5_000]
        section.table("Growth with rows", growth(folder, counts), "From a study file to a CSV file, on one core.")


if __name__ == "__main__":
    Section.run("Sweeps", main)
