"""`estimate`, `bootstrap` and exported code, against the plug-in on the same rows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats

from hunt import forms, oracle, samples
from hunt.cases import Case, entries_of, functional, text_of
from hunt.oracle import SLOPE_FLOOR, VALUE_FLOOR, Approximate
from hunt.outcomes import Finding, Outcome
from hunt.rows import Rows, Undefined
from hunt.samples import Sample
from hunt.terms import Term

ONE_TABLE = [kind for kind in samples.SAMPLES if kind is not samples.unpaired]
RESAMPLES = 20


class Reference:
    """The plug-in on a data set. A step function of the masses has no slope, so with moving edges there is none."""

    def __init__(self, entries: Sequence[Term], sample: Sample, with_slopes: bool) -> None:
        if sample.second == "lag(X)" and "lag(X)" not in text_of(entries):
            raise Undefined  # the oracle's rows lack the first, which only a lag leaves out
        self.sample = sample
        self.value = oracle.on_data(entries, sample.rows)
        self.influence = None
        if with_slopes:
            self.influence = oracle.influence(entries, sample.rows, range(len(sample.rows.mass)))
            oracle.require_regular(self.influence)
        if self.influence and sample.fixed:
            labels = sample.rows.columns[sample.fixed]
            centring = np.eye(len(labels)) - (labels[:, None] == labels) / (labels[:, None] == labels).sum(axis=0)
            self.influence = Approximate(centring @ self.influence.value, abs(centring) @ self.influence.error)

    def judge_value(self, value: Any) -> None:
        self.value.require(value, "The estimate", VALUE_FLOOR * (1 + abs(self.value.value)))

    def covariance(self, influence: Any) -> Approximate:
        """From the oracle's slopes, or failing those from the product's influence values by the design's formula."""
        rows = self.sample.rows
        if self.influence is None:
            parts = rows.weights[:, None] * (influence - rows.weights @ influence)
            error = np.zeros(parts.shape)
        else:
            parts = rows.mass[:, None] * self.influence.value
            error = rows.mass[:, None] * self.influence.error
        size = np.linalg.norm(parts, axis=0)
        bound = np.outer(size, np.linalg.norm(error, axis=0) + SLOPE_FLOOR * size)
        return Approximate(self.sample.covariance(parts), bound + bound.T + 1e-20)

    def judge(self, result: Any) -> None:
        self.judge_value(result.value)
        if self.influence is not None:
            rows = self.sample.rows
            slack = SLOPE_FLOOR * abs(self.influence.value).max(axis=0)
            self.influence.require(result.influence * (rows.weights / rows.mass)[:, None], "The influence", slack)
        covariance = self.covariance(result.influence)
        covariance.require(result.covariance, "The covariance", 0)
        Approximate(np.diag(covariance.value), np.diag(covariance.error)).require(result.se.delta**2, "se²", 0)


def estimate(case: Case) -> None:
    sample = case.sample()
    draw = case.draw(sample, depth=case.pick([2, 3]), without=case.pick([[], ["edges"]]))
    entries = entries_of(draw)
    reference = Reference(entries, sample, "edges" not in draw.used)
    level = case.pick([0.8, 0.95])
    result = case.product("estimate", text_of(entries), data=sample.table, resamples=0, level=level, **sample.options)
    reference.judge(result)
    _require_wald_interval(sample, result, level)


def _require_wald_interval(sample: Sample, result: Any, level: float) -> None:
    """A survey has Student's t on the number of units less the number of strata."""
    factor = stats.norm.ppf((1 + level) / 2)
    if {"weights", "cluster"} & set(sample.options):
        factor = stats.t.ppf((1 + level) / 2, len(np.unique(sample.table["G"])) - len(np.unique(sample.table["H"])))
    limits = result.value[:, None] + factor * np.outer(result.se.delta, [-1, 1])
    oracle.exactly(limits).require(result.interval, "The Wald interval", VALUE_FLOOR * (1 + abs(limits)))


def estimate_curve(case: Case) -> None:
    sample = case.sample(*ONE_TABLE)
    draw = case.draw(sample)
    curve = forms.curve(draw)
    entries = [curve.functional.at(t=t) for t in np.linspace(curve.low, curve.high, 6)]
    reference = Reference(entries, sample, "edges" not in draw.used)
    over = f"t={curve.low}:{curve.high}:6"
    options = {"resamples": case.pick([0, 200]), "rng": case.seed(), **sample.options}
    reference.judge(case.product("estimate", curve.functional, data=sample.table, over=over, **options))


def _require_design_kept(sample: Sample, masses: Any) -> None:
    """A resample takes whole clusters, and keeps the sizes of strata that are not a survey's."""
    factors = masses / sample.rows.weights
    if "cluster" in sample.options:
        labels = sample.rows.columns[sample.options["cluster"]]
        first = np.argmax(labels[:, None] == labels, axis=1)
        oracle.exactly(factors[:, first]).require(factors, "Within a cluster, a resample's factor", VALUE_FLOOR)
    if sample.fixed:
        members = sample.table[sample.fixed][:, None] == np.unique(sample.table[sample.fixed])
        oracle.exactly(0 * masses @ members).require((factors - 1) @ members, "A stratum's change", VALUE_FLOOR)
    if not masses.std(axis=0).any():
        raise Finding(Outcome.WRONG_NUMBER, "All the resamples are the same.")


def bootstrap(case: Case) -> None:
    """Beside the functional stands each row's share, so that every resample shows the masses that it was given."""
    sample = case.sample(*ONE_TABLE)
    entry = functional(case.draw(sample))
    reference = Reference([entry], sample, with_slopes=False)
    table = sample.table | {"Row": np.arange(len(sample.table["X"]), dtype=float)}
    labels = table["Row"][sample.used]
    formula = f"[{entry}, {', '.join(f'P(Row == {label:.0f})' for label in labels)}]"
    options = sample.options or {"scheme": case.pick(["ordinary", "ordinary", "bayesian"])}
    result = case.product("bootstrap", formula, data=table, resamples=RESAMPLES, rng=case.seed(), **options)
    reference.judge_value(result.value[:1])
    replicates = result.replicates[np.isfinite(result.replicates).all(axis=1)]
    compared = 0
    for replicate in replicates:
        drawn = replicate[1:] > VALUE_FLOOR
        rows = Rows({name: values[drawn] for name, values in sample.rows.columns.items()}, replicate[1:][drawn])
        try:
            value = oracle.on_data([entry], rows)
        except Undefined:
            continue
        compared += 1
        what = f"With the masses {replicate[1:].round(4).tolist()}, the resampled estimate"
        value.require(replicate[:1], what, VALUE_FLOOR * (1 + abs(value.value)))
    if compared < RESAMPLES / 2:
        raise Finding(Outcome.INCONCLUSIVE, f"Only {compared} resamples have a value. Failures: {result.failures}")
    _require_design_kept(sample, replicates[:, 1:])


def exported_python(case: Case) -> None:
    sample = case.sample(*ONE_TABLE)
    draw = case.draw(sample, without=["index"])
    entry = functional(draw)
    if "cox(" in entry.text or "where" in sample.options:
        raise Undefined  # by the manual, exported code has neither
    reference = Reference([entry], sample, "edges" not in draw.used)
    estimated = case.product("estimate", entry, data=sample.table, resamples=0, **sample.options)
    reference.judge(estimated)
    derived = case.product("derive", entry, weights=sample.rows.weighted_by)
    case.product.commands[-1] += " --format python"
    design = {name: value for name, value in sample.options.items() if name not in ("weights", "series")}
    with case.product.watching():
        namespace: dict[str, Any] = {}
        exec(derived.export("python"), namespace)
        answer = namespace["delta_method"](sample.table, **design)
    reference.judge_value(np.ravel(answer["estimate"]))
    if reference.influence is None and sample.rows.weighted_by:
        return  # the manual says that bandwidths may differ under weights
    covariance = reference.covariance(estimated.influence)
    covariance.require(np.reshape(answer["se"], (1, 1)) ** 2, "The exported code's se²", 0)
