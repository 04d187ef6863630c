"""`derive` for a curve: the kernel's formula, its values on the grid, and the critical value of the supremum.

The curve is differentiated once, with its index as a symbol. Its assumptions are tested, and autodiff is run, at a few
points; the grid's values are then held against those points, and the gaps between them are searched for faults.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import sympy as sp

from theorycheck import gaussian, limits
from theorycheck.errors import InputError
from theorycheck.exact import curve_faults, curve_grids
from theorycheck.exact.analysis import Analysis, analyse
from theorycheck.exact.calculation import WORST_ERROR, Calculation
from theorycheck.exact.cases import Case, cases, failure_among
from theorycheck.exact.derivation import Derivation, unchecked
from theorycheck.exact.irregularity import UNDECIDED
from theorycheck.exact.printed import facts_of, printed_check
from theorycheck.exact.problem import Problem
from theorycheck.exact.processes import Process
from theorycheck.language import arithmetic, graph
from theorycheck.language.arithmetic import Array
from theorycheck.language.curves import POINTS, Grid
from theorycheck.language.formula import Formula
from theorycheck.notation.presentation import Presentation
from theorycheck.quadrature import indices
from theorycheck.quadrature.classes import specialise
from theorycheck.results import Check, worst
from theorycheck.simplification import kernels
from theorycheck.simplification.arrays import unmarked
from theorycheck.simplification.designs import under_design
from theorycheck.simplification.facts import Facts
from theorycheck.simplification.forms import Forms, unsimplified
from theorycheck.simplification.simplifying import simplify
from theorycheck.symbolic.closed_form import closed_kernel, in_sympy
from theorycheck.symbolic.derivatives import linearise

# Autodiff is run at every point of a list up to this length, and otherwise at two points.
_FEW = 4
# The grid is refined until its error is below this share of the largest variance.
_AIM = 2e-4
# A point with less than this share of the largest variance is too far out in a tail to test anything at.
_LIVELY = 0.05
# With a larger relative error a critical value is sought again on more points, and after that it is no result.
_WORST_BAND = 0.03


@dataclass(frozen=True)
class Band:
    """`critical` is the quantile at `level` of sup |G| for the limit G: over the whole range, or over a list's points.

    `error` is its standard error together with that of the correction for the grid. `on_grid` is the same quantile over
    the grid's points alone, and `suprema` are draws of that supremum.
    """

    level: float
    critical: float
    error: float
    on_grid: float
    suprema: Array = field(repr=False)


def band_of(covariance: Array, roughness: Array | None, level: float) -> Band:
    paths = gaussian.paths(covariance)
    on_grid, whole = gaussian.suprema(paths), gaussian.suprema(paths, roughness)
    critical, error = gaussian.quantile_with_error(whole, level)
    if roughness is not None:
        # With every other point, the correction's own error is about twice as large.
        pairs = len(roughness) // 2
        halved = gaussian.suprema(paths[:, : 2 * pairs + 1 : 2], roughness[: 2 * pairs].reshape(-1, 2).sum(axis=1))
        error = np.hypot(error, np.quantile(halved, level) - critical)
    return Band(level, float(critical), float(error), float(np.quantile(on_grid, level)), on_grid)


def second_index(problem: Problem) -> sp.Symbol:
    assert problem.grid is not None
    used = (*problem.free, *problem.formula.variables, problem.grid.symbol)
    taken = {*map(str, used), *problem.setting.parameters, *problem.setting.variables, *problem.formula.definitions}
    letters = ("s", "r", *(f"{problem.grid.name}{k}" for k in range(1, len(taken) + 2)))
    return sp.Symbol(next(letter for letter in letters if letter not in taken))


def _candidates(problem: Problem, facts: Facts) -> list[Forms]:
    """The forms of the curve at t and at s, the shortest first."""
    grid, s = problem.grid, second_index(problem)
    assert grid is not None

    def paired(formula: Formula) -> Formula:
        pair = grid.pointwise(formula, [grid.symbol, s])
        return replace(
            pair,
            names=formula.names,
            required=(*pair.required, grid.symbol - s),
            unweighted=formula.unweighted and paired(formula.unweighted),
        )

    pair = paired(problem.formula)
    long = under_design(unsimplified(pair.outputs, list(map(linearise, pair.outputs))), problem.law)
    short = simplify(pair, replace(facts, multiplies=True), problem.law)
    return [kernels.of_curve(forms, s, grid.symbol) for forms in (short, long) if forms and (0, 1) in forms.variances]


def _presented(problem: Problem, pair: Forms) -> Presentation:
    assert problem.grid is not None
    forms = replace(
        pair,
        values=pair.values[:1],
        influences=pair.influences[:1],
        outputs=pair.outputs[:1],
        linearisations=pair.linearisations[:1],
    )
    return Presentation(problem.formula, forms, problem.law, twin=(second_index(problem), problem.grid.symbol))


def _with_formulas(result: Derivation, problem: Problem, tried: Sequence[tuple[Case, Sequence[sp.Expr]]]) -> Derivation:
    """Each case is the curve at two points, t and then s. The kernel must hold for either order of them."""
    grid, s = problem.grid, second_index(problem)
    assert grid is not None
    for pair in _candidates(problem, facts_of(problem.law)):
        kernel = pair.variances[0, 1]
        swapped = graph.transform([kernel], {s: grid.symbol, grid.symbol: s})[0]
        checked = replace(
            pair, variances={(0, 1): kernel, (1, 0): swapped, (0, 0): graph.transform([kernel], {s: grid.symbol})[0]}
        )
        formula = grid.pointwise(problem.formula, [grid.symbol, s])
        shown = Presentation(formula, checked, problem.law)
        checks = [
            printed_check(c.analysis.calculation, shown, {**c.values, grid.symbol: at[0], s: at[1]}) for c, at in tried
        ]
        check = worst(checks)
        if check.verdict == "confirmed":
            break
    explanation = result.explanation if check.verdict == "confirmed" else check.evidence
    return replace(
        result,
        verdict=check.verdict,
        explanation=explanation,
        checks=(*result.checks, check),
        _shown=_presented(problem, pair),
    )


@np.errstate(all="ignore")
def on_its_grid(problem: Problem) -> tuple[Process, Grid]:
    """The process on the grid, which follows the law, and loses an end of its range where the curve is undefined."""
    law = problem.law
    assert law is not None
    if law.is_stand_in:
        raise InputError(
            "A curve needs a stationary law with an explicit form: a Gaussian one, or one of finite memory."
        )
    grid = curve_grids.placed(problem)
    middle = grid.pointwise(problem.formula, [grid.points[len(grid.points) // 2]])
    process = Process(Calculation(middle, law), grid.open(problem.formula.outputs[0]), grid.index, grid.values)
    if grid.ends and not law.failure:
        ends = grid.values[[0, -1]]
        numbers = process.values(process.calculation.fine, ends) + process.variances(ends)
        # P(X <= log(t)) has a value at 0, but its formulas have none.
        held = (graph.all_expressions(graph.at(process.curve, {grid.index: grid.points[k]})) for k in (0, -1))
        grid = grid.without_ends(*~np.isfinite(numbers) | [sp.Tuple(*own).has(sp.zoo, sp.nan) for own in held])
        process.grid = grid.values
        process.span = indices.span_of(process.calculation.fine, process.curve, grid.index, *grid.ends)  # type: ignore[misc]
    return process, grid


def _probes(process: Process) -> list[int]:
    """The points to test at: any at which the curve or its variance is undefined, or else where it varies most."""
    if process.calculation.law.failure:
        return [0]
    variances = process.variances(process.grid) + 0 * process.values(process.calculation.fine)
    if not np.isfinite(variances).all() or not variances.any():
        return [int(np.argmax(~np.isfinite(variances)))]
    if (heavy := curve_faults.heavy_point(process)) is not None:
        return [heavy]
    lively = np.flatnonzero(variances > variances.max() * (1e-12 if len(variances) <= _FEW else _LIVELY))
    return list(
        map(
            int,
            lively if len(lively) <= 2 or len(variances) <= _FEW else lively[[len(lively) // 4, 2 * len(lively) // 3]],
        )
    )


def _band(shown: Process, whole: Process, grid: Grid, level: float) -> Band:
    """The critical value over the range comes from the `whole` process, and that on the grid from the one `shown`."""
    fine = shown.calculation.fine
    if grid.ends is None:
        return band_of(shown.covariance(fine), None, level)
    band = band_of(whole.covariance(fine), whole.roughness, level)
    if band.error > _WORST_BAND * band.critical:
        whole = curve_grids.following(shown, grid, min(3 * len(whole.grid), limits.GRID_POINTS))[0]
        band = band_of(whole.covariance(fine), whole.roughness, level)
    if whole is shown:
        return band
    on_grid = band_of(shown.covariance(fine), None, level)
    return replace(band, on_grid=on_grid.on_grid, suprema=on_grid.suprema)


def _on_grid(process: Process, analysis: Analysis, probes: list[int]) -> tuple[float, Check]:
    """The error of the kernel on the grid, and whether it agrees with the points that autodiff checked."""
    calculation = process.calculation
    while True:
        fine, coarse = process.covariance(calculation.fine), process.covariance(calculation.coarse)
        error = float(np.max(abs(fine - coarse)) / np.max(np.diag(fine)))
        if error <= _AIM or not calculation.refine():
            break
    assert analysis.agreement is not None
    gap = float(np.max(abs(fine[np.ix_(probes, probes)] - analysis.covariance)) / np.max(np.diag(fine)))
    if not error <= WORST_ERROR or not gap <= 1e-8 + 3 * (error + analysis.agreement.error):
        evidence = (
            f"On the grid, quadrature is accurate only to {max(error, gap):.1g}, and a verdict needs {WORST_ERROR:g}."
        )
        return error, Check("kernel", "inconclusive", f"{evidence} The figures shown are approximate.")
    places = ", ".join(f"{process.grid[j]:.6g}" for j in probes)
    evidence = f"The kernel on the grid is accurate to {error + 1e-16:.1g}."
    evidence += f" It agrees with autodiff at {process.index.name} = {places}."
    return error, Check("kernel", "confirmed", evidence)


def _closed_form(result: Derivation, problem: Problem, kernel: Array) -> tuple[sp.Expr, ...]:
    """K(s, t) in the law's own functions, if that gives the kernel on the whole grid."""
    assert problem.law is not None and problem.grid is not None and result.grid is not None
    s, t = second_index(problem), problem.grid.symbol
    formula = result._presentation.unindexed.variances[0, 1]
    if problem.law.design or any(node.free for node in graph.nodes(formula)) or graph.has_pairs(formula):
        return ()
    order = np.argsort(np.diag(kernel))[-2:]
    values = dict(zip((s, t), map(sp.Rational, np.sort(result.grid[order]))))
    form = (
        closed_kernel(specialise([unmarked(formula)], problem.law)[0], problem.law, values)
        if len(values) == 2
        else None
    )
    if form is None:
        return ()
    found = arithmetic.at(form, {s: result.grid[:, None], t: result.grid[None]})
    return (in_sympy(form),) if np.max(abs(found - kernel)) <= (1e-8 + 3 * (result.error or 0)) * np.max(kernel) else ()


def _in_general(result: Derivation, problem: Problem) -> Derivation:
    """For a law that leaves something open: the formulas, checked at two points of the grid in several cases."""
    grid = curve_grids.placed(problem)
    result = replace(result, grid=grid.values)
    points = [
        grid.points[(2 * len(grid.points)) // 3],
        grid.points[len(grid.points) // 3 if len(grid.points) > 2 else 0],
    ]
    tried = cases(problem, lambda one: replace(one, formula=grid.pointwise(one.formula, points)))
    if (failure := failure_among(tried)) is not None:
        return replace(
            result, verdict=failure[0], cause=failure[1], explanation=failure[2], cases=tuple(map(str, tried))
        )
    good = [case for case in tried if case.holds]
    places = " and ".join(f"{float(point):g}" for point in sorted(set(points)))
    explanation = (
        f"The formulas hold in {len(good)} cases of this law, at {grid.name} = {places}. Tightness was not tested."
    )
    result = replace(result, explanation=explanation, checks=good[0].analysis.checks, cases=tuple(map(str, good)))
    result = replace(result, notes=(*result.notes, *(case.reason for case in tried if not case.holds)))
    return _with_formulas(result, problem, [(case, points) for case in good])


def _bare(problem: Problem) -> Derivation:
    assert problem.grid is not None
    return replace(unchecked(problem.formula), index=problem.grid.name, grid=problem.grid.values)


def formulas_of(problem: Problem) -> Derivation:
    """The formulas that hold under any law with this design, not checked."""
    return replace(_bare(problem), _shown=_presented(problem, _candidates(problem, Facts())[0]))


@np.errstate(all="ignore")
def derive_curve(problem: Problem, level: float) -> Derivation:
    problem.setting.refuse_unused()
    if problem.law is None:
        return formulas_of(problem)
    result = _under_law(_bare(problem), problem, level)
    return replace(result, _shown=result._shown or formulas_of(problem)._shown)


def _under_law(result: Derivation, problem: Problem, level: float) -> Derivation:
    assert problem.law is not None
    result = replace(result, law=str(problem.law), design=problem.law.design)
    if problem.is_general:
        return _in_general(result, problem)
    problem = problem.fixed()
    assert problem.law is not None
    shown, grid = on_its_grid(problem)
    process, tested = shown, grid
    if shown.span and curve_grids.is_coarse(shown) and np.isfinite(shown.variances(shown.grid)).all():
        process, tested = curve_grids.following(shown, grid, max(len(grid.points), POINTS // 2))
    probes = _probes(process)
    points = [tested.points[j] for j in probes]
    analysis = analyse(grid.pointwise(problem.formula, points), problem.law)
    if analysis.has_stuck_quantile:
        analysis = replace(
            analysis,
            verdict="inconclusive",
            explanation=f"{analysis.notes[0]} A curve's formulas do not.",
            covariance=None,
        )
    labels = grid.pointwise(replace(problem.formula, outputs=(sp.S.Zero,), unweighted=None)).labels
    result = replace(
        result, labels=labels, grid=grid.values, verdict=analysis.verdict, cause=analysis.cause,
        explanation=analysis.explanation, checks=analysis.checks, notes=analysis.notes, agreement=analysis.agreement,
    )  # fmt: skip
    if analysis.covariance is None:
        return result
    error, check = _on_grid(process, analysis, probes)
    fine = process.calculation.fine
    result = replace(
        result,
        value=shown.values(fine),
        covariance=shown.covariance(fine),
        error=error,
        checks=(*result.checks, check),
        _process=shown,
    )
    if (fault := curve_faults.fault_along(problem, process, tested, probes)) is not None:
        verdict = "inconclusive" if fault[0] == UNDECIDED else "non-regular"
        checks = (*result.checks, Check("tightness" if grid.ends else "assumptions", verdict, fault[1]))  # type: ignore[arg-type]
        cause = None if fault[0] == UNDECIDED else fault[0]
        return replace(result, verdict=verdict, cause=cause, explanation=fault[1], checks=checks, covariance=None)  # type: ignore[arg-type]
    if (check := worst(result.checks)).verdict != "confirmed":
        return replace(result, verdict=check.verdict, explanation=check.evidence)
    band = _band(shown, process, grid, level)
    if not band.error <= _WORST_BAND * band.critical:
        evidence = (
            f"The band's critical value, about {band.critical:.3g}, is uncertain by {band.error:.1g}: the limit "
            f"changes too fast for the grid. Narrow the range, or give more points, as in {grid.name}=low:high:201."
        )
        checks = (*result.checks, Check("band", "inconclusive", evidence))
        return replace(result, verdict="inconclusive", explanation=evidence, checks=checks)
    notes = ("The limit is continuous in mean square where the curve is. That is evidence for tightness, not a proof.",)
    result = replace(
        result,
        band=band,
        explanation=f"{result.explanation} {check.evidence}",
        notes=result.notes + (notes if grid.ends else ()),
    )
    two = [points[-1], points[0]]
    pair = Calculation(grid.pointwise(problem.formula, two), problem.law, analysis.calculation.split)
    pair.coarse, pair.fine = analysis.calculation.coarse, analysis.calculation.fine
    result = _with_formulas(result, problem, [(Case(replace(analysis, calculation=pair), {}), two)])
    assert result.covariance is not None
    return (
        replace(result, closed_form=_closed_form(result, problem, result.covariance))
        if result.verdict == "confirmed"
        else result
    )
