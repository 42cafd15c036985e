"""Seeded random one-worker lines of every kind, for the calibration study and its tests."""

import math
from dataclasses import replace

import numpy as np

from uline.model import Line, Machine
from uline.model.laws import (
    Constant,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    Lognormal,
    Mixture,
    Normal,
    Triangular,
    Uniform,
    Weibull,
    total,
)

LOADS = {"worker-bound": 0.7, "balanced": 1.0, "machine-bound": 2.5}  # mean processing, over the rest of a lap
SHORT, LONG = (2, 3, 3, 4, 4, 5, 5, 6, 8), (12, 16, 22, 28, 34, 40)  # machines
UNITS = {"seconds": 1.0, "milliseconds": 1e3, "hours": 1 / 3600}
SMOOTH = ("gamma", "lognormal", "weibull", "normal", "erlang")
ALL = (*SMOOTH, "constant", "exponential", "uniform", "triangular", "empirical", "jam", "sum")
KINDS = {  # the laws of processing, of operation and of walk
    "Erlang machines": (("erlang", "exponential", "erlang", "zero"), ALL, ALL),
    "smooth": (SMOOTH, SMOOTH, (*SMOOTH, "constant", "constant")),
    "automatic machines": (("constant", "constant", "jam", "empirical"), SMOOTH, ("constant", "gamma")),
    "constant worker": (ALL, ("constant",), ("constant",)),
    "any mix": ((*ALL, "zero"), ALL, (*ALL, "zero", "constant", "constant")),
}


def random_line(seed, counts=SHORT):
    """A line, and the words that describe it. Seeds run through every kind, load and unit in turn."""
    rng = np.random.default_rng(seed)
    kind, load, unit = list(KINDS)[seed % 5], list(LOADS)[seed // 5 % 3], list(UNITS)[seed // 15 % 3]
    count = int(rng.choice(counts))
    cv = float(rng.choice([0.03, 0.1, 0.2, 0.3, 0.5, 1.0, 2.0]))
    operations, walks = rng.uniform(3, 9, count), rng.uniform(1, 3, count)
    processing = (operations.sum() + walks.sum() - operations) * LOADS[load] * rng.uniform(0.8, 1.1, count)
    digits = int(rng.integers(2))
    spreads = (cv, max(min(cv, 1.0), 0.15), 0.3)
    machines = []
    for means in zip(processing, operations, walks, strict=True):
        parts = zip(KINDS[kind], means, spreads, strict=True)
        laws = [
            _law(rng, rng.choice(names), mean, spread * rng.uniform(0.6, 1), digits) for names, mean, spread in parts
        ]
        machines.append(Machine(*laws))
    return Line(machines).scaled(UNITS[unit]), {"kind": kind, "load": load, "unit": unit, "machines": count, "cv": cv}


def automatic_cell(seed):
    """Constant machines and walks, and constant operations but for one to three. Described as by `random_line`."""
    rng = np.random.default_rng(seed)
    load, unit = list(LOADS)[seed % 3], list(UNITS)[seed // 3 % 3]
    count, cv, digits = int(rng.choice([4, 6, 8, 8, 10, 12])), float(rng.choice([0.1, 0.2, 0.3, 0.5])), seed // 9 % 2
    operations, walks = rng.uniform(3, 9, count).round(digits), rng.uniform(1, 3, count).round(digits)
    rest = operations.sum() + walks.sum() - operations
    # The slowest machine's cycle is near the lap, since a wait would otherwise never end or never occur.
    processing = rest + {"worker-bound": -1.0, "balanced": 0.5, "machine-bound": 3.0}[load] - rng.uniform(0, 4, count)
    varying = rng.choice(count, rng.choice([1, 2, 2, 3]), replace=False)
    laws = [
        _law(rng, rng.choice((*SMOOTH, "uniform")) if k in varying else "constant", operations[k], cv, digits)
        for k in range(count)
    ]
    machines = [Machine(*times) for times in zip(processing.round(digits).tolist(), laws, walks.tolist(), strict=True)]
    words = {"kind": "automatic machines", "load": load, "unit": unit, "machines": count, "cv": cv}
    return Line(machines).scaled(UNITS[unit]), words


def _law(rng, name, mean, cv, digits):
    """A law with about this mean and cv. Values that somebody would type have `digits` decimals."""
    typed, half = round(mean, digits), min(math.sqrt(3) * cv, 1) * mean
    makers = {
        "zero": lambda: Constant(0),
        "constant": lambda: Constant(typed),
        "exponential": lambda: Exponential(mean),
        "erlang": lambda: Erlang(min(max(round(cv**-2), 1), 12), mean),
        "gamma": lambda: Gamma(mean, cv=cv),
        "lognormal": lambda: Lognormal(mean, cv=cv),
        "weibull": lambda: Weibull(mean, cv=cv),
        "normal": lambda: Normal(mean, cv=min(cv, 0.33)),
        "uniform": lambda: Uniform(mean - half, mean + half),
        "triangular": lambda: Triangular(mean - half, mean - half / 2, mean + 1.5 * half),
        "empirical": lambda: Empirical(np.round(rng.gamma(cv**-2, mean * cv**2, rng.integers(3, 12)), digits).tolist()),
        "jam": lambda: Mixture([typed, total(Constant(typed), Exponential(3 * mean))], [0.97, 0.03]),
        "sum": lambda: total(Constant(round(mean / 2, digits)), Gamma(mean / 2, cv=cv)),
    }
    return makers[name]()


def backwards(line):
    """The line walked the other way round, which has the same cycle time but other ages, waits and trains."""
    machines = line.machines
    return Line([replace(machines[at], walk=machines[at - 1].walk) for at in reversed(range(len(machines)))])


def readings_line(machines, readings, decimals, load=1.0, seed=0):
    """A constant worker, and machines with so many stopwatch readings about `load` times the rest of a lap."""
    rng = np.random.default_rng(seed)
    operations, walks = (np.round(rng.uniform(*span, machines), decimals) for span in ((3, 6), (1, 2)))
    means = (operations.sum() + walks.sum() - operations) * load
    laws = [Empirical(np.round(mean * rng.normal(1, 0.08, readings), decimals).tolist()) for mean in means]
    return Line([Machine(*times) for times in zip(laws, operations.tolist(), walks.tolist(), strict=True)])
