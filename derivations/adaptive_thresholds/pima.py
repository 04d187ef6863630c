"""Section 7: glucose thresholds for women in the top tenth of body mass index ("high") and the others ("rest").

The paper's numbers need R's defaults: interpolated quantiles, and the divisor n − 1.
"""

import math
import warnings
from functools import cache
from statistics import NormalDist
from typing import Any

import numpy as np

import theorycheck as tc
from theorycheck import thresholds
from theorycheck.studies import Inequality, Published, Simulated, Study

ALPHA, BETA, REPLICATES = 0.1, (0.01, 0.02), 5000
HIGH = "bmi > quantile(bmi, 0.9)"
SAMPLE: dict[str, Any] = {"where": "(glucose > 0) & (bmi > 0)", "quantile_method": "linear", "resamples": 0}
# The condition's class 1 is the paper's first class.
LABELS = {"high": "1", "rest": "0"}


@cache
def fit(**options: Any) -> thresholds.Thresholds:
    with warnings.catch_warnings():
        # The ties and the inadmissible resamples that they warn of are in the tables below.
        warnings.simplefilter("ignore", tc.DegenerateDataWarning)
        settings: dict[str, Any] = SAMPLE | {"ddof": 1, "rng": 0} | options
        return thresholds.fit("pima", value="glucose", by=HIGH, alpha=ALPHA, truth="test", **settings)


def each(found: thresholds.Thresholds, name: str) -> list[float]:
    return [getattr(found.classes[label], name) for label in LABELS.values()]


def tallies(found: Any) -> list[Any]:
    """Of the high class, of the rest, and of all."""
    return [*(found.classes[label] for label in LABELS.values()), found.overall]


def labelled(rows: str, columns: str, printed: str) -> dict[str, str]:
    """The cells of a printed table, by rows."""
    labels = [f"{column} ({row})" for row in rows.split() for column in columns.split()]
    return dict(zip(labels, printed.split(), strict=True))


def summary() -> list[float]:
    found = fit()
    samples = [found.values_by_class[label] for label in LABELS.values()]
    figures = []
    for x, tally in zip([*samples, np.concatenate(samples)], tallies(found.learning)):
        diabetic = tally.truth.true_positive + tally.truth.false_negative
        figures += [len(x), x.mean(), x.std(ddof=1), x.min(), x.max(), diabetic / len(x)]
    return figures


def rates(found: thresholds.Thresholds) -> list[float]:
    return [x for one in tallies(found.learning)[:2] for x in (one.alarm_rate, one.truth.tpr, one.truth.tnr)]


def contingency(found: thresholds.Thresholds) -> list[int]:
    tables = [one.truth for one in tallies(found.learning)[:2]]
    return [n for t in tables for n in (t.true_positive, t.false_negative, t.false_positive, t.true_negative)]


def limits(shift: tuple[float, float]) -> list[float]:
    return [delta + NormalDist().inv_cdf(beta) for delta, beta in zip(shift, BETA)]


def bounds(shift: tuple[float, float] = (4, 4)) -> Any:
    """p_k Ψ(Δ_k + Ψ⁻¹(β_k)), with the normal Ψ⁻¹ inside and the empirical Ψ outside, as the paper's numbers need."""
    return np.array(each(fit(), "share")) * [np.mean(fit().residuals <= limit) for limit in limits(shift)]


def optimal() -> thresholds.Thresholds:
    shares = each(fit(), "share")
    high, rest = thresholds.optimal(shares, ALPHA, bounds() / shares).g
    return fit(rule="subprobability", g=(float(rest), float(high)))


def resampled(rng: int, fixed_classes: bool) -> thresholds.Thresholds:
    return fit(resamples=REPLICATES, rng=rng, fixed_classes=fixed_classes, inadmissible="maximum")


def bootstrap_sd(found: thresholds.Thresholds) -> list[Simulated]:
    figures = []
    for label in LABELS.values():
        column = found.replicates[:, found.entries.index(f"standardised[{label}]")]
        squares = (column[np.isfinite(column)] - np.nanmean(column)) ** 2
        # The printed figure has as many resamples as this one, so their difference has twice the variance.
        sd = math.sqrt(squares.mean())
        figures.append(Simulated(sd, math.sqrt(2 * squares.var() / len(squares)) / (2 * sd)))
    return figures


def logistic_alarm_rates() -> Any:
    model = f"high = {HIGH}; x = [glucose, high]; alarm = join(1, x) @ logistic_regression(test, x) > 0"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tc.DegenerateDataWarning)
        return tc.estimate(f"{model}; [P(alarm, given=high), P(alarm, given=~high)]", "pima", **SAMPLE).value


def screening(rng: int) -> list[Simulated]:
    found = fit(inadmissible="maximum").simulate(REPLICATES, population=10_000, rng=rng)
    return [Simulated(rate.mean, math.sqrt(2) * rate.se) for rate in tallies(found)]


def conventions(claim: Any) -> list[list[Any]]:
    cases = {
        "interpolated quantiles, divisor n − 1": fit(),
        "interpolated quantiles, divisor n": fit(ddof=0),
        "left-continuous quantiles, divisor n": fit(ddof=0, quantile_method="inverted_cdf"),
    }
    rows = [
        [name, *found.cuts.values(), each(found, "n")[0], *each(found, "standardised"), *each(found, "threshold")]
        for name, found in cases.items()
    ]
    return [["convention", "BMI cut", "high", "c (high)", "c (rest)", "t (high)", "t (rest)"], *rows]


def schemes(claim: Any) -> list[list[Any]]:
    rows: list[list[Any]] = [["resamples", "sd of c (high)", "sd of c (rest)", "share with a level ≥ 1"]]
    for name, fixed in [("estimate the BMI cut again", False), ("keep each row's class, as in Section 6", True)]:
        found = resampled(claim.seed, fixed)
        rows.append([name, *(one.value for one in bootstrap_sd(found)), found.inadmissible])
    return rows


def add_to(study: Study) -> None:
    def row(id: str, statement: str, *parts: Any, source: str = "Section 7", holds: bool = True) -> None:
        study.claim(f"pima-{id}", statement, *parts, source=source, expect="confirmed" if holds else "refuted")

    def by_class(columns: str, printed: str, compute: Any) -> Published:
        return Published(labelled("high rest", columns, printed), compute)

    def overall(rule: str, printed: str, found: Any) -> Published:
        def compute() -> list[float]:
            return [found().learning.overall.truth.tpr, found().learning.overall.truth.tnr]

        return Published(labelled(rule, "TPR TNR", printed), compute)

    def constant() -> thresholds.Thresholds:
        return fit(rule="constant")

    table_1 = "76 135 31 67 199 0.63  676 121 30 44 198 0.32  752 122 31 44 199 0.35"
    row(
        "summary",
        "752 women are left, in classes of 76 and 676, with the glucose statistics of Table 1.",
        Published(labelled("high rest all", "n mean sd min max prevalence", table_1), summary),
        source="Table 1",
    )
    row(
        "proportional",
        "The proportional rule has c = −1.108 and 2.462, thresholds 100 and 195, and the counts of Table 3.",
        by_class("c", "-1.108 2.462", lambda: each(fit(), "standardised")),
        by_class("threshold", "100 195", lambda: each(fit(), "threshold")),
        by_class("g", "0.011 0.889", lambda: each(fit(), "g")),
        by_class("TP FN FP TN", "47 1 18 10  7 209 1 459", lambda: contingency(fit())),
        by_class("alarms TPR TNR", "0.855 0.979 0.36  0.012 0.032 1.00", lambda: rates(fit())),
        source="Tables 2 and 3",
    )
    row(
        "constant",
        "The constant rule has thresholds 180 and 165, and the counts of Table 4.",
        by_class("threshold", "180 165", lambda: each(constant(), "threshold")),
        by_class("TP FN FP TN", "7 41 0 28  57 159 12 448", lambda: contingency(constant())),
        by_class("alarms TPR TNR", "0.092 0.15 1.00  0.102 0.26 0.97", lambda: rates(constant())),
        source="Tables 2 and 4",
    )
    row(
        "optimal",
        "With Δ = (4, 4), the normal Ψ⁻¹(β) and the empirical Ψ, the optimal rule has bounds 0.093 and 0.8511, "
        "g = (0.0489, 0.851) and thresholds 128 and 179.",
        by_class("limit", "1.674 1.946", lambda: limits((4, 4))),
        by_class("bound", "0.093 0.8511", bounds),
        by_class("g", "0.0489 0.851", lambda: each(optimal(), "g")),
        by_class("threshold", "128 179", lambda: each(optimal(), "threshold")),
        by_class("alarms TPR TNR", "0.566 0.75 0.75  0.058 0.15 0.98", lambda: rates(optimal())),
    )
    row(
        "optimal-feasible",
        "With the text's Δ = (1, 4), the bounds b leave room for a rule of level α.",
        Inequality("sum(b) >= 1 - alpha", over=lambda: {"b": bounds((1, 4)).round(6), "alpha": ALPHA}),
        holds=False,
    )
    row(
        "power-condition",
        "The proportional rule has ĝ₂ ≤ b₂, which would give a type II error of 2% in the larger class.",
        Inequality("g <= b", over=lambda: {"g": round(each(fit(), "g")[1], 6), "b": bounds()[1].round(6)}),
        holds=False,
    )
    row(
        "bootstrap-sd",
        "The bootstrap sd of c is 0.032 and 0.083, when each resample estimates the BMI cut again.",
        by_class("sd", "0.032 0.083", lambda rng: bootstrap_sd(resampled(rng, fixed_classes=False))),
    )
    row(
        "bootstrap-sd-fixed-classes",
        "The bootstrap of Section 6, in which each row keeps its class, gives those figures.",
        by_class("sd", "0.032 0.083", lambda rng: bootstrap_sd(resampled(rng, fixed_classes=True))),
        holds=False,
    )
    row(
        "overall-rates",
        "Overall, TPR and TNR are 0.277 and 0.85 for the proportional rule, 0.29 and 0.84 for the constant rule, "
        "and 0.31 and 0.83 for the optimal rule.",
        overall("proportional", "0.277 0.85", fit),
        overall("constant", "0.29 0.84", constant),
        overall("optimal", "0.31 0.83", optimal),
        source="Table 2",
        holds=False,
    )
    row(
        "logistic-regression",
        "Logistic regression on glucose and the class, cut at 0.5, has alarm rates 0.14 and 0.08.",
        by_class("alarms", "0.14 0.08", logistic_alarm_rates),
        source="Table 2",
        holds=False,
    )
    row(
        "screening",
        "In the screening simulation the alarm rates are 85.187% and 1.329% by class, and 9.715% overall.",
        Published(labelled("high rest all", "alarms", "85.187% 1.329% 9.715%"), screening),
        source="Section 7.2",
        holds=False,
    )
    study.table(
        "pima-conventions",
        "Pima: the proportional rule under three conventions",
        conventions,
        claims=["pima-proportional"],
    )
    study.table("pima-bootstrap", "Pima: two ways to resample", schemes, claims=["pima-bootstrap-sd"])
