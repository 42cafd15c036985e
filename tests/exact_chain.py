"""The slow twin of the method `discrete`: the event graph's recursion on dictionaries, with dense linear algebra.

A state holds every arc's ready times as they are, and a transition draws all the times of an event at once.
"""

from collections import defaultdict
from fractions import Fraction
from itertools import product

import numpy as np

from uline.model import event_graph


class TooLargeError(Exception):
    pass


def _atoms(law):
    return [(Fraction(f"{value:.12g}"), chance) for value, chance in zip(*law.pieces.atoms, strict=True)]


class ExactChain:
    """States are (next event, each arc's queue of (end of its source, ready time), the last product's end)."""

    def __init__(self, line, most=1500):
        self.line, self.graph = line, event_graph(line, spread=True)
        start = (0, tuple(((0, 0),) * arc.lag for arc in self.graph.arcs), 0)
        self.states, numbers, self.moves = [start], {start: 0}, []
        for source, state in enumerate(self.states):
            for chance, following, gap in self._moves(state):
                if numbers.setdefault(following, len(numbers)) == len(self.states):
                    self.states.append(following)
                self.moves.append((source, numbers[following], chance, gap))
            if len(self.states) > most:
                raise TooLargeError
        self.matrix = np.zeros((len(self.states),) * 2)
        for source, target, chance, _ in self.moves:
            self.matrix[source, target] += chance

        limit = (np.eye(len(self.states)) + self.matrix) / 2  # the lazy chain has the same long run, and no period
        for _ in range(60):
            limit = limit @ limit
            limit /= limit.sum(axis=1, keepdims=True)
        self.law = limit[0] * len(self.graph.events) / self.graph.products  # of 1 for each machine

    def _moves(self, state):
        event, queues, finished = state
        events, arcs, _ = self.graph
        machine, _, operation = events[event]
        begin = max(queue[0][1] for arc, queue in zip(arcs, queues, strict=True) if arc.target == event)
        out = {arc.kind: arc.time for arc in arcs if arc.source == event}
        draws = [_atoms(out[kind]) if kind in out else [(0, 1)] for kind in ("machine", "worker")]
        for (work, one), (run, two), (walk, three) in product(_atoms(operation), *draws):
            end, times = begin + work, {"machine": run, "worker": walk, "barrier": walk}
            after = []
            for arc, queue in zip(arcs, queues, strict=True):
                queue = queue[arc.target == event :] + ((end, end + times.get(arc.kind, 0)),) * (arc.source == event)
                keeps_end = arc.kind == "machine" and self.line.workers > len(self.line.zones)
                after.append(tuple((left - end if keeps_end else None, ready - end) for left, ready in _filled(queue)))
            is_exit = machine == len(self.line) - 1
            following = ((event + 1) % len(events), tuple(after), 0 if is_exit else finished - end)
            yield one * two * three, following, end - finished if is_exit else None

    def _wait(self, state):
        """The machine that is visited next, and the wait there for it, for a piece and for another worker."""
        event, queues, _ = state
        first = {arc.kind: queue[0] for arc, queue in zip(self.graph.arcs, queues, strict=True) if arc.target == event}
        if "worker" not in first:
            return None, (0, 0, 0)
        ready, (vacated, _) = {kind: time for kind, (_, time) in first.items()}, first["machine"]
        arrival = ready["worker"]
        free = max(ready.get("barrier", arrival), ready.get("order", arrival), arrival)
        free = free if vacated is None else max(free, vacated)
        finished = max(free, ready["machine"])
        return self.graph.events[event].machine, (finished - free, max(ready.values()) - finished, free - arrival)

    def waits(self, machine):
        """{wait: chance}."""
        chances = defaultdict(float)
        for state, chance in zip(self.states, self.law, strict=True):
            if (visit := self._wait(state))[0] == machine:
                chances[float(sum(visit[1]))] += chance
        return chances

    def causes(self, law=None):
        """[machine, cause]: the mean waits."""
        means = np.zeros((len(self.line), 3))
        for state, chance in zip(self.states, self.law if law is None else law, strict=True):
            machine, causes = self._wait(state)
            if machine is not None:
                means[machine] += chance * np.array(causes, float)
        return means

    def gaps(self):
        """{gap: chance}, in the order of the products' numbers."""
        chances = defaultdict(float)
        for source, _, chance, gap in self.moves:
            if gap is not None:
                chances[float(gap)] += self.law[source] * chance
        return chances

    def cycle_time(self):
        return sum(gap * chance for gap, chance in self.gaps().items())

    def first_waits(self, cycles):
        """[cycle, machine]."""
        law, waits = np.eye(1, len(self.states))[0], []
        while len(waits) < cycles * len(self.line):
            if (machine := self._wait(self.states[law.argmax()])[0]) is not None:
                waits.append(self.causes(law)[machine].sum())
            law = law @ self.matrix
        return np.reshape(waits, (cycles, -1))


def _filled(queue):
    return [(left or 0, ready) for left, ready in queue]
