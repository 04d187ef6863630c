"""Hand the functional to the engine, and put its answer in terms of classes."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from theorycheck.checks.estimation import Estimate, estimate
from theorycheck.errors import DegenerateDataWarning
from theorycheck.language.arithmetic import Array
from theorycheck.sampling import rules
from theorycheck.thresholds.arguments import listing
from theorycheck.thresholds.functional import Design, Functional


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """`estimate` starts with the functional's entries. `inadmissible` counts resamples with a level outside (0, 1)."""

    estimate: Estimate
    inadmissible: int
    warnings: list[str]


def _reworded(messages: Sequence[str], functional: Functional, labels: Sequence[str], layout: Design) -> list[str]:
    """The engine's other warnings in the user's words. Those that differ only in the entries they name become one."""
    words = {"U": "the standardised measurement", **layout.meanings}
    for k, label in enumerate(labels):
        words[f"c{k}"] = f'the standardised threshold of class "{label}"'
        words[f"limit{k}"] = f'the highest threshold that keeps the power of class "{label}"'
    # The class of each entry; the entries that only watch the resamples come after these.
    owners = dict(enumerate(functional.finite * 2))
    grouped: dict[str, set[int]] = {}
    for message in messages:
        entries = [int(i) for i in re.findall(r"T\[(\d+)\]", message)]
        named = {owners[i] for i in entries if i in owners}
        if " failed and are left out" not in message and (named or not entries):
            grouped.setdefault(re.sub(r"T\[\d+\](, T\[\d+\])*", "T", message), set()).update(named)
    found = []
    for message, named in grouped.items():
        words["T"] = f"threshold in class{'es' * (len(named) > 1)} {listing([labels[k] for k in sorted(named)])}"
        text = re.sub(r"\w+", lambda match: words.get(match[0], match[0]), message.replace(" of T ", " of the T "))
        found.append(f"The {text[4:]}" if text.startswith("the ") else text)
    return found


def _share(count: int, total: int) -> str:
    return f"{count:,} of {total:,} resamples ({count / total:.1%})"


def _why_inadmissible(labels: Sequence[str], levels: Array, sizes: Array, optimal: bool) -> str:
    top, rare, n = int(levels.argmax()), int(sizes.argmin()), sizes.sum()
    if optimal:
        low = int(np.where(levels > 0, levels, np.inf).argmin())
        reason = f'The lowest level, {levels[low]:.4g} in class "{labels[low]}", takes up all the sampling error.'
    else:
        reason = f'The highest level is {levels[top]:.4g}, in class "{labels[top]}"; a larger alpha lowers it.'
    # A class that a resample misses has share 0, and so no usable level.
    if (missed := (1 - sizes[rare] / n) ** n) > 1e-3:
        reason += f' Class "{labels[rare]}" is so small that {missed:.1%} of resamples miss it; consider merging it.'
    return reason


def uncertainty(
    functional: Functional, layout: Design, labels: Sequence[str], sizes: Array, levels: Array,
    *, optimal: bool, known: bool, capped: bool, **options: Any,
) -> Uncertainty:  # fmt: skip
    own = functional.entries
    # Further entries let the resamples be watched. p0 keeps the formula a functional when no threshold is estimated.
    watched = ["slack"] if optimal else [f"s{k}" for k in functional.finite] if capped else ["p0"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DegenerateDataWarning)
        found = estimate(functional.text(own + watched), layout.columns, **options)
    failures, extra, cautions = dict(found.failures), found.replicates[:, len(own) :], []
    # A known Ψ⁻¹ is undefined beyond (0, 1), where a sample quantile has a failure of its own.
    outside = failures.pop(rules.UNDEFINED if known else rules.LEVEL, 0)
    over = int((extra >= 1).any(axis=1).sum()) if capped and not optimal else 0
    if outside or over:
        fates = [f"{over if outside else 'they'} get their largest residual as the threshold"] * bool(over)
        fates += [f"{outside if over else 'they'} are left out, so the bootstrap may understate the error"] * bool(
            outside
        )
        cautions.append(
            f"{_share(outside + over, found.resamples)} are inadmissible, with a level outside (0, 1): "
            f"{' and '.join(fates)}. {_why_inadmissible(labels, levels, sizes, optimal)}"
        )
    if optimal and (short := int((extra[:, 0] < -1e-12).sum())):
        cautions.append(
            f"The programme is infeasible in {_share(short, found.resamples)}. They are kept, with the false-alarm "
            "rate held at alpha and less power than was asked for in the favoured class."
        )
    cautions += [
        f"{_share(count, found.resamples)} failed from {cause} and are left out." for cause, count in failures.items()
    ]
    return Uncertainty(found, outside + over, cautions + _reworded(found.warnings, functional, labels, layout))
