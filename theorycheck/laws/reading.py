"""Read a law from its text."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import sympy as sp
from lark import Tree

from theorycheck import limits
from theorycheck.errors import InputError, suggestion
from theorycheck.language import graph, likelihoods, own_functions, syntax
from theorycheck.language.formula import Setting
from theorycheck.language.graph import Variable
from theorycheck.language.lowering import Lowering
from theorycheck.language.vocabulary import refuse_labels
from theorycheck.laws.families import FAMILIES
from theorycheck.laws.law import Clusters, Definition, Draw, Law, Line
from theorycheck.laws.unspecified import UNSPECIFIED

_NAMES = (*FAMILIES, *UNSPECIFIED, "clusters")


def _designed(lowering: Lowering, variable: Variable, call: syntax.Syntax, earlier: list[Line]) -> Draw | Clusters:
    """A line with ~, which may state the design or use it."""
    items = [item for item in call.children[1:] if isinstance(item, Tree)]
    if call.data == "call" and call.children[0] == "clusters":
        if len(items) != 1 or (items[0].data == "keyword" and syntax.name_of(items[0].children[0]) != "size"):
            raise lowering.located("Write clusters(size), with the number of rows in a cluster.", call)
        size = items[0].children[1] if items[0].data == "keyword" else items[0]
        return Clusters(variable, (_scalar(lowering, size),))  # type: ignore[arg-type]
    by = [item for item in items if item.data == "keyword" and syntax.name_of(item.children[0]) == "by"][:1]
    line = _draw(lowering, variable, call, [item for item in items if item not in by])
    if line.name == "fixed" and (by or any(map(graph.is_random, line.arguments))):
        raise lowering.located("fixed takes the classes' shares of the sample, as in fixed(0.4, 0.6).", call)
    if not by:
        return line
    label = _scalar(lowering, by[0].children[1])  # type: ignore[arg-type]
    if label not in (other.variable for other in earlier if isinstance(other, Clusters)):
        raise lowering.located("by= names the clusters of an earlier line, such as G ~ clusters(5).", by[0])
    return replace(line, shared=label)


def _draw(lowering: Lowering, variable: Variable, call: syntax.Syntax, items: list[syntax.Syntax]) -> Draw:
    name = str(call.children[0]) if call.data == "call" else ""
    if name not in _NAMES:
        hint = suggestion({"t": "student_t", "N": "normal"}.get(name, name), _NAMES)
        message = f"After ~ comes a family with its arguments, such as normal(0, 1).{hint} The families are"
        raise lowering.located(f"{message} {', '.join(_NAMES)}.", call)
    parameters = {**FAMILIES, **UNSPECIFIED}[name].parameters
    expected = parameters if parameters or name in UNSPECIFIED else tuple(f"p{i}" for i in range(max(1, len(items))))
    given = {}
    for position, item in zip([*expected, *[""] * len(items)], items):
        key, body = (syntax.name_of(item.children[0]), item.children[1]) if item.data == "keyword" else (position, item)
        given[key] = _scalar(lowering, body)  # type: ignore[arg-type]
    if name in UNSPECIFIED:
        if len(given) != len(items) or given.keys() - set(expected):
            usage = ", ".join(f"{key}=…" for key in expected)
            raise lowering.located(f"Write {name}({usage}).{' Each argument may be left out.' if usage else ''}", call)
        if list(given) == ["sd"] and graph.is_random(given["sd"]):
            raise lowering.located(f"With an sd that varies, give {expected[0]}= too.", call)
        keywords = tuple(key for key in expected if key in given)
        return Draw(variable, name, tuple(given[key] for key in keywords), keywords)
    if len(items) != len(expected) or given.keys() != set(expected):
        rate = " The scale is 1/rate." if "scale" in expected and {"rate", "lambda"} & given.keys() else ""
        raise lowering.located(f"Write {name}({', '.join(parameters) or 'p0, p1, …'}).{rate}", call)
    return Draw(variable, name, tuple(given[key] for key in expected))


def _scalar(lowering: Lowering, tree: syntax.Syntax) -> sp.Expr:
    result = lowering.lower(tree)
    refuse_labels(result)
    expr = result.item() if result.ndim == 0 else None
    if expr is None or graph.parts_in(expr) or graph.has_copy(expr) or graph.symbols_of(graph.Label, expr):
        raise lowering.located(
            "A law holds only scalar arithmetic on earlier lines: no vectors, text or functionals.", tree
        )
    return expr


def _targets(statement: Any) -> list[str]:
    """The variables that a line defines; none if it is no such line."""
    if statement.data not in ("draw", "definition"):
        return []
    listed = statement.children[0].children if statement.children[0].data == "listing" else statement.children[:1]
    return [syntax.name_of(item) for item in listed] if all(item.data == "name" for item in listed) else []


def _normal_vector(lowering: Lowering, variables: list[Variable], call: Any, earlier: list[Line]) -> list[Line]:
    """Each entry is drawn from its normal law given those before it."""
    try:
        arguments, keywords = (
            lowering.arguments_of(call.children[1:])
            if call.data == "call" and call.children[0] == "normal"
            else ([], {})
        )
        shared = keywords.pop("by").flat[0] if "by" in keywords else None
        mean, cov = own_functions.normal_vector(len(variables), arguments, keywords)
        rests, variances = likelihoods.regressions(cov)
        if graph.parts_in(*mean, *cov) or set(variables) & graph.leaves(sp.Tuple(*mean, *cov)):
            raise InputError("The mean and cov= of a normal vector hold only numbers and earlier lines.")
        if shared is not None and shared not in (line.variable for line in earlier if isinstance(line, Clusters)):
            raise InputError("by= names the clusters of an earlier line, such as G ~ clusters(5).")
    except InputError as error:
        raise error if str(error).endswith("^") else lowering.located(str(error), call) from None
    centres = sp.Matrix(variables) - rests * (sp.Matrix(variables) - mean)
    return [
        Draw(x, "normal", (sp.expand(c), sp.sqrt(v)), shared=shared) for x, c, v in zip(variables, centres, variances)
    ]


def read_law(text: str, setting: Setting | None = None) -> Law:
    """Read a law. Parameters that `setting` has no value for stay free."""
    if not isinstance(text, str):
        raise InputError(f'A law is text such as "X ~ normal(0, 1)", but this is {type(text).__name__}.')
    text, statements = syntax.parse(text, "law")
    if len(statements) > limits.LAW_LINES:
        raise InputError(f"A law may have {limits.LAW_LINES} lines; this has {len(statements)}.")
    lines: list[Line] = []
    setting = setting or Setting()
    targets = [name for statement in statements for name in _targets(statement)]

    def resolve(name: str) -> sp.Expr:
        return Setting(setting.parameters, targets, "law", used=setting.used).resolve(name)

    lowering = Lowering(resolve, text=text)
    for statement in statements:
        if statement.data == "function":
            lowering.lower(statement)
            continue
        if not (names := _targets(statement)):
            raise lowering.located("Each line of a law names a variable: X ~ normal(0, 1), or Y = 2*X.", statement)
        name, body = names[0], statement.children[1]
        assert isinstance(body, Tree)
        for twice in (word for k, word in enumerate(names) if word in targets[: len(lines) + k]):
            raise lowering.located(f"The law defines {twice} twice. Give each variable its own name.", statement)
        if getattr(statement.children[0], "data", "") == "listing":
            lines += _normal_vector(lowering, list(map(Variable, names)), body, lines)
        elif statement.data == "draw":
            lines.append(_designed(lowering, Variable(name), body, lines))
        elif body.data == "call" and body.children[0] in _NAMES and body.children[0] not in lowering.functions:
            raise lowering.located(f"To draw from a family write ~, as in {name} ~ {body.children[0]}(…).", statement)
        else:
            lines.append(Definition(Variable(name), (_scalar(lowering, body),)))
        for k in range(len(lines) - len(names), len(lines)):
            for used in (v for v in graph.symbols_of(Variable, *lines[k].arguments) if v.name in targets[k:]):
                raise lowering.located(
                    f"{used.name} is used before its own line. A line may use only earlier lines, or lag({used.name}).",
                    body,
                )
    return Law(tuple(lines))
