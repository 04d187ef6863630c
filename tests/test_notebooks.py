"""Run each lesson, then hold its exercise and the numbers in its prose against what it computed."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

LESSONS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))

# Words of the prose, and what must be true in the kernel for them to stand.
PROSE = {
    "1-delta-method": {
        "takes the statement as it stands": "'V = σ² g′(μ)²' in repr(any_g)",
        "it is 1 both times": "all(abs(one.covariance[0, 0] - 1) < 1e-8 for one in by_scale.values())",
        "$-0.9$, $0$ and $3$": "np.allclose(slopes, [-0.9, 0, 3])",
        "the influence is $-4$": "np.allclose(variance.influence_values({'X': [0, 2, 4]})[:, 0], [0, -4, 0])",
        "about 2% of the variance": "0.015 < verified.sizes[0].remainder.value[0] < 0.025",
        "falls like $1/n$": "10 < verified.sizes[0].remainder.value[0] / verified.sizes[2].remainder.value[0] < 25",
        "`verify` simulates": "verified.verdict == 'confirmed'",
    },
    "2-quantiles": {
        "the square of its mean slope": "'E[ψ(X, θ)²]/' in repr(sandwich)",
        r"1 against $\pi/2": ("np.allclose([r.covariance[0, 0] for r in contest.values()][:2], [1, np.pi/2])"),
        "the median wins, 1 against 2": "np.allclose([r.covariance[0, 0] for r in contest.values()][2:], [2, 1])",
        "It only halves": "2.5 < median.sizes[0].remainder.value[0] / median.sizes[2].remainder.value[0] < 6",
        "The limit theorem holds": "median.verdict == 'confirmed'",
    },
    "3-estimated-mean-and-sd": {
        "1.10 against 2.92": "[round(r.covariance[0, 0], 2) for r in (estimated, known)] == [1.10, 2.92]",
        "from 0.25 to 0.09": "[round(r.covariance[30, 30], 2) for r in (ordinary, residual)] == [0.25, 0.09]",
        "from 1.36 to 0.91": "np.allclose([r.band.critical for r in (ordinary, residual)], [1.36, 0.91], atol=0.015)",
        "from 3.27 to 4.63": "[round(r.covariance[0, 0], 2) for r in (heavy_known, heavy_estimated)] == [3.27, 4.63]",
        "as on the left": "np.allclose(*slopes['dΣ = Σ'].values())",
        "too steep": "np.divide(*(dR[0, 1] for dR in list(slopes.values())[1].values())) < 0.7",
        "$K$ is the matrix $J$": "'K = (I ⊗ R + R ⊗ I)⁻¹' in repr(root)",
        "autodiff checks it": "root.verdict == 'confirmed'",
    },
    "4-when-it-fails": {
        r"\to \chi^2_1": "square.cause == 'zero-derivative' and np.allclose(square.derivation.limit.weights, [1])",
        "come much closer": "np.mean(gaps[m]) < np.mean(gaps[n]) / 2",
        "the bootstrap fails again": "(kink.checks[-1].name, kink.checks[-1].verdict) == ('bootstrap', 'refuted')",
        "The observed exponent is near that": "abs(heavy.rate.exponent[0] - 1/3) < 0.06",
        r"$4\mu^2 = 0.01$": "np.isclose(near.covariance[0, 0], 0.01)",
        "50% above its limit": "abs((s := near.sizes[-1].monte_carlo).variance[0] - 0.015) < 4 * s.se[0]",
        "the verdict is `inconclusive`": "near.verdict == 'inconclusive'",
        r"$-\chi^2_1/4$": "np.allclose(tc.derive('var(X)', 'X ~ bernoulli(0.5)').limit.weights, [-0.25])",
    },
    "5-adaptive-thresholds": {
        "0.115 and 0.435": "np.allclose(shares[missing][[0, -1]], [0.115, 0.435], atol=0.003)",
        "To test the limit theorem": "limit_theorem.verdict == 'confirmed'",
        "leaves 752": "proportional.n == 752",
        "135 against 121": "[round(proportional.classes[k].mean) for k in '10'] == [135, 121]",
        "180 against 165": "[round(constant.classes[k].threshold) for k in '10'] == [180, 165]",
        "100 against 195": "[round(proportional.classes[k].threshold) for k in '10'] == [100, 195]",
        "47 of the 48": "((t := proportional.learning.classes['1'].truth).true_positive, t.false_negative) == (47, 1)",
        "constant rule catches 7": "constant.learning.classes['1'].truth.true_positive == 7",
        "7 of 216": "((t := proportional.learning.classes['0'].truth).true_positive, t.false_negative) == (7, 209)",
        "down from 57": "constant.learning.classes['0'].truth.true_positive == 57",
        "54 against 64": "[r.learning.overall.truth.true_positive for r in (proportional, constant)] == [54, 64]",
        "$-1.108$ for class 1 and $2.462$": (
            "[round(proportional.classes[k].standardised, 3) for k in '10'] == [-1.108, 2.462]"
        ),
        "near 0.03 and 0.08": (
            "[round(proportional.classes[k].standardised_se.bootstrap, 2) for k in '10'] == [0.03, 0.08]"
        ),
        "They grow": (
            "all(fixed.classes[k].standardised_se.bootstrap > proportional.classes[k].standardised_se.bootstrap"
            " for k in '10')"
        ),
        "about a tenth of the resamples": "0.08 < fixed.inadmissible < 0.13",
        "a standard error or so": "1 < (0.115 - (p := fixed.classes['1'].share)) / np.sqrt(p * (1 - p) / 752) < 1.5",
    },
    "6-designs": {
        "the same four times": "len({r.influence for r in results.values()}) == 1",
        "count it five times": "np.isclose(variances[2] - variances[1], 5 * (variances[0] - variances[1]))",
        "the variance for independent rows": "abs(verified.ordinary_bootstrap.variance[0] / variances[0] - 1) < 0.2",
        "far too small": "naive.se.delta[0] < 0.7 * clustered.se.delta[0]",
    },
    "7-survival": {
        "from 2.3 at $t = 1$ to 12.7": "list(hazard.covariance.diagonal()[[10, 20]].round(1)) == [2.3, 12.7]",
        "independent increments": "np.allclose(hazard.covariance[10, 10:], hazard.covariance[10, 10], rtol=1e-4)",
        "multiplies the kernel": (
            "np.allclose(survival.covariance, np.outer(survival.value, survival.value) * hazard.covariance, atol=1e-4)"
        ),
        "always higher": "(exponential.value > product.value + 0.01).all()",
    },
}


def tagged(notebook, tag):
    return [cell for cell in notebook.cells if tag in cell.metadata.get("tags", ())]


def test_every_lesson_has_its_prose_checked():
    assert [path.stem for path in LESSONS] == list(PROSE)


@pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)
def test_a_lesson_is_stored_unrun_with_its_solution_folded(path):
    notebook = nbformat.read(path, 4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)
    assert tagged(notebook, "prediction")
    assert tagged(notebook, "solution")[0].source.startswith("<details>")
    prose = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    assert [words for words in PROSE[path.stem] if words not in prose] == []


@pytest.mark.slow
@pytest.mark.notebooks
@pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)
def test_a_lesson_runs_and_says_what_is_true(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, 4)
    lesson = list(notebook.cells)
    (marking,), (folded,) = tagged(notebook, "marking"), tagged(notebook, "solution")
    solution = re.search(r"```python\n(.*?)```", folded.source, re.DOTALL)[1]
    notebook.cells += map(
        nbformat.v4.new_code_cell,
        [
            *(f"assert {fact}, {words!r}" for words, fact in PROSE[path.stem].items()),
            "assert mark.verdict == 'refuted', mark",
            solution,
            marking.source,
            "assert mark.verdict == 'confirmed', mark",
        ],
    )
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in lesson for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", {}) for output in outputs) >= 3
    assert [output.text for output in outputs if output.get("name") == "stderr" and "Warning" in output.text] == []
