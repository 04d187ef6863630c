"""The LaTeX is compiled, and TeX itself says whether anything runs off the page."""

import re
import shutil
import subprocess
from dataclasses import replace

import pytest

import theorycheck as tc
from theorycheck.language.catalogue import CATALOGUE
from theorycheck.notation import writer

LONG = " + ".join(f"mean(X^{i})" for i in range(1, 13))
WIDE = [
    "U = (X - mean(X, by=Z))/sd(X, by=Z); quantile(U, (1 - alpha)*P(Z == k)/E(share(Z)))",
    "U = inv(sqrtm(cov([X, Y]))) @ ([X, Y] - mean([X, Y])); P((U[0] <= a) & (U[1] <= b))",
    f"sqrt({LONG})/log({LONG})",
    f"2^({LONG})",
    f"inv([[{LONG}, 1], [1, mean(Y)]])[0, 0]",
    f"mean(`{'W' * 90}`)^2",
]
HOSTILE = r"""mean(`A\input{gone}%$&#_^~ Größe 日本`, given=Z == "}\end{document} ^^M $a$ \\ %")*`p\gone`"""


def compiled(text, folder):
    """The complaints in TeX's log."""
    if shutil.which("pdflatex") is None:
        pytest.skip("pdflatex is not installed")
    (folder / "out.tex").write_text(text, encoding="utf-8")
    command = ["pdflatex", "-no-shell-escape", "-interaction=nonstopmode", "out.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True)
    log = (folder / "out.log").read_text(errors="replace")
    return re.findall(r"^!.*|^Overfull \\hbox.*|^Missing character.*", log, re.MULTILINE) + ["failed"] * done.returncode


def pasted(documents):
    """The marked part of each, in a document of someone else's."""
    parts = [text[text.index("% Copy from here") : text.index("% Copy to here")] for text in documents]
    preamble = r"\documentclass{article}\usepackage{amsmath}\newtheorem{proposition}{Proposition}\begin{document}"
    return "\n".join([preamble, *parts, r"\end{document}"])


@pytest.fixture(scope="module")
def confirmed():
    return tc.derive("median(X)", "X ~ normal(0, 1)")


@pytest.mark.slow
def test_the_catalogue_and_wide_formulas_fit_the_page(tmp_path):
    formulas = [*(entry.example for entry in CATALOGUE.values() if entry.example), *WIDE]
    assert compiled(pasted(tc.derive(formula).export("latex") for formula in formulas), tmp_path) == []


def test_an_unbroken_formula_would_be_noticed(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "is_wide", lambda latex: False)
    assert any(
        "Overfull" in line
        for line in compiled(
            tc.derive(f"E(sqrt({' + '.join(f'X{i}^3' for i in range(30))}))").export("latex"), tmp_path
        )
    )


def test_users_text_stays_text(tmp_path):
    text = tc.derive(HOSTILE).export("latex")
    assert text.count(r"\end{document}") == 1 and r"\input" not in text and r"\gone" not in text
    assert compiled(text, tmp_path) == []


def test_a_confirmed_proposition_states_its_law_verdict_and_variance(confirmed, tmp_path):
    text = confirmed.export("latex")
    for expected in ("Verdict: confirmed", "normal(mean=0, sd=1)", r"\mathcal{N}(0, V)", r"\frac{\pi}{2}", "f(m) > 0"):
        assert expected in text
    assert compiled(text, tmp_path) == []


@pytest.mark.parametrize(
    ("formula", "said"), [("mean(X)^2", "second-order"), ("abs(mean(X))", "directional derivative")]
)
def test_a_non_regular_case_claims_no_normal_limit(formula, said, tmp_path):
    text = tc.derive(formula, "X ~ normal(0, 1)").export("latex")
    assert "Verdict: non-regular" in text and said in text
    assert r"\mathcal{N}" not in text and r"\begin{proposition}" not in text
    assert compiled(text, tmp_path) == []


def test_a_refuted_derivation_is_not_a_proposition(confirmed):
    assert r"\begin{proposition}" not in replace(confirmed, verdict="refuted").export("latex")


def test_designs_and_weights_compile(tmp_path):
    results = [
        tc.derive("median(X)/sd(X)", weights="W"),
        tc.derive("corr(X, lag(X, 2))"),
        tc.derive("ols(Y, X)", "G ~ clusters(3); X ~ normal(0, 1, by=G); Y ~ normal(X, 1)"),
    ]
    assert compiled(pasted(result.export("latex") for result in results), tmp_path) == []
