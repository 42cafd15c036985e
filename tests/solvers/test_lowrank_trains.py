"""The kernels that round tensor trains, against dense tensors and a twin in plain NumPy."""

import threading
from dataclasses import replace
from functools import reduce

import numpy as np
import pytest

from uline.runtime import team, threads
from uline.solvers.lowrank import range_finder
from uline.solvers.lowrank.range_finder import contractions, rounded
from uline.solvers.lowrank.sketches import sketch_of, truncated, widened
from uline.solvers.lowrank.train import Train, TrainSum, marginals, masses


def dense(train):
    return reduce(lambda left, core: np.tensordot(left, core, 1), train)[0, ..., 0]


def plain_terms(terms):
    """Each term as a list of cores, without its weights."""
    pairs = list(zip(terms.cores, terms.matrices, strict=True))
    return [[np.einsum("aib,ij->ajb", core, own[q]) for core, own in pairs] for q in range(len(terms.weights))]


def plain_rounded(terms, sketch):
    """Project the dense sum, bond by bond, on its marginal law and on the range of its covariance times the sketch."""
    whole = sum(dense([w[None, None], *cores])[0] for w, cores in zip(terms.weights, plain_terms(terms), strict=True))
    rest, cores = whole[None] / whole.flat[0], []
    for bond in range(1, whole.ndim):
        unfolded = rest.reshape(len(rest) * rest.shape[1], -1)
        law, other_law = unfolded[:, :1], unfolded[:1]
        covariance = unfolded - law @ other_law
        rows = reduce(lambda left, core: np.tensordot(left, core, 1), sketch[bond:]).reshape(len(sketch[bond]), -1)
        basis = np.linalg.qr((covariance @ rows[1 : len(unfolded)].T)[1:])[0]
        basis = np.r_[0 * basis[:1], basis]
        cores.append(np.c_[law, basis].reshape(len(rest), rest.shape[1], -1))
        rest = np.r_[other_law, basis.T @ covariance].reshape(-1, *rest.shape[2:])
    return dense([*cores, rest[..., None]])


def random_step(seed, count=9, before=(5, 3, 9, 6, 1), after=(4, 13, 2, 7, 6), ranks=(3, 6, 13, 5, 1, 1)):
    """A sum like a step's. Its sizes take in every kind of tile."""
    rng = np.random.default_rng(seed)
    cores = [rng.normal(0, 0.3, shape) for shape in zip(ranks, before, ranks[1:], strict=False)]
    matrices = [rng.normal(0, 0.3, (count, *shape)) for shape in zip(before, after, strict=True)]
    for core, own in zip(cores, matrices, strict=True):
        core[0, 0, 0] = own[:, 0, 0] = 1
    weights = np.c_[np.ones(count), rng.normal(0, 0.2, (count, ranks[0] - 1))]
    return TrainSum(weights, Train.of(cores), Train.of(matrices))


def random_sketch(sizes, ranks):
    return widened(None, np.array(sizes), np.array(ranks), np.random.default_rng(2).standard_normal(20000))


@pytest.fixture
def mixture():
    """Five equally likely product laws of four machines, as a sum and as a dense tensor."""
    rng = np.random.default_rng(1)
    trains = [Train.of(np.r_[1, rng.normal(0, 0.2, 5)][None, :, None] for _ in range(4)) for _ in range(5)]
    return TrainSum.of(np.full(5, 0.2), trains), sum(map(dense, trains)) / 5


@pytest.mark.parametrize("ranks", [(1, 1, 1, 1), (3, 5, 2, 4), (4, 14, 9, 5), (9, 17, 6, 6)])
def test_rounding_is_the_plain_projection(ranks):
    terms = random_step(sum(ranks))
    sketch = random_sketch(terms.shapes[:, 1], ranks)
    assert dense(rounded(terms, sketch)) == pytest.approx(plain_rounded(terms, sketch), abs=1e-10)


def test_contractions_and_masses_are_the_plain_sums():
    terms = random_step(3)
    other = random_sketch(terms.shapes[:, 1], (4, 7, 5, 3))
    plain = [
        [np.sum(dense([cores[0][a, None], *cores[1:]]) * dense(other)) for a in range(3)]
        for cores in plain_terms(terms)
    ]
    assert contractions(terms, other) == pytest.approx(np.array(plain), abs=1e-12)
    assert masses(terms.cores) == pytest.approx(reduce(np.matmul, [core[:, 0] for core in terms.cores])[:, 0])


def test_rounding_at_full_rank_is_exact(mixture):
    terms, whole = mixture
    train, dropped = truncated(rounded(terms, random_sketch([6] * 4, [8] * 3)), 1e-12, 8)
    assert dense(train) == pytest.approx(whole, abs=1e-13)
    assert train.ranks.tolist() == [5, 5, 5] and dropped < 1e-12
    assert dense(rounded(terms, sketch_of(train))) == pytest.approx(whole, abs=1e-13)


def test_trains_of_unequal_ranks_add_up(mixture):
    terms, whole = mixture
    trains = [truncated(rounded(terms, random_sketch([6] * 4, [8] * 3)), 0.0, rank)[0] for rank in (2, 5, 1)]
    total = rounded(TrainSum.of(np.array([0.7, -0.2, 0.5]), trains), random_sketch([6] * 4, [12] * 3))
    assert dense(total) == pytest.approx(0.7 * dense(trains[0]) - 0.2 * whole + 0.5 * dense(trains[2]), abs=1e-13)


@pytest.mark.parametrize("rank", [1, 2, 3])
def test_rounding_at_any_rank_keeps_each_machines_own_law(mixture, rank):
    terms, whole = mixture
    train, dropped = truncated(rounded(terms, random_sketch([6] * 4, [8] * 3)), 0.0, rank)
    own = np.concatenate([np.moveaxis(whole, axis, 0)[:, 0, 0, 0] for axis in range(4)])
    for result in (train, rounded(terms, random_sketch([6] * 4, [rank] * 3))):
        assert marginals(result) == pytest.approx(own, abs=1e-14)
    assert dropped / 2 < np.linalg.norm(dense(train) - whole) < 4 * dropped


def test_rounding_under_a_law_keeps_a_functions_mean(mixture):
    terms, whole = mixture
    rng = np.random.default_rng(3)
    law = Train.of(np.r_[1, rng.normal(0, 1, 5)][None, :, None] for _ in range(4))
    changed = [*law[:2], rng.normal(0, 1, (1, 6, 1)), law[3]]
    function, plain = dense(rounded(terms, law, law)), dense(rounded(terms, law))
    for under in (law, changed):
        wanted = np.sum(whole * dense(under)) / np.sum(whole * dense(law))
        assert np.sum(function * dense(under)) / np.sum(function * dense(law)) == pytest.approx(wanted, abs=1e-12)
    assert abs(np.sum(plain * dense(changed)) / np.sum(plain * dense(law)) - wanted) > 1e-3


@pytest.fixture
def by_any_team(monkeypatch):
    """Rounds one small sum with so many threads, and gives its entries."""
    monkeypatch.setattr(range_finder, "ROUNDING", replace(range_finder.ROUNDING, products_a_thread=1))
    terms = random_step(5)
    sketch = random_sketch(terms.shapes[:, 1], (4, 14, 9, 5))

    def entries(members):
        with threads.limited_to(members):
            return rounded(terms, sketch).packed.entries

    return entries


@pytest.mark.parametrize("members", [2, 3, 9])
def test_a_team_of_any_size_gives_the_same_bits(by_any_team, members):
    alone = by_any_team(1)
    for _ in range(100):
        assert np.array_equal(by_any_team(members), alone)


def test_the_leader_does_the_work_of_members_that_come_late(by_any_team, monkeypatch):
    alone = by_any_team(1)
    monkeypatch.setattr(team, "run_all", lambda tasks: [task() for task in tasks])
    assert np.array_equal(by_any_team(4), alone)


def test_members_go_home_if_the_leader_is_interrupted(by_any_team, monkeypatch):
    kernel, has_left = range_finder._round, threading.Event()

    def interrupted(*arguments):
        if arguments[-1] == team.LEADER:
            raise KeyboardInterrupt
        kernel(*arguments)
        has_left.set()

    monkeypatch.setattr(range_finder, "_round", interrupted)
    with pytest.raises(KeyboardInterrupt):
        by_any_team(2)
    assert has_left.is_set()
