"""The influence function with the autodiff points on it, and a second-order limit."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from theorycheck.language import lags
from theorycheck.language.arithmetic import Array
from theorycheck.report.canvas import (
    COLOURS,
    GREY,
    INK,
    Picture,
    entries,
    finish,
    headroom,
    histogram,
    short,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from theorycheck.exact.derivation import Derivation
    from theorycheck.exact.limit_laws import Limit

Columns = Mapping[str, Array]
_RING: dict[str, Any] = {"marker": "o", "linestyle": "none", "markerfacecolor": "none", "color": INK, "zorder": 3}
_BISECTIONS = 12
_MOST_CLASSES = 12


def broken_at_jumps(function: Callable[[Array], Array], x: Array) -> tuple[Array, Array]:
    """The graph of a function over a grid, with NaN at each jump so that no line joins its two sides.

    A step that stands out from its neighbours is halved repeatedly: a steep slope then fades, and a jump does not.
    """
    y = function(x)
    y = np.where(np.isfinite(y), y, np.nan)
    if np.isnan(y).all():
        return x, y
    steps, least = np.diff(y), 1e-3 * (np.nanmax(y) - np.nanmin(y))
    usual = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(steps, 2, "reflect"), 5), axis=1)
    at = np.flatnonzero(abs(steps - usual) > least)
    left, right, below, above, slope = x[at], x[at + 1], y[at], y[at + 1], usual[at]
    for _ in range(_BISECTIONS * bool(at.size)):
        middle, slope = (left + right) / 2, slope / 2
        value = function(middle)
        first = abs(value - below - slope) > abs(above - value - slope)
        left, below = np.where(first, left, middle), np.where(first, below, value)
        right, above = np.where(first, middle, right), np.where(first, value, above)
    jump = abs(above - below) > least / 2
    places, gap = np.repeat(at[jump] + 1, 3), np.full(len(at), np.nan)
    return (
        np.insert(x, places, np.column_stack([left, gap, right])[jump].ravel()),
        np.insert(y, places, np.column_stack([below, gap, above])[jump].ravel()),
    )


def is_discrete(column: Array) -> bool:
    return len(np.unique(column)) <= len(column) / 8


def roles(pool: Columns) -> tuple[list[str], list[str]]:
    """The variables that can be a plot's axis, and those that mark off classes."""
    counts = {name: len(np.unique(column)) for name, column in pool.items()}
    measured = [name for name in pool if counts[name] > _MOST_CLASSES] or [max(counts, key=counts.__getitem__)]
    return measured, [name for name in pool if name not in measured]


def _rows(columns: Columns, names: list[str]) -> Array:
    return np.column_stack([np.empty((len(next(iter(columns.values()))), 0)), *(columns[name] for name in names)])


def _body(result: Derivation, name: str, column: Array) -> tuple[float, float]:
    """The range to draw: all but the far tails, which would flatten the rest, and the point that the user asked for."""
    ends = [*np.quantile(column, [0.002, 0.998], method="nearest")]
    asked = result.influence_at.point if result.influence_at else {}
    ends += [x for key, x in asked.items() if lags.typed(key) == lags.typed(name)]
    return min(ends), max(ends)


def _values(result: Derivation, entry: int, columns: Mapping[str, Any]) -> Array:
    """Variables that the entry does not depend on may be left out."""
    assert result.agreement is not None
    anywhere = {name: column[0] for name, column in result.agreement.points.items()}
    return result.influence_values({**anywhere, **columns})[:, entry]


def _relevant(result: Derivation, entry: int, pool: Columns) -> Columns:
    """The variables on which this entry's influence depends."""
    if len(pool) == 1 or len(result.labels) == 1:
        return pool
    few = {name: column[:64] for name, column in pool.items()}
    values = _values(result, entry, few)
    moved = {name: _values(result, entry, {**few, name: column[::-1]}) for name, column in few.items()}
    return {name: pool[name] for name in pool if not np.array_equal(values, moved[name], equal_nan=True)} or pool


def _ring_label(shown: Array) -> str:
    return "autodiff" if shown.all() else f"autodiff ({(~shown).sum()} more off the axes)"


def _slices(result: Derivation, pool: Columns, entry: int, suffix: str, along: str, ax: Axes) -> None:
    """A curve for each class. Other variables are held where an autodiff point has them, so it lies on a curve."""
    assert result.agreement is not None
    points, (measured, classes) = result.agreement.points, roles(pool)
    held = [name for name in measured if name != along]
    in_pool, in_points = _rows(pool, classes), _rows(points, classes)
    labels, counts = np.unique(in_pool, axis=0, return_counts=True)
    labels = labels[np.sort(np.argsort(-counts, kind="stable")[:_MOST_CLASSES])]
    shown = np.zeros(len(in_points), bool)
    for k, label in enumerate(labels):
        members = (in_pool == label).all(axis=1)
        column = pool[along][members]
        low, high = _body(result, along, column)
        own = (in_points == label).all(axis=1) & (points[along] >= low) & (points[along] <= high)
        for name in held:
            ends = _body(result, name, pool[name][members])
            own &= (points[name] >= ends[0]) & (points[name] <= ends[1])
        shown |= own
        positions = _rows(points, held)[own] if own.any() else _rows(pool, held)[members][:1]
        legend = ", ".join(f"{short(name, 14)} = {value:g}" for name, value in zip(classes, label)) or "symbolic"
        for j, position in enumerate(np.unique(positions, axis=0)):
            fixed = dict(zip([*classes, *held], [*label, *position]))

            def function(x: Array, fixed: Mapping[str, Any] = fixed) -> Array:
                return _values(result, entry, {**fixed, along: x})

            style: dict[str, Any] = {"color": COLOURS[k % len(COLOURS)], "label": None if j else legend}
            if is_discrete(pool[along]):
                x = np.unique(np.concatenate([column, points[along][own]]))
                ax.plot(x, function(x), ".", **style)
                ax.locator_params(axis="x", integer=True)
            else:
                x, y = broken_at_jumps(function, np.linspace(low, high, 241))
                ax.plot(x, y, "-" if k < len(COLOURS) else "--", linewidth=0.9 if held else 1.8, **style)
    if np.isfinite(result.agreement.autodiff).any():
        ax.plot(points[along][shown], result.agreement.autodiff[shown, entry], label=_ring_label(shown), **_RING)
    ax.axhline(0, color=GREY, linewidth=0.6, zorder=0)
    headroom(ax, 0.2)
    finish(ax, f"Influence function{suffix and ' of' + suffix}", short(along), "IF")


def _surface(result: Derivation, pool: Columns, entry: int, suffix: str, ax: Axes) -> None:
    assert result.agreement is not None
    points = result.agreement.points
    grids = {name: np.linspace(*_body(result, name, column), 80) for name, column in pool.items()}
    values = _values(result, entry, dict(zip(grids, np.meshgrid(*grids.values())))).reshape(80, 80)
    # The colours span what the law makes likely; the corners of the box are far from that when the variables depend.
    reach = float(np.nanquantile(abs(_values(result, entry, pool)), 0.99)) or 1.0
    scale: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    (first, x), (second, y) = grids.items()
    image = ax.imshow(values, origin="lower", aspect="auto", extent=(x[0], x[-1], y[0], y[-1]), **scale)
    shown = np.all([(points[name] >= grid[0]) & (points[name] <= grid[-1]) for name, grid in grids.items()], axis=0)
    found = result.agreement.autodiff[shown, entry]
    ax.scatter(
        points[first][shown], points[second][shown], 55, found, edgecolors=INK, label=_ring_label(shown), **scale
    )
    ax.figure.colorbar(image, ax=ax, label="IF", extend="both")
    finish(ax, f"Influence function{suffix and ' of' + suffix}", short(first), short(second))


def influence(result: Derivation) -> Iterator[Picture]:
    """Only where autodiff was compared: the formula does not hold where the functional is not regular."""
    if result.agreement is None or result._analysis is None:
        return
    variables = result._formula.variables
    drawn = result._analysis.calculation.law.marginal(variables).spread(2048)
    for i, suffix, in_page in entries(result.labels):
        pool = _relevant(result, i, {variable.name: drawn[variable] for variable in variables})
        measured, classes = roles(pool)
        has_rings = bool(np.isfinite(result.agreement.autodiff).any())
        surface = has_rings and len(pool) == len(measured) == 2 and not any(map(is_discrete, pool.values()))
        if surface:
            caption = (
                "Colour is the symbolic influence function. Each disc is filled with the value from automatic "
                "differentiation, so it blends in where the two agree."
            )
            yield Picture(f"influence{suffix}", caption, partial(_surface, result, pool, i, suffix), in_page)
        caption = "The symbolic influence function" + ", by class" * bool(classes)
        caption += (
            ". Rings are from automatic differentiation, which knows none of the symbolic rules." if has_rings else "."
        )
        if len(measured) > 1:
            caption += " Each curve holds the other variables at the values of one ring."
        for j, name in enumerate(measured):
            kind = f"influence{suffix}" + f" along {name}" * (len(measured) > 1)
            room = in_page and not surface and j < (4 if len(result.labels) == 1 else 1)
            yield Picture(kind, caption, partial(_slices, result, pool, i, suffix, name), room)


def limit_sample(limit: Limit) -> Array:
    # A weighted sum of χ² variables has no density in closed form. The seed fixes the picture, and decides nothing.
    return limit.sample(np.random.default_rng(0), 400_000)


def limit_name(limit: Limit) -> str:
    return f"limit {short(str(limit).partition(', where')[0], 34)}"


def _limit_density(limit: Limit, ax: Axes) -> None:
    histogram(ax, limit_sample(limit), limit_name(limit))
    finish(ax, "Second-order limit" if limit.rate == "n" else "The limit", f"{limit.rate}·(Tₙ − T)", "density")


def second_order(limit: Limit | None) -> Iterator[Picture]:
    if limit is not None:
        yield Picture(
            "limit", f"The law to which {limit.rate}·(Tₙ − T) converges: {limit}.", partial(_limit_density, limit)
        )
