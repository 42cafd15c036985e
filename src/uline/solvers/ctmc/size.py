"""How large a line's chain is, without building anything."""

import cmath
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from uline.errors import LimitError
from uline.model import Line, Station, event_graph
from uline.model.features import CAROUSEL
from uline.model.laws import Law
from uline.model.pieces import PieceTime
from uline.model.routes import token_distances
from uline.numerics.arrays import Array
from uline.runtime import memory
from uline.solvers.ctmc.phases import General, Phases, phases_of

MOST_STATES = 2**31 - 1  # they are numbered in 32 bits
MOST_STEPS = 1000  # of the net. Each block holds two numbers for each, and each cascade looks at them all
REMEMBERED_LAPS = 16  # by the acceleration, at the least

_MOST_ZONES = 31  # each doubles the states at least
_MOST_CHOICES = 257  # of leads that are kept, for a mean within some percent. A prime, which follows no short pattern
_BYTES_A_STATE = 2 * 8  # one number for each direction
_BYTES_TO_RESOLVE = 2 * 72  # a state of the largest block, on two threads, where phases are general
_BYTES_A_CUT_STATE = 2 * 16 * (REMEMBERED_LAPS + 4)  # each direction's accelerator keeps two vectors for each lap
_BYTES_A_LINK, _BYTES_A_CASCADE, _BYTES_A_BLOCK, _BYTES_A_STEP = (
    2 * 16,
    2 * 12,
    100,
    2 * 8,
)  # twice while they are sorted
_MARK = 1e-30j  # a count a + b × this carries a second count b along: (a + bε)(c + dε) = ac + (ad + bc) ε

Sizes = tuple[tuple[float, ...], ...]  # [machine][processing, operation, walk]: the phases, with phase 0


class Size(NamedTuple):
    """Of the chain over all pieces of the period. `cascades` has the terms."""

    machines: int
    states: float  # that take time
    blocks: float
    links: float
    cascades: float  # the watched tokens of all blocks
    cut: float
    steps: int
    width: float = 0.0  # `General.width`, summed over the general times of one product
    stock: float = 0.0  # the longest queue, or the diagonal of all stocks' ranges; over the products of a round

    @property
    def bytes(self) -> float:
        """The memory needed. The largest block is taken to hold the states of a worker's stay at one machine."""
        per_state = _BYTES_A_STATE + (_BYTES_TO_RESOLVE / min(2 * self.machines, self.blocks) if self.width else 0)
        tables = _BYTES_A_LINK * self.links + _BYTES_A_CASCADE * self.cascades
        tables += (_BYTES_A_BLOCK + _BYTES_A_STEP * self.steps) * self.blocks
        return per_state * (self.states + self.cut) + _BYTES_A_CUT_STATE * self.cut + tables


class _Ways(NamedTuple):
    """What a token of one time counts for: if it is free, and if it is watched. A token that is done counts 1."""

    free: float
    watched: complex

    @classmethod
    def of_states(cls, size: float) -> "_Ways":
        """Each phase is a state. The mark counts the links, as if the time could end from one phase alone."""
        return cls(size, size - 1 + _MARK if size > 1 else 0)

    @classmethod
    def of_blocks(cls, size: float) -> "_Ways":
        """All phases share a block. The mark counts the cascades."""
        return cls(1.0, 1 + _MARK if size > 1 else 0)


class _Lead(NamedTuple):
    """The laps by which a zone is ahead of the earlier zone that it is most closely tied to."""

    over: int  # that zone
    values: float  # how many it can take while both are busy, on average over the leads of the earlier zones


Machines = Sequence[Sequence[_Ways]]  # [machine][processing, operation, walk]


def products_in_a_round(line: Line) -> int:
    """The pieces after which all times repeat, and unequal carousel workers are back in their places."""
    take_turns = len(line.zones) == 1 and len(set(line.factors)) > 1
    return math.lcm(line.workers if take_turns else 1, *(rule.period or 1 for rule in line.rules))


def stock_wanders(line: Line) -> bool:
    """Whether entrance and exit can drift more than a lap apart."""
    holds_both = any(0 in zone and len(line) - 1 in zone for zone in line.zones)
    return not (holds_both or line.is_synchronised)


def iterations_for(line: Line) -> int:
    """One in each direction, and a third for the lead time of a stock that wanders."""
    return 3 if stock_wanders(line) else 2


def expected_size(line: Line) -> Size:
    """The states are exact for one worker, for a carousel and for zones in tandem, if all pieces are alike.

    Otherwise they are an estimate, which on nine small random lines in ten is 0.7 to 2.5 times the truth.

    Raises `LimitError`, with a clause that names the cause, for a time without phases and for a period too long.
    """
    phases = _all_phases(line)
    products = products_in_a_round(line)
    steps = 2 * len(line) + len(line.ceilings) + line.is_synchronised  # for each product
    if line.rules and products * steps > MOST_STEPS:
        longest = MOST_STEPS // steps
        raise LimitError(f"its times repeat only every {products:,} pieces, and on this line at most {longest} fit")

    leads, patterns = _leads(line), _sizes_by_piece(line, phases, products)
    states, links = _total(line, leads, patterns, _Ways.of_states)
    blocks, cascades = _total(line, leads, patterns, _Ways.of_blocks)
    timed = sum(count * sum(size > 1 for times in sizes for size in times) for sizes, count in patterns.items())
    cut = max(links / timed, 1.0)  # the ends of one time among all, as are the blocks below
    width = sum(
        machine.count * max(width_of([phases[law]]) for law in time.laws)
        for machine, times in zip(line.machines, line.piece_times, strict=True)
        for time in times
    )
    stock = max(line.workers // len(line.zones), math.hypot(*(lead.values for lead in leads))) / (
        products if line.rules else 1
    )
    return Size(
        len(line), states, blocks + cascades / timed, links + cut, cascades, cut, products * steps, width, stock
    )


def width_of(phases: Iterable[Phases]) -> int:
    """The sum of the widths of those times that are general."""
    return sum(each.width for each in phases if isinstance(each, General))


def beyond_memory(size: Size, roughly: str = "about") -> str:
    """Why a chain of this size is refused."""
    if math.isinf(size.bytes):
        return "it has more states than can be counted"
    fitting = min(size.states / size.bytes * memory.available(), MOST_STATES)
    return f"it has {roughly} {size.states:.1e} states, and about {fitting:.1e} fit in memory"


def beyond_steps(steps: int) -> str:
    """Why a net of so many steps is refused."""
    return f"its net has {steps:,} steps, and at most {MOST_STEPS:,} fit"


def _all_phases(line: Line) -> dict[Law, Phases]:
    found: dict[Law, Phases] = {}
    for name, machine, times in zip(line.names, line.machines, line.piece_times, strict=True):
        for kind, time in zip(Station._fields, times, strict=True):
            for law in time.laws:
                if (phases := found.get(law) or phases_of(law)) is None:
                    what = f"{kind} time or the repair" if kind == "processing" and machine.failures else f"{kind} time"
                    raise LimitError(f'the {what} of "{name}" is not zero, Erlang or otherwise of phase type')
                found[law] = phases
    return found


def _sizes_by_piece(line: Line, phases: dict[Law, Phases], products: int) -> Counter[Sizes]:
    """The times' sizes at each product of a round, with how often each pattern occurs. The terms' phases add up."""
    if not line.rules:
        sizes = tuple(tuple(float(phases[time.common].size) for time in times) for times in line.piece_times)
        return Counter({sizes: products})

    def over_the_round(time: PieceTime, first_piece: int) -> list[float]:
        pieces = first_piece + np.arange(products)
        sizes = np.full(products, float(phases[time.common].size))
        for rule, laws in time.extras:
            sizes += np.array([phases[law].size - 1 for law in laws])[rule.choices(pieces)]
        return sizes.tolist()

    loads = zip(line.piece_times, event_graph(line).events, strict=False)
    machines = [zip(*(over_the_round(time, event.piece) for time in times), strict=True) for times, event in loads]
    return Counter(zip(*machines, strict=True))


def _total(
    line: Line, leads: Sequence[_Lead], patterns: Counter[Sizes], ways: Callable[[float], _Ways]
) -> tuple[float, float]:
    """The count over a round, and the count of its marks. Both are infinite where floats overflow."""
    total = 0j
    try:
        for sizes, repeats in patterns.items():
            machines = [[ways(size) for size in times] for times in sizes]
            total += repeats * (
                _in_carousel(line, machines) if CAROUSEL.is_in(line) else _in_zones(line, leads, machines)
            )
    except OverflowError:
        return math.inf, math.inf
    return (total.real, total.imag / _MARK.imag) if cmath.isfinite(total) else (math.inf, math.inf)


def _in_carousel(line: Line, machines: Machines) -> complex:
    """With z for a worker, it is the coefficient of z^J in the product of the machines' generating functions.

    Let primes mark watched tokens. Those who walk to a machine or wait there count q = z / (1 - w z), but for the first
    one's own token. If nobody loads the machine, that one is still walking, or else the machine runs:

        o' z (1 + (w' + 1) q)  +  p (1 + w' q) + p' q.
    """
    total = np.ones(1, complex)
    with np.errstate(over="ignore", invalid="ignore"):
        for at, (processing, operation, _) in enumerate(machines):
            walk = machines[at - 1][2]
            queue = np.append(0, walk.free ** np.arange(line.workers))
            ways = (processing.free * walk.watched + processing.watched) * queue.astype(complex)
            ways[0] = processing.free
            ways[1] += operation.watched
            ways[1:] += operation.watched * (walk.watched + 1) * queue[:-1]
            total = np.convolve(total, ways)[: line.workers + 1]
            if not np.isfinite(total[-1]):
                raise OverflowError
    return complex(total[-1])


def _in_zones(line: Line, leads: Sequence[_Lead], machines: Machines) -> complex:
    """Each worker is *busy* (walking, operating, or waiting for the machine), or else is held up by another zone.

    The `leads` join the zones into a tree. A lead has all its values while neither of its zones holds up the other, and
    otherwise just one; and the two never hold up each other. So the count can be summed from the leaves to the root. A
    wait that follows no lead of the tree counts as being busy.
    """
    zones = sorted(line.zones, key=min)
    owner = {machine: number for number, zone in enumerate(zones) for machine in zone}
    neighbours = {frozenset((zone, lead.over)) for zone, lead in enumerate(leads, 1)}

    # The machines' own tokens are free, but for the one that a worker has come to.
    running = math.prod(times[0].free ** machine.count for times, machine in zip(machines, line.machines, strict=True))
    busy = [complex(line.is_synchronised)] * len(zones)  # a worker may also wait at the meeting
    for at, (processing, operation, walk) in enumerate(machines):
        busy[owner[at]] += walk.watched + (operation.watched + processing.watched) / processing.free
    held_up: dict[tuple[int, int], float] = defaultdict(float)  # by the zone that waits, and the one that it waits for
    may_lack = [taker for taker, wip in line.hand_overs.items() if not (line.is_synchronised and wip)]
    waits = [(owner[taker], owner[taker - 1], 1 / machines[taker][0].free) for taker in may_lack]
    waits += [(owner[taker - 1], owner[taker], 1.0) for taker in line.ceilings]
    for zone, other, ways in waits:
        if frozenset((zone, other)) in neighbours:
            held_up[zone, other] += ways
        elif zone != other:
            busy[zone] += ways

    # For each zone with all below it in the tree: the ways of those below while it is busy, and all its ways so far.
    below, subtree = [1 + 0j] * len(zones), busy
    for zone in range(len(zones) - 1, 0, -1):
        over, values = leads[zone - 1] if leads else _Lead(0, 1.0)
        while_busy = values * subtree[zone] + held_up[zone, over] * below[zone]
        subtree[over] = subtree[over] * while_busy + held_up[over, zone] * subtree[zone] * below[over]
        below[over] *= while_busy
    return running * subtree[0]


def _leads(line: Line) -> list[_Lead]:
    """For each zone but the first, in the order of their first machines. Synchronised zones have none.

    The stock at a hand-over limits the lead of the zone that takes from it, and its free places that of the other.
    """
    zones = sorted(line.zones, key=min)
    if line.is_synchronised or len(zones) == 1:
        return []
    if len(zones) > _MOST_ZONES:
        return [_Lead(0, math.inf)] * (len(zones) - 1)
    owner = {machine: place for place, zone in enumerate(zones) for machine in zone}
    links = [(owner[taker - 1], owner[taker], wip) for taker, wip in line.hand_overs.items()]
    links += [(owner[taker], owner[taker - 1], most - line.hand_overs[taker]) for taker, most in line.ceilings.items()]
    lags = token_distances(len(zones), links)
    spans = (1 + lags + lags.T).tolist()
    nearest = [min(range(zone - 1, -1, -1), key=spans[zone].__getitem__) for zone in range(1, len(zones))]
    widest = [spans[zone][over] for zone, over in enumerate(nearest, 1)]
    has_ring = len({frozenset(link[:2]) for link in links if link[0] != link[1]}) >= len(zones)
    choices = _mean_choices(lags) if has_ring else widest

    # Where the stock alone closes a loop, two busy workers hold a piece of it between them; or less, if they also walk
    # and wait for machines. The first count is exact for nested zones of benches.
    only_operate = not any(station.processing.mean or station.walk.mean for station in line.stations)
    in_hand = 0.0 if line.ceilings else 1.0 if only_operate else 0.5
    return [_Lead(over, values - in_hand) for over, values in zip(nearest, choices, strict=True)]


def _mean_choices(lags: Array) -> Iterator[float]:
    """For each zone but the first: how many leads it can have, on average over those of all zones before it.

    Zones in a ring share one stock, so that each lead leaves less to the next. Every choice within the token distances
    can be completed, and so the list of partial choices grows without dead ends. It is thinned evenly as it grows.
    """
    known = np.zeros((1, 1))
    for zone in range(1, len(lags)):
        low = (known - lags[zone, :zone]).max(axis=1)
        choices = (known + lags[:zone, zone]).min(axis=1) - low + 1
        ends = np.cumsum(choices)
        yield float(ends[-1]) / len(known)
        count = int(min(ends[-1], _MOST_CHOICES))
        kept = np.floor((np.arange(count) + 0.5) * ends[-1] / count)
        parents = np.searchsorted(ends, kept, "right")
        known = np.column_stack([known[parents], kept + (low + choices - ends)[parents]])
