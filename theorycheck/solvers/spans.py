"""The range of an index, with places in it that follow the law or the data and not its ends.

The *witnesses* are the zeros of the curve's marks at many observations, so their quantiles are the law's, carried over
to the index. Beyond them a curve can only settle or follow a power, which places at growing distances resolve.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy as sp

from theorycheck.language import graph
from theorycheck.language.arithmetic import Array
from theorycheck.language.curves import Grid
from theorycheck.solvers.marks import Mark

# An infinite range is cut at this many times the scale, unless the caller chooses.
FARTHEST = 1e9
# Beyond this many times the scale, a rounding error in the curve could outweigh its integral.
_FAR = 1e3
# The shares of a scan that are spread evenly over the range, and that go to growing distances from the centre.
_EVEN, _OUTWARDS = 0.25, 0.15
# A quantile of fewer distinct witnesses than this says little, so all of them are kept.
_FEW = 48
# A gap between two witnesses parts two clusters if it is this many times as wide as some dozens beside it.
_GAP, _BESIDE = 8, 24
# An even grid misses a mark if two of its steps hold more than this share of the witnesses.
_CROWDED = 0.5


def _quantiles(ordered: Array, levels: Sequence[float] | Array) -> Array:
    return ordered[np.round(np.multiply(levels, len(ordered) - 1)).astype(int)]


def _cluster_ends(distinct: Array) -> Array:
    """The witnesses on both sides of the widest gaps."""
    gaps, position = np.diff(distinct), np.arange(len(distinct) - 1)
    before = distinct[position] - distinct[np.maximum(position - _BESIDE, 0)]
    after = distinct[np.minimum(position + 1 + _BESIDE, len(distinct) - 1)] - distinct[position + 1]
    ratio = gaps / np.minimum(*(np.where(side > 0, side, np.inf) for side in (before, after)))
    widest = np.argsort(-ratio, kind="stable")[:8]
    widest = widest[(ratio[widest] > _GAP) & (widest > 2) & (widest < len(gaps) - 3)]
    return np.concatenate([distinct[widest], distinct[widest + 1]])


@dataclass(frozen=True, eq=False)
class Span:
    """`witnesses` has a sorted array for each mark. They may lie outside the range, and the ends may be infinite."""

    low: float
    high: float
    witnesses: Sequence[Array]
    farthest: float = FARTHEST

    @cached_property
    def inside(self) -> list[Array]:
        """The distinct witnesses within the range, of each mark that has any."""
        found = (np.unique(own[(own >= self.low) & (own <= self.high)]) for own in self.witnesses)
        return [own for own in found if own.size]

    @cached_property
    def _centre_and_scale(self) -> tuple[float, float]:
        """The median and the interquartile range of the most concentrated mark."""
        everyone = [np.unique(np.concatenate([[], *own])) for own in (self.inside, self.witnesses)]
        preferred = [own for own in self.inside if len(own) > _FEW], self.inside, everyone[:1], everyone[1:]
        for candidates in preferred:
            quartiles = [_quantiles(own, [0.25, 0.5, 0.75]) for own in candidates if len(own) > 1]
            quartiles = [own for own in quartiles if own[2] - own[0] > 1e-14 * abs(own[1])]
            if quartiles:
                lower, centre, upper = min(quartiles, key=lambda own: own[2] - own[0])
                return float(np.clip(centre, self.low, self.high)), float(min(upper - lower, self.high - self.low))
        centre = float(np.clip(everyone[0][0] if everyone[0].size else 0.0, self.low, self.high))
        return centre, self.high - self.low if np.isfinite(self.high - self.low) else abs(centre) or 1.0

    @property
    def centre(self) -> float:
        return self._centre_and_scale[0]

    @property
    def scale(self) -> float:
        return self._centre_and_scale[1]

    @cached_property
    def ends(self) -> tuple[float, float]:
        """The ends, with an infinite one cut far beyond every witness."""
        extreme = max((abs(own - self.centre).max() for own in self.inside), default=0.0)
        reach = max(self.farthest * self.scale, _FAR * extreme)
        return (
            self.low if np.isfinite(self.low) else self.centre - reach,
            self.high if np.isfinite(self.high) else self.centre + reach,
        )

    def is_far(self, places: Array) -> Array:
        return abs(places - self.centre) > _FAR * self.scale

    def within(self, *places: Array) -> Array:
        found = np.unique(np.concatenate(places))
        return found[(found >= self.ends[0]) & (found <= self.ends[1])]

    def outwards(self, near: float, far: float) -> Array:
        """Places on both sides of the centre, each `near` times as far as the last, and further out `far` times."""
        reach = max(abs(end - self.centre) for end in self.ends) / self.scale
        first = np.arange(0, np.log(_FAR), np.log(near))
        steps = self.scale * np.exp(np.append(first, np.arange(np.log(_FAR), np.log(reach), np.log(far))))
        return self.within(self.centre - steps, self.centre + steps)

    @cached_property
    def landmarks(self) -> Array:
        """A few quantiles of each mark, its atoms, and the ends of its clusters."""
        found = [np.zeros(0)]
        for own in self.witnesses:
            distinct, counts = np.unique(own[(own >= self.low) & (own <= self.high)], return_counts=True)
            if len(distinct) <= _FEW:
                found.append(distinct)
                continue
            heaviest = np.argsort(-counts, kind="stable")[: 2 * _FEW]
            found += [distinct[heaviest[counts[heaviest] > 1]], _cluster_ends(distinct)]
            found.append(_quantiles(distinct, [0, 0.03, 0.2, 0.5, 0.8, 0.97, 1]))
        return self.within(*found)

    @cached_property
    def _distribution(self) -> tuple[Array, Array]:
        """Places, and the share of a scan that lies below each: a mixture of the marks, the range and its far parts."""
        spread = [_quantiles(own, np.linspace(0, 1, min(len(own), 25))) for own in self.inside if len(own) > 1]
        # A single witness, such as a pole, says nothing about how wide the curve's features are.
        spread = [own for own in spread if own[-1] - own[0] > 1e-9 * self.scale]
        parts = [(own, (1 - _EVEN - _OUTWARDS) / len(spread)) for own in spread]
        if np.isfinite(self.high - self.low):
            parts.append((np.array(self.ends), _EVEN))
        if self.ends[1] - self.ends[0] > 4 * self.scale:
            parts.append((self.within(self.outwards(2, 1e3), np.array([*self.ends, self.centre])), _OUTWARDS))
        places = np.unique(np.concatenate([self.ends, *(own for own, _ in parts)]))
        shares = sum(weight * np.interp(places, own, np.linspace(0, 1, len(own))) for own, weight in parts)
        return places, shares / shares[-1]  # type: ignore[index]

    def at(self, shares: Array) -> Array:
        """The places below which these shares of a scan lie. Without witnesses they are shares of the range."""
        return np.interp(shares, *self._distribution[::-1])

    def share_of(self, places: Array | float) -> Array:
        return np.asarray(np.interp(places, *self._distribution))


def short_decimals(places: Array) -> list[sp.Expr]:
    """Increasing places, each rounded to a small part of the distance to its neighbours."""
    steps = np.diff(places)
    room = np.minimum(np.append(steps, np.inf), np.append(np.inf, steps))
    digits = np.ceil(1 - np.log10(room)).astype(int)
    return list(dict.fromkeys(sp.Rational(repr(round(float(x), int(k)))) for x, k in zip(places, digits)))


def _is_missed(grid: Grid, mark: Mark, witnesses: Array) -> bool:
    """Whether most of what the mark does falls within two steps of the grid."""
    values, distinct = grid.values, np.unique(witnesses)
    below = np.searchsorted(distinct, values, side="right")
    below[0] = np.searchsorted(distinct, values[0])
    most, inside = (below[2:] - below[:-2]).max(), below[-1] - below[0]
    is_telling = most >= 8 or most == len(distinct) > 1
    # Two steps of a short grid are much of its range, and so may hold more.
    crowded = np.clip(5 / (len(values) - 1), _CROWDED, 0.95)
    return bool(is_telling and most > crowded * (inside if mark.is_edge else len(distinct)))


def misses(grid: Grid, witnesses: Mapping[Mark, Array]) -> bool:
    random = ((mark, own) for mark, own in witnesses.items() if any(map(graph.is_random, mark.gaps)))
    return any(_is_missed(grid, mark, own) for mark, own in random)


def placed(grid: Grid, witnesses: Mapping[Mark, Array]) -> Grid:
    """The grid if even points will do. Otherwise most points go to quantiles of the witnesses, and a few stay."""
    assert grid.ends is not None
    span, count = Span(*grid.ends, list(witnesses.values())), len(grid.points)
    is_finite = np.isfinite(span.high - span.low)
    marks = [own for own in span.inside if len(own) > 1]
    if not marks or (is_finite and not misses(grid, witnesses)):
        return grid
    even = np.linspace(*span.ends, count // 5 + 1) if is_finite else np.array([e for e in grid.ends if np.isfinite(e)])
    each, found = max(2, (count - len(even)) // len(marks)), [even]
    for own in marks:
        if len(own) < each:
            # Atoms are few, so there is room for the stretches between and beside them.
            own = np.sort(np.concatenate([own, (own[1:] + own[:-1]) / 2, 2 * own[[0, -1]] - own[[1, -2]]]))
        found.append(_quantiles(own, (np.arange(each) + 0.5) / each))
    places = span.within(*found)
    points = short_decimals(places[np.append(True, np.diff(places) > 1e-9 * span.scale)])
    for k in (k for k, end in zip((0, -1), grid.ends) if np.isfinite(end)):
        points[k] = grid.points[k]
    return replace(grid, points=tuple(points), may_move=False) if len(points) > 3 else grid
