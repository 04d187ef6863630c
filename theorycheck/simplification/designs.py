"""The formulas under weights, and the variance under a design. Both start from those for independent rows."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from typing import TYPE_CHECKING

import sympy as sp

from theorycheck.language import functionals, graph
from theorycheck.language import operators as op
from theorycheck.language.formula import Formula
from theorycheck.language.functionals import Within
from theorycheck.language.weighting import reweighted
from theorycheck.simplification import arrays, sums, variances
from theorycheck.simplification.arrays import Call, call, dot, explicit, vector
from theorycheck.simplification.forms import Cell, Forms
from theorycheck.simplification.marks import Bracket, Centred, Conditional, Essential, as_printed, everywhere, named
from theorycheck.symbolic.budget import Beyond
from theorycheck.symbolic.derivatives import linearise

if TYPE_CHECKING:
    from theorycheck.laws import Law


def _essential(influence: sp.Expr, centred: bool = False) -> tuple[sp.Expr, sp.Expr]:
    """(c, h) with IF = c·h + a constant, which is 0 if h is to be `centred`."""
    factor, inner = graph.independent_factor(influence, graph.is_random)
    while not centred:
        if isinstance(inner, Bracket | Centred):
            inner = inner.body
        elif inner.is_Add and len(varying := list(filter(graph.is_random, inner.args))) < len(inner.args):
            more, inner = graph.independent_factor(sp.Add(*varying), graph.is_random)
            factor *= more
        else:
            break
    is_named = isinstance(inner, graph.Variable | Essential) or not graph.is_random(inner)
    return factor, inner if is_named else Essential(inner)


def _between(a: sp.Expr, b: sp.Expr, law: Law | None, weight: sp.Expr) -> sp.Expr:
    """The limit of n·Cov(mean of weight·a, mean of weight·b). With weights, a and b have weighted mean 0."""
    a, b = weight * a, weight * b
    if not (graph.is_random(a) and graph.is_random(b)):
        return sp.S.Zero
    stated = law and (law.source or law)
    if stated is None or stated.design is None:
        return arrays.mean(call("outer", a, b) if explicit(a).ndim else a * b)
    if stated.design == "series":
        return arrays.mean(op.LongRun(a, b))
    within = arrays.mean(op.WithinGroups(a, b))
    if stated.design == "fixed":
        classes = (
            [] if explicit(a).ndim else [op.Equal(stated.group.variable, k) for k in range(len(stated.group.arguments))]
        )
        masses = zip(stated.group.arguments, classes)
        return (
            sp.Add(*(p * functionals.covariance(a, b, Within(g)) for p, g in masses if p != 0)) if classes else within
        )
    (size,) = stated.group.arguments
    return within + (
        arrays.mean(op.BetweenGroups(size * a, b))
        if graph.is_random(size)
        else size * arrays.mean(op.BetweenGroups(a, b))
    )


def _of_array(influence: sp.Expr, law: Law | None, weight: sp.Expr) -> sp.Expr | None:
    """C·B·Cᵀ for IF = C·ψ, or an entry of that."""
    scalar, array = graph.independent_factor(influence, lambda f: isinstance(f, Call) and f.name in ("@", "entry"))
    at = array.operands[1:] if isinstance(array, Call) and array.name == "entry" else ()
    array = array.operands[0] if at else array
    if not (isinstance(array, Call) and array.name == "@") or any(map(graph.is_random, array.operands[:-1])):
        return None
    *constants, last = array.operands
    if explicit(last).ndim != 1 or explicit(scalar).ndim:
        return None
    factor, varying = graph.independent_factor(scalar, graph.is_random)
    psi = named(varying * last, "psi")
    meat = named(_between(psi, psi, law, weight), "B")
    whole = dot(*constants, meat, *(call("transposed", c) if explicit(c).ndim == 2 else c for c in reversed(constants)))
    return factor**2 * (call("entry", whole, *at, *at) if at else whole)


def _variances(forms: Forms, law: Law | None, weight: sp.Expr) -> dict[Cell | None, sp.Expr]:
    """`forms.influences` are without the factor weight/E[weight]."""
    first, scale = forms.influences[0], functionals.expectation(weight) ** -2
    if len(forms.influences) == 1 and (found := _of_array(first, law, weight)) is not None:
        return dict.fromkeys(forms.variances, scale * found)
    if None in forms.variances:
        whole = vector(forms.influences) if len(forms.influences) > 1 else first
        whole = named(call("vec", call("transposed", whole)) if explicit(whole).ndim == 2 else whole, "psi")
        return {None: scale * _between(whole, whole, law, weight)}
    varies = law is not None and law.design == "clusters" and graph.is_random((law.source or law).group.arguments[0])
    parts = [_essential(influence, weight != 1 or varies) for influence in forms.influences]
    return {
        (i, j): sums.product(scale * parts[i][0] * parts[j][0], _between(parts[i][1], parts[j][1], law, weight))
        for i, j in filter(None, forms.variances)
    }


def _class_by_class(forms: Forms, law: Law) -> dict[Cell | None, sp.Expr] | None:
    """Σ pₖ·Var(IF | Z = k), with IF simplified within each class."""
    algebra, line = forms.algebra, (law.source or law).group
    if algebra is None or None in forms.variances or any(one.held for one in forms.linearisations):
        return None
    algebra.products, found = 0, dict[Cell | None, sp.Expr]()
    classes = [op.Equal(line.variable, k) for k, p in enumerate(line.arguments) if p != 0]
    flats = [algebra.expand(one.influence) for one in forms.linearisations]
    groups = [{g: algebra.within(flat, g) for g in classes} for flat in flats]
    splits = [
        {g: replace(variances.split(algebra, own, g), constant=sums.ONE) for g, own in one.items()} for one in groups
    ]
    for i, j in filter(None, forms.variances):
        options = [variances.of_essentials(algebra, splits[i], splits[j])]
        if variances.is_worth_multiplying(algebra, groups[i]) and variances.is_worth_multiplying(algebra, groups[j]):
            options.insert(0, sums.compact(variances.multiplied_out(algebra, groups[i], groups[j])))
        found[i, j] = as_printed(forms.rename(min(options, key=sums.length)))
    return found


def under_design(forms: Forms, law: Law | None) -> Forms:
    if law is None or law.design is None:
        return forms
    options = [replace(forms, variances=_variances(forms, law, sums.ONE), has_sources=False)]
    if law.design == "fixed":
        with contextlib.suppress(Beyond):
            if (found := _class_by_class(forms, law)) is not None:
                options.insert(0, replace(options[0], variances=found))
    return min(options, key=lambda option: option.length * (1 if option is options[0] else variances.FOR_MOMENTS))


def under_weights(forms: Forms, formula: Formula, law: Law | None) -> Forms:
    """From the forms of the unweighted functional. Its influence function at the reweighted law gains W/E[W]."""
    weight = formula.weights
    assert weight is not None
    plain = everywhere(lambda expr: Essential(expr.body) if isinstance(expr, Conditional) else expr)
    forms = forms.mapped(lambda expr: graph.transform([plain(expr)], rebuild=lambda node: reweighted(node, weight))[0])
    outputs = graph.transform(forms.outputs, rebuild=lambda node: reweighted(node, weight))
    share = weight / functionals.expectation(weight)
    return Forms(
        forms.values,
        tuple(share * (Bracket(one) if one.is_Add else one) for one in forms.influences),
        _variances(forms, law, weight),
        outputs,
        tuple(map(linearise, outputs)) if forms.linearisations else (),
        equations=forms.equations,
        words=forms.words,
        untied=forms.untied,
    )
