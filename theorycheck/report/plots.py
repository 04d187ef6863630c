"""Which plots each result has, and `Result.plot`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, get_args

from theorycheck.errors import InputError, suggestion
from theorycheck.report import data_plots, influence_plots, simulation_plots
from theorycheck.report.canvas import GREY, INK, PLAIN, Picture, finish, short
from theorycheck.results import Verdict

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from theorycheck.studies import StudyResult

_TONES = dict(zip(get_args(Verdict), ("#17803d", "#d12f2f", "#a86a00", "#9048c8")))


def _overview(result: StudyResult, ax: Axes) -> None:
    claims = list(result.claims.values())
    found, expected = [one.verdict for one in claims], [one.expected for one in claims]
    columns, rows = list(_TONES), range(len(claims))
    ax.hlines(rows, -0.5, len(columns) - 0.5, color=GREY, linewidth=0.4, zorder=0)
    ax.scatter(list(map(columns.index, expected)), rows, 130, facecolors="white", edgecolors=INK, linewidths=0.8)
    ax.scatter(list(map(columns.index, found)), rows, 50, [_TONES[verdict] for verdict in found])
    ax.set_yticks(rows, [short(name, 36) for name in result.claims], fontsize=8.5, **PLAIN)
    ax.set_xticks(range(len(columns)), columns, fontsize=8.5, rotation=35, ha="right", rotation_mode="anchor")
    ax.set(xlim=(-0.5, len(columns) - 0.5), ylim=(len(claims) - 0.4, -0.6))
    finish(ax, "Found ● and expected ○", "", "")


def _study(result: StudyResult) -> Iterator[Picture]:
    if result.claims:
        caption = "Each claim's verdict. A dot inside its ring is the verdict that the study expects."
        yield Picture("overview", caption, partial(_overview, result), size=(4.8, 1.6 + 0.23 * len(result.claims)))
    seen: set[int] = set()
    for name, claim in result.claims.items():
        own = pictures(claim)
        # Of each claim the page shows the evidence that decides it: the variances and the limit, or the counterexample.
        main = [
            next((one.kind for one in own if one.kind.split()[0] == kind), None)
            for kind in ("variance", "distribution", *["claim"] * (claim.verdict == "refuted"))
        ]
        for one in own:
            # Claims can share one simulation, which is shown once.
            in_page = one.kind in main and id(claim.result) not in seen
            yield replace(one, kind=f"{name} {one.kind}", caption=f"{name}: {one.caption}", in_page=in_page)
        seen.add(id(claim.result))


def pictures(result: Any) -> list[Picture]:
    """Every plot of a result, the main one first. Classes are told by name, as in `outline`, to keep imports light."""
    match type(result).__name__:
        case "Derivation":
            return [*influence_plots.influence(result), *simulation_plots.second_order(result.limit)]
        case "Verification":
            derived = influence_plots.influence(result.derivation) if result.derivation else ()
            simulated = list(simulation_plots.simulation(result))
            return [*simulated[:1], *derived, *simulated[1:]]
        case "Sweep":
            return list(simulation_plots.sweep(result))
        case "ClaimCheck":
            return [*influence_plots.claim(result), *pictures(result.derivation)]
        case "Estimate":
            return [*data_plots.bootstrap(result), *data_plots.influence_values(result)]
        case "Bootstrap":
            return list(data_plots.bootstrap(result))
        case "Thresholds":
            return list(data_plots.thresholds(result))
        case "StudyResult":
            return list(_study(result))
        case "ClaimResult":
            return pictures(result.result)
    return []


def plot(result: Any, kind: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw one plot. The first words of a kind are enough: "variance" finds "variance T[0]"."""
    from matplotlib.axes import Axes

    if not isinstance(ax, Axes | None):
        raise InputError(f"ax must be one Matplotlib Axes, but it is {type(ax).__name__}. From a grid, pass axes[0].")
    every = pictures(result)
    if not every:
        raise InputError(
            "This result has nothing to plot. A plot needs a law under which the functional is regular, "
            "a simulation, or resamples of data."
        )
    matches = [one for one in every if one.kind == kind] or [
        one for one in every if kind is None or one.kind.startswith(f"{kind} ")
    ]
    if not matches:
        kinds = [one.kind for one in every]
        raise InputError(
            f"This result has no plot {kind!r}.{suggestion(str(kind), kinds)} Its kinds are: {', '.join(kinds)}."
        )
    if ax is None:
        # Through pyplot, so that a notebook or plt.show() displays it.
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=matches[0].size, layout="constrained")
    matches[0].draw(ax)
    return ax
