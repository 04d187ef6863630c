"""What a simulation found: variances, the sampling distribution, the remainder and coverage, along n or a sweep."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from theorycheck.exact.plots import limit_name, limit_sample
from theorycheck.language.arithmetic import Array
from theorycheck.report import canvas
from theorycheck.report.canvas import BLUE, COLOURS, GREEN, GREY, INK, VERMILION, Picture, entries, finish, short

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from theorycheck.exact.limit_laws import Limit
    from theorycheck.simulation.outcome import Verification
    from theorycheck.simulation.sweeps import Sweep

_BARS = "Bars are ± 2 Monte Carlo standard errors."
_ROUTES = (("monte_carlo", "Monte Carlo", BLUE, "o"), ("bootstrap", "bootstrap", VERMILION, "s"))


def _bars(ax: Axes, rows: Sequence[tuple[float, float, float]], shift: float = 1.0, **style: Any) -> None:
    """Rows of x, value and standard error. `shift` moves a series along a logarithmic axis, clear of the others."""
    if rows:
        x, value, se = np.array(rows, dtype=float).T
        defaults = {"marker": "o", "markersize": 4.5, "capsize": 2.5, "linewidth": 1.1}
        ax.errorbar(x * shift, value, 2 * np.nan_to_num(se), **{**defaults, **style})


def _of(suffix: str) -> str:
    return suffix and f" of{suffix}"


def _variance(result: Verification, i: int, suffix: str, ax: Axes) -> None:
    seen = []
    if result.covariance is not None:
        limit, tolerance = result.covariance[i, i], result.tolerance
        name = "delta method" if result.derivation else "claimed"
        ax.axhline(limit, color=INK, linewidth=1.3, label=f"{name} (band: ± {100 * tolerance:g}%)")
        ax.axhspan(limit * (1 - tolerance), limit * (1 + tolerance), color=GREY, alpha=0.18, linewidth=0)
        seen.append(limit)
    for (field, name, colour, marker), shift in zip(_ROUTES, (0.97, 1.03)):
        rows = [(s.n, one.variance[i], one.se[i]) for s in result.sizes if (one := getattr(s, field))]
        _bars(ax, rows, shift, color=colour, marker=marker, label=name)
        seen += [row[1] for row in rows]
    if result.verdict != "confirmed" and (result.covariance is None or max(seen) > 2 * min(seen)):
        # A limit law can hold while the variance at each n is infinite; the quartiles still show its scale.
        rows = [(s.n, s.robust_variance.value[i], s.robust_variance.se[i]) for s in result.sizes]
        _bars(ax, rows, color=GREEN, marker="^", label="from quartiles")
        seen += [row[1] for row in rows]
    if min(seen) > 0 and max(seen) > 20 * min(seen):
        ax.set_yscale("log")
        ax.set_ylim(min(seen) / 2, max(seen) * 3)
    canvas.size_axis(ax, [size.n for size in result.sizes])
    canvas.headroom(ax, 0.35)
    finish(ax, f"Variance{_of(suffix)} against n", "sample size n", "n × variance")


def _limit_of(result: Verification, i: int) -> Limit | None:
    limit = result.derivation.limit if result.derivation else None
    return limit if limit is not None and limit.entry == i else None


def _normal_sd(result: Verification, i: int) -> float:
    """0 where there is no normal limit."""
    return 0.0 if result.covariance is None else float(np.sqrt(result.covariance[i, i]))


def _errors(result: Verification, i: int) -> tuple[Array, str]:
    """The estimates at the largest n, centred and scaled at the rate of their limit."""
    size = result.sizes[-1]
    estimates = size.estimates[:, i]
    known = result.value is not None and np.isfinite(result.value[i])
    centre = result.value[i] if result.value is not None and known else np.median(estimates)
    rate, name = (size.n, "n") if (limit := _limit_of(result, i)) and limit.rate == "n" else (np.sqrt(size.n), "√n")
    return rate * (estimates - centre), f"{name}·(Tₙ − {'T' if known else 'median'})"


def _distribution(result: Verification, i: int, suffix: str, ax: Axes) -> None:
    errors, name = _errors(result, i)
    edges = canvas.histogram(ax, errors, "simulated")
    if limit := _limit_of(result, i):
        ax.stairs(canvas.density(limit_sample(limit), edges), edges, color=INK, linewidth=1.3, label=limit_name(limit))
    elif sd := _normal_sd(result, i):
        canvas.normal_curve(ax, edges, 0, sd, "normal limit" if result.derivation else "claimed limit")
    canvas.headroom(ax, 0.2)
    finish(ax, f"Sampling distribution{_of(suffix)}, n = {result.sizes[-1].n:,}", name, "density")


def _qq(result: Verification, i: int, suffix: str, ax: Axes) -> None:
    from scipy import special

    errors, name = _errors(result, i)
    count = len(errors)
    # Ranks evenly spaced in normal scores keep every point of the tails, and thin the crowded middle.
    reach = special.ndtri(1 - 0.5 / count)
    ranks = np.unique(np.clip(np.round(count * special.ndtr(np.linspace(-reach, reach, 300)) - 0.5), 0, count - 1))
    levels, found = (ranks + 0.5) / count, np.sort(errors)[ranks.astype(int)]
    if limit := _limit_of(result, i):
        expected, axis, line = (
            np.quantile(limit_sample(limit), levels),
            f"quantile of the{' χ²' if limit.rate == 'n' else ''} limit",
            "limit",
        )
    elif sd := _normal_sd(result, i):
        expected, axis, line = sd * special.ndtri(levels), "quantile of the normal limit", "limit"
    else:
        first, third = np.quantile(errors, [0.25, 0.75])
        expected = (first + third) / 2 + (third - first) / (2 * special.ndtri(0.75)) * special.ndtri(levels)
        axis, line = "quantile of a normal with the same quartiles", "normal (not a derived limit)"
    ax.plot(expected, found, ".", color=BLUE, markersize=4, label="simulated")
    ax.plot(expected[[0, -1]], expected[[0, -1]], color=INK, linewidth=1, label=line)
    finish(ax, f"QQ plot{_of(suffix)}, n = {result.sizes[-1].n:,}", axis, name)


def _remainder(result: Verification, i: int, suffix: str, ax: Axes) -> None:
    rows = [(s.n, 100 * s.remainder.value[i], 100 * s.remainder.se[i]) for s in result.sizes if s.remainder]
    shares = [row[1] for row in rows]
    _bars(ax, rows, color=BLUE, label="simulated", clip_on=max(shares) > 1e-10)
    if min(shares) > 1e-10:
        ns = np.array([rows[0][0], rows[-1][0]])
        for power, dashes, name in ((0.5, "--", "∝ 1/√n, as for a quantile"), (1, ":", "∝ 1/n, as for a smooth map")):
            if len(rows) > 1:
                ax.plot(ns, shares[0] * (ns[0] / ns) ** power, dashes, color=GREY, label=name)
        ax.set_yscale("log")
        low, high = ax.get_ylim()
        ax.set_ylim(low / 1.5, high * 1.5)
        ax.yaxis.set_major_formatter("{x:g}")
        ax.tick_params(axis="y", which="minor", labelleft=False)
        if high < 300 * low:
            ax.locator_params(axis="y", subs=(1, 2, 5))
    else:
        # A linear functional has no remainder, and rounding error should not be magnified into a trend.
        ax.set_ylim(0, max(1.0, 1.3 * max(shares)))
    canvas.size_axis(ax, [row[0] for row in rows])
    finish(ax, f"Remainder{_of(suffix)} against n", "sample size n", "share of the variance (%)")


def _coverage(result: Verification, i: int, suffix: str, ax: Axes) -> None:
    rows = [(s.n, 100 * s.wald_coverage.value[i], 100 * s.wald_coverage.se[i]) for s in result.sizes if s.wald_coverage]
    _bars(ax, rows, color=INK, label="95% with the true V")
    kinds = list(dict.fromkeys(one.interval for one in result.coverage))
    for k, kind in enumerate(kinds):
        own = [(c.n, 100 * c.coverage[i], 100 * c.coverage_se[i]) for c in result.coverage if c.interval == kind]
        _bars(
            ax,
            own,
            1.03 ** ((k // 2 + 1) * (-1) ** k),
            color=COLOURS[k % len(COLOURS)],
            marker="sD^v<>"[k % 6],
            label=kind,
        )
    for level in {*[0.95] * bool(rows), *(one.level for one in result.coverage)}:
        ax.axhline(100 * level, color=GREY, linestyle="--", linewidth=1, zorder=0)
    low, high = ax.get_ylim()
    ax.set_ylim(low - (high - low) * (0.25 + 0.14 * len(kinds)), high)
    ax.set_yticks([tick for tick in ax.get_yticks() if ax.get_ylim()[0] <= tick <= min(high, 100) and tick >= 0])
    canvas.size_axis(ax, sorted({row[0] for row in rows} | {one.n for one in result.coverage}))
    finish(ax, f"Coverage{_of(suffix)} against n", "sample size n", "coverage (%)")


def simulation(result: Verification) -> Iterator[Picture]:
    for i, suffix, in_page in entries(result.labels if result.sizes else ()):
        last = result.sizes[-1]
        has_limit = bool(_limit_of(result, i) or _normal_sd(result, i))
        against = "against their limit" if has_limit else "for which no limit was derived"
        offered = [
            ("variance", _variance, True, f"n times the variance of the estimator. {_BARS}"),
            ("distribution", _distribution, True, f"{len(last.estimates):,} simulated estimates, {against}."),
            ("qq", _qq, True, "The same estimates, sorted. Points leave the line where the two laws differ."),
            (
                "remainder", _remainder, any(s.remainder and np.isfinite(s.remainder.value[i]) for s in result.sizes),
                f"The variance of √n·(Tₙ − T − mean IF). It vanishes only if the influence function is right. {_BARS}",
            ),
            (
                "coverage", _coverage, result.coverage or (last.wald_coverage and _normal_sd(result, i)),
                f"How often an interval holds the true value; the dashed line is the nominal level. {_BARS}",
            ),
        ]  # fmt: skip
        for kind, draw, available, caption in offered:
            if available:
                yield Picture(kind + suffix, caption, partial(draw, result, i, suffix), in_page)


def _positions(values: Sequence[Any]) -> Array | None:
    try:
        return np.array([float(value) for value in values])
    except (TypeError, ValueError):
        return None


def _along(result: Sweep, i: int, suffix: str, name: str, ax: Axes) -> None:
    values = [point[name] for point in result.points]
    x = _positions(values)
    if x is None:
        order = list(dict.fromkeys(values))
        x = np.array([order.index(value) for value in values], dtype=float)
        ax.set_xticks(range(len(order)), [short(value, 12) for value in order], **canvas.PLAIN)
    groups: dict[str, list[tuple[float, Verification]]] = {}
    for j in np.argsort(x, kind="stable"):
        others = ", ".join(f"{short(k, 12)} = {short(v, 12)}" for k, v in result.points[j].items() if k != name)
        groups.setdefault(others, []).append((x[j], result.results[j]))
    for g, (others, members) in enumerate(groups.items()):
        own = COLOURS[g % len(COLOURS)] if len(groups) > 1 else None
        limits = [np.nan if one.covariance is None else one.covariance[i, i] for _, one in members]
        label = (f"delta method, {others}" if g < len(COLOURS) else None) if others else "delta method"
        ax.plot([place for place, _ in members], limits, "_-", color=own or INK, linewidth=1.1, label=label)
        for field, route, colour, marker in _ROUTES:
            found = [(place, getattr(one.sizes[-1], field)) for place, one in members if one.sizes]
            rows = [(place, spread.variance[i], spread.se[i]) for place, spread in found if spread]
            hollow: dict[str, Any] = {"markerfacecolor": "none"} if field == "bootstrap" else {}
            _bars(ax, rows, color=own or colour, marker=marker, linestyle="none", label=None if g else route, **hollow)
    for k, place in enumerate({x[j] for j, one in enumerate(result.results) if one.verdict == "non-regular"}):
        ax.axvline(place, color=GREY, linestyle=":", label=None if k else "non-regular")
    canvas.headroom(ax)
    finish(ax, f"Variance{_of(suffix)} along {short(name)}", short(name), "n × variance")


def sweep(result: Sweep) -> Iterator[Picture]:
    names = sorted(result.points[0], key=lambda name: -len({str(point[name]) for point in result.points}))
    caption = f"The asymptotic variance at each point, and the simulated ones at its largest n. {_BARS}"
    for i, suffix, in_page in entries(result.results[0].labels):
        for name in names:
            kind = f"variance{suffix}" + f" along {name}" * (len(names) > 1)
            yield Picture(kind, caption, partial(_along, result, i, suffix, name), in_page)
