"""A line in SimPy, as a user who cares for speed would write it. It has one machine to a station, and equal workers."""

from itertools import repeat

import numpy as np

BATCHES, WARM_UP = 100, 500


def draws(law, generator):
    """An endless supply of times, drawn by NumPy in blocks."""
    if law.is_constant:
        yield from repeat(law.mean)
    while True:
        yield from law.sample(4096, generator).tolist()


def simpy_cycle_time(line, products):
    """The mean cycle time, and its 95% error from batch means."""
    import simpy

    env, generator, last = simpy.Environment(), np.random.default_rng(0), len(line) - 1
    times = [[draws(law, generator) for law in station] for station in line.stations]
    is_carousel = line.workers > len(line.zones)
    turns = [simpy.Resource(env) for _ in times]
    stocks = {machine: simpy.Container(env, init=wip) for machine, wip in line.hand_overs.items()}
    finishes, exits, done = [0.0] * len(line), [], env.event()

    def worker(tour):
        while True:
            for machine in tour:
                processing, operation, walk = times[machine]
                if is_carousel:
                    yield (turn := turns[machine].request())
                if machine in stocks:
                    yield stocks[machine].get(1)
                yield env.timeout(max(finishes[machine] - env.now, 0) + next(operation))
                finishes[machine] = env.now + next(processing)
                if is_carousel:
                    turns[machine].release(turn)
                if machine + 1 in stocks:
                    stocks[machine + 1].put(1)
                if machine == last:
                    exits.append(env.now)
                    if len(exits) == products:
                        done.succeed()
                yield env.timeout(next(walk))

    for tour in line.zones * (line.workers // len(line.zones)):
        env.process(worker(tour))
    env.run(done)
    length = (products - WARM_UP) // BATCHES
    paces = np.diff(exits[WARM_UP::length]) / length
    return float(paces.mean()), float(2 * paces.std(ddof=1) / np.sqrt(len(paces)))
