"""A derivation as a file of Python or R: a heading, the function, and the supporting functions that it calls."""

from __future__ import annotations

import re
import textwrap
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import sympy as sp

from theorycheck import limits
from theorycheck.designs import WEIGHT
from theorycheck.errors import InputError
from theorycheck.export.dialects import FUNCTION, PYTHON, STRING, Dialect, printable, string, words_in
from theorycheck.export.identifiers import Identifiers
from theorycheck.export.statements import Statement, Statements, needed
from theorycheck.export.theorem import Theorem
from theorycheck.language import abstract, graph, lags
from theorycheck.language import operators as op
from theorycheck.language.formula import Formula, Setting, require_values
from theorycheck.language.roles import measured_variables
from theorycheck.sampling import smoothing
from theorycheck.simplification.arrays import Call
from theorycheck.simplification.facts import Facts
from theorycheck.simplification.marks import Coefficient, Level, Mark, Residual, Standardised, Value
from theorycheck.simplification.rewriting import rewritten
from theorycheck.simplification.simplifying import simplify
from theorycheck.symbolic.derivatives import linearise

_WIDTH = 110
_DESIGNS = (
    "By default the rows are independent. Otherwise name the design's columns with cluster=, strata= and fpc=, or for "
    "rows in time order give the number of lags= of the Newey-West variance."
)
_WEIGHTED = "Rows are weighted by {}. If it holds counts of equal rows, set counts= to true."
_ARGUMENTS = {"fixed": "strata", "clusters": "cluster", "series": "lags"}
_WORDS = {Standardised: "standardised", Residual: "residual", Level: "level", Coefficient: "weight", Value: "value"}


def _wrapped(line: str) -> Iterator[str]:
    """Break inside brackets, where both languages allow it: at the outermost comma or sign that fits."""
    indent = line[: len(line) - len(line.lstrip())] + "    "
    breaks, depth = [], 0
    for found in re.finditer(rf"{STRING}|[(\[]|[)\]]|(?<=,) | (?=[+-] )", line):
        depth += (found[0] in ("(", "[")) - (found[0] in (")", "]"))
        if found[0] == " " and depth:
            breaks.append((depth, found.start()))
    start, margin = 0, ""
    while len(margin) + len(line) - start > _WIDTH and (breaks := [item for item in breaks if item[1] > start]):
        fitting = [(depth, -at) for depth, at in breaks if 30 < len(margin) + at - start <= _WIDTH]
        end = -min(fitting)[1] if fitting else breaks[0][1]
        yield margin + line[start:end]
        start, margin = end + 1, indent
    yield margin + line[start:]


def _lines(statement: Statement, dialect: Dialect) -> list[str]:
    if statement.arguments:
        held = {"name": statement.name, "arguments": statement.arguments, "body": statement.code}
        return [dialect.indent + line.format(**held) for line in dialect.definition]
    start = f"{dialect.indent}{statement.name} {dialect.assignment} "
    enclosed = re.match(r"[\w.]*[(\[]", statement.code) and _is_one_call(statement.code)
    long = len(start + statement.code) > _WIDTH and not enclosed
    return [start + (f"({statement.code})" if long else statement.code)]


def _is_one_call(code: str) -> bool:
    depth, marks = 0, list(re.finditer(rf"{STRING}|[(\[)\]]", code))
    for mark in marks:
        depth += (mark[0] in ("(", "[")) - (mark[0] in (")", "]"))
        if depth == 0:
            return mark.end() == len(code)
    return False


def _preferred_names(formula: Formula, influence: Sequence[sp.Expr]) -> dict[sp.Expr, str]:
    """The names worth keeping: the author's, each estimated level, and long expressions that are used repeatedly."""
    levels = (node.level for node in graph.nodes(*formula.outputs) if isinstance(node, graph.Quantile))
    preferred = {level: "level" for level in levels if isinstance(getattr(level, "node", None), graph.Map)}
    stems = {sp.Add: "term", op.Expit: "fitted", sp.exp: "exponential"}
    uses = Counter(item for held in graph.all_expressions(*influence) for item in graph.operators_in(held, (*stems,)))
    for expr, count in uses.items():
        fixed = not graph.has_copy(expr) and not any(isinstance(leaf, graph.Unknown) for leaf in graph.leaves(expr))
        if count > 2 and len(expr.args) != 2 and fixed and graph.scope(expr) is None:
            is_residual = expr.is_Add and any(isinstance(term, graph.Variable) for term in expr.args)
            preferred[expr] = "residual" if is_residual else stems[type(expr)]
    for expr, name in formula.names.items():
        if isinstance(expr, graph.Part) or (expr.args and (graph.parts_in(expr) or graph.is_random(expr))):
            preferred[expr] = name
    return preferred


def _may_be_labels(formula: Formula) -> set[sp.Symbol]:
    """The parameters that are only ever compared with a variable for equality."""

    def numeric(expr: sp.Expr) -> frozenset[sp.Symbol]:
        if isinstance(expr, op.Equal) and all(side.is_Symbol for side in expr.args) and graph.scope(expr) is None:
            return frozenset()
        return frozenset().union(*map(numeric, expr.args)) if expr.args else graph.leaves(expr)

    return set(formula.parameters).difference(*map(numeric, graph.all_expressions(*formula.outputs)))


def _heading(theorem: Theorem, known: Mapping[sp.Expr, str], remarks: Sequence[str]) -> list[str]:
    """Comments. The first two lines are ours, since Python reads an encoding from them."""
    formula = theorem.formula
    shape = (
        "" if not formula.shape else f" There is one entry, or column, for each of the {len(formula.outputs)} values"
    )
    paragraphs = [
        f"{FUNCTION} returns the plug-in estimate, its influence values, its standard error (se) and the positions of "
        f"the rows used: those with a value in every column that it needs.{shape}"
        + (", by rows." if len(formula.shape) > 1 else "." * bool(shape)),
        *(f"The argument {known[p]} is {string(p.name)}." for p in formula.parameters if known[p] != p.name),
        *remarks,
    ]
    if theorem.law is None:
        paragraphs.append("The derivation was not checked under any law.")
    else:
        paragraphs.append(f"The verdict under {theorem.law} is: {theorem.verdict}.")
        if theorem.verdict != "confirmed":
            paragraphs.append(f"Do not rely on the standard error under that law. {theorem.explanation}")
    lines = ["Written by theorycheck for the functional", "", *(f"    {line}" for line in formula.text.split("\n")), ""]
    lines += [line for paragraph in paragraphs for line in textwrap.wrap(paragraph, _WIDTH - 2)]
    return [f"# {printable(line)}".rstrip() for line in lines]


def _on_data(formula: Formula) -> tuple[tuple[sp.Expr, ...], tuple[sp.Expr, ...], dict[sp.Expr, str]]:
    """T and its influence function, simplified by what holds exactly in a sample, and names for their marks.

    Pairs keep the form that sorting can sum, and a system of equations the centring that keeps it well conditioned.
    """
    systems = [
        node
        for node in graph.nodes(*formula.outputs)
        if isinstance(node, graph.Root | graph.MatrixMap) and node.size > 1
    ]
    forms = (
        None
        if systems or formula.weights or graph.has_pairs(*formula.outputs)
        else simplify(formula, Facts(on_data=True))
    )
    if (
        forms is not None
        and len(forms.influences) == len(formula.outputs)
        and not any(e.has(Call) for e in forms.influences)
    ):
        marks = (
            mark
            for expr in graph.all_expressions(*forms.values, *forms.influences)
            for mark in graph.operators_in(expr, (Mark,))
        )
        return (
            forms.values,
            forms.influences,
            {mark: _WORDS.get(type(mark), mark.stem.lower()) for mark in marks if mark.stem} | dict(forms.words),
        )
    # T does not depend on a centring that its equations absorb, so that centring's terms are 0.
    inside = {inner for node in systems if isinstance(node, graph.Root) for inner in graph.nodes(*node.equations)}
    absorbed = {node for node in inside if isinstance(node, graph.Expectation) and node.body.is_Symbol}
    absorbed -= set(graph.nodes(*rewritten(formula.outputs, least_order=limits.ARRAY_ENTRIES)))
    return (
        formula.outputs,
        tuple(linearise(output, known=frozenset(absorbed)).influence for output in formula.outputs),
        {},
    )


def program(theorem: Theorem, dialect: Dialect) -> str:
    formula, identifiers = theorem.formula, Identifiers()
    require_values([s for s in formula.parameters if abstract.is_function(s.name)], ())
    if any(node.free for node in graph.nodes(*formula.outputs)):
        raise InputError(
            "Cannot export an integral, a supremum, or equations with a risk set in them, such as Cox's: they need "
            "theorycheck's own methods. Use estimate, or --format latex."
        )
    typed = formula.unweighted or formula
    if formula.weights is not None:
        formula = typed.under_weights(WEIGHT.name, Setting())
    values, influence, words = _on_data(formula)
    influence, bandwidths = smoothing.smooth(influence)
    weights = theorem.formula.weights
    numbers = list(dict.fromkeys([*measured_variables(typed.outputs), *filter(None, [weights])]))
    classes = [variable for variable in typed.variables if variable not in numbers]
    known = {parameter: identifiers.fresh(parameter.name) for parameter in formula.parameters}
    known |= {variable: identifiers.fresh(lags.typed(variable.name).lower()) for variable in (*numbers, *classes)}
    known[smoothing.SIZE] = identifiers.fresh("observations") if weights else "n"
    known |= {WEIGHT: identifiers.fresh("relative_weight")} if weights else {}

    body = Statements(
        dialect,
        identifiers,
        known,
        classes,
        _preferred_names(formula, influence) | words,
        {one.width for one in bandwidths},
    )
    body.written.append(Statement("n", body.code.call("length", "rows")))
    if weights:
        body.written.append(Statement(known[WEIGHT], body.code.call("relative", known[weights])))
        size = body.code.call("sample_size", known[weights], dialect.design)
        body.written.append(Statement(known[smoothing.SIZE], size))
    for name, exprs in (("estimate", values), ("influence", influence)):
        body.add(exprs)
        entries = ", ".join([body.code.show(expr) for expr in exprs])
        body.written.append(Statement(name, dialect.listing.format(entries) if formula.shape else entries))

    names = [dialect.vector.format(", ".join(string(v.name) for v in group)) for group in (numbers, classes)]
    data = "data"
    if lags.has_lags(*formula.variables):
        origins = (
            (string(v.name), string(base.name), str(k)) for v in numbers + classes for base, k in [lags.origin(v)]
        )
        listed = (dialect.vector.format(", ".join(column)) for column in zip(*origins))
        data = body.code.call("with_lags", data, *listed, dialect.design)
    labels = _may_be_labels(formula)
    lines = dialect.opening(
        [known[parameter] for parameter in formula.parameters],
        [known[parameter] for parameter in formula.parameters if parameter not in labels],
        [known[variable] for variable in (*numbers, *classes)],
        body.code.call(
            "read_columns", data, *([*names, string(weights.name)] if weights else names[: 1 + bool(classes)])
        ),
    )
    for variable, found in theorem.formula.factors.items():
        listing = dialect.vector.format(", ".join(map(body.code.show, found)))
        call = body.code.call("with_classes", known[variable], listing, string(variable.name))
        lines += _lines(Statement(known[variable], call), dialect)
    for statement in needed(body.written, {"estimate", "influence"}):
        lines += _lines(statement, dialect) + [""] * (statement.name == "estimate")
    passed = ["estimate", "influence", "rows", "data", *([known[weights]] if weights else []), dialect.design]
    lines += [line.format(body.code.call("summarise", *passed)) for line in dialect.ending]
    function = "\n".join(piece for line in lines for piece in _wrapped(line))

    remarks = ["Densities are kernel estimates, so the standard error needs continuous data."] * bool(bandwidths)
    remarks.append(_DESIGNS if weights is None else f"{_DESIGNS} {_WEIGHTED.format(string(weights.name))}")
    if theorem.shown.design:
        remarks.append(f"The law has a design, so pass {_ARGUMENTS[theorem.shown.design]}= to get its standard error.")
    if "second" in words_in(function):
        remarks.append("It forms all n^2 pairs of rows, so time and memory grow as n^2: 200 MB an array at n = 5000.")
    heading, gap = _heading(theorem, known, remarks), "\n\n"
    if dialect is PYTHON:
        heading += ["", "import warnings", "", "import numpy as np"]
        heading += ["from scipy import special"] * (
            "special" in words_in("\n".join([function, *dialect.supporting(function)]))
        )
        gap += "\n"
    return gap.join(["\n".join(heading), function, *dialect.supporting(function)]) + "\n"
