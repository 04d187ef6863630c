"""The hunt's oracles against hand arithmetic, and their independence of the product."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from hunt import laws, nodes, oracle
from hunt.cases import Truth
from hunt.drawing import Draw
from hunt.forms import FORMS
from hunt.rows import Rows, Undefined
from hunt.terms import absolute, column, copy, unknown

X, D, t = column("X"), column("D"), unknown("t")
DATA = Rows({"X": np.array([1.0, 2, 2, 4, 8]), "D": np.array([1.0, 1, 0, 1, 0])}, np.full(5, 0.2))


def normal_grid(step, fineness):
    z = laws.scores(step, fineness)
    return laws.rows_of({"X": z}, stats.norm.pdf(z), 1, fineness)


def test_only_one_file_imports_the_product():
    files = Path(oracle.__file__).parent.rglob("*.py")
    pattern = re.compile(r"^ *(?:import|from) theorycheck.*", re.MULTILINE)
    imports = {path.name: lines for path in files if (lines := pattern.findall(path.read_text(encoding="utf-8")))}
    assert imports == {"product.py": ["import theorycheck as tc"]}


@pytest.mark.parametrize(
    ("functional", "value"),
    [
        (nodes.quantile(X, 0.6), 2),
        (nodes.quantile(X, 0.61), 4),
        (nodes.mean(absolute(X - copy(X))), 2 * 32 / 25),
        (nodes.mean(nodes.var(X, by=D)), 0.6 * 14 / 9 + 0.4 * 9),
        (nodes.product_integral(D / nodes.cdf(-X), X, at=nodes.mean(X) + 1), 4 / 5 * 3 / 4 * 1 / 2),
        (nodes.integral(nodes.probability(t < X), "t", 0, np.inf, along=X), 3.4),
        (nodes.supremum((t - 0.5) * nodes.probability(t <= X), "t", 0.5, 100, along=X), 1.5),
        (nodes.solve(X - t, "t", 0, 9), 3.4),
    ],
    ids=str,
)
def test_the_plug_in_gives_what_hand_arithmetic_gives(functional, value):
    with np.errstate(all="ignore"):
        assert functional(DATA) == pytest.approx(value)


@pytest.mark.parametrize(
    ("functional", "influence", "pairs", "sharpness"),
    [
        (nodes.var(X), lambda x: x**2 - 1, False, 1e-4),
        (nodes.median(X), lambda x: np.sign(x) * np.sqrt(np.pi / 2), False, 1e-3),
        (nodes.probability(nodes.mean(X) >= X), lambda x: x * stats.norm.pdf(0) - np.sign(x) / 2, False, 1e-3),
        (nodes.probability(X + copy(X) > 0), lambda x: 2 * stats.norm.cdf(x) - 1, True, 1e-2),
    ],
)
def test_the_stated_error_covers_the_true_one_and_is_small(functional, influence, pairs, sharpness):
    law = laws.Law("X ~ normal(0, 1)", normal_grid, frozenset())
    draw = Draw(np.random.default_rng(1), law.pilot(), law.allowed, FORMS, used={"pairs"} if pairs else set())
    with np.errstate(all="ignore"):
        truth = Truth([functional], law, draw)
    x = truth.grids[0].columns["X"][truth.places]
    truth.influence.require(influence(x)[:, None], "IF", oracle.SLOPE_FLOOR)
    assert np.median(truth.influence.error) < sharpness


def test_a_kink_and_a_vanishing_slope_are_given_up():
    gap = nodes.mean(X) - 3.4
    for functional in (absolute(gap), gap**2):
        with pytest.raises(Undefined):
            oracle.require_regular(oracle.influence([functional], DATA, range(5)))


def test_a_chain_has_the_long_run_variance_of_an_autoregression():
    drawn = [laws.series(np.random.default_rng(seed)) for seed in range(8)]
    for law in [law for law in drawn if law.explicit]:
        a = float(re.search(r"(\S+)\*lag", law.text)[1])
        rows = law.pilot()
        centred = rows.columns["X"] - rows.mass @ rows.columns["X"]
        assert law.variance(rows, centred[:, None])[0, 0] == pytest.approx(1 / (1 - a) ** 2, rel=1e-6)
    assert {law.pilot().continuous for law in drawn if law.explicit} == {1, 2}
