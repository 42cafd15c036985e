"""The time that `allocate` and `compare` take."""

from functools import partial

import numpy as np
from harness import Section, timed

import uline

SHAPE = {"shape": "U", "spacing": 1.5, "width": 2, "speed": 1}


def constant_hundred():
    means = np.random.default_rng(0).uniform((5, 2), (40, 9), (100, 2)).round(1)
    return uline.Line([uline.Machine(*times) for times in means], layout=uline.Layout(**SHAPE))


def random_twelve(longest_processing):
    means = np.random.default_rng(1).uniform((10, 4), (longest_processing, 9), (12, 2))
    machines = [uline.Machine(uline.Lognormal(i, cv=0.2), uline.Lognormal(s, cv=0.3)) for i, s in means]
    return uline.Line(machines, layout=uline.Layout(**SHAPE, cv=0.2))


def row(name, make, **arguments):
    seconds, found = timed(lambda: uline.allocate(make(), **arguments), warm_up=False)
    return {
        "task": name,
        "seconds": seconds,
        "workers": found.workers,
        "cycle time": found.cycle_time,
        "error": found.error,
        "of the plan best at the means": found.at_means.cycle_time,
        "optimality": found.optimality,
    }


def main(section):
    uline.allocate(uline.example(), workers=2)
    tasks = {"takt 60": {"takt": 60}, "10 workers": {"workers": 10}, "the whole table": {}}
    rows = [row(name, constant_hundred, **arguments) for name, arguments in tasks.items()]
    note = "The last column but one is the true cycle time of the plan that is best at the mean times."
    section.table("Constant times, 100 machines", rows, note)

    cells = {"workers are the bottleneck": 25, "workers and machines alike": 45, "machines are the bottleneck": 70}
    rows = [row(name, partial(random_twelve, longest), workers=3) for name, longest in cells.items()]
    section.table("Lognormal times, 12 machines, 3 workers", rows)

    seconds, found = timed(lambda: uline.compare(random_twelve(45), 3), warm_up=False)
    section.table("Comparing staffings, on the second of these", [{"seconds": seconds, "winner": found.winner}])


if __name__ == "__main__":
    Section.run("Staffing", main)
