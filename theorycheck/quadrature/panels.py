"""Panels along an index, and functions of it as a Chebyshev series on each.

A panel is stretched logarithmically about the nearest *anchor*, an end of the range or the centre of the law. So one
panel covers distances from 1 to 100 as well as another covers 10¹⁰ to 10¹², and powers and logarithms are smooth in it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from theorycheck.language.arithmetic import Array
from theorycheck.solvers.spans import Span

# The nodes include both ends of the panel, so that nothing hides between the last node and a knot. They stop just
# short, since a function may jump on the knot itself.
_NODES = chebyshev.chebpts2(13) * (1 - 1e-9)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1)).T
# The distances of a panel's two ends from its anchor differ by at most this factor.
_RATIO = 200.0


@dataclass(frozen=True, eq=False)
class Stretch:
    """How the panels of a span are stretched. A finite end loses a sliver, this `share` of the scale."""

    span: Span
    share: float

    def first_knots(self) -> Array:
        span = self.span
        knots = span.within(span.landmarks, span.outwards(8, _RATIO), np.array([*span.ends, span.centre]))
        knots = knots[np.append(True, np.diff(knots) > 1e-13 * abs(knots[1:]))]
        graded, (low, high) = [], span.ends
        inner = np.append(knots[1:-1], (low + high) / 2 if np.isfinite(span.high - span.low) else span.centre)
        for end, side in ((span.low, 1), (span.high, -1)):
            if not np.isfinite(end):
                graded.append(np.array([low if side > 0 else high]))
                continue
            nearest = abs(inner - end).min(initial=high - low, where=inner != end)
            first = min(max(nearest, span.scale), (high - low) / 2)
            # Nearer than a few roundings, a place cannot be told from the end.
            last = min(max(min(self.share * first, nearest / 2), 16 * np.spacing(abs(end)), 1e-200), first / 2)
            count = int(np.ceil(np.log(first / last) / np.log(_RATIO)))
            graded.append(end + side * np.geomspace(last, first, count + 1))
        found = np.unique(np.concatenate([inner, *graded]))
        return found[(found >= graded[0].min()) & (found <= graded[1].max())]

    def growth(self, low: Array, high: Array) -> Array:
        """log((high − anchor)/(low − anchor)), and nearly 0 for a panel that is not stretched."""
        span = self.span
        outside = np.minimum(abs(low - span.centre), abs(high - span.centre)) >= 0.99 * span.scale
        centre = np.where(outside & ((low > span.centre) == (high > span.centre)), span.centre, np.inf)
        offsets = np.array([low - anchor for anchor in np.broadcast_arrays(span.low, span.high, centre)])
        with np.errstate(all="ignore"):
            growths = np.nan_to_num(np.log1p((high - low) / offsets), posinf=0.0, neginf=0.0)
        growth = np.take_along_axis(growths, abs(growths).argmax(axis=0)[None], axis=0)[0]
        return np.where(abs(growth) < 1e-30, 1e-30, growth)

    def places(self, low: Array, high: Array, shares: Array) -> tuple[Array, Array]:
        """[panel, node]: the places at these shares of each panel, and the derivative of the place in the share."""
        growth, width = self.growth(low, high)[:, None], (high - low)[:, None]
        places = low[:, None] + width * np.expm1(growth * shares) / np.expm1(growth)
        return places, width * growth * np.exp(growth * shares) / np.expm1(growth)

    def samples(self, low: Array, high: Array) -> tuple[Array, Array]:
        """The same at the nodes of the series, kept inside the panel where rounding would put them on a knot."""
        places, slopes = self.places(low, high, (_NODES + 1) / 2)
        first, last = (end + side * 3 * np.spacing(abs(end)) for end, side in ((low, 1), (high, -1)))
        return np.clip(places, first[:, None], last[:, None]), slopes

    def bisected(
        self, knots: Array, is_rough: Callable[[Array, Array], Array], rounds: int, most: int
    ) -> tuple[Array, Array]:
        """Halve the panels until none is rough. Returns the knots, and how often each panel was halved."""
        low, high, starts, depths = knots[:-1], knots[1:], [], []
        for depth in range(rounds + 1):
            rough = is_rough(low, high) & (high - low > 200 * np.spacing(abs(high)))
            rough &= depth < rounds and rough.sum() <= most
            starts.append(low[~rough])
            depths.append(np.full((~rough).sum(), depth))
            if not rough.any():
                break
            halfway = self.places(low[rough], high[rough], np.array([0.5]))[0][:, 0]
            low, high = np.concatenate([low[rough], halfway]), np.concatenate([halfway, high[rough]])
        order = np.argsort(np.concatenate(starts))
        return np.append(np.concatenate(starts)[order], knots[-1]), np.concatenate(depths)[order]


def series_of(samples: Array) -> Array:
    """Chebyshev coefficients, along the last axis. Those of a constant are exact."""
    coefficients = (samples - samples[..., :1]) @ _TO_COEFFICIENTS
    coefficients[..., 0] += samples[..., 0]
    return coefficients


def error_of(samples: Array, places: Array) -> Array:
    """What the series leaves out, beyond what the rounding of the samples and of their places explains."""
    steps = np.maximum(np.diff(places, axis=-1), 1e-300)
    slopes = np.median(abs(np.diff(samples, axis=-1)) * np.spacing(abs(places[..., 1:])) / steps, axis=-1)
    rounding = 4e-15 * abs(samples).max(axis=-1) + 8 * slopes
    return np.maximum(abs(series_of(samples)[..., -2:]).sum(axis=-1) - rounding, 0)


class Tabulated:
    """A costly function of the index. Its error counts relative to its size in each panel, down to a `floor`."""

    def __init__(
        self, function: Callable[[Array], Array], stretch: Stretch, tolerance: float, floor: float, most: int
    ) -> None:
        pieces: dict[float, Array] = {}
        typical: list[float] = []
        scale = stretch.span.scale

        def is_rough(low: Array, high: Array) -> Array:
            places = stretch.samples(low, high)[0]
            samples = function(places.ravel()).reshape(places.shape)
            pieces.update(zip(low.tolist(), series_of(samples)))
            sizes, error, weight = abs(samples).max(axis=1), error_of(samples, places), (high - low) / scale
            if not typical:
                counted = np.minimum(weight, 1) * np.isfinite(sizes) * ~stretch.span.is_far(places).all(axis=1)
                typical.append(np.sum(np.where(counted > 0, sizes, 0) * counted) / max(counted.sum(), 1e-300))
            matters = (error * np.clip(weight, 1e-3, 1) > tolerance * sizes) & (
                error * np.maximum(weight, 1) > floor * typical[0]
            )
            defined = np.isfinite(samples)
            return matters | (defined.any(axis=1) & ~defined.all(axis=1))

        self.knots = stretch.bisected(stretch.first_knots(), is_rough, 26, most)[0]
        self._growth = stretch.growth(self.knots[:-1], self.knots[1:])
        self._coefficients = np.array([pieces[start] for start in self.knots[:-1].tolist()]).T

    def at(self, places: Array) -> Array:
        knots = self.knots
        piece = np.clip(np.searchsorted(knots, places, side="right") - 1, 0, len(knots) - 2)
        growth, part = self._growth[piece], np.clip((places - knots[piece]) / np.diff(knots)[piece], 0, 1)
        x = 2 * np.log1p(part * np.expm1(growth)) / growth - 1
        first, second = 0.0, 0.0
        for column in self._coefficients[:0:-1]:
            first, second = column[piece] + 2 * x * first - second, first
        return self._coefficients[0][piece] + x * first - second
