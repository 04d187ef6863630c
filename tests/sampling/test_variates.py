import numpy as np
import pytest
from scipy import special, stats

from theorycheck.sampling import kernels, variates
from theorycheck.sampling.variates import Variates

SIZE = 4_000_000
# Equal cells in the body, and ever thinner ones out to a probability of 4e-6 in each tail.
LEVELS = np.unique([*np.linspace(0.01, 0.99, 491), *special.ndtr(np.linspace(-4.5, 4.5, 61))])


def generator(seed=0):
    return Variates(np.random.SFC64(seed))


def fits(draws, truth):
    counts = np.diff(np.searchsorted(np.sort(draws, axis=None), [-np.inf, *truth.ppf(LEVELS), np.inf]))
    expected = draws.size * np.diff([0, *LEVELS, 1])
    tails = [stats.binomtest(int(counts[part].sum()), draws.size, expected[part].sum() / draws.size).pvalue
             for part in (slice(0, 6), slice(-6, None))]  # fmt: skip
    return min(stats.chisquare(counts, expected).pvalue, *tails) > 1e-6


def test_normal_draws_fit_in_the_body_and_the_tails():
    assert fits(generator().standard_normal((4, SIZE // 4)), stats.norm())


@pytest.mark.parametrize("shape", [0.2, 0.999, 1, 3, 1e6])
def test_gamma_draws_fit(shape):
    assert fits(generator().standard_gamma(np.float64(shape), SIZE), stats.gamma(shape))


def test_t_draws_and_shapes_that_vary_fit():
    assert fits(generator().standard_t(np.float64(1.5), SIZE), stats.t(1.5))
    draws = generator().standard_t(np.array([3.0, 30.0]), (SIZE // 2, 2))
    assert fits(draws[:, 0], stats.t(3)) and fits(draws[:, 1], stats.t(30))


def test_the_fit_rejects_a_small_error_of_scale_and_a_missing_tail():
    draws = np.random.default_rng(0).standard_normal(SIZE)
    assert not fits(1.01 * draws, stats.norm())
    assert not fits(draws[abs(draws) < 3.66], stats.norm())


def test_the_layers_have_equal_areas_up_to_the_top():
    areas = variates._WIDTHS[1:-1] * np.diff(variates._FLOORS[1:])
    lowest = variates._WIDTHS[1] * variates._FLOORS[1] + np.sqrt(2 * np.pi) * stats.norm.sf(variates._WIDTHS[1])
    np.testing.assert_allclose(areas, lowest, rtol=1e-10)


def test_draws_repeat_from_a_seed_and_are_independent_within_and_between_calls():
    source = generator(1)
    first, second = source.standard_normal(SIZE), source.standard_normal(SIZE)
    np.testing.assert_array_equal(first, generator(1).standard_normal(SIZE))
    for a, b in [(first, second), (first[1:], first[:-1]), (first[1:] ** 2, first[:-1] ** 2)]:
        assert abs(np.corrcoef(a, b)[0, 1]) < 5 / np.sqrt(SIZE)


def test_the_stream_is_numpys():
    source = np.random.SFC64(5)
    state = tuple(source.state["state"]["state"])
    for expected in source.random_raw(20):
        word, state = kernels.next_word(tuple(map(np.uint64, state)))
        assert word == expected
