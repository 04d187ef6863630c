"""What all plots share: the record of one, the colours, and labels that Matplotlib takes as plain text."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from theorycheck.errors import InputError, suggestion
from theorycheck.language.arithmetic import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay distinct under colour blindness.
BLUE, VERMILION, GREEN, PINK, ORANGE, SKY = COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
INK, GREY = "#222222", "#999999"
# Without these a pair of $ in a user's name would be read as mathtext, or handed to LaTeX.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
ENTRIES_IN_PAGE = 4


@dataclass(frozen=True)
class Picture:
    """A plot that can be drawn on any axes. `kind` is its name in `Result.plot`, and `size` is in inches."""

    kind: str
    caption: str
    draw: Callable[[Axes], None]
    in_page: bool = True
    size: tuple[float, float] = (4.8, 3.5)


def entries(labels: Sequence[str]) -> Iterator[tuple[int, str, bool]]:
    """Each entry's position, what it adds to a plot's kind (nothing for a scalar), and whether the page has room."""
    for i, label in enumerate(labels):
        yield i, f" {label}" * (len(labels) > 1), i < ENTRIES_IN_PAGE


def short(text: object, width: int = 24) -> str:
    """A user's name, on one line and of a length that leaves room for the plot."""
    line = "".join(c if c.isprintable() else " " for c in str(text))
    line = line if len(line) <= width else line[: width - 1] + "…"
    # A legend leaves out labels that start with an underscore.
    return re.sub("^_", " _", line)


def finish(ax: Axes, title: str, x: str, y: str, legend: bool = True) -> None:
    ax.set_title(textwrap.fill(title, 46), loc="left", fontsize=11, **PLAIN)
    ax.set_xlabel(x, **PLAIN)
    ax.set_ylabel(y, **PLAIN)
    ax.spines[["top", "right"]].set_visible(False)
    if legend and ax.get_legend_handles_labels()[0]:
        for text in ax.legend(fontsize=8.5, framealpha=0.8, edgecolor="none", loc="best").get_texts():
            text.set(**PLAIN)


def size_axis(ax: Axes, sizes: Sequence[int]) -> None:
    ax.set_xscale("log")
    shown = list(sizes)[:: -(-len(sizes) // 6)]
    ax.set_xticks(shown, [f"{n:,}" for n in shown])
    ax.set_xticks([], minor=True)
    ax.set_xlim(min(sizes) / 1.4, max(sizes) * 1.4)


def bin_edges(values: Array) -> Array:
    """Bins over the body of a sample. Values on a lattice get whole steps of it, or the bars would show false gaps."""
    low, first, third, high = np.quantile(values, [0.001, 0.25, 0.75, 0.999], method="nearest")
    if third > first:
        low, high = max(low, first - 5 * (third - first)), min(high, third + 5 * (third - first))
    if not high - low > 1e-12 * abs(high):
        return low + max(abs(low) * 1e-3, 1e-3) * (np.arange(12) - 5.5)
    count = int(np.clip(np.sqrt(len(values)), 8, 45))
    gaps = np.diff(np.unique(values[(values >= low) & (values <= high)]))
    gaps = gaps[gaps > 1e-9 * (high - low)]
    step = gaps.min() if gaps.size else high - low
    if high - low < 400 * step and np.allclose(gaps / step, np.round(gaps / step), atol=1e-3):
        width = step * np.ceil((high - low) / step / count)
        return np.arange(low - step / 2, high + width, width)
    return np.linspace(low, high, count + 1)


def density(values: Array, edges: Array) -> Array:
    """Relative to the whole sample, so that what lies beyond the bins does not inflate the rest."""
    return np.histogram(values, edges)[0] / (len(values) * np.diff(edges))


def histogram(ax: Axes, values: Array, label: str, colour: str = SKY) -> Array:
    """Draw it, say in the legend how much is cut off, and return the bins' edges."""
    edges = bin_edges(values)
    beyond = np.mean((values < edges[0]) | (values > edges[-1]))
    note = f" ({beyond:.1%} off the axis)" * bool(beyond > 0.005)
    ax.stairs(density(values, edges), edges, fill=True, color=colour, alpha=0.6, label=label + note)
    return edges


def normal_curve(ax: Axes, edges: Array, mean: float, sd: float, label: str) -> None:
    x = np.linspace(min(edges[0], mean - 3 * sd), max(edges[-1], mean + 3 * sd), 300)
    ax.plot(x, np.exp(-(((x - mean) / sd) ** 2) / 2) / (sd * np.sqrt(2 * np.pi)), color=INK, label=label)


def headroom(ax: Axes, share: float = 0.3) -> None:
    """Leave space above the data for the legend."""
    low, high = ax.get_ylim()
    ax.set_ylim(low, low * (high / low) ** (1 + share) if ax.get_yscale() == "log" else high + share * (high - low))


def plot(every: Sequence[Picture], kind: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw one plot. The first words of a kind are enough: "variance" finds "variance T[0]"."""
    from matplotlib.axes import Axes

    if not isinstance(ax, Axes | None):
        raise InputError(f"ax must be one Matplotlib Axes, but it is {type(ax).__name__}. From a grid, pass axes[0].")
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
