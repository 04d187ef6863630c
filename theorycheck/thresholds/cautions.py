"""Warnings about fitted thresholds."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy import special

from theorycheck.language.arithmetic import Array
from theorycheck.thresholds import screening
from theorycheck.thresholds.functional import Model
from theorycheck.thresholds.result import ClassThreshold


def about_classes(fitted: Mapping[str, ClassThreshold], values: Array, model: Model) -> list[str]:
    how, rule = model.how, model.rule
    cautions, each = [], list(fitted.items())
    if len(each) == 1:
        cautions.append(f'Every row is in class "{each[0][0]}", so there is nothing to adapt to. Check --by.')
    for label, one in each:
        if one.level == 0:
            cautions.append(f'Class "{label}" has level 0, so its threshold is −∞ and every row of it alarms.')
        elif not model.known and len(values) * min(one.level, 1 - one.level) < 1 - 1e-9:
            cautions.append(
                f'The level of class "{label}", {one.level:.6g}, lies beyond what {len(values):,} rows can resolve. '
                f"Its threshold rests on the {'largest' if one.level > 0.5 else 'smallest'} residual, and its "
                "standard errors are unreliable. Use more rows, or a known psi."
            )
    if how.truncate is not None and (beyond := float(np.mean(abs(values) > how.truncate))) > 0.05:
        cautions.append(
            f"{beyond:.1%} of the measurements lie beyond ±{how.truncate:g} and count as 0 in the mean and sd, which "
            "are then biased. Raise --truncate, or centre the measurements first."
        )
    if rule.name == "modified":
        sizes, count = sorted(one.n for _, one in each), len(rule.small)
        if sizes[count - 1] == sizes[count]:
            cautions.append(
                f"Classes of {sizes[count]} rows fall on both sides of the modified rule's split; the first ones "
                "count as small. Choose --small so that equal classes stay together."
            )
    return cautions


def about_misfit(learning: screening.Screening, nominal: float) -> list[str]:
    """The rate is the nominal one only if U has the one continuous law Ψ in every class."""
    alarms, n = learning.overall.alarms, learning.overall.n
    tail = min(special.bdtr(alarms, n, nominal), special.bdtrc(alarms - 1, n, nominal) if alarms else 1)
    if tail > 1e-3 or abs(alarms / n - nominal) < 0.1 * nominal:
        return []
    return [
        f"{100 * alarms / n:.3g}% of the learning sample alarms, where the rule intends {100 * nominal:.3g}%. The "
        "standardised measurements are heavily tied, differ in law between the classes, or do not follow psi."
    ]
