"""The functions and operators of the language, on scalars, vectors and matrices."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial, reduce

import numpy as np
import sympy as sp

from theorycheck import limits
from theorycheck.data.dates import has_zone, iso_date
from theorycheck.errors import InputError
from theorycheck.language import functionals, graph, lags, optima, processes
from theorycheck.language import operators as op
from theorycheck.language.functionals import Within
from theorycheck.language.graph import Label
from theorycheck.language.linear_algebra import MATRIX_FUNCTIONS
from theorycheck.language.printing import GAMMAS
from theorycheck.language.spelling import describe
from theorycheck.language.values import Value, check_size, each, refuse_labels, shape_name, value

# The rest of the package reaches values through this module.
__all__ = [
    "Value", "value", "shape_name", "each", "refuse_labels", "check_size",
]  # fmt: skip


def power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    if exponent.is_Rational:
        digits = max((math.log10(max(abs(n.p), n.q)) for n in base.atoms(sp.Rational)), default=0)
        if abs(exponent) > limits.EXPONENT or (not base.is_Add and digits * abs(exponent) > limits.NUMBER_DIGITS):
            raise InputError(
                f"This power is too large: exponents go up to {limits.EXPONENT} and numbers up to "
                f"{limits.NUMBER_DIGITS} digits. Rescale the formula."
            )
        # √(a²) has a kink, which the routes find only in an absolute value.
        if base.is_Pow and base.exp.is_Integer and base.exp.is_even and not exponent.is_Integer:
            return op.Magnitude(base.base) ** (base.exp * exponent)
    return base**exponent


def condition(expr: sp.Expr) -> sp.Expr:
    if not op.is_condition(expr):
        shown = describe(expr)
        raise InputError(
            f"Expected a condition, but got {shown}. Write a comparison, such as {shown} == 1 or {shown} > 0."
        )
    return expr


def _power(base: Value, exponent: Value) -> Value:
    if base.ndim == 2 and base.size > 1 and exponent.ndim == 0 and exponent.item() in (-1, sp.S.Half, -sp.S.Half):
        raise InputError(
            "^ works entry by entry, which is rarely meant here. "
            "Write inv(M) or sqrtm(M) for the matrix function, 1/M or sqrt(M) for the entries."
        )
    return each(power, base, exponent)


def _matmul(left: Value, right: Value) -> Value:
    refuse_labels(left, right)
    if not left.ndim or not right.ndim or left.shape[-1] != right.shape[0]:
        raise InputError(f"@ cannot multiply {shape_name(left)} by {shape_name(right)}. For a scalar factor use *.")
    return value(left @ right)


def _equal(left: sp.Expr, right: sp.Expr) -> sp.Expr:
    left, right = (right, left) if isinstance(left, Label) or left.is_number else (left, right)
    if isinstance(right, Label) and not isinstance(graph.uncopied(left), graph.Variable):
        raise InputError(f'The text "{right.name}" can only be compared with a class variable, as in Z == "a".')
    if op.is_condition(left) and right in (0, 1):  # as in (X > 0) == TRUE
        return left if right == 1 else 1 - left
    return op.Equal(left, right)


def _at_most(left: sp.Expr, right: sp.Expr) -> sp.Expr:
    """The only text that has an order is a date."""
    for text, other in ((left, right), (right, left)):
        if not isinstance(text, Label):
            continue
        if not iso_date(text.name.strip()) or has_zone(text.name.strip()):
            raise InputError(
                f'The text "{text.name}" is no date, so it can only be compared with a class variable by == or !=. '
                'Write a date as "2020-01-31" or "2020-01-31 09:30", without a time zone; a number without quotes; '
                "and a column in backticks."
            )
        if not isinstance(graph.uncopied(other), graph.Variable):
            raise InputError(f'A date can only be compared with a column of dates, as in day >= "{text.name}".')
    return op.Step(left, right)


def _elementwise(function: Callable[..., sp.Expr], labels: bool = False) -> Callable[[Value, Value], Value]:
    return lambda left, right: each(function, left, right, labels=labels)


BINARY: dict[str, Callable[[Value, Value], Value]] = {
    "+": _elementwise(lambda a, b: a + b),
    "-": _elementwise(lambda a, b: a - b),
    "*": _elementwise(lambda a, b: a * b),
    "/": _elementwise(lambda a, b: a / b),
    "^": _power,
    "@": _matmul,
    "<=": _elementwise(_at_most, labels=True),
    ">=": _elementwise(lambda a, b: _at_most(b, a), labels=True),
    "<": _elementwise(lambda a, b: 1 - _at_most(b, a), labels=True),
    ">": _elementwise(lambda a, b: 1 - _at_most(a, b), labels=True),
    "==": _elementwise(_equal, labels=True),
    "!=": _elementwise(lambda a, b: 1 - _equal(a, b), labels=True),
    "&": _elementwise(lambda a, b: condition(a) * condition(b)),
    "|": _elementwise(lambda a, b: 1 - (1 - condition(a)) * (1 - condition(b))),
}


def stack(items: list[Value]) -> Value:
    refuse_labels(*items)
    if not items or len({item.shape for item in items}) > 1 or items[0].ndim > 1:
        raise InputError(
            "A list must hold scalars (a vector) or vectors of one length (the rows of a matrix). "
            "To string values of different shapes together, use join(a, b)."
        )
    return np.stack(items)


def narrowed(within: Within, given: Value | None, by: Value | None, both: bool = False) -> Within:
    """Add given= and by= to the population in force."""
    if given is not None and given.ndim:
        raise InputError("given= takes one condition. Combine several with &.")
    extra = graph.ONE if given is None else condition(given.item())
    key = () if by is None else _key(by)
    if both:
        if graph.has_copy(extra):
            raise InputError("given= on a named statistic cannot hold copy().")
        return Within(within.given, within.by, within.both * extra, (*within.both_by, *key))
    return Within(within.given * extra, (*within.by, *key), within.both, within.both_by)


def weighted(within: Within, weights: Value) -> Within:
    if weights.ndim or not isinstance(weights.item(), graph.Variable):
        raise InputError("weights= takes the name of one variable.")
    return Within(within.given, within.by, within.both * weights.item(), within.both_by)


def _key(columns: Value) -> graph.Key:
    refuse_labels(columns)
    if not all(map(graph.is_random, columns.flat)) or graph.has_copy(*columns.flat):
        raise InputError("Classes must come from a variable, as in by=Z, or from a condition, as in by=X > 0.")
    return functionals.class_key(list(columns.flat))


def _over_classes(within: Within, /, g: Value, over: Value) -> Value:
    return each(lambda item: functionals.over_classes(item, _key(over), within), g)


def _sum(within: Within, /, vector: Value, over: Value | None = None) -> Value:
    return value(sp.Add(*vector.flat)) if over is None else _over_classes(within, vector, over)


def _mean(within: Within, /, g: Value, over: Value | None = None) -> Value:
    if over is not None:
        return BINARY["/"](_over_classes(within, g, over), _over_classes(within, value(graph.ONE), over))
    return each(lambda item: functionals.expectation(item, within), g)


def _probability(within: Within, /, event: Value) -> Value:
    return _mean(within, each(condition, event))


def _var(within: Within, /, g: Value) -> Value:
    return each(lambda item: functionals.covariance(item, item, within), g)


def _sd(within: Within, /, g: Value) -> Value:
    return each(sp.sqrt, _var(within, g))


def _pairwise(measure: Callable[[sp.Expr, sp.Expr, Within], sp.Expr]) -> Callable[..., Value]:
    def table(within: Within, /, x: Value, y: Value | None = None) -> Value:
        if x.ndim > 1 or (y is not None and y.ndim > 1) or (y is None and x.ndim == 0):
            raise InputError("cov and corr take two quantities, as in cov(X, Y), or one vector, as in cov([X, Y]).")
        y = x if y is None else y
        return each(lambda a, b: measure(a, b, within), x[:, None] if x.ndim and y.ndim else x, y)

    return table


def _quantile(within: Within, /, g: Value, p: Value) -> Value:
    return each(lambda item, level: functionals.quantile(item, level, within), g, p)


def _median(within: Within, /, g: Value) -> Value:
    return _quantile(within, g, value(sp.S.Half))


def _share(within: Within, /, classes: Value) -> Value:
    return value(functionals.share(_key(classes), within))


def _cdf(within: Within, /, g: Value, at: Value | None = None) -> Value:
    return each(lambda item, point: functionals.cdf(item, point, within), g, g if at is None else at)


def _density(within: Within, /, g: Value, at: Value) -> Value:
    return each(lambda item, point: functionals.density(item, point, within), g, at)


def _solve(within: Within, /, psi: Value, unknown: Value, start: Value | None = None) -> Value:
    refuse_labels(psi)
    starts = [] if start is None else list(start.flat) * (unknown.size if start.ndim == 0 else 1)
    return value(functionals.solve(list(psi.flat), list(unknown.flat), starts, within)).reshape(unknown.shape)


def _project(within: Within, /, g: Value) -> Value:
    return each(lambda item: functionals.over_copy(item, within), g)


def _product_integral(within: Within, /, hazard: Value, time: Value, at: Value | None = None) -> Value:
    if at is None:
        return each(lambda h, u: processes.product_integral(h, u, None, within), hazard, time)
    return each(lambda h, u, t: processes.product_integral(h, u, t, within), hazard, time, at)


def optimum(objective: Value, unknown: Value, start: Value | None, name: str) -> Value:
    if objective.ndim:
        raise InputError(f"The objective of {name} must be one number. Add its entries up with sum(…).")
    starts = [] if start is None else list(start.flat) * (unknown.size if start.ndim == 0 else 1)
    loss = objective.item() * (1 if name == "argmin" else -1)
    return value(optima.minimiser(loss, list(unknown.flat), starts, name)).reshape(unknown.shape)


def _order(k: sp.Expr) -> sp.Expr:
    if not (k.is_Integer and 0 <= k <= 10):
        raise InputError("In polygamma(k, x), the order k is a whole number from 0 to 10.")
    return k


def _degree(degree: sp.Expr) -> sp.Expr:
    if graph.is_random(degree) or (degree.is_number and not (degree.is_Integer and 0 <= degree <= limits.DEGREE)):
        raise InputError(f"The degree N must be a whole number from 0 to {limits.DEGREE:,}.")
    return degree


def _over_index(function: Callable[..., sp.Expr]) -> Callable[..., Value]:
    return lambda curve, index, low, high: each(function, curve, index, low, high)


# These take given= and by=.
STATISTICAL: dict[str, Callable[..., Value]] = {
    "E": _mean,
    "mean": _mean,
    "P": _probability,
    "var": _var,
    "sd": _sd,
    "cov": _pairwise(functionals.covariance),
    "corr": _pairwise(functionals.correlation),
    "quantile": _quantile,
    "median": _median,
    "share": _share,
    "cdf": _cdf,
    "density": _density,
    "solve": _solve,
    "sum": _sum,
    "project": _project,
    "product_integral": _product_integral,
}


def _copy(expr: sp.Expr) -> sp.Expr:
    if graph.has_copy(expr):
        raise InputError("copy() cannot be nested: there is one second observation.")
    return graph.swap(expr)


def _lag(x: Value, k: Value | None = None) -> Value:
    steps = graph.ONE if k is None else k.item() if k.ndim == 0 else sp.nan
    if not (steps.is_Integer and 0 <= steps <= limits.LAG):
        raise InputError(f"lag(X, k) looks k rows back, so k is a whole number from 0 to {limits.LAG}.")

    def earlier(expr: sp.Expr) -> sp.Expr:
        if graph.has_copy(expr) or any(graph.leaf_scope(part) for part in graph.parts_in(expr)):
            raise InputError("lag cannot hold copy() or a class-wise part. Write copy(lag(X)), or by=lag(Z).")
        return lags.at_other_row(
            expr, {variable: lags.lagged(variable, int(steps)) for variable in lags.observed(expr)}
        )

    return each(earlier, x)


def over_rows(kind: type, x: Value, y: Value | None = None) -> Value:
    """long_run_cov and its like, with the arguments of cov."""

    def one(a: sp.Expr, b: sp.Expr, within: Within) -> sp.Expr:
        if graph.has_copy(a, b):
            raise InputError("A covariance between rows cannot hold copy(). Average over it with project().")
        if kind is op.WithinGroups:
            return functionals.covariance(a, b) - over_rows(op.BetweenGroups, value(a), value(b)).item()
        return graph.Expectation(kind(a, b)).outputs[0] if graph.is_random(a) and graph.is_random(b) else sp.S.Zero

    return _pairwise(one)(functionals.EVERYONE, x, y)


def _extreme(name: str, operator: type) -> Callable[..., Value]:
    def apply(first: Value, *others: Value) -> Value:
        if not others and not first.ndim:
            raise InputError(
                f"{name} compares two or more quantities, as in {name}(X, 0). The extreme of a sample is not a "
                "differentiable functional; use a quantile."
            )
        return reduce(lambda a, b: each(operator, a, b), [first, *others] if others else map(value, first.flat))

    return apply


def _unary(function: Callable[[sp.Expr], sp.Expr]) -> Callable[[Value], Value]:
    return lambda x: each(function, x)


POINTWISE: dict[str, Callable[..., Value]] = {
    "exp": _unary(sp.exp),
    "log": _unary(sp.log),
    "sqrt": _unary(lambda x: power(x, sp.S.Half)),
    "abs": _unary(op.Magnitude),
    # Factor by factor, sign((X − X′)(Y − Y′)) is two comparisons, which sorting can sum.
    "sign": _unary(lambda x: sp.Mul(*map(op.Sign, sp.Mul.make_args(x)))),
    "min": _extreme("min", op.Smaller),
    "max": _extreme("max", op.Larger),
    "clip": lambda x, low, high: each(lambda a, b, c: op.Smaller(op.Larger(a, b), c), x, low, high),
    "expit": _unary(op.Expit),
    "logit": _unary(lambda p: sp.log(p / (1 - p))),
    "sin": _unary(sp.sin),
    "cos": _unary(sp.cos),
    "tanh": _unary(sp.tanh),
    "atanh": _unary(sp.atanh),
    "atan": _unary(sp.atan),
    "asin": _unary(sp.asin),
    "erf": _unary(sp.erf),
    "log1p": _unary(op.Log1p),
    "expm1": _unary(op.Expm1),
    "softplus": _unary(op.Softplus),
    **{name: _unary(partial(op.Polygamma, k - 1)) for k, name in enumerate(GAMMAS)},
    "polygamma": lambda k, x: each(op.Polygamma, each(_order, k), x),
    "argmin": lambda objective, unknown, start=None: optimum(objective, unknown, start, "argmin"),
    "argmax": lambda objective, unknown, start=None: optimum(objective, unknown, start, "argmax"),
    "normal_cdf": _unary(op.NormalCdf),
    "normal_density": _unary(op.NormalDensity),
    "normal_quantile": _unary(op.NormalQuantile),
    **MATRIX_FUNCTIONS,
    "copy": _unary(_copy),
    "lag": _lag,
    "long_run_cov": lambda x, y=None: over_rows(op.LongRun, x, y),
    "long_run_var": lambda x: each(lambda g: over_rows(op.LongRun, value(g), value(g)).item(), x),
    "between_cov": lambda x, y=None: over_rows(op.BetweenGroups, x, y),
    "between_var": lambda x: each(lambda g: over_rows(op.BetweenGroups, value(g), value(g)).item(), x),
    "integral": _over_index(processes.integral),
    "sup": _over_index(processes.supremum),
    "argsup": _over_index(processes.maximiser),
    "inf": _over_index(processes.infimum),
    "durrmeyer_kernel": lambda u, p, degree: each(op.Durrmeyer, u, p, each(_degree, degree)),
    "durrmeyer_slope": lambda u, p, degree: each(op.DurrmeyerSlope, u, p, each(_degree, degree)),
    "log_ratio": _unary(op.LogRatio),
    "log_ratio_slope": _unary(op.LogRatioSlope),
    "dirac": lambda g, at: each(op.Dirac, g, at),
}
