"""The event graph as a token net: a timed marked graph, in the language of Petri nets.

Operation e becomes two instant *transitions*: its start, number 2e, and its end, number 2e + 1. After those, a leaving
or a meeting becomes one. Every operation and every arc becomes a *place* between two transitions, in which each token
is held for a draw of that time. A transition fires once the first token in each place before it has done its time. It
takes those, and gives one to each place after.

With N_t the number of firings of transition t, a place holds  tokens + N_source - N_target  tokens.
"""

from typing import NamedTuple

from uline.model.graph import event_graph
from uline.model.laws import Law
from uline.model.line import Line
from uline.model.routes import Kind


class Place(NamedTuple):
    """A queue of tokens between two transitions."""

    source: int
    target: int
    tokens: int  # at the start: the lag of the arc
    time: Law
    kind: Kind | None  # of the arc; None for an operation


class TokenNet(NamedTuple):
    """Each transition fires once in a round, which makes `products` products."""

    machines: tuple[int | None, ...]  # for each transition, that of its event; None at a synchronised line's meeting
    places: tuple[Place, ...]  # the operations in the order of the events, then the arcs
    products: int
    factors: tuple[float, ...] = ()  # for each transition, the time factor of its event's worker

    def unrolled(self, copies: int) -> "TokenNet":
        """The net whose round is so many rounds of this one, each with transitions of its own."""
        size, places = len(self.machines), []
        for copy in range(copies):
            for place in self.places:
                tokens, receiver = divmod(copy + place.tokens, copies)
                source, target = copy * size + place.source, receiver * size + place.target
                places.append(place._replace(source=source, target=target, tokens=tokens))
        return TokenNet(self.machines * copies, tuple(places), self.products * copies, self.factors * copies)


def token_net(line: Line) -> TokenNet:
    """The line's net, with all workers at the entrance of their tours.

    Times that depend on the piece must have a period, and a short one: a round of the net is a whole period.
    """
    graph = event_graph(line)
    if line.is_synchronised:  # the walk home also leads to the meeting, which implies the worker's own arc
        graph = graph._replace(arcs=tuple(arc for arc in graph.arcs if not (arc.kind == "worker" and arc.lag)))
    graph = graph.unrolled()
    operations = [event for event in graph.events if event.role == "operation"]
    moments = graph.events[len(operations) :]

    def transition(event: int, is_end: bool) -> int:
        return 2 * event + is_end if event < len(operations) else len(operations) + event

    places = [Place(2 * number, 2 * number + 1, 0, event.operation, None) for number, event in enumerate(operations)]
    for arc in graph.arcs:
        source, target = transition(arc.source, not arc.is_from_start), transition(arc.target, False)
        places.append(Place(source, target, arc.lag, arc.time, arc.kind))
    events = (*(event for event in operations for _ in ("start", "end")), *moments)
    factors = tuple(line.factors[event.worker or 0] for event in events)  # workers without a number are all equal
    return TokenNet(tuple(event.machine for event in events), tuple(places), graph.products, factors)
