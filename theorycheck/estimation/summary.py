"""What an estimate reports about its design, and what it warns of."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from theorycheck.designs import UNIT, WEIGHT, Design
from theorycheck.designs.serial import Serial
from theorycheck.designs.survey import Survey
from theorycheck.language.arithmetic import Array
from theorycheck.sampling.resampling import Resampler

# With fewer degrees of freedom than this, cluster-robust intervals are known to cover too little.
_FEW = 30
# Beyond this autocorrelation of the influence values, Newey and West's variance is far too small in ordinary samples.
_PERSISTENT = 0.9


@dataclass(frozen=True)
class DesignSummary:
    """`effect` is each entry's variance ÷ what it would be in a simple random sample of as many rows.

    `units` counts the clusters, or else the rows, in the whole design. Intervals use Student's t if there are
    `degrees_of_freedom`.
    """

    kind: str
    units: int
    strata: int
    degrees_of_freedom: int | None
    lags: int | None
    effect: Array
    weighted: bool = False

    def __str__(self) -> str:
        facts = [f"{self.units:,} {'clusters' if self.kind == 'clusters' else 'rows'}"]
        facts += [f"{self.strata:,} {'samples' if self.kind == 'unpaired' else 'strata'}"] if self.strata > 1 else []
        facts += ["weighted"] if self.weighted and self.kind != "counts" else []
        facts += [] if self.lags is None else [f"Newey–West with {self.lags} lags, blocks of {self.lags + 1}"]
        facts += [f"t on {self.degrees_of_freedom:,} degrees of freedom"] if self.degrees_of_freedom else []
        return f"{self.kind}: {', '.join(facts)}"


def summarised(
    resampler: Resampler, influence: Sequence[sp.Expr], covariance: Array, unpaired: bool
) -> DesignSummary | None:
    design, original = resampler.scheme.design, resampler.original
    if design.name == "independent":
        return None
    with np.errstate(all="ignore"):
        simple = Design().deviations(
            original.columns, resampler.influence_values(influence), original.weights, resampler.size
        )
        effect = np.diag(covariance) / (simple**2).sum(axis=1)
    units, strata = resampler.size, len(np.unique(original.codes(design.key)[0]))
    if isinstance(design, Survey):
        units, strata = int(design.units.sum()), len(design.units)
    kind, lags = "unpaired" if unpaired else design.name, design.lags if isinstance(design, Serial) else None
    return DesignSummary(
        kind,
        getattr(design, "length", units),
        strata,
        design.degrees_of_freedom,
        lags,
        effect,
        WEIGHT in original.columns,
    )


def about_design(resampler: Resampler, influence: Array | None = None) -> Iterator[str]:
    design, original = resampler.scheme.design, resampler.original
    if isinstance(design, Survey) and design.clustered:
        present = len(np.unique(original.columns[UNIT]))
        if design.degrees_of_freedom < _FEW:
            yield (
                f"There are only {design.units.sum()} clusters, which give {design.degrees_of_freedom} degrees of "
                "freedom. Intervals use Student's t, and may still be too short if the clusters differ in size."
            )
        elif present < _FEW:
            yield f"The rows that are used lie in only {present} clusters, so the standard errors are unreliable."
    if isinstance(design, Serial) and influence is not None:
        rho = design.autocorrelation(original.columns, influence, original.weights).max()
        if rho > _PERSISTENT:
            yield (
                f"The influence values have an autocorrelation of {rho:.2f}. The series may have a trend or not be "
                "stationary, and the standard errors are then far too small. Consider its differences."
            )
