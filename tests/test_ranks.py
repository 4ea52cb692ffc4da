"""Selection gives what a sort gives."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skspike._model.ranks import at_ranks, column_quantiles

# Few distinct values, so that ties are common.
TIED = st.sampled_from([-np.inf, -1.0, 0.0, 0.5, 2.0, np.inf])
VALUES = st.lists(TIED | st.floats(allow_nan=False), min_size=1, max_size=80)


@given(VALUES, st.data())
def test_ranks_hold_what_a_sort_puts_there(values, data):
    ranks = data.draw(st.lists(st.integers(0, len(values) - 1), min_size=1, max_size=6))
    given_values = np.array(values)
    np.testing.assert_array_equal(at_ranks(given_values, ranks), np.sort(values)[ranks])
    np.testing.assert_array_equal(given_values, values)


@pytest.mark.parametrize("rank", [-1, 3])
def test_a_rank_beyond_the_values_is_refused(rank):
    with pytest.raises(IndexError):
        at_ranks(np.zeros(3), [rank])


@given(st.integers(0, 2**32 - 1), st.lists(st.floats(0, 1), min_size=1, max_size=3))
def test_quantiles_leave_out_missing_values(seed, shares):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(rng.integers(2, 300), 3)).round(1)
    values[1:][rng.random(values[1:].shape) < 0.3] = np.nan
    expected = np.nanquantile(values, shares, axis=0, method="midpoint")
    np.testing.assert_allclose(column_quantiles(values, *shares), expected, atol=1e-12)


def test_the_quantile_of_nothing_is_nan():
    assert np.isnan(column_quantiles(np.empty(0), 0.5)).all()
    assert np.isnan(column_quantiles(np.full((4, 2), np.nan), 0.5)).all()
