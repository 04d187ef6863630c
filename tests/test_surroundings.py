"""The library in another program's process, and on whichever releases of its dependencies are installed."""

import math
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import matplotlib
import pytest

import theorycheck as tc
from theorycheck.autodiff import compilation
from theorycheck.report import page
from theorycheck.report.canvas import Picture

pytestmark = pytest.mark.quick
NORMAL = "X ~ normal(0, 1)"


@pytest.mark.parametrize(
    ("formula", "law", "variance"),
    [
        ("median(X)", NORMAL, math.pi / 2),
        ("var(X)", "X ~ exponential(1)", 8),
        ("corr(X, Y)", "X ~ normal(0, 1); Y ~ normal(X, 1)", 1 / 4),
        ("P(X + copy(X) > 0)", NORMAL, 1 / 3),
        ("solve(exp(t) - X, t)", "X ~ poisson(4)", 1 / 4),
        ("sqrtm(cov([X, Y]))[0, 0]", "X ~ normal(0, 2); Y ~ normal(0, 1)", 2),
    ],
)
def test_each_kind_of_node_gives_its_textbook_variance(formula, law, variance):
    result = tc.derive(formula, law)
    assert result.verdict == "confirmed" and result.to_dict()["covariance"][0][0] == pytest.approx(variance, rel=1e-6)


def test_a_compiler_option_that_jax_lacks_is_left_out(monkeypatch):
    monkeypatch.setitem(compilation._HINTS, "xla_no_such_option", True)
    assert tc.derive("median(X)", NORMAL).verdict == "confirmed"


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("jax_numpy_rank_promotion", "raise"),
        ("jax_numpy_dtype_promotion", "strict"),
        ("jax_disable_jit", True),
        ("jax_debug_nans", True),
        ("jax_check_tracer_leaks", True),
        ("jax_transfer_guard_host_to_device", "disallow"),
    ],
)
@pytest.mark.slow
def test_the_callers_jax_settings_neither_matter_nor_change(name, value):
    before = jax.config.values[name]
    jax.config.update(name, value)
    try:
        settings = dict(jax.config.values)
        assert tc.derive("median(X) + E(cdf(X)*X)", NORMAL).verdict == "confirmed"
        assert jax.config.values == settings
    finally:
        jax.config.update(name, before)


def test_saving_from_threads_keeps_the_callers_matplotlib_settings(tmp_path):
    result = tc.estimate("mean(x)", {"x": [1, 2, 3, 6, 9, 4, 4]}, resamples=100, rng=1)
    paths = [tmp_path / f"{number}.html" for number in range(6)]
    with matplotlib.rc_context({"axes.facecolor": "black", "font.size": 31}):
        before = matplotlib.rcParams.copy()
        with ThreadPoolExecutor(3) as threads:
            list(threads.map(result.save, paths))
        assert [key for key in before if key != "backend" and matplotlib.rcParams[key] != before[key]] == []
    result.save(tmp_path / "alone.html")
    assert {path.read_bytes() for path in paths} == {(tmp_path / "alone.html").read_bytes()}


def test_a_matplotlib_setting_made_during_a_save_is_kept():
    with matplotlib.rc_context():
        page._svg(Picture("kind", "caption", lambda ax: matplotlib.rc("lines", linewidth=7)))
        assert matplotlib.rcParams["lines.linewidth"] == 7


def test_estimate_runs_where_nothing_can_be_written():
    # Permissions do not bind root, so the writes themselves are refused.
    script = """
import os, sys
def refuse(event, arguments):
    if event == "os.mkdir" or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)):
        raise PermissionError(13, "read-only")
sys.addaudithook(refuse)
import theorycheck as tc
print(tc.estimate("mean(x)", {"x": [1, 2, 3, 6]}, resamples=20, rng=1).to_dict()["value"])
"""
    done = subprocess.run([sys.executable, "-B", "-c", script], capture_output=True, text=True)
    assert done.stdout == "[3.0]\n", done.stderr
