"""The calls whose arguments are not plain values: functions of one's own, derivatives, likelihoods and classes."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp
from lark import Tree

from theorycheck import limits
from theorycheck.errors import InputError, suggestion
from theorycheck.language import abstract, functionals, graph, likelihoods, optima, syntax, vocabulary
from theorycheck.language import operators as op
from theorycheck.language.syntax import Syntax, name_of
from theorycheck.language.vocabulary import Value, value

if TYPE_CHECKING:
    from theorycheck.language.lowering import Lowering


@dataclass
class Function:
    """Defined by a `body` in its `arguments` and in the names that were `known` then, or abstract if it has none.

    An abstract one learns from its first call how many numbers it takes, and how many it gives (`size`).
    """

    name: str
    arguments: Sequence[str] = ()
    body: Syntax | None = None
    known: Mapping[str, Value] = field(default_factory=dict)
    size: int | None = None
    count: int | None = None

    @property
    def signature(self) -> str:
        return f"{self.name}({', '.join(self.arguments)})"


def _mentioned(tree: Syntax) -> set[str]:
    calls = {str(call.children[0]).rstrip("'′″") for call in tree.find_data("call")}
    return calls | set(map(name_of, tree.find_data("name")))


def names_read(lowering: Lowering, body: Syntax, arguments: Sequence[str] = ()) -> frozenset[str]:
    own = _mentioned(body) - {*arguments, *syntax.bound_names(body, (*syntax.SOLVERS, *syntax.OVER_AN_INDEX))}
    return frozenset(own).union(*(lowering.reads.get(name, ()) for name in own))


def refuse_settled(lowering: Lowering, call: str, body: Syntax, target: str) -> None:
    """An earlier name that was made from the target has its value inside by now, and would pass for a constant."""

    def is_random(name: str) -> bool:
        if name not in lowering.definitions or (key := graph.scope(*lowering.definitions[name].flat)) is None:
            return True
        moving = lowering.definitions[target].flat if target in lowering.definitions else ()
        return not set(graph.symbols_of(graph.Variable, *key)).isdisjoint(graph.symbols_of(graph.Variable, *moving))

    # An estimate is rightly held fixed while an observation moves.
    moves_a_row = target in lowering.definitions and is_random(target)
    for name in sorted(_mentioned(body) - {target}):
        if target in lowering.reads.get(name, ()) and (is_random(name) or not moves_a_row):
            raise InputError(
                f"{name} was defined with {target} at its value, so {call} cannot vary {target} inside it. Give "
                f"{name} an argument for it, as in {name}({target}) = …, or write it out here."
            )


def defined(lowering: Lowering, head: Syntax, body: Syntax) -> Function:
    name, items = str(head.children[0]), [item for item in head.children[1:] if isinstance(item, Tree)]
    arguments = [name_of(item) for item in items if item.data == "name"]
    if not items or len(set(arguments)) < len(items) or not name.isidentifier():
        raise InputError("A function is defined with distinct names as its arguments, as in rho(u) = log(1 + u^2).")
    for user in (user for user in lowering.functions if user != name and name in lowering.reads.get(user, ())):
        if name not in lowering.taken and name not in lowering.definitions:
            raise InputError(f"{user} already uses {name}, so {name} cannot be defined now. Choose another name.")
    for call in body.find_data("call"):
        if (word := str(call.children[0]).rstrip("'′″")) == name:
            raise InputError(
                f"{name} is defined in terms of itself. Give the inner function another name, and define it first."
            )
        lowering.require_function(word)
    return Function(name, arguments, body, dict(lowering.definitions))


def declared(lowering: Lowering, name: str, call: Syntax) -> Function:
    sizes = [lowering.lower(item) for item in call.children[1:] if isinstance(item, Tree) and item.data != "keyword"]
    if len(call.children) > 1 + len(sizes[:1]) or not all(
        s.ndim == 0 and s.item().is_Integer and 0 < s.item() <= 20 for s in sizes
    ):
        raise InputError(f"Write {name} = function(), or {name} = function(2) for one that gives a vector of 2.")
    return Function(name, size=int(sizes[0].item()) if sizes else None)


def _of_abstract(lowering: Lowering, function: Function, arguments: list[Value], keywords: dict[str, Value]) -> Value:
    numbers = [item for argument in arguments for item in argument.flat]
    orders = tuple(keywords.pop("orders", value([sp.S.Zero] * len(numbers))).flat)
    if not numbers or keywords or len(orders) != len(numbers) or not all(k.is_Integer and 0 <= k <= 6 for k in orders):
        raise InputError(f"Write {function.name}(x, …), with at least one argument and no keyword but orders=.")
    if function.count not in (None, len(numbers)):
        raise InputError(
            f"{function.name} takes {function.count} numbers elsewhere, but {len(numbers)} here. Use a second function."
        )
    function.count, symbol = len(numbers), lowering.resolve(abstract.symbol_for(function.name).name)
    entries = [
        abstract.kind(tuple(map(int, orders)), k)(symbol, *numbers)
        for k in (range(function.size) if function.size else [None])
    ]
    return value(entries if function.size else entries[0])


def _require_pointwise(moving: Value, as_typed: Value, places: Sequence[sp.Expr]) -> None:
    """`moving` has a symbol for each random place. With the place itself, it must hold no further part."""
    if set(graph.parts_in(*as_typed.flat)) - set(graph.parts_in(*moving.flat, *places)):
        raise InputError(
            "The derivative is in a random quantity that also stands inside an expectation or a rank. Pass that "
            "as an argument of its own to hold it fixed."
        )


def _slope(expr: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    found = functionals.derivative(expr, symbol)
    if optima.moving_jump(optima.integrands(expr, [symbol]), [symbol]) is not None:
        raise InputError(
            "This expectation jumps inside as its argument moves, so its derivative holds a density. Write that with "
            "density(X, at=t) or dirac(X, t)."
        )
    return found


def _refuse_capture(function: Function, bound: Mapping[str, Value]) -> None:
    """A parameter that is passed in must not be taken for an unknown or an index of the function's own."""
    assert function.body is not None
    passed = [x for held in bound.values() for x in held.flat]
    own = set(syntax.bound_names(function.body, (*syntax.SOLVERS, *syntax.OVER_AN_INDEX))) - set(bound)
    for name in sorted(own & {symbol.name for symbol in graph.symbols_of(sp.Symbol, *passed)}):
        raise InputError(
            f"{function.signature} is given {name}, and uses {name} inside itself too. Rename one of them."
        )


def applied(
    lowering: Lowering, function: Function, arguments: list[Value], keywords: dict[str, Value], primes: int
) -> Value:
    """A prime is a derivative in the last argument."""
    vocabulary.refuse_labels(*arguments)
    if primes:
        if not arguments or arguments[-1].ndim:
            raise InputError(f"{function.name}' needs a scalar as its last argument. For a gradient write diff(…, b).")
        place = sp.Symbol(f"place#d{next(lowering.fresh)}")
        inner = applied(lowering, function, [*arguments[:-1], value(place)], dict(keywords), primes - 1)
        if graph.is_random(at := arguments[-1].item()):
            _require_pointwise(inner, applied(lowering, function, arguments, dict(keywords), primes - 1), [at])
        slopes = [_slope(item, place) for item in inner.flat]
        return value(graph.transform(slopes, {place: arguments[-1].item()})).reshape(inner.shape)
    if function.body is None:
        return _of_abstract(lowering, function, arguments, keywords)
    within = vocabulary.narrowed(lowering.within, keywords.pop("given", None), keywords.pop("by", None), both=True)
    if len(arguments) != len(function.arguments) and sum(item.size for item in arguments) == len(function.arguments):
        arguments = [value(item) for argument in arguments for item in argument.flat]
    bound = dict(zip(function.arguments, arguments))
    if len(arguments) > len(bound) or bound.keys() & keywords.keys() or {*bound, *keywords} != set(function.arguments):
        count = len(function.arguments)
        raise InputError(
            f"{function.name} takes {count} argument{'s' if count > 1 else ''}. Write {function.signature}."
        )
    if lowering.depth > limits.FUNCTION_DEPTH or next(lowering.fresh) > limits.FUNCTION_CALLS:
        raise InputError("The functions call one another too often, or in a circle. Give each its own name.")
    _refuse_capture(function, bound | keywords)
    inside = replace(lowering, definitions={**function.known, **bound, **keywords}, depth=lowering.depth + 1)
    try:
        result = replace(inside, within=within).lower(function.body)
        if within != lowering.within and np.array_equal(result, inside.lower(function.body)):
            raise InputError("It holds no expectation for given= or by= to restrict. Put them on the one around it.")
        return result
    except InputError as error:
        raise InputError(str(error) if lowering.depth else f"In {function.signature}: {error}") from None


def _is_variable(lowering: Lowering, name: str, place: Value) -> bool:
    return name not in lowering.definitions and not place.ndim and isinstance(place.item(), graph.Variable)


def _is_followed(lowering: Lowering, name: str, place: Value) -> bool:
    """Whether its value can be found inside earlier definitions."""
    return _is_variable(lowering, name, place) or all(x.is_Symbol and not graph.is_random(x) for x in place.flat)


def derivative(lowering: Lowering, items: Sequence[Any]) -> Value:
    """diff(g, t), at whatever value t has. Its shape is that of g and then that of t."""
    targets = items[1].children if len(items) == 2 and items[1].data == "listing" else items[1:]
    if len(items) != 2 or not all(target.data == "name" for target in targets):
        raise InputError("Write diff(g, t) or diff(g, [a, b]), with the names to differentiate in.")
    places = {name_of(target): lowering.lower(target) for target in targets}
    fresh = {
        name: value([sp.Symbol(f"{name}#d{next(lowering.fresh)}") for _ in place.flat]).reshape(place.shape)
        for name, place in places.items()
    }
    pairs = [pair for name in places for pair in zip(fresh[name].flat, places[name].flat)]
    for name in (name for name, place in places.items() if not _is_followed(lowering, name, place)):
        refuse_settled(lowering, "diff", items[0], name)
    # A variable moves at the observation alone: mean(X) stays as it is.
    variables = {name: place.item() for name, place in places.items() if _is_variable(lowering, name, place)}
    moving = {name: symbols for name, symbols in fresh.items() if name not in variables}
    inner = replace(lowering, definitions={**lowering.definitions, **moving}).lower(items[0])
    if random := [x for name in moving for x in places[name].flat if graph.is_random(x)]:
        settled = {
            name: places[name] if graph.is_random(sp.Add(*places[name].flat)) else moving[name] for name in moving
        }
        as_typed = replace(lowering, definitions={**lowering.definitions, **settled}).lower(items[0])
        _require_pointwise(inner, as_typed, random)
    for old in variables.values():
        if any(
            graph.is_random(part) and old in graph.symbols_of(graph.Variable, part)
            for part in graph.parts_in(*inner.flat)
        ):
            raise InputError(f"diff cannot follow {old} through a rank or a class-wise part. Use a model in its place.")
    # A name that was defined earlier holds the value itself.
    bodies = graph.transform(inner.flat, {old: new for new, old in pairs if old.is_Symbol and not graph.is_random(old)})
    bodies = tuple(body.xreplace({old: fresh[name].item() for name, old in variables.items()}) for body in bodies)
    slopes = [_slope(body, new) for body in bodies for new, _ in pairs]
    return value(graph.transform(slopes, dict(pairs))).reshape(inner.shape + lowering.lower(items[1]).shape)


def loglik(lowering: Lowering, items: Sequence[Any]) -> Value:
    names = [*likelihoods.LOG_DENSITIES, "categorical"]
    family = str(items[1].children[0]) if len(items) == 2 and items[1].data == "call" else ""
    if family not in names:
        raise InputError(f"Write loglik(X, gamma(a, s)), with one of {', '.join(names)}.{suggestion(family, names)}")
    x, (arguments, keywords) = lowering.lower(items[0]), lowering.arguments_of(items[1].children[1:])
    vocabulary.refuse_labels(x, *arguments, *keywords.values())
    if family == "categorical":
        shares = [p for argument in arguments for p in argument.flat]
        named = [f"p{k}" for k in range(len(shares), len(shares) + len(keywords))]
        if set(named) != set(keywords) or any(p.ndim for p in keywords.values()):
            raise InputError("Write categorical(p0, p1, …).")
        shares += [keywords[name].item() for name in named]
        return vocabulary.each(lambda item: likelihoods.categorical(item, shares), x)
    if family == "normal" and "cov" in keywords:
        mean, cov = normal_vector(x.size, arguments, keywords)
        return value(likelihoods.normal_vector(sp.Matrix(list(x.flat)), mean, cov))
    function: Callable[..., sp.Expr] = likelihoods.LOG_DENSITIES[family]
    try:
        bound = inspect.signature(function).bind(x, *arguments, **keywords)
    except TypeError:
        raise InputError(f"Write {family}({', '.join(list(inspect.signature(function).parameters)[1:])}).") from None
    return vocabulary.each(function, *bound.args)


def normal_vector(size: int, arguments: Sequence[Value], keywords: Mapping[str, Value]) -> tuple[sp.Matrix, sp.Matrix]:
    given = {**dict(zip(("mean",), arguments)), **keywords}
    mean, cov = given.get("mean", value([[]])), given.get("cov", value([]))
    if len(arguments) + len(keywords) != 2 or mean.shape not in ((), (size,)) or cov.shape != (size, size):
        raise InputError(
            f"A normal vector of {size} is written normal(mean, cov=…), with {size} means and a {size}×{size} matrix, "
            "as in normal([0, 0], cov=[[1, 0.5], [0.5, 2]])."
        )
    return sp.Matrix(list(np.broadcast_to(mean, size))), sp.Matrix(cov.tolist())


def factor(lowering: Lowering, classes: Value) -> Value:
    if classes.ndim or not isinstance(variable := classes.item(), graph.Variable):
        raise InputError("factor takes the name of one variable, as in factor(region).")
    if lowering.classes is None:
        raise InputError(f"factor needs the classes of {variable}, so it needs data or a law.")
    labels = lowering.factors[variable] = lowering.classes(variable)
    if not 2 <= len(labels) <= limits.LAW_CLASSES:
        raise InputError(
            f"{variable} has {len(labels):,} class{'es' if len(labels) != 1 else ''}, and a factor needs from 2 to "
            f"{limits.LAW_CLASSES}. Use it as a number, merge classes, or leave it out."
        )
    indicators = [op.Equal(variable, label) for label in labels[1:]]
    lowering.labels.update(
        {
            one: f"{variable.name}[{label if label.is_Symbol else f'{float(label):.15g}'}]"
            for one, label in zip(indicators, labels[1:])
        }
    )
    return value(indicators)
