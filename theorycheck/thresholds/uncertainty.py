"""Hand the functional to the engine, and put its answer in terms of classes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from theorycheck.estimation.binding import Sample, bind
from theorycheck.estimation.cautions import Wording
from theorycheck.estimation.designing import Options
from theorycheck.estimation.estimates import Estimate, Request, estimate_on
from theorycheck.language.arithmetic import Array
from theorycheck.language.graph import Variable
from theorycheck.sampling import plug_in
from theorycheck.sampling.execution import Runner
from theorycheck.thresholds.arguments import listing
from theorycheck.thresholds.functional import Functional, Layout, Model


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """`estimate` starts with the functional's entries. `inadmissible` counts resamples with a level outside (0, 1)."""

    estimate: Estimate
    inadmissible: int
    warnings: list[str]


def _in_users_words(sample: Sample, labels: Sequence[str], layout: Layout) -> Sample:
    """The sample, with names for the formula's quantities that mean something to the user."""
    words, defined = {"U": "the standardised measurement"}, sample.formula.definitions
    for k, label in enumerate(labels):
        words[f"c{k}"] = f'the standardised threshold of class "{label}"'
        words[f"limit{k}"] = f'the highest threshold that keeps the power of class "{label}"'
    names = {defined[name].item(): word for name, word in words.items() if name in defined}
    names |= {Variable(name): meaning for name, meaning in layout.meanings.items()}
    return replace(sample, formula=replace(sample.formula, names={**sample.formula.names, **names}))


def _wording(functional: Functional, labels: Sequence[str]) -> Wording:
    """Entries are named by their classes, all in one phrase. Those that only watch the resamples go unnamed."""
    owners = functional.finite * 2

    def entries(positions: Sequence[int]) -> list[str]:
        named = [labels[k] for k in sorted({owners[i] for i in positions if i < len(owners)})]
        return [f"the threshold in {'classes' if len(named) > 1 else 'class'} {listing(named)}"] if named else []

    return Wording(entries, reports_failures=False)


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
    functional: Functional,
    layout: Layout,
    model: Model,
    labels: Sequence[str],
    sizes: Array,
    request: Request,
    runner: Runner,
    design: Mapping[str, Array],
) -> Uncertainty:
    """`design` has the columns "weights" and "cluster", if there are such."""
    own, optimal, capped = functional.entries, model.target is not None, model.capped
    # Further entries let the resamples be watched. p0 keeps the formula a functional when no threshold is estimated.
    watched = ["slack"] if optimal else [f"s{k}" for k in functional.finite] if capped else ["p0"]
    options = Options(
        weights="weights" if "weights" in design else None, cluster="cluster" if "cluster" in design else None
    )
    sample = _in_users_words(
        bind(functional.text(own + watched), {**layout.columns, **design}, options=options), labels, layout
    )
    found = estimate_on(sample, request, runner, _wording(functional, labels))
    failures, extra, cautions = dict(found.failures), found.replicates[:, len(own) :], []
    # A known or smoothed Ψ⁻¹ is undefined beyond (0, 1), where a sample quantile has a failure of its own.
    outside = failures.pop(plug_in.LEVEL if model.psi.quantile_text.startswith("quantile") else plug_in.UNDEFINED, 0)
    over = int((extra >= 1).any(axis=1).sum()) if capped and not optimal else 0
    if outside or over:
        fates = [f"{over if outside else 'they'} get their largest residual as the threshold"] if over else []
        if outside:
            fates.append(f"{outside if over else 'they'} are left out, so the bootstrap may understate the error")
        cautions.append(
            f"{_share(outside + over, found.resamples)} are inadmissible, with a level outside (0, 1): "
            f"{' and '.join(fates)}. {_why_inadmissible(labels, model.levels, sizes, optimal)}"
        )
    if optimal and (short := int((extra[:, 0] < -1e-12).sum())):
        cautions.append(
            f"The programme is infeasible in {_share(short, found.resamples)}. They are kept, with the false-alarm "
            "rate held at alpha and less power than was asked for in the favoured class."
        )
    cautions += [
        f"{_share(count, found.resamples)} failed from {cause} and are left out." for cause, count in failures.items()
    ]
    return Uncertainty(
        found,
        outside + over,
        cautions + [text[0].upper() + text[1:] if text.startswith("the ") else text for text in found.warnings],
    )
