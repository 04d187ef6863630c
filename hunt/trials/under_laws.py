"""`derive` and `verify` under a law, against the plug-in on a grid."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from hunt import forms, laws, oracle
from hunt.cases import Case, Truth, entries_of, functional, require_verdict, text_of
from hunt.oracle import SAFETY, SLOPE_FLOOR, VALUE_FLOOR, Approximate
from hunt.outcomes import Finding, Outcome
from hunt.rows import Array, Rows

BLUR = 13  # the cells around an edge over which a grid's step differs from a true one
STANDARD_ERRORS = 6  # chance exceeds this about once in 10⁹ times


def _influence_on_grids(case: Case, truth: Truth, result: Any, chosen: Sequence[int]) -> list[Array]:
    """The product's influence function at every row, once the oracle's slopes have borne it out."""
    with case.product.watching():
        values = [_influence_values(result, rows)[:, chosen] for rows in truth.grids]
    fine = truth.grids[0]
    size = np.sqrt(fine.mass @ values[0] ** 2)
    slack = (SLOPE_FLOOR + SAFETY * result.error) * (size + abs(truth.influence.value))
    rough = oracle.roughness(fine, values[0])
    reach = [1] * (len(fine.shape) - fine.continuous) + [BLUR] * fine.continuous + [1]
    near_jump = ndimage.maximum_filter(rough.reshape(*fine.shape, -1), reach).reshape(rough.shape)
    points = {name: column[truth.places].round(6).tolist() for name, column in fine.columns.items()}
    truth.influence.require(values[0][truth.places], f"At {points}, IF", slack + near_jump[truth.places])

    # Between the points: along the direction IF·dF, the slope of T is E[IF²] only if IF is the right one.
    slopes = [oracle.slope(truth.entries, rows, rows.mass * at.sum(axis=1)) for rows, at in zip(truth.grids, values)]
    gaps = [each.value - rows.mass * at.sum(axis=1) @ at for each, rows, at in zip(slopes, truth.grids, values)]
    gap = oracle.extrapolated(gaps)
    slack = (SLOPE_FLOOR + SAFETY * result.error) * size * size.sum() + _at_jumps(fine, values[0]).sum(axis=1)
    Approximate(gap.value, gap.error + slopes[0].error).require(0 * size, "The slope along IF, less E[IF²]", slack)
    return values


def _influence_values(result: Any, rows: Rows) -> Array:
    """Rows of no mass, far in a tail, may lie where rounding has left the support."""
    matters = rows.mass > 1e-17
    values = result.influence_values({name: column[matters] for name, column in rows.columns.items()})
    everywhere = np.zeros((len(rows.mass), values.shape[1]))
    everywhere[matters] = values
    return everywhere


def _at_jumps(rows: Rows, values: Array) -> Array:
    """A bound on the error of a grid's sum for E[IF IFᵀ], which does not know where in a cell a jump lies."""
    bound = oracle.roughness(rows, values).T @ (rows.mass[:, None] * abs(values))
    return (bound + bound.T) / 2


def judge_numbers(case: Case, truth: Truth, result: Any, chosen: Sequence[int] | None = None) -> None:
    """Holds a derivation's value, influence function and covariance against the oracle's, in the chosen entries."""
    if result.verdict == "non-regular":
        truth.require_variance()
    require_verdict(result, "confirmed")
    if result.covariance is None:
        raise Finding(Outcome.WRONG_NUMBER, "There are no numbers, although the law is concrete.")
    chosen = list(chosen or range(len(truth.entries)))
    covariance = result.covariance[np.ix_(chosen, chosen)]
    size = np.sqrt(np.diag(covariance))
    slack = VALUE_FLOOR * (size + abs(truth.value.value)) + SAFETY * result.error * size
    truth.value.require(result.value[chosen], "T", slack)
    fine = truth.grids[0]
    if truth.law.explicit and fine.continuous:
        values = _influence_on_grids(case, truth, result, chosen)
    else:
        values = [oracle.influence(truth.entries, rows, range(len(rows.mass))).value for rows in truth.grids]
        if truth.law.explicit:
            _influence_on_grids(case, truth, result, chosen)
    finest, middle = (truth.law.variance(rows, at) for rows, at in zip(truth.grids[:2], values))
    variance = Approximate(finest, abs(finest - middle) / 3)
    design_effect = max(1, np.trace(variance.value) / np.trace(laws.independent(fine, values[0])))
    slack = (SLOPE_FLOOR + STANDARD_ERRORS * result.error) * np.outer(size, size)
    variance.require(covariance, "V", slack + design_effect * _at_jumps(fine, values[0]) * truth.law.explicit)


def derive(case: Case) -> None:
    law = case.law()
    draw = case.draw(law)
    truth = Truth(entries_of(draw), law, draw)
    judge_numbers(case, truth, case.product("derive", text_of(truth.entries), **truth.options))


def derive_curve(case: Case) -> None:
    law = case.law(laws.continuous, laws.strata, laws.weighted, laws.censored, laws.clusters, laws.mixed)
    draw = case.draw(law, without=["edges"] if law.has_jumps else [])
    curve = forms.curve(draw)
    count = case.pick([5, 9, 21])
    grid = np.linspace(curve.low, curve.high, count)
    chosen = sorted(case.rng.choice(count, 2, replace=False))
    # The curve must be regular at all its points, not only at those that are compared.
    oracle.evaluate([curve.functional.at(t=t) for t in np.linspace(curve.low, curve.high, 41)], draw.pilot)
    truth = Truth([curve.functional.at(t=grid[i]) for i in chosen], law, draw)
    result = case.product("derive", curve.functional, over=f"t={curve.low}:{curve.high}:{count}", **truth.options)
    require_verdict(result, "confirmed")
    oracle.exactly(grid).require(result.grid, "The grid", VALUE_FLOOR)
    judge_numbers(case, truth, result, chosen)


def _simple_truth(case: Case, *among: Any) -> Truth:
    law = case.law(*among)
    draw = case.draw(law, depth=1, without=["pairs", "index"])
    return Truth([functional(draw)], law, draw)


def free_parameter(case: Case) -> None:
    """A number of the law becomes a parameter. The closed form, at that number, must be the law's variance."""
    truth = _simple_truth(case, laws.continuous, laws.strata, laws.bivariate)
    number = re.findall(r"[\d.]+", truth.law.noise)[-1]
    noise = truth.law.noise.removesuffix(f"{number})") + "theta)"
    law = truth.law.text.replace(truth.law.noise, noise, 1)
    fixed = case.product("derive", truth.entries[0], law=law, parameters={"theta": float(number)})
    judge_numbers(case, truth, fixed)
    free = case.product("derive", truth.entries[0], law=law)
    require_verdict(free, "confirmed")
    if free.closed_form and free.closed_form[0] is not None:
        closed = free.closed_form[0]
        value = complex(closed.subs(dict.fromkeys(closed.free_symbols, float(number))))
        variance = fixed.covariance[0, 0]
        slack = (VALUE_FLOOR + SAFETY * fixed.error) * variance
        oracle.exactly(variance).require(value.real, f"At theta = {number}, the closed form {closed}", slack)


def open_law(case: Case) -> None:
    """What is printed under any() must hold under a concrete law of that kind."""
    truth = _simple_truth(case, laws.continuous, laws.bivariate)
    judge_numbers(case, truth, case.product("derive", truth.entries[0], **truth.options))
    opened = "symmetric()" if truth.law.noise.startswith(("normal", "logistic")) else "any()"
    result = case.product("derive", truth.entries[0], law=truth.law.text.replace(truth.law.noise, opened, 1))
    require_verdict(result, "confirmed")
    kind = case.pick(["influence", "variance"])
    checked = case.product("check", truth.entries[0], **{kind: result.claims[kind]}, **truth.options)
    require_verdict(checked, "confirmed")


def verify(case: Case) -> None:
    truth = _simple_truth(case)
    result = case.product("verify", truth.entries[0], n=[500, 2000], tolerance=0.25, rng=case.seed(), **truth.options)
    judge_numbers(case, truth, result.derivation)
    require_verdict(result, "confirmed")
