"""The limit of a functional that has no normal one.

If it has a directional derivative φ′, then √n·(Tₙ − T) tends to φ′(G), where G is the Gaussian limit of its regular
parts (Shapiro 1991; Dümbgen 1993). That law is simulated. If its derivative is 0, `second_order` gives a sum of χ².
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import sympy as sp
from scipy import special

from theorycheck import gaussian
from theorycheck.exact import indexed, second_order
from theorycheck.exact.calculation import Calculation
from theorycheck.exact.irregularity import Irregularity
from theorycheck.exact.processes import Process, covariance_of
from theorycheck.exact.regularity import assess
from theorycheck.language import arithmetic, graph
from theorycheck.language import operators as op
from theorycheck.language.arithmetic import Array
from theorycheck.quadrature.classes import specialise
from theorycheck.quadrature.conditioning import continuous_keys
from theorycheck.quadrature.indices import SCAN, span_of_node
from theorycheck.quadrature.tails import diverges
from theorycheck.symbolic import higher_order
from theorycheck.symbolic.budget import Beyond
from theorycheck.symbolic.derivatives import linearise
from theorycheck.symbolic.forms import Change

# A limit is given only if two discretisations agree on its critical value to this share of its spread.
_ACCURATE = 0.08
# The two discretisations of an index: how many points, and for an integral how far into the ends, as a normal score.
_GRIDS = ((41, 3.3), (81, 4.2))
# Of a long sum, this many terms are shown.
_SHOWN = 4


def _digits_that_hold(number: float, error: float) -> str:
    """With as many digits as the error leaves as they are, up to six. Empty if it leaves none."""
    if not error:
        return f"{number:.6g}"
    held = (k for k in range(6, 0, -1) if f"{number - error:.{k}g}" == f"{number + error:.{k}g}")
    return f"{number:#.{digits}g}".removesuffix(".") if (digits := next(held, 0)) else ""


@dataclass(frozen=True)
class Limit:
    """The limit of rate·(Tₙ − T), for the entry at this position. `critical` is its quantile at `level`.

    At the rate n it is shift + Σ weightⱼ·χ²₁, with independent χ² variables. At √n there are no weights, and it is the
    `description`. `error` is that of the critical value.
    """

    weights: Array
    entry: int = 0
    rate: str = "n"
    shift: float = 0.0
    description: str = ""
    level: float = 0.95
    critical: float = np.nan
    error: float = 0.0
    draws: Array | None = field(default=None, repr=False)
    # How far each weight, and then the shift, may be off. Without them the weights hold to six digits.
    weight_errors: Array | None = None

    @property
    def exponent(self) -> float:
        return 1.0 if self.rate == "n" else 0.5

    @property
    def is_short_and_exact(self) -> bool:
        return 0 < len(self.weights) <= 2 * _SHOWN and self.weight_errors is None

    def __str__(self) -> str:
        if self.description:
            return self.description
        errors = np.zeros(len(self.weights) + 1) if self.weight_errors is None else self.weight_errors
        count = _SHOWN if len(self.weights) > 2 * _SHOWN else len(self.weights)
        digits = list(itertools.takewhile(bool, map(_digits_that_hold, self.weights[:count], errors)))
        terms = [f"{weight}·χ²₁" for weight in digits] + (["…"] if len(digits) < len(self.weights) else [])
        # Where terms are left out, the dots stand for the shift too.
        if len(digits) == len(self.weights) and abs(self.shift) > 0.02 * abs(self.weights).sum():
            terms.append(_digits_that_hold(self.shift, errors[-1]) or "…")
        return " + ".join(terms).replace("+ -", "− ")

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        if self.draws is not None:
            return rng.choice(self.draws, size)
        return sum((weight * rng.standard_normal(size) ** 2 for weight in self.weights), np.full(size, self.shift))

    def at_level(self, level: float) -> Limit:
        if len(self.weights) == 1 and self.draws is None:
            tail = 1 - level if self.weights[0] > 0 else level
            return replace(self, level=level, critical=float(self.shift + self.weights[0] * special.chdtri(1, tail)))
        draws = self.sample(np.random.default_rng(0), 400_000) if self.draws is None else self.draws
        critical, error = gaussian.quantile_with_error(draws, level)
        return replace(self, level=level, critical=critical, error=error)


def _weight_along(calculation: Calculation, node: graph.OverIndex, grid: Array) -> Array:
    """w, where the body is w·|h|."""
    weight = node.body.replace(op.Magnitude, lambda h: sp.S.One)
    return Process(calculation, weight, node.index, grid).values(calculation.fine)


def _require_regular(calculation: Calculation, expr: sp.Expr) -> None:
    found = assess(Calculation(replace(calculation.formula, outputs=(expr,), shape=()), calculation.law))
    if found is not None and not found.degenerate:
        raise Beyond


def _regular_process(calculation: Calculation, node: Any, curve: sp.Expr, shares: Array) -> Process:
    process = indexed.process_of(calculation, node, curve, shares)
    place = process.grid[np.nanargmax(process.variances(process.grid) * shares * (1 - shares))]
    _require_regular(calculation, graph.at(curve, {node.index: sp.Rational(f"{place:.12g}")}))
    return process


def _of_integral(
    calculation: Calculation, node: graph.Integral, curve: sp.Expr, grid: Any, weight: sp.Expr | None = None
) -> tuple[Process, Array]:
    """The process at the points of a rule for ∫ |G|, or with a weight for ∫ weight·G², and that rule's weights.

    The index is first changed to the share of that integral's mean, which may all lie in a small part of the range.
    """

    def sizes_at(shares: Array) -> Array:
        scan = indexed.process_of(calculation, node, curve, shares)
        sizes = np.sqrt(scan.variances(scan.grid))
        if weight is not None:
            sizes = sizes**2 * abs(Process(calculation, weight, node.index, scan.grid).values(calculation.fine))
        return np.nan_to_num(sizes, posinf=0)

    span, cuts = span_of_node(calculation.fine, node), np.array([0.0, 1.0])
    for _ in range(2):
        cuts = np.linspace(cuts[0], cuts[-1], 257)
        places = span.at(cuts)
        masses = sizes_at(span.share_of((places[1:] + places[:-1]) / 2)) * np.diff(places)
        if not (lively := np.flatnonzero(masses > 1e-7 * masses.max())).size:
            raise Beyond
        if span.is_far(places[1:][np.argmax(masses)]):
            raise Beyond  # The mean of the limit may be infinite.
        kept = slice(max(lively[0] - 1, 0), lively[-1] + 2)
        cuts, places, masses = cuts[kept.start : kept.stop + 1], places[kept.start : kept.stop + 1], masses[kept]
    ends = special.ndtr(np.linspace(-grid[1], grid[1], grid[0] + 1))
    below = np.append(0, np.cumsum(masses)) / masses.sum()
    shares = span.share_of(np.interp((ends[1:] + ends[:-1]) / 2, below, places))
    # Each point stands for its share of the mean.
    sizes = sizes_at(shares)
    weights = np.diff(ends) * masses.sum() / np.where(sizes > 0, sizes, np.inf)
    return _regular_process(calculation, node, curve, shares), weights * np.sign(
        calculation.fine.value(node.high) - calculation.fine.value(node.low)
    )


def _of_square(calculation: Calculation, part: sp.Expr, grid: Any) -> tuple[Process, Array]:
    """For ∫ w·h² with h = 0: the process of h, and the rule's weights times w."""
    node = getattr(part, "node", None)
    if not isinstance(node, graph.Integral):
        raise Beyond
    for factor in sp.Mul.make_args(node.body):
        if factor.is_Pow and factor.exp == 2 and graph.parts_in(factor):
            process, weights = _of_integral(calculation, node, factor.base, grid, node.body / factor)
            fine = calculation.fine
            if (indexed.is_zero_along(process) | (abs(process.values(fine)) < 1e-9)).all():
                return process, weights * Process(calculation, node.body / factor, node.index, process.grid).values(
                    fine
                )
    raise Beyond


def _require_tight(scan: Process, lively: Array) -> None:
    """Where the process still varies beside an open end or an undefined stretch, its limit must settle."""
    assert scan.span is not None
    is_undefined = ~np.isfinite(scan.values(scan.calculation.fine) + scan.variances(scan.grid))
    is_lively = np.isin(scan.grid, lively)
    for end, (last, before) in zip((scan.span.low, scan.span.high), ((0, 1), (-1, -2))):
        is_open = is_undefined[last] or np.isinf(end)
        if is_open and is_lively[before] and scan.towards_end(end, scan.grid[before] - scan.grid[last]):
            raise Beyond
    if (is_undefined[1:-1] & (is_lively[:-2] | is_lively[2:])).any():
        raise Beyond


class _Directional:
    """Collects the influence functions that the limit depends on, and for each change how it follows from their G."""

    def __init__(self, calculation: Calculation, grid: Any) -> None:
        self.calculation, self.grid = calculation, grid
        self.functions: list[sp.Expr] = []
        self.words: list[str] = []

    def _added(self, functions: list[sp.Expr]) -> slice:
        self.functions += functions
        return slice(len(self.functions) - len(functions), len(self.functions))

    def change(self, expr: sp.Expr) -> Callable[[Array], Array]:
        calculation, node = self.calculation, getattr(expr, "node", None)
        if expr.is_Pow:
            process, weights = _of_square(calculation, expr.base, self.grid)
            own = self._added(process.functions(calculation.fine))
            self.words.append("√∫ G²")
            return lambda g: np.sqrt(g[:, own] ** 2 @ weights)
        if isinstance(node, graph.Supremum):
            return self._supremum(node)
        if isinstance(node, graph.Integral) and (signed := indexed.with_sign(node.body)) is not None:
            process, weights = _of_integral(calculation, node, signed, self.grid)
            values, own = process.values(calculation.fine), self._added(process.functions(calculation.fine))
            zero = indexed.is_zero_along(process) | (abs(values) < 1e-9)
            weights = weights * np.sign(_weight_along(calculation, node, process.grid))
            self.words.append("∫ |G|" if zero.all() else "∫ |G| where the curve is 0, plus ∫ ±G elsewhere")
            return lambda g: np.where(zero, abs(g[:, own]), np.sign(values) * g[:, own]) @ weights
        _require_regular(calculation, expr)
        own = self._added(list(specialise([linearise(expr).influence], calculation.law)))
        self.words.append("")
        return lambda g: g[:, own.start]

    def _supremum(self, node: graph.Supremum) -> Callable[[Array], Array]:
        calculation, fine, signed = self.calculation, self.calculation.fine, indexed.with_sign(node.body)
        is_null = signed is not None and calculation.is_zero(node.outputs[0])
        curve = signed if is_null else node.body
        whole = indexed.process_of(calculation, node, curve, np.linspace(0, 1, SCAN))
        # The limit of inf |h| is inf |G|, which a grid misses wherever G changes sign between two points.
        if is_null and (_weight_along(calculation, node, whole.grid) < 0).any():
            raise Beyond
        span, step = span_of_node(fine, node), 1 / (SCAN - 1)
        places = whole.grid if is_null else indexed.maximisers(calculation, node)
        # The points go where the process varies, which may be a small part of the range.
        places = places[np.isfinite(variances := whole.variances(places))]
        lively = places[variances[np.isfinite(variances)] > 1e-3 * np.nanmax(variances)]
        _require_tight(whole, lively)
        runs = np.split(lively, np.flatnonzero(np.diff(span.share_of(lively)) > 1.5 * step) + 1)
        pieces = []
        for run in runs:
            is_stretch = np.ptp(span.share_of(run)) > 1.5 * step
            best = run[[np.argmax(whole.values(fine, run))]]
            grid = whole.spread_out(max(5, self.grid[0] // len(runs)), run[0], run[-1]) if is_stretch else best
            process = whole.on(grid)
            place = span.at(span.share_of(grid[np.argmax(process.variances(grid))]) + 0.0123 * step * is_stretch)
            _require_regular(calculation, graph.at(curve, {node.index: sp.Rational(f"{place:.15g}")}))
            if is_stretch and process.within(process.is_delicate):
                raise Beyond
            pieces.append((self._added(process.functions(fine)), process.roughness if is_stretch else None))
        self.words.append("sup |G|" if is_null else "the supremum of G over the maximisers")
        # At a maximiser where the curve does not vary, G is 0.
        floor = 0.0 if len(lively) < len(places) else -np.inf
        return lambda g: np.max(
            [gaussian.suprema(g[:, own], rough, is_null) for own, rough in pieces], axis=0, initial=floor
        )


def _directional(calculation: Calculation, entry: int, grid: Any) -> Limit | None:
    derivative = higher_order.directional(calculation.outputs[entry], calculation.is_zero, calculation.fine.value)
    if derivative is None or not (changes := graph.operators_in(derivative, (Change,))):
        return None
    symbols = {change: sp.Dummy() for change in changes}
    if graph.parts_in(outer := derivative.xreplace(symbols)):
        return None
    found = _Directional(calculation, grid)
    rules = [found.change(change.args[0]) for change in changes]
    covariance = covariance_of(calculation.fine, found.functions)
    if not np.isfinite(covariance).all():
        return None
    g = gaussian.paths(covariance, gaussian.PATHS * (1 if len(covariance) > 10 else 6))
    draws = arithmetic.at(outer, {symbol: rule(g) for symbol, rule in zip(symbols.values(), rules)})
    factor, alone = derivative.as_coeff_Mul()
    if isinstance(alone, Change) and found.words[0]:
        multiple = {1: "", -1: "−"}.get(factor, f"{float(factor):.4g} × ")
        words = f"{multiple}{found.words[0]}, where G is the Gaussian limit of the curve"
    else:
        words = "its directional derivative at the Gaussian limit of its parts"
    return Limit(np.zeros(0), entry, "√n", description=words, draws=draws)


def _of_eigenvalues(values: Array, entry: int) -> Limit:
    """The many small terms vary so little that their mean stands for them."""
    values = values[np.argsort(-abs(values), kind="stable")]
    kept = values[:40][abs(values[:40]) > 1e-4 * abs(values[0])]
    return Limit(kept, entry, shift=float(values.sum() - kept.sum()))


def _integrated_square(calculation: Calculation, entry: int, grid: Any) -> Limit | None:
    """∫ w·G² has the eigenvalues of the kernel as its weights."""
    derivative = higher_order.directional(calculation.outputs[entry], calculation.is_zero, calculation.fine.value)
    factor, alone = (derivative or sp.S.Zero).as_coeff_Mul()
    if not isinstance(alone, Change) or len(higher_order.foundations(calculation.outputs[entry])) > 1:
        raise Beyond
    process, weights = _of_square(calculation, alone.args[0], grid)
    weighted = process.covariance(calculation.fine) * weights * float(factor)
    return _of_eigenvalues(np.linalg.eigvals(weighted).real, entry) if np.isfinite(weighted).all() else None


def _discretised(calculation: Calculation, failed: Irregularity, finer: bool) -> Limit | None:
    if not failed.degenerate:
        return _directional(calculation, failed.entry, _GRIDS[finer])
    try:
        return _integrated_square(calculation, failed.entry, _GRIDS[finer])
    except Beyond:
        values = None if calculation.law.design else second_order.eigenvalues(calculation, failed.entry, finer)
        return None if values is None else _of_eigenvalues(values, failed.entry)


def _weight_errors(limit: Limit, rough: Limit) -> Array | None:
    """From the two discretisations. They may agree on one weight by chance, so its neighbours' errors count too."""
    if not (count := len(limit.weights)):
        return None
    gaps = abs(limit.weights - np.pad(rough.weights, (0, count))[:count])
    nearby = np.lib.stride_tricks.sliding_window_view(np.pad(gaps, 2), 5).max(axis=1)
    return np.append(nearby + 1e-7 * abs(limit.weights), abs(limit.shift - rough.shift) + gaps.sum())


def _has_second_order_limit(calculation: Calculation, entry: int) -> bool:
    """It is made of the parts' normal limits. A regression function has none, nor has a heavy-tailed mean."""
    output = calculation.outputs[entry]
    if continuous_keys([output], calculation.law):
        return False
    influences = (
        specialise([linearise(part).influence], calculation.law)[0] for part in higher_order.foundations(output)
    )
    is_heavy = calculation.law.has_heavy_tails
    return not (is_heavy and any(diverges(calculation.fine, influence, power=2) for influence in influences))


@np.errstate(all="ignore")
def limit_of(calculation: Calculation, failed: Irregularity | None, level: float) -> Limit | None:
    """None if the functional is irregular in another way, or if its limit cannot be had accurately."""
    if failed is None or calculation.law.is_stand_in or not (failed.degenerate or failed.cause == "not-differentiable"):
        return None
    if failed.degenerate and not _has_second_order_limit(calculation, failed.entry):
        return None
    is_plain = failed.degenerate and not calculation.law.design and not indexed.over_index(*calculation.outputs)
    if is_plain and (weights := second_order.finite_weights(calculation, failed.entry)) is not None:
        return Limit(weights, failed.entry).at_level(level)
    try:
        rough, limit = (_discretised(calculation, failed, finer) for finer in (False, True))
    except Beyond:
        return None
    if rough is None or limit is None:
        return None
    rough, limit = rough.at_level(level), limit.at_level(level)
    gap, spread = abs(limit.critical - rough.critical), np.std(limit.sample(np.random.default_rng(0), 20_000))
    accurate = gap - 3 * np.hypot(limit.error, rough.error) <= _ACCURATE * spread and spread > 0
    limit = replace(limit, error=float(max(limit.error, gap)), weight_errors=_weight_errors(limit, rough))
    return limit if accurate else None
