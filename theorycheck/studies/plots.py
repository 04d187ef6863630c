"""A study's pictures: an overview of the verdicts, and each claim's own."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, get_args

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


def study(result: StudyResult) -> Iterator[Picture]:
    if result.claims:
        caption = "Each claim's verdict. A dot inside its ring is the verdict that the study expects."
        yield Picture("overview", caption, partial(_overview, result), size=(4.8, 1.6 + 0.23 * len(result.claims)))
    seen: set[int] = set()
    for name, claim in result.claims.items():
        own = claim.pictures()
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
