"""What is shown of fitted thresholds."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from theorycheck.report.blocks import Block, Caution, Facts, Heading, Paragraph, Table, figure

if TYPE_CHECKING:
    from theorycheck.thresholds.result import Thresholds
    from theorycheck.thresholds.screening import Monitoring, Screening
    from theorycheck.thresholds.simulation import Simulation

_ALL = "(all)"


def _percent(rate: float, places: int = 1) -> str:
    return "–" if math.isnan(rate) else f"{rate:.{places}%}"


def _raw(value: float, sd: float) -> str:
    """To a ten-thousandth of the spread or finer, however far from 0 the measurements lie."""
    return figure(value, 6 + max(0, int(math.log10(abs(value) / sd)) - 1) if math.isfinite(value) and value else 6)


def _facts(result: Thresholds) -> Facts:
    options = [
        f"{name} = {', '.join(map(figure, x)) if isinstance(x, list) else x}" for name, x in result.rule_options.items()
    ]
    how = {"classwise": "by each class's mean and sd", "marginal": "by the overall mean and sd", "none": "no"}
    scaling = how[result.standardise] + f" (divisor n{' − 1' * result.ddof})" * (result.standardise != "none")
    scaling += "" if result.truncate is None else f", truncated at ±{result.truncate:g}"
    method = "left-continuous" if result.quantile_method == "inverted_cdf" else result.quantile_method
    method = method if result.degree is None else f"degree-{result.degree} Bernstein–Durrmeyer"
    unit = f" windows of {result.window} rows, not overlapping" * (result.window > 1)
    pairs = [
        ("Rule", "; ".join([f"{result.rule}, with false-alarm rate {result.alpha:g}", *options])),
        ("Measurement", result.variables["X"]),
        (
            "Classes",
            " / ".join(result.by) + " (1 where a condition holds, else 0)" * any({*"<>=≤≥≠"} & {*x} for x in result.by),
        ),
        *(("Cut", f"{name} = {figure(cut, 8)}") for name, cut in result.cuts.items()),
        ("Standardised", scaling),
        ("Ψ", f"empirical, with {method} quantiles" if result.psi == "empirical" else f"{result.psi}, taken as known"),
        ("Rows", f"{result.n:,}{unit}" + f" ({result.dropped:,} dropped for missing values)" * bool(result.dropped)),
    ]
    pairs += [(name, column) for name, column in (("Weights", result.weights), ("Clusters", result.cluster)) if column]
    if result.resamples:
        cuts = ", cuts estimated again in each" if result.cuts_resampled else ", classes fixed" * bool(result.cuts)
        pairs.append(("Bootstrap", f"{result.resamples:,} resamples{cuts}, seed {result.seed}"))
    return Facts(pairs)


def _thresholds(result: Thresholds) -> list[Block]:
    raw, standardised = [], []
    for label, one in result.classes.items():
        ends = "–" if math.isnan(one.interval[0]) else " to ".join(_raw(end, one.sd) for end in one.interval)
        errors = [figure(x, 3) for se in (one.se, one.standardised_se) for x in (se.delta, se.bootstrap)]
        raw.append([label, f"{one.n:,}", _raw(one.threshold, one.sd), *errors[:2], ends])
        standardised.append([
            label, figure(one.share, 4), figure(one.level, 5), _raw(one.mean, one.sd), figure(one.sd, 5),
            figure(one.standardised, 5), *errors[2:],
        ])  # fmt: skip
    both, kind = ("se (delta)", "se (bootstrap)"), "percentile" if result.resamples else "Wald"
    return [
        Heading("Thresholds: a value above its class's threshold alarms"),
        Table(("class", "rows", "threshold", *both, f"95% {kind} interval"), raw),
        Heading("Standardised thresholds: Ψ⁻¹(level), so that threshold = mean + sd × standardised"),
        Table(("class", "share", "level", "mean", "sd", "standardised", *both), standardised),
    ]


def _power(result: Thresholds) -> list[Block]:
    blocks: list[Block] = []
    if (best := result.optimum) is not None:
        rows = [[label, figure(g, 4), figure(bound, 4)] for label, g, bound in zip(result.classes, best.g, best.bounds)]
        blocks += [Heading("The optimal programme: g = share × level"), Table(("class", "g", "upper bound"), rows)]
    if (power := result.power) is not None:
        each = zip(result.classes, power.shift, power.scale, power.conditional, power.conditional_run_length)
        rows = [[label, figure(d), figure(s), _percent(rate, 2), figure(run, 4)] for label, d, s, rate, run in each]
        rows.append([_ALL, "", "", _percent(power.marginal, 2), figure(power.run_length, 4)])
        blocks += [
            Heading("Power if the standardised measurement U becomes shift + scale × U"),
            Table(("class", "shift", "scale", "power", "mean run length"), rows),
        ]
        if result.window > 1:
            blocks.append(
                Paragraph(("Shifts are those of a whole window, and run lengths count windows that do not overlap.",))
            )
    return blocks


def _alarms(title: str, screening: Screening) -> list[Block]:
    headers, rows = ["class", "rows", "alarms", "alarm rate"], []
    for label, one in [*screening.classes.items(), (_ALL, screening.overall)]:
        rows.append([label, f"{one.n:,}", f"{one.alarms:,}", _percent(one.alarm_rate)])
        if (t := one.truth) is not None:
            counts = (t.true_positive, t.false_negative, t.false_positive, t.true_negative)
            rows[-1] += [_percent(t.tpr), _percent(t.tnr), *(f"{count:,}" for count in counts)]
    if screening.overall.truth is not None:
        headers += ["TPR", "TNR", "true pos.", "false neg.", "false pos.", "true neg."]
    return [Heading(title), Table(headers, rows), *(Paragraph((note,)) for note in screening.notes)]


def _monitoring(found: Monitoring, result: Thresholds) -> list[Block]:
    text = f"No alarm in {found.observed:,} observations."
    if (alarm := found.alarm) is not None:
        sd = result.classes[alarm.label].sd
        text = (
            f"The first alarm is at observation {found.observed:,}, {alarm.place}: {_raw(alarm.value, sd)} is above "
            f'{_raw(alarm.threshold, sd)}, the threshold of class "{alarm.label}".'
        )
    text += f" Rows skipped for missing values: {found.dropped:,}." * bool(found.dropped)
    return [Heading("Monitoring"), Paragraph((text,))]


def _simulation(found: Simulation) -> list[Block]:
    rows = [
        [label, _percent(one.mean, 2), _percent(one.se, 2), f"{_percent(one.low)} to {_percent(one.high)}"]
        for label, one in [*found.classes.items(), (_ALL, found.overall)]
    ]
    story = (
        f"In each of {found.replications:,} replications, thresholds from a resample screen {found.population:,} "
        f"resampled rows with normal noise of sd {figure(found.noise, 3)} (seed {found.seed})."
    )
    return [
        Heading("Screening simulation"),
        Table(("class", "mean alarm rate", "Monte Carlo se", "middle 90% of replications"), rows),
        Paragraph((story,)),
        *(
            Caution(f"{count:,} replications of the simulation failed from {cause} and are left out.")
            for cause, count in found.failures.items()
        ),
    ]


def thresholds(result: Thresholds, full: bool) -> list[Block]:
    blocks = [_facts(result), *_thresholds(result), *_power(result)]
    blocks += _alarms("Alarms in the learning sample", result.learning)
    if (new := result.screening) is not None:
        blocks += _alarms("Alarms in the new rows", new)
        if new.dropped:
            blocks.append(Caution(f"New rows that lack a value were not screened: {new.dropped:,}."))
    if result.monitoring is not None:
        blocks += _monitoring(result.monitoring, result)
    if result.simulation is not None:
        blocks += _simulation(result.simulation)
    blocks += [Paragraph((note,)) for note in result.notes]
    if full:
        rows = [[entry, *(figure(x, 4) for x in row)] for entry, row in zip(result.entries, result.covariance)]
        blocks += [Heading("Delta-method covariance"), Table(("", *result.entries), rows)] * (len(rows) <= 6)
        pairs = [("Formula", result.formula), *result.variables.items()]
        blocks += [Heading("The functional, for derive and verify"), Facts(pairs, ("Formula",))]
    if result.partial:
        blocks.append(Caution("Partial result: the run was stopped, and only the resamples finished so far are used."))
    return [*blocks, *map(Caution, result.warnings)]
