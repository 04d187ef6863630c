"""What is drawn is held against formulas worked by hand."""

import io
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy import stats

from theorycheck import InputError
from theorycheck.exact.plots import broken_at_jumps
from theorycheck.report.canvas import bin_edges, density


def drawn(result, kind=None):
    ax = Figure().add_subplot()
    assert result.plot(kind, ax=ax) is ax
    return ax


def series(ax, label):
    (found,) = (artist for artist, text in zip(*ax.get_legend_handles_labels()) if text.startswith(label))
    return found


@pytest.mark.filterwarnings("error", "ignore:Glyph")
def test_every_plot_draws_and_pyplot_is_left_alone(made, case):
    result, before = made(case), pyplot.get_fignums()
    kinds = [picture.kind for picture in result.pictures()]
    assert len(set(kinds)) == len(kinds)
    for kind in kinds:
        ax = drawn(result, kind)
        ax.figure.savefig(io.BytesIO(), format="svg")
        assert ax.has_data() and ax.get_title("left")
    assert pyplot.get_fignums() == before


def test_without_axes_a_pyplot_figure_is_made(made):
    ax = made("median").plot()
    assert ax.figure.number in pyplot.get_fignums() and ax.get_title("left") == "Variance against n"
    pyplot.close(ax.figure)


def test_bad_requests_are_explained(made):
    with pytest.raises(InputError, match="Did you mean qq.*variance, influence, distribution, qq, remainder, coverage"):
        made("median").plot("qqq")
    with pytest.raises(InputError, match="nothing to plot.*law"):
        made("no law").plot()
    with pytest.raises(InputError, match="one Matplotlib Axes"):
        made("median").plot(ax=Figure().subplots(1, 2))


def test_the_medians_influence_is_two_levels_that_are_not_joined(made):
    ax, height = drawn(made("median"), "influence"), np.sqrt(2 * np.pi)
    x, y = series(ax, "symbolic").get_data()
    (gap,) = np.flatnonzero(np.isnan(y))
    np.testing.assert_allclose(y[:gap], -height)
    np.testing.assert_allclose(y[gap + 1 :], height)
    np.testing.assert_allclose(x[[gap - 1, gap + 1]], 1, atol=1e-4)


def test_the_rings_are_autodiffs_own_values(made):
    """A wrong autodiff value must show as a ring off the curve."""
    right = made("median").derivation
    wrong = replace(right, agreement=replace(right.agreement, autodiff=right.agreement.autodiff + 1))
    x, y = series(drawn(wrong), "autodiff").get_data()
    assert len(x) >= 6
    np.testing.assert_allclose(y, np.sign(x - 1) * np.sqrt(2 * np.pi) + 1)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.floats(-0.99, 0.99), st.floats(0.1, 5), st.floats(-3, 3))
def test_a_jump_is_found_on_any_parabola(place, jump, bend):
    x, y = broken_at_jumps(lambda x: bend * x**2 - x + jump * (x > place), np.linspace(-1, 1, 241))
    (gap,) = np.flatnonzero(np.isnan(y))
    assert x[gap - 1] <= place < x[gap + 1] < x[gap - 1] + 1e-5


@pytest.mark.parametrize("function", [lambda x: np.tanh(300 * x), np.abs, np.zeros_like, lambda x: np.exp(9 * x)])
def test_a_steep_or_bent_curve_is_not_broken(function):
    assert not np.isnan(broken_at_jumps(function, np.linspace(-1, 1, 240))[1]).any()


def test_each_class_has_a_curve_over_its_own_range(made):
    ax = drawn(made("classes"))
    assert 1 < np.nanmin(series(ax, "Z = 0").get_xdata()) < 2
    assert 0 < np.nanmin(series(ax, "Z = 1").get_xdata()) < 1


def test_the_surface_of_a_covariance_is_the_product(made):
    (image,) = drawn(made("surface")).images
    left, right, bottom, top = image.get_extent()
    assert right > 2 and top < 1 and image.origin == "lower"
    expected = np.outer(np.linspace(bottom, top, 80), np.linspace(left, right, 80))
    np.testing.assert_allclose(image.get_array(), expected, atol=1e-9)


def test_with_three_variables_each_ring_lies_on_a_slice(made):
    ax = drawn(made("vector"), "influence T[0] along X")
    rings = series(ax, "autodiff")
    curves = [line.get_data() for line in ax.lines if len(line.get_xdata()) > 100]
    assert len(rings.get_xdata()) >= 4
    for x, y in rings.get_xydata():
        assert min(abs(np.interp(x, *curve) - y) for curve in curves) < 1e-6


def test_an_entry_is_drawn_against_the_variable_that_it_depends_on(made):
    assert drawn(made("vector"), "influence T[1]").get_xlabel() == "Y"


def test_variances_have_bars_of_two_standard_errors(made):
    result = made("median")
    ax = drawn(result, "variance")
    np.testing.assert_allclose(series(ax, "delta").get_ydata(), 2 * np.pi)
    for label, field in (("Monte Carlo", "monte_carlo"), ("bootstrap", "bootstrap")):
        for size, (low, high) in zip(result.sizes, series(ax, label).lines[2][0].get_segments(), strict=True):
            spread = getattr(size, field)
            np.testing.assert_allclose([low[1], high[1]], spread.variance + np.array([-2, 2]) * spread.se)


def test_the_normal_limit_and_its_quantiles(made):
    result, limit = made("median"), stats.norm(0, np.sqrt(2 * np.pi))
    x, y = series(drawn(result, "distribution"), "normal limit").get_data()
    np.testing.assert_allclose(y, limit.pdf(x))
    x, y = series(drawn(result, "qq"), "simulated").get_data()
    estimates = result.sizes[-1].estimates
    np.testing.assert_allclose(x[[0, -1]], limit.ppf([0.5 / 400, 1 - 0.5 / 400]))
    np.testing.assert_allclose(y[[0, -1]], np.sqrt(200) * (np.array([estimates.min(), estimates.max()]) - 1))


def test_a_second_order_limit_is_drawn_at_rate_n(made):
    result = made("chi-square")
    heights, edges, _ = series(drawn(result, "distribution"), "limit").get_data()
    np.testing.assert_allclose(heights * np.diff(edges), np.diff(stats.chi2(1).cdf(edges)), atol=5 * 0.5 / 400_000**0.5)
    assert series(drawn(result, "qq"), "simulated").get_ydata()[-1] == 200 * result.sizes[-1].estimates.max()
    assert "influence" not in [picture.kind for picture in result.pictures()]


def test_no_limit_is_drawn_where_none_was_derived(made):
    assert not drawn(made("no mean"), "distribution").lines


def test_coverage_shows_each_interval_and_its_level(made):
    result = made("coverage")
    ax = drawn(result, "coverage")
    expected = [100 * one.coverage[0] for one in result.coverage if one.interval == "percentile"]
    assert list(series(ax, "percentile").lines[0].get_ydata()) == expected
    assert {line.get_ydata()[0] for line in ax.lines if line.get_linestyle() == "--"} == {90, 95}


def test_a_sweep_is_sorted_and_marks_its_non_regular_point(made):
    ax = drawn(made("sweep"))
    np.testing.assert_allclose(series(ax, "delta").get_xydata(), [[0, np.nan], [1, 4], [2, 16]])
    assert series(ax, "non-regular").get_xdata()[0] == 0


def test_a_wrong_claim_is_drawn_with_its_counterexample(made):
    ax = drawn(made("wrong influence"))
    for label, slope in (("claimed", 1), ("true", 6), ("counterexample", np.array([1, 6]))):
        x, y = series(ax, label).get_xydata().T
        np.testing.assert_allclose(y, slope * (x - 3), atol=1e-9)
    np.testing.assert_allclose([bar.get_height() for bar in drawn(made("wrong variance")).patches], [2, 8])


def test_the_interval_is_drawn_under_the_bootstrap_distribution(made):
    result = made("estimate")
    assert list(series(drawn(result), "95% percentile").get_xdata()) == list(result.interval[0])


def test_colours_divide_at_each_threshold_however_far_apart_the_classes(made):
    result = made("hostile thresholds")
    patches = drawn(result).patches
    for fitted, quiet, alarm in zip(result.classes.values(), patches[::2], patches[1::2], strict=True):
        below, above = quiet.get_data().edges, alarm.get_data().edges
        assert below[-1] == above[0] == fitted.threshold and above[-1] - below[0] < 10


def test_a_studys_page_shows_a_shared_simulation_once(made):
    shown = [picture.kind for picture in made("hostile study").pictures() if picture.in_page]
    assert shown == ["overview", "clt variance", "clt distribution", "wrong claim"]
    expected, found = (dots.get_offsets()[2, 0] for dots in drawn(made("hostile study")).collections[1:])
    assert (expected, found) == (0, 1)


def test_bins_hold_whole_steps_of_a_lattice():
    values = np.tile(np.arange(71) / 7, 20)
    heights = density(values, bin_edges(values))[:-1]
    np.testing.assert_allclose(heights, heights[0])
