"""From a syntax tree to the graph: resolve names, apply functions, and keep within the limits."""

from __future__ import annotations

import inspect
import itertools
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp
from lark import Tree

from theorycheck import limits
from theorycheck.errors import InputError
from theorycheck.language import arithmetic, functionals, graph, habits, own_functions, syntax, vocabulary
from theorycheck.language.catalogue import CATALOGUE, SHIPPED, Statistic
from theorycheck.language.functionals import EVERYONE, Within
from theorycheck.language.operators import Step, edge, is_condition
from theorycheck.language.own_functions import Function
from theorycheck.language.spelling import describe
from theorycheck.language.syntax import Syntax, name_of
from theorycheck.language.vocabulary import Value, value

SPECIAL_FORMS = ("diff", "loglik", "factor")


def number(text: str) -> sp.Rational:
    """A decimal, exactly: 0.07 is 7/100, so that ranks are not at the mercy of rounding."""
    exponent = text.lower().partition("e")[2]
    if len(text) > limits.NUMBER_DIGITS or abs(int(exponent or 0)) > limits.NUMBER_DIGITS:
        raise InputError(f"Numbers may have up to {limits.NUMBER_DIGITS} digits. Rescale the formula.")
    return sp.Rational(*Decimal(text).as_integer_ratio())


@lru_cache(maxsize=100_000)
def _measure(expr: sp.Expr) -> tuple[int, int]:
    """Size when written out, and depth including the parts. Refuses numbers that are not finite and real."""
    if isinstance(expr, graph.Part | graph.Copy):
        node = getattr(graph.uncopied(expr), "node", None)
        held = node.expressions() if node else ()  # Only the end of a range can be infinite.
        return 1, 1 + max((_measure(x)[1] for x in held if not x.is_infinite), default=0) if node else 1
    if expr.is_Rational and max(abs(expr.p), expr.q) > 10 ** (limits.NUMBER_DIGITS + 7):
        raise InputError(f"Numbers may have up to {limits.NUMBER_DIGITS} digits. Rescale the formula.")
    if not graph.leaves(expr) and not np.isfinite(arithmetic.constant(expr)):
        raise InputError(
            "This is not a finite real number: it divides by zero, overflows or leaves a function's domain."
        )
    measures = [_measure(argument) for argument in expr.args]
    return 1 + sum(size for size, _ in measures), 1 + max((depth for _, depth in measures), default=0)


def checked(result: Value) -> Value:
    vocabulary.check_size(result.size)
    for expr in result.flat:
        size, depth = _measure(expr)
        if size > limits.EXPRESSION_SIZE or depth > limits.EXPRESSION_DEPTH:
            raise InputError(
                f"Written out, this has {size:,} operations and is {depth} deep; the limits are "
                f"{limits.EXPRESSION_SIZE:,} and {limits.EXPRESSION_DEPTH}. Simplify the formula."
            )
    return result


def _call(name: str, function: Callable[..., Value], *arguments: Any, **keywords: Value) -> Value:
    signature = inspect.signature(function)
    try:
        signature.bind(*arguments, **keywords)
    except TypeError:
        shown = [p for p in signature.parameters.values() if p.kind != p.POSITIONAL_ONLY]
        unknown = [key for key in keywords if key not in (p.name for p in shown if p.kind != p.VAR_POSITIONAL)]
        cause = f": it takes no {unknown[0]}=" if unknown else ""
        usage = [("…" if p.kind == p.VAR_POSITIONAL else p.name + "=…" * (p.default is None)) for p in shown]
        extra = ["given=…", "by=…"] if name in vocabulary.STATISTICAL else []
        raise InputError(f"Wrong arguments for {name}{cause}. Write {name}({', '.join(usage + extra)}).") from None
    return function(*arguments, **keywords)


@dataclass
class Lowering:
    """Evaluates statements in order. `resolve` gives the symbol or number for a name that no statement defined.

    `taken` are the names of variables and of parameters with values. They hide the constants TRUE and FALSE.
    """

    resolve: Callable[[str], sp.Expr]
    within: Within = EVERYONE
    definitions: dict[str, Value] = field(default_factory=dict)
    names: dict[sp.Expr, str] = field(default_factory=dict)
    calling: tuple[str, ...] = ()
    text: str = ""
    warnings: list[str] = field(default_factory=list)
    unknowns: set[str] = field(default_factory=set)
    indices: set[str] = field(default_factory=set)
    fresh: itertools.count[int] = field(default_factory=itertools.count)
    taken: Collection[str] = ()
    required: list[sp.Expr] = field(default_factory=list)
    functions: dict[str, Function] = field(default_factory=dict)
    # Inside a shipped entry, a user's statistics hide nothing.
    catalogue: Mapping[str, Statistic] = field(default_factory=lambda: CATALOGUE)
    # How many of the user's functions are being expanded.
    depth: int = 0
    # The classes of a variable in order, and what to call the entries that come from them.
    classes: Callable[[graph.Variable], Sequence[sp.Expr]] | None = None
    labels: dict[sp.Expr, str] = field(default_factory=dict)
    factors: dict[sp.Symbol, Sequence[sp.Expr]] = field(default_factory=dict)
    # What each unknown's name turned out to be, and the log densities that were asked for.
    solved: dict[str, Value] = field(default_factory=dict)
    likelihoods: list[sp.Expr] = field(default_factory=list)
    # The names that each definition and function was made from, directly or through others.
    reads: dict[str, frozenset[str]] = field(default_factory=dict)
    # Whether the formula is read for printing, not for data.
    as_stated: bool = False

    def run(self, text: str, what: str = "formula") -> Value:
        """The value of the last statement."""
        self.text, statements = syntax.parse(text, what)
        self.unknowns = {name for statement in statements for name in syntax.bound_names(statement)}
        self.indices = {
            name for statement in statements for name in syntax.bound_names(statement, syntax.OVER_AN_INDEX)
        }
        for statement in statements[:-1]:
            if statement.data not in ("definition", "draw", "function"):
                raise self.located(
                    "This value is not used. Name it with = (not <-), or list several as [a, b].", statement
                )
        if statements[-1].data == "function" or self._declares(statements[-1]):
            raise self.located(
                "This defines a function. Add what is to be computed with it, as in ; E(g(X)).", statements[-1]
            )
        return [self.lower(statement) for statement in statements][-1]

    def _declares(self, statement: Syntax) -> bool:
        body: Any = statement.children[-1]
        return (
            statement.data == "definition"
            and body.data == "call"
            and body.children[0] == "function"
            and "function" not in self.catalogue
        )

    def _function(self, head: Syntax, body: Syntax) -> Value:
        function = own_functions.defined(self, head, body)
        self.reads[function.name] = own_functions.names_read(self, body, function.arguments)
        self.functions[function.name] = function
        return value(graph.ONE)

    def located(self, message: str, tree: Syntax) -> InputError:
        if self.calling or self.depth:
            return InputError(message)
        return InputError(message + syntax.pointing(self.text, tree.meta.start_pos, tree.meta.end_pos))

    def lower(self, tree: Syntax) -> Value:
        try:
            rule: Any = getattr(self, f"_{tree.data}", self._chain)
            return checked(rule(*tree.children))
        except InputError as error:
            if str(error).endswith("^"):
                raise  # It already shows its place.
            raise self.located(str(error), tree) from None

    def _definition(self, target: Syntax, body: Syntax) -> Value:
        if self._declares(Tree("definition", [target, body])):
            self.functions[name_of(target)] = own_functions.declared(self, name_of(target), body)
            return value(graph.ONE)
        name, result = name_of(target), self.lower(body)
        if name == "pi":
            raise InputError("pi is a constant. Choose another name.")
        if result.ndim == 0 and not is_condition(result.item()):
            result = value(functionals.named(result.item()))
        for position, expr in np.ndenumerate(result):
            if graph.parts_in(expr) or (graph.is_random(expr) and not expr.is_Atom):
                self.names.setdefault(expr, name + (f"[{','.join(map(str, position))}]" if position else ""))
        self.definitions[name], self.reads[name] = result, own_functions.names_read(self, body)
        return result

    def _draw(self, target: Syntax, family: Syntax) -> Value:
        raise InputError("A line with ~ belongs in the law. Give it with --law, or law= in Python.")

    def _name(self, token: Any) -> Value:
        name = name_of(token)
        if name in self.definitions:
            return self.definitions[name]
        if name in self.functions and name not in self.taken:
            raise InputError(f"{name} is a function. Give it its arguments, as in {name}(X).")
        if name in self.unknowns:
            return value(sp.Symbol(self._local(name)))
        if token in syntax.TRUTH_VALUES and name not in self.taken:
            return value(sp.Integer(syntax.TRUTH_VALUES[name]))
        if token == "pi":
            if isinstance(self.resolve(name), graph.Variable):
                raise InputError("pi is both the constant and a variable here. Write `pi` for the variable.")
            return value(sp.pi)
        if name in self.indices and name not in self.taken:
            return value(sp.Symbol(self._local(name)))
        return value(self.resolve(name))

    def _number(self, token: str) -> Value:
        return value(number(token))

    def _text(self, token: str) -> Value:
        return value(graph.Label(token[1:-1]))

    def _listing(self, *items: Syntax) -> Value:
        values = [self.lower(item) for item in items]
        if any(item.data == "call" and item.children[0] == "factor" for item in items):
            return vocabulary.POINTWISE["join"](*values)
        return vocabulary.stack(values)

    def _negative(self, sign: str, operand: Syntax) -> Value:
        return vocabulary.each(lambda expr: -expr, self.lower(operand))

    def _positive(self, sign: str, operand: Syntax) -> Value:
        return self.lower(operand)

    def _complement(self, operand: Syntax) -> Value:
        return vocabulary.each(lambda expr: 1 - vocabulary.condition(expr), self.lower(operand))

    def _transpose(self, operand: Syntax, token: str) -> Value:
        return self.lower(operand).T

    def _chain(self, first: Syntax, *rest: Any) -> Value:
        result = self.lower(first)
        for symbol, operand in zip(rest[::2], rest[1::2]):
            result = checked(vocabulary.BINARY[syntax.SPELLINGS.get(symbol, symbol)](result, self.lower(operand)))
        return result

    def _comparison(self, *items: Any) -> Value:
        terms = [self.lower(item) for item in items[::2]]
        result = value(graph.ONE)
        for left, symbol, right in zip(terms, items[1::2], terms[1:]):
            result = vocabulary.BINARY["&"](
                result, vocabulary.BINARY[syntax.SPELLINGS.get(symbol, symbol)](left, right)
            )
        return result

    def _index(self, operand: Syntax, *positions: Syntax) -> Value:
        if operand.data == "name" and name_of(operand) in ("E", "P") and name_of(operand) not in self.definitions:
            raise InputError(f"Functions take round brackets: write {name_of(operand)}(…).")
        whole, indices = self.lower(operand), [self.lower(position) for position in positions]
        if any(graph.is_random(item) for index in indices for item in index.flat):
            raise InputError(
                "Square brackets pick an entry, not rows. To select rows write, say, mean(X, given=X > 0)."
            )
        if len(indices) > whole.ndim or not all(
            index.ndim == 0 and index.item().is_Integer and -size <= index.item() < size
            for index, size in zip(indices, whole.shape)
        ):
            raise InputError(f"This is {vocabulary.shape_name(whole)}, with no such entry. Indices count from 0.")
        return value(whole[tuple(int(index.item()) for index in indices)])

    def require_function(self, name: str) -> None:
        known = [
            *vocabulary.STATISTICAL,
            *vocabulary.POINTWISE,
            "unknowns",
            *SPECIAL_FORMS,
            *self.functions,
            *self.catalogue,
        ]
        if name not in known:
            if name in self.definitions or name in self.taken:
                raise InputError(
                    f"{name} is a value, not a function. Write it without brackets, or with * to multiply."
                )
            raise habits.unknown_function(name, known)

    def _call(self, token: str, *items: Syntax) -> Value:
        name = str(token).rstrip("'′″")
        self.require_function(name)
        if (primes := len(token) - len(name) + token.count("″")) or name in self.functions:
            return own_functions.applied(
                self, self.functions.get(name) or self._built_in(name), *self.arguments_of(items), primes
            )
        if name in SPECIAL_FORMS and name not in self.catalogue:
            return self._special(name, items)
        if name == "solve" and len(items) > 1 and items[0].data == "call":
            # An abstract ψ has as many entries as there are unknowns.
            function, size = self.functions.get(str(items[0].children[0])), self.lower(items[1]).size
            if function is not None and function.body is None and function.count is None and size > 1:
                function.size = function.size or size
        if name in vocabulary.STATISTICAL and items and items[0].data == "either":
            self._warn_of_bar(name, items[0])
        if name in syntax.OVER_AN_INDEX and name not in self.catalogue and len(items) > 1 and items[1].data == "name":
            if name_of(items[1]) in (*self.taken, *self.definitions):
                own_functions.refuse_settled(self, name, items[0], name_of(items[1]))
            index = sp.Symbol(f"{name_of(items[1])}#i{next(self.fresh)}")
            inner = replace(self, definitions={**self.definitions, name_of(items[1]): value(index)})
            # A name that was defined earlier in terms of this letter means the index too.
            items = (*items[:2], *map(self._as_end, items[2:]))
            return inner._applied(name, items, {sp.Symbol(self._local(name_of(items[1]))): index})
        result = self._applied(name, items)
        if name == "sum" and len(items) == 1 and not self.calling and graph.scope(result.item()) is None:
            self.warnings += [habits.NO_TOTAL] if self.lower(items[0]).ndim == 0 else []
        if (
            name in ("argmin", "argmax")
            and name not in self.catalogue
            and len(items) > 1
            and items[1].data == "listing"
        ):
            unknowns = [name_of(item) for item in items[1].children if getattr(item, "data", "") == "name"]
            self.labels.update(zip(result.flat, unknowns) if len(unknowns) == result.size else ())
        return result

    def _as_end(self, tree: Syntax) -> Syntax:
        """As an end of a range, inf and -inf are infinite, unless the user has given inf a meaning."""
        word: Any = tree.children[-1] if tree.data in ("negative", "positive") else tree
        if (
            word.data != "name"
            or word.children[0] != "inf"
            or "inf" in (*self.taken, *self.definitions, *self.unknowns)
        ):
            return tree
        return Tree("infinite", [tree])

    def _built_in(self, name: str) -> Function:
        """A function of the language in one argument, so that it can take a prime."""
        return Function(name, ["x"], syntax.parse(f"{name}(x)")[1][0])

    def _special(self, name: str, items: Sequence[Syntax]) -> Value:
        if name == "diff":
            return own_functions.derivative(self, items)
        if name == "factor":
            arguments, keywords = self.arguments_of(items)
            return _call(name, lambda classes: own_functions.factor(self, classes), *arguments, **keywords)
        found = own_functions.loglik(self, items)
        self.likelihoods += list(found.flat)
        return found

    def _local(self, name: str) -> str:
        return f"{name}#{len(self.calling)}" if self.calling else name

    def arguments_of(self, items: Sequence[Any]) -> tuple[list[Value], dict[str, Value]]:
        arguments: list[Value] = []
        keywords: dict[str, Value] = {}
        for item in items:
            if item.data == "keyword":
                key, body = item.children
                if name_of(key) in keywords:
                    raise InputError(f"{name_of(key)}= is given twice.")
                keywords[name_of(key)] = self.lower(body)
            elif item.data == "infinite":
                arguments.append(value(-sp.oo if item.children[0].data == "negative" else sp.oo))
            elif keywords:
                raise InputError("Put the plain arguments before those with a keyword.")
            else:
                arguments.append(self.lower(item))
        return arguments, keywords

    def _applied(self, name: str, items: Sequence[Syntax], renamed: Mapping[sp.Expr, sp.Expr] = {}) -> Value:
        arguments, keywords = self.arguments_of(items)
        if renamed:
            arguments[0] = value(graph.transform(arguments[0].flat, renamed)).reshape(arguments[0].shape)
        result = self.apply(name, arguments, keywords)
        if name in syntax.SOLVERS and len(arguments) > 1 and not self.calling:
            result = self._as_likelihood(result, arguments[0]) if name != "solve" else result
            self.solved.update({symbol.name: value(root) for symbol, root in zip(arguments[1].flat, result.flat)})
        return result

    def _as_likelihood(self, result: Value, objective: Value) -> Value:
        """An optimum of the mean of log densities is marked, so that its information equality can be tested."""
        loss, root = objective.item(), getattr(result.flat[0], "node", None)
        body = getattr(getattr(loss, "node", None) or getattr(-loss, "node", None), "body", None)
        if root is None or body not in (
            sign * x for x in (*self.likelihoods, sp.Add(*self.likelihoods)) for sign in (1, -1)
        ):
            return result
        return value(replace(root, is_likelihood=True).outputs[: result.size]).reshape(result.shape)

    def _warn_of_bar(self, name: str, alternatives: Syntax) -> None:
        """A statistician may write P(A | B) for a conditional probability. Two tails of one variable are plainly
        "or".
        """
        sides = [self.lower(side) for side in alternatives.children if isinstance(side, Tree)]
        advice = f'| means "or", not "given". To condition, write {name}(A, given=B).'
        if not all(is_condition(item) for side in sides for item in side.flat):
            raise InputError(advice)
        variables = {graph.symbols_of(graph.Variable, *side.flat) for side in sides}
        if len(variables) > 1 and not self.calling:
            self.warnings.append(f"In {name}(A | B), {advice}")

    def apply(self, name: str, arguments: list[Value], keywords: dict[str, Value]) -> Value:
        vocabulary.refuse_labels(*arguments, *keywords.values())
        if name == "unknowns":
            return _call(name, self._fresh_unknowns, *arguments, **keywords)
        if name in vocabulary.POINTWISE and name not in self.catalogue:
            return _call(name, vocabulary.POINTWISE[name], *arguments, **keywords)
        given, by = keywords.pop("given", None), keywords.pop("by", None)
        within = vocabulary.narrowed(self.within, given, by, both=name in self.catalogue)
        if "weights" in keywords and not (name in self.catalogue and "weights" in self.catalogue[name].arguments):
            within = vocabulary.weighted(within, keywords.pop("weights"))
        if name == "sum" and within != self.within and len(arguments) + len(keywords) == 1:
            raise InputError("sum adds the entries of a vector. Put given=, by= or weights= on the entries themselves.")
        if name not in self.catalogue:
            return _call(name, vocabulary.STATISTICAL[name], within, *arguments, **keywords)
        return self._expand(self.catalogue[name], within, arguments, keywords)

    def _fresh_unknowns(self, like: Value) -> Value:
        serial = next(self.fresh)
        return value([sp.Symbol(f"beta{i}#u{serial}") for i in range(like.size)]).reshape(like.shape)

    def _expand(self, statistic: Statistic, within: Within, given: list[Value], keywords: Mapping[str, Value]) -> Value:
        if statistic.name in self.calling and statistic.topic == "user":
            raise InputError(f"{statistic.name} is defined in terms of itself.")
        bound = dict(zip(statistic.arguments, given))
        defaults = {name: value(number(text)) for name, text in statistic.defaults.items()}
        merged = {**defaults, **bound, **keywords}
        if len(given) > len(bound) or bound.keys() & keywords.keys() or merged.keys() != set(statistic.arguments):
            raise InputError(f"Wrong arguments for {statistic.name}. Write {statistic.signature}.")

        def undefined(name: str) -> sp.Expr:
            if name == "pi":
                return sp.pi
            raise InputError(f"{name} is not one of the arguments of {statistic.signature}.")

        calling = (*self.calling, statistic.name)
        inner = Lowering(
            undefined,
            within,
            merged,
            self.names,
            calling,
            fresh=self.fresh,
            required=self.required,
            labels=self.labels,
            classes=self.classes,
            factors=self.factors,
            catalogue=CATALOGUE if statistic.topic == "user" else SHIPPED,
        )
        try:
            for condition in inner.run(statistic.requires).flat if statistic.requires else ():
                if not graph.leaves(condition) and arithmetic.constant(condition) == 0:
                    raise InputError(f"It needs {statistic.requires}.")
                strict = (1 - factor for factor in sp.Mul.make_args(condition))
                gaps = [edge(step) for step in strict if isinstance(step, Step)]
                self.required += [g for g in gaps if not any("#" in s.name for s in graph.symbols_of(sp.Symbol, g))]
            result = inner.run((self.as_stated and statistic.stated) or statistic.formula)
            terms = list(inner.run(statistic.terms).flat) if statistic.terms and self.labels else ()
            if any(term in self.labels for term in terms):
                words = ("intercept" if term == 1 else self.labels.get(term) or describe(term) for term in terms)
                self.labels.update(zip(result.flat, words))
            return result
        except InputError as error:
            raise InputError(f"In {statistic.signature}: {error}") from None
