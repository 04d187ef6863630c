"""The language as Python functions on SymPy expressions."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import reduce
from numbers import Integral, Real
from typing import Any

import numpy as np
import sympy as sp

from theorycheck.errors import InputError
from theorycheck.language import arithmetic, graph, reference, syntax, vocabulary
from theorycheck.language import operators as op
from theorycheck.language.catalogue import CATALOGUE, Statistic
from theorycheck.language.lowering import SPECIAL_FORMS, Lowering, checked, number
from theorycheck.language.vocabulary import Value, value

# A user's statistic may take one of these names, and then hides the language's function.
_MAY_BE_HIDDEN = {
    "lag", "long_run_var", "long_run_cov", "between_var", "between_cov", "integral", "sup", "inf", "argsup",
    "product_integral", "log_ratio", "log_ratio_slope", "durrmeyer_kernel", "durrmeyer_slope", "atan", "asin", "erf",
    "log1p", "expm1", "softplus", "lgamma", "digamma", "trigamma", "polygamma", "argmin", "argmax",
}  # fmt: skip


def _binary(symbol: str) -> Callable[..., sp.Expr]:
    return lambda *items: reduce(vocabulary.BINARY[symbol], map(value, items)).item()


def _piecewise(*branches: sp.Tuple) -> sp.Expr:
    if branches[-1][1] != 1:
        raise InputError("A Piecewise needs a last branch with the condition True.")
    return reduce(
        lambda rest, branch: branch[1] * branch[0] + (1 - branch[1]) * rest, branches[-2::-1], branches[-1][0]
    )


_FROM_SYMPY: dict[type, Callable[..., Any]] = {
    sp.LessThan: _binary("<="),
    sp.StrictLessThan: _binary("<"),
    sp.GreaterThan: _binary(">="),
    sp.StrictGreaterThan: _binary(">"),
    sp.Eq: _binary("=="),
    sp.Ne: _binary("!="),
    sp.And: _binary("&"),
    sp.Or: _binary("|"),
    sp.Not: lambda *items: 1 - vocabulary.condition(*items),
    sp.Abs: op.Magnitude,
    sp.sign: op.Sign,
    sp.Max: lambda *items: reduce(op.Larger, items),
    sp.Min: lambda *items: reduce(op.Smaller, items),
    sp.erf: lambda *items: 2 * op.NormalCdf(sp.sqrt(2) * items[0]) - 1,
    sp.loggamma: lambda *items: op.Polygamma(-1, *items),
    sp.polygamma: op.Polygamma,
    sp.Pow: vocabulary.power,
    sp.Piecewise: _piecewise,
    sp.functions.elementary.piecewise.ExprCondPair: lambda *pair: pair,
}


def _scalar(item: Any) -> sp.Expr:
    if isinstance(item, bool | np.bool_):
        raise InputError(
            f"Got the Python value {item} where a condition belongs: in Python, Z == 0 compares two symbols at once. "
            "Write tc.equal(Z, 0), or give the formula as text."
        )
    if isinstance(item, sp.Rational | sp.NumberSymbol):
        return item
    if isinstance(item, Integral):
        return number(str(item))
    if isinstance(item, Real | sp.Float) and math.isfinite(item):
        return number(repr(float(item)))
    if isinstance(item, sp.Symbol):
        ours = isinstance(item, graph.Variable | graph.Label | graph.Part | graph.Copy)
        return item if ours else sp.Symbol(item.name)
    if isinstance(item, sp.logic.boolalg.BooleanAtom):
        return sp.Integer(bool(item))
    if type(item) in _FROM_SYMPY:
        return _FROM_SYMPY[type(item)](*map(_scalar, item.args))
    if type(item) in (sp.Add, sp.Mul, op.Dirac, *arithmetic.NUMPY):
        return item.func(*map(_scalar, item.args))
    raise InputError(
        f"{str(item)[:60]} ({type(item).__name__}) is not part of the language. "
        "Give a formula as text, or build it from tc.variables, tc.E, tc.quantile and SymPy's elementary functions."
    )


def from_python(source: Any) -> Value:
    """A number, SymPy expression, condition, list or SymPy matrix as a value. A one-column matrix is a vector."""
    if isinstance(source, sp.MatrixBase):
        source = list(source) if source.cols == 1 else source.tolist()
    if isinstance(source, list | tuple | np.ndarray):
        return vocabulary.stack([from_python(item) for item in source])
    return value(_scalar(source))


def _as_end(item: Any) -> Value:
    """An end of a range, which may be infinite."""
    is_infinite = isinstance(item, float | sp.Number) and math.isinf(item)
    return value(sp.oo if item > 0 else -sp.oo) if is_infinite else from_python(item)


def function(name: str) -> Callable[..., Any]:
    """Any function of the language or the catalogue as a Python function.

    Parameters
    ----------
    name : str

    Returns
    -------
    callable

    Examples
    --------
    >>> function("iqr")(variables("X")).is_Add
    True
    """
    Lowering(sp.Symbol).require_function(name)
    if name in SPECIAL_FORMS and name not in CATALOGUE:
        raise InputError(f"{name} reads its arguments as text, so give the whole formula as text.")

    def call(*arguments: Any, **keywords: Any) -> Any:
        given = {key: from_python(item) for key, item in keywords.items() if item is not None}
        ends = (2, 3) if name in syntax.OVER_AN_INDEX else ()
        values = [_as_end(item) if k in ends else from_python(item) for k, item in enumerate(arguments)]
        if (
            name in {*vocabulary.STATISTICAL, *CATALOGUE} - {"sum", "project"}
            and values
            and all(item.is_number for item in values[0].flat)
        ):
            raise InputError(
                f'tc.{name} builds a formula from tc.variables. For data, use tc.estimate("{name}(x)", '
                f'{{"x": values}}).'
            )
        result = checked(Lowering(sp.Symbol).apply(name, values, given))
        return sp.ImmutableMatrix(result.tolist()) if result.ndim else result.item()

    call.__name__ = call.__qualname__ = name
    call.__signature__, call.__doc__ = reference.signature(name), reference.docstring(name)  # type: ignore[attr-defined]
    return call


def variables(names: str | list[str]) -> Any:
    """Random variables, to build a formula from.

    Parameters
    ----------
    names : str or list of str
        Separated by spaces or commas. A list allows spaces in names.

    Returns
    -------
    Variable or tuple of Variable
        One name gives one variable.

    Examples
    --------
    >>> variables("X Z")
    (X, Z)
    """
    made = tuple(
        graph.Variable(name) for name in (names.replace(",", " ").split() if isinstance(names, str) else names)
    )
    return made[0] if len(made) == 1 else made


def equal(left: Any, right: Any) -> sp.Basic:
    """The condition left == right, which Python's own == cannot express. Text is a class label.

    Parameters
    ----------
    left, right : expression, number or str

    Returns
    -------
    A SymPy condition

    Examples
    --------
    >>> equal(variables("Z"), 0)
    Eq(Z, 0)
    """
    sides = [graph.Label(side) if isinstance(side, str) else _scalar(side) for side in (left, right)]
    return sp.Eq(*sides, evaluate=False)


def indicator(condition: Any) -> sp.Expr:
    """A condition as 0 or 1, for use in arithmetic.

    Parameters
    ----------
    condition : SymPy condition

    Returns
    -------
    sympy.Expr

    Examples
    --------
    >>> indicator(variables("X") <= 0).subs(variables("X"), -1)
    1
    """
    return vocabulary.condition(_scalar(condition))


def define(signature: str, formula: str, description: str = "") -> Callable[..., Any]:
    """Name a statistic, so that formulas can call it as they call those of the catalogue.

    Parameters
    ----------
    signature : str
        The name and the arguments, with any defaults.
    formula, description : str

    Returns
    -------
    callable
        The statistic as a Python function too.

    Examples
    --------
    >>> gap = define("quantile_gap(x, p=0.1)", "quantile(x, 1 - p) - quantile(x, p)")
    """
    entry = Statistic(signature, formula, description or "defined by the user", "user")
    taken = {*vocabulary.STATISTICAL, *vocabulary.POINTWISE, "unknowns"} - _MAY_BE_HIDDEN
    if entry.name in taken or (entry.name in CATALOGUE and CATALOGUE[entry.name].is_reserved):
        raise InputError(f"{entry.name} is already a function of the language. Choose another name.")
    syntax.parse(formula)
    CATALOGUE[entry.name] = entry
    return function(entry.name)
