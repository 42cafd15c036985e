"""The time that all bounds take, from small lines to 100 machines and 10 workers."""

from dataclasses import replace

import numpy as np
from harness import Section, reference, timed

import uline

REFERENCE = ("unequal-4", "F(8,3)", "cell-lognormal", "cell-stopwatch", "cell-one-jam", "cell-cv-2", "separate-6-by-2")
ZONES = uline.Separate([[*range(5 * j + 1, 5 * j + 6), *range(96 - 5 * j, 101 - 5 * j)] for j in range(10)])


def lognormal_hundred():
    """No two times are alike, and ten workers are about as busy as the machines."""
    means = np.random.default_rng(0).uniform((40, 3, 1), (70, 7, 2), (100, 3))
    laws = [(uline.Lognormal(i, cv=0.2), uline.Lognormal(s, cv=0.3), uline.Gamma(r, cv=0.2)) for i, s, r in means]
    return uline.Line([uline.Machine(*times) for times in laws])


def row(name, make):
    seconds, found = timed(lambda: uline.bounds(make()))
    return {
        "line": name,
        "seconds": seconds,
        "bounds": len(found.all),
        "best lower": found.best_lower,
        "best upper": found.best_upper,
        "greatest relative error": max(bound.error / bound.value for bound in found.all),
    }


def main(section):
    section.table("Small lines", [row(name, lambda name=name: reference(name)["line"]) for name in REFERENCE])
    hundreds = {"F(100,4)": lambda: uline.family(100, 4), "100 lognormal machines": lognormal_hundred}
    staffings = {"one worker": None, "carousel of 10": uline.Carousel(10), "10 zones": ZONES}
    rows = [
        row(f"{name}, {staffed}", lambda make=make, staffing=staffing: replace(make(), staffing=staffing))
        for name, make in hundreds.items()
        for staffed, staffing in staffings.items()
    ]
    section.table("A hundred machines", rows)


if __name__ == "__main__":
    Section.run("Bounds", main)
