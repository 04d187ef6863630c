"""A claimed influence function or variance against the true one."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from theorycheck.exact.plots import is_discrete, roles
from theorycheck.report.canvas import BLUE, INK, VERMILION, Picture, finish, headroom, short

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from theorycheck.claims.checking import ClaimCheck


def _mark(ax: Axes, x: list[float], y: list[float]) -> None:
    ax.plot(x, y, ":D", color=INK, markerfacecolor="none", markersize=7, label="counterexample", zorder=3)


def _claimed_influence(result: ClaimCheck, ax: Axes) -> None:
    curves, example = result.curves, result.counterexample
    assert curves is not None
    measured, _ = roles(curves.points)
    title = "Claimed and true influence" + (f" of {example.entry}" if example and example.entry != "T" else "")
    if len(measured) == 1:
        # Dots, since the points belong to several classes and lie on both sides of jumps.
        x = curves.points[measured[0]]
        ax.plot(x, curves.true, "o", color=BLUE, markersize=5, alpha=0.5, markeredgewidth=0, label="true")
        ax.plot(x, curves.claimed, ".", color=VERMILION, markersize=3 if len(set(x)) > 12 else 6, label="claimed")
        if example and example.point:
            _mark(ax, [example.point[measured[0]]] * 2, [example.claimed, example.true])
        ax.locator_params(axis="x", integer=is_discrete(x))
        headroom(ax, 0.15)
        finish(ax, title, short(measured[0]), "IF")
    else:
        ax.plot(curves.true, curves.claimed, ".", color=VERMILION, markersize=4, label="points of the law")
        ax.axline((0, 0), slope=1, color=BLUE, linewidth=1, label="claimed = true")
        if example:
            _mark(ax, [example.true], [example.claimed])
        finish(ax, title, "true IF", "claimed IF")


def _claimed_variance(result: ClaimCheck, ax: Axes) -> None:
    example = result.counterexample
    assert example is not None
    values = [example.claimed, example.true]
    bars = ax.bar(["claimed", "true"], np.nan_to_num(values, posinf=0, neginf=0), 0.5, color=[VERMILION, BLUE])
    ax.bar_label(bars, [f"{value:.6g}" for value in values], padding=2)
    headroom(ax, 0.08)
    finish(ax, "Claimed and true variance" + f" of {example.entry}" * (example.entry != "T"), "", "asymptotic variance")


def claim(result: ClaimCheck) -> Iterator[Picture]:
    law = result.counterexample.law if result.counterexample else result.derivation.law
    law = law or next((trial.law for trial in result.trials if trial.verdict == result.verdict), None)
    if result.curves is not None:
        caption = f"The claimed and the true influence function at points of the law {law}."
        yield Picture("claim", caption, partial(_claimed_influence, result))
    elif result.counterexample is not None:
        caption = f"The claimed and the true asymptotic variance under the law {law}."
        yield Picture("claim", caption, partial(_claimed_variance, result))
