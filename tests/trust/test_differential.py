"""A part of the seeded run that ``benchmarks/differential.py --full`` makes over two thousand lines."""

import pytest
from differential import floor_line, open_line, output_shares, seeded_line, shares

pytestmark = pytest.mark.long


@pytest.mark.parametrize(
    ("make", "seed"),
    [(seeded_line, seed) for seed in range(0, 1000, 21)] + [(floor_line, seed) for seed in range(0, 1000, 17)],
)
def test_all_methods_agree_and_the_bounds_hold(make, seed):
    taken = shares(make(seed), seed)
    assert taken
    assert {check: share for check, share in taken.items() if not share <= 1} == {}


# 59 and 123 have a chance of no processing beside no handwork. On 47 and 486, levels of lowrank drop the same function.
@pytest.mark.parametrize("seed", [*range(8), 59, 123, 47, 486])
def test_on_open_laws_they_also_agree_on_the_output_process_and_the_slopes(seed):
    taken = output_shares(open_line(seed), seed)
    assert taken
    assert {check: share for check, share in taken.items() if not share <= 1} == {}
