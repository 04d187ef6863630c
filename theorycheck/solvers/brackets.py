"""Roots of functions of one variable, many at a time.

SciPy's elementwise solvers cost a third of a millisecond a step, and quadrature nests them two deep.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from theorycheck.language.arithmetic import Array

# f(problems, x): the value of each listed problem's function at its x.
Functions = Callable[[Array, Array], Array]
EPSILON = np.finfo(float).eps


def refine(f: Functions, a: Array, b: Array, fa: Array, fb: Array, tolerance: Array | float) -> tuple[Array, Array]:
    """Shrink brackets with a sign change by the method of Chandrupatla (1997). Returns the points, and f there."""
    root, residual = np.where(abs(fa) < abs(fb), a, b), np.where(abs(fa) < abs(fb), fa, fb)
    live = np.flatnonzero(residual != 0)
    a, b, fa, fb, slack = (np.broadcast_to(item, root.shape)[live] for item in (a, b, fa, fb, tolerance))
    with np.errstate(all="ignore"):
        t = np.clip(np.nan_to_num(fa / (fa - fb), nan=0.5), 0.01, 0.99)
        for _ in range(200):
            if not live.size:
                break
            x = a + t * (b - a)
            fx = f(live, x)
            same = (fx > 0) == (fa > 0)
            c, fc = np.where(same, a, b), np.where(same, fa, fb)
            b, fb, a, fa = np.where(same, b, a), np.where(same, fb, fa), x, fx
            nearer = ~(abs(fa) >= abs(fb))
            root[live], residual[live] = np.where(nearer, a, b), np.where(nearer, fa, fb)
            least = (slack + 2 * EPSILON * abs(a)) / abs(b - a)
            xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
            quadratic = fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
            t = np.clip(np.where((phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi), quadratic, 0.5), least, 1 - least)
            going = (least < 0.5) & (abs(fa) > 0)
            if not going.all():
                live, a, b, fa, fb, t, slack = (item[going] for item in (live, a, b, fa, fb, t, slack))
    return root, residual


def first_crossing(f: Functions, low: Array, high: Array, f_low: Array) -> Array:
    """The least x at which a step function has reached zero, by bisection down to neighbouring floats."""
    low, high, everyone = low.copy(), high.copy(), np.arange(len(low))
    for _ in range(72):
        middle = low + (high - low) / 2
        # Halving never ends near zero, where floats are dense; so a bracket around zero tries zero itself.
        middle = np.where((low < 0) & (high > 0), 0.0, middle)
        live = everyone[(middle > low) & (middle < high)]
        if not live.size:
            break
        before = f(live, middle[live]) * np.sign(f_low[live]) > 0
        low[live[before]], high[live[~before]] = middle[live[before]], middle[live[~before]]
    return high


def enclose(f: Functions, start: Array, step: Array) -> tuple[Array, Array, Array, Array]:
    """Search outwards from start for the nearest sign change: (low, high, f(low), f(high)), NaN where there is none."""
    live = np.arange(len(start))
    here = f(live, start)
    here = np.where(np.isfinite(here), here, np.nan)
    near, f_near = np.stack([start, start]), np.stack([here, here])
    found = np.full((4, len(start)), np.nan)
    for stretch in np.cumprod([1.0] + [2.0] * 14 + [8.0] * 12 + [1e6] * 8):
        for side, direction in enumerate((1, -1)):
            if not live.size:
                return found[0], found[1], found[2], found[3]
            x = start[live] + direction * step[live] * stretch
            fx, f_before = f(live, x), f_near[side, live]
            # A stretch of exact zeros around the start is bracketed by the points on both sides of it.
            other = np.where(f_before == 0, 1 - side, side)
            before, f_before = near[other, live], f_near[other, live]
            crossed = np.sign(fx) * np.sign(f_before) < 0
            ends = (before, x, f_before, fx) if side == 0 else (x, before, fx, f_before)
            found[:, live[crossed]] = np.stack(ends)[:, crossed]
            # Past the edge of its domain, the function is searched from the last defined point inwards.
            usable = np.isfinite(fx) & (fx != 0)
            near[side, live[usable]], f_near[side, live[usable]] = x[usable], fx[usable]
            live = live[~crossed]
    for side in (0, 1):
        outside = start + (1 - 2 * side) * np.maximum(abs(near[side] - start) * 1e6, step)
        for _ in range(60):
            if not live.size:
                break
            x, before, f_before = (near[side, live] + outside[live]) / 2, near[side, live], f_near[side, live]
            fx = f(live, x)
            crossed, usable = np.sign(fx) * np.sign(f_before) < 0, np.isfinite(fx)
            ends = (before, x, f_before, fx) if side == 0 else (x, before, fx, f_before)
            found[:, live[crossed]] = np.stack(ends)[:, crossed]
            near[side, live[usable]], f_near[side, live[usable]] = x[usable], fx[usable]
            outside[live[~usable]] = x[~usable]
            live = live[~crossed]
    # A root right beside a pole at 0 is stepped over together with it, so each side of 0 is also searched by decades.
    for decades in (10.0 ** np.arange(-20, 21), -(10.0 ** np.arange(20, -21, -1))):
        f_before = np.full(len(start), np.nan)
        for previous, place in zip([np.nan, *decades], decades):
            if not live.size:
                break
            fx = f(live, np.full(len(live), place))
            crossed = (np.sign(fx) * np.sign(f_before[live]) < 0) & np.isfinite(fx + f_before[live])
            found[:, live[crossed]] = np.stack(np.broadcast_arrays(previous, place, f_before[live], fx))[:, crossed]
            f_before[live], live = fx, live[~crossed]
    return found[0], found[1], found[2], found[3]
