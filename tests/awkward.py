"""Seeded lines whose times strain a lattice: long tails, narrow laws, fine readings, ties and jams."""

from functools import partial

from staffed import staffed_line

from uline.model import Empirical, Erlang, Exponential, Gamma, Lognormal, Mixture, Uniform

KINDS = ("hyperexponential", "narrow", "readings", "tie", "fixed jam", "random jam", "plain")


def awkward_time(kinds, rng, mean):
    """A time of one of these kinds. A jam lasts from 10 to 100,000 cycles of about 10."""
    kind = rng.choice(kinds)
    if kind == "tie":
        return Empirical([mean, 2 * mean]) if rng.random() < 0.5 else mean
    mean = round(mean * rng.uniform(0.3, 2), 2)
    if kind == "hyperexponential":
        return Mixture([Exponential(mean / 5), Exponential(mean * rng.choice([5, 50]))], [rng.choice([5, 100]), 1])
    if kind == "narrow":
        cv = 10 ** rng.uniform(-6, -2)
        return [Gamma(mean, cv=cv), Lognormal(mean, cv=cv), Uniform(mean, mean * (1 + cv))][rng.integers(3)]
    if kind == "readings":
        return Empirical((mean * rng.lognormal(0, 0.2, rng.integers(2, 30))).round(2))
    if kind == "plain":
        return [Erlang(2, mean), Lognormal(mean, cv=0.3), mean, 0][rng.integers(4)]
    length = round(10 * 10 ** rng.uniform(1, 5), 2)
    jam = length if kind == "fixed jam" else [Exponential(length), Lognormal(length, cv=1)][rng.integers(2)]
    usual = awkward_time(["narrow", "readings", "tie", "plain"], rng, mean)
    return Mixture([usual, jam], [1, min(10 ** rng.uniform(-2, 1) / length, 0.1)])


def awkward_line(seed, most_machines=6):
    """Any staffing. The seed's low bits choose the kinds of time, so that every mix of them occurs."""
    kinds = [kind for bit, kind in enumerate(KINDS) if (1 + seed % (2 ** len(KINDS) - 1)) >> bit & 1]
    return staffed_line(seed, partial(awkward_time, kinds), most_machines)
