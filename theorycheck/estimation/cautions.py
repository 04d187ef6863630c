"""Warnings about what an estimate's resamples and standard errors show."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from theorycheck.errors import DegenerateDataWarning
from theorycheck.language import graph
from theorycheck.language.arithmetic import Array
from theorycheck.sampling.resampling import Replicates, Resampler

# Fewer resamples than this are too noisy to be held against anything.
_ENOUGH = 100
# With more than this share of the resamples on one side of the estimate, their bias exceeds their spread.
_ONE_SIDED = 0.9
# In a regular case of ordinary size, the two standard errors are well within this factor of each other.
_DISAGREE = 1.5


@dataclass(frozen=True)
class Wording:
    """`entries` names the entries at these positions. A caller that explains failed resamples itself says so."""

    entries: Callable[[Sequence[int]], list[str]]
    reports_failures: bool = True

    def of(self, chosen: Array) -> list[str]:
        return self.entries(np.flatnonzero(chosen).tolist())


def by_labels(labels: Sequence[str]) -> Wording:
    return Wording(lambda positions: [labels[i] for i in positions])


def _is_estimated(resampler: Resampler) -> Array:
    return np.array([bool(graph.parts_in(output)) for output in resampler.outputs])


def about_resamples(resampler: Resampler, value: Array, found: Replicates, se: Array, words: Wording) -> Iterator[str]:
    yield from resampler.original.cautions
    total = len(found.values)
    if (failed := found.failures.total()) and words.reports_failures:
        causes = "; ".join(f"{count} from {cause}" for cause, count in found.failures.most_common())
        yield f"{failed} of {total} resamples ({failed / total:.1%}) failed and are left out: {causes}."
    for i, column in enumerate(found.values.T):
        counts = {"+∞": np.isposinf(column).sum(), "−∞": np.isneginf(column).sum()}
        tails = " and ".join(f"{sign} in {count}" for sign, count in counts.items() if count)
        for label in words.entries([i] if tails else []):
            yield (
                f"The value of {label} is infinite in some resamples ({tails} of {total}), as when a cell is "
                "empty or a regression is separated. They count in the tails of a bootstrap interval, but the "
                "bootstrap standard error leaves them out and is too small."
            )
    if fixed := words.of((se == 0) & ~np.isinf(found.values).any(axis=0) & _is_estimated(resampler)):
        why = (
            "no row bears on the curve there, as before a first event" if resampler.curve else "the data are degenerate"
        )
        yield (
            f"Every resample gives the same value of {', '.join(fixed)}: {why}, and a standard error "
            "of 0 does not mean certainty."
        )
    kept = found.values[found.succeeded]
    one_side = np.maximum((kept < value).sum(axis=0), (kept > value).sum(axis=0))
    if len(kept) >= _ENOUGH and (biased := words.of(one_side > _ONE_SIDED * len(kept))):
        smoothed = resampler.scheme.name == "smoothed"
        advice = " Noise breaks ties, so on tied data use the ordinary scheme." if smoothed else ""
        yield (
            f"Over {_ONE_SIDED:.0%} of the resamples fall on one side of the estimate of {', '.join(biased)}. "
            f"Their bias exceeds their spread, so bootstrap intervals are unreliable.{advice}"
        )


def about_errors(
    resampler: Resampler, value: Array, found: Replicates, delta: Array, resampled: Array, words: Wording
) -> Iterator[str]:
    """`delta` and `resampled` are the two standard errors."""
    for label in words.of((delta == 0) & _is_estimated(resampler) & (len(found.values) == 0)):
        yield (
            f"The influence values of {label} do not vary: the data are degenerate, and a standard error of 0 "
            "does not mean certainty."
        )
    for label in words.of(~np.isfinite(delta)):
        yield f"The influence values of {label} are undefined on these data: there is no delta-method standard error."
    apart = np.maximum(delta, resampled) > _DISAGREE * np.minimum(delta, resampled) + 1e-12 * abs(value)
    for label in words.of(apart & np.isfinite(delta) & (found.succeeded.sum() >= _ENOUGH)):
        yield (
            f"The two standard errors of {label} differ by more than half. The sample may be too small or "
            "too tied for the limit theorem, or the functional near a non-regular point."
        )


def once_for_a_curve(cautions: Sequence[str]) -> tuple[str, ...]:
    """Warnings that differ only in their numbers come from different points, and the first stands for all."""
    alike: dict[str, list[str]] = {}
    for caution in cautions:
        alike.setdefault(re.sub(r"-?\d[\d.,]*(e[+-]?\d+)?", "", caution), []).append(caution)
    return tuple(
        first + (f" This goes for {len(rest) + 1} points in all." if rest else "") for first, *rest in alike.values()
    )


def warn(messages: Sequence[str]) -> None:
    for message in messages:
        warnings.warn(message, DegenerateDataWarning, stacklevel=3)
