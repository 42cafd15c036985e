"""The kernels for small matrices, against NumPy."""

import numpy as np
import pytest

from uline.numerics.small_matrices import multiply, orthonormalise


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("depth", [1, 7, 300])
def test_products_of_every_shape_write_their_own_entries_and_no_others(depth, transposed):
    rng = np.random.default_rng(depth)
    for height in (0, 1, 2, 3, 4, 5, 11, 50, 101):
        for width in range(1, 30):
            left = rng.normal(size=(depth, height)).T if transposed else rng.normal(size=(height, depth))
            right, room = rng.normal(size=(depth, width)), np.full((height + 8, width), np.nan)
            multiply(left, right, room[4 : height + 4])
            assert room[4 : height + 4] == pytest.approx(left @ right, abs=1e-12)
            assert np.isnan(room[:4]).all() and np.isnan(room[height + 4 :]).all()


def test_rows_that_nearly_depend_on_each_other_become_orthonormal():
    given = np.vander(np.linspace(0, 1, 40), 14, increasing=True).T.copy()  # its condition number is 4e9
    rows = given.copy()
    orthonormalise(rows)
    assert rows @ rows.T == pytest.approx(np.eye(14), abs=1e-14)
    assert np.tril(given @ rows.T) @ rows == pytest.approx(given, abs=1e-14)


def test_rows_beyond_the_dimension_that_they_span_become_zero():
    rows = np.zeros((6, 9))
    rows[1:, :3] = np.random.default_rng(0).normal(size=(5, 3))
    orthonormalise(rows)
    assert rows @ rows.T == pytest.approx(np.diag([0, 1, 1, 1, 0, 0]), abs=1e-14)
