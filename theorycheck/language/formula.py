"""A formula bound to its setting: which names are variables, and which parameters have values."""

from __future__ import annotations

import datetime
import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np
import sympy as sp

from theorycheck import limits
from theorycheck.data.dates import iso_date
from theorycheck.errors import InputError, suggestion
from theorycheck.language import abstract, graph, lags, spelling
from theorycheck.language import operators as op
from theorycheck.language.expressions import from_python
from theorycheck.language.graph import Variable
from theorycheck.language.lowering import Lowering, checked, number
from theorycheck.language.vocabulary import Value, refuse_labels, value
from theorycheck.language.weighting import is_weighted, reweighted

Parameters = Mapping[str, Any]


def exact(name: str, given: Any) -> sp.Expr:
    """A parameter's value: a number, or text that is arithmetic on numbers such as 1/3, a quoted label, or a date."""
    if isinstance(given, str):

        def refuse(word: str) -> sp.Expr:
            if word == "pi":
                return sp.pi
            raise InputError(f'The value of {name} must be a number, or a class label in quotes such as "{word}".')

        result = Lowering(refuse).run(given, f"value of {name}")
        if result.ndim == 0:
            return result.item()
    elif isinstance(given, abstract.Turning):
        return given
    elif isinstance(given, sp.Expr) and (given.is_number or isinstance(given, graph.Label)):
        return from_python(given).item() if given.is_number else given
    elif isinstance(given, datetime.date | np.datetime64):
        return graph.Label(str(given))
    elif isinstance(given, Integral | np.bool_):
        return number(str(int(given)))
    elif isinstance(given, Real) and math.isfinite(given):
        return number(repr(float(given)))
    raise InputError(f"The value of {name} must be one finite number, but it is {given!r}.")


def parameters_from(given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError('parameters= takes a mapping, such as {"alpha": 0.1}.')
    return {str(name): item for name, item in (given or {}).items()}


@dataclass(frozen=True)
class Setting:
    """What gives names their meaning. `find` says whether the law or the data define a name; None if there is
    neither.
    """

    parameters: Parameters = field(default_factory=dict)
    variables: Collection[str] = ()
    source: str | None = None
    find: Callable[[str], Any] | None = None
    used: set[str] = field(default_factory=set)
    # The name of a curve's index. It stays a parameter, whatever the law or the data call so.
    index: str | None = None
    # The classes of a variable in order, for `factor`.
    classes: Callable[[Variable], Sequence[sp.Expr]] | None = None

    def defines(self, name: str) -> bool:
        return name in self.variables or (self.find is not None and self.find(name) is not None)

    def resolve(self, name: str) -> sp.Expr:
        if abstract.is_function(name) and name not in self.parameters:
            return sp.Symbol(name)
        if name == self.index:
            if name in self.variables:
                raise InputError(f"{name} is a variable of the {self.source}. Give the curve's index another name.")
            return sp.Symbol(name)
        if name in self.parameters:
            if name in self.variables:
                raise InputError(f"{name} is a variable of the {self.source}, so it cannot be set to a value.")
            self.used.add(name)
            return exact(name, self.parameters[name])
        if self.defines(name) or (self.source is None and name[0].isupper()):
            return Variable(name)
        if name != "pi" and (name[0].isupper() or self.source == "data"):
            raise self.missing(name)
        return sp.Symbol(name)

    def missing(self, name: str) -> InputError:
        listed = ", ".join(list(self.variables)[:12]) + (", …" if len(self.variables) > 12 else "")
        if self.source == "data":
            remedy = (
                f'The columns are {listed}. For a class label write "{name}" in quotes; for a parameter, --set '
                f"{name}=…."
            )
            return InputError(f"The data have no column {name}.{suggestion(name, self.variables)} {remedy}")
        remedy = f"It defines {listed}. Add a line such as {name} ~ normal(0, 1)."
        return InputError(f"The law does not define {name}.{suggestion(name, self.variables)} {remedy}")

    def refuse_unused(self) -> None:
        for name in self.parameters.keys() - self.used:
            raise InputError(
                f"{name} is set, but no formula or law has a parameter of that name.{suggestion(name, self.used)}"
            )


@dataclass(frozen=True)
class Formula:
    """The graph of a formula: one expression for each entry, by rows, and the names that its author gave to parts."""

    text: str
    outputs: tuple[sp.Expr, ...]
    shape: tuple[int, ...] = ()
    names: Mapping[sp.Expr, str] = field(default_factory=dict, compare=False)
    definitions: Mapping[str, Value] = field(default_factory=dict, compare=False)
    warnings: tuple[str, ...] = field(default=(), compare=False)
    # What its named statistics need to be above 0, such as ½ − p for a trimmed mean.
    required: tuple[sp.Expr, ...] = ()
    # What else its author assumes, as it was written.
    assumed: tuple[str, ...] = field(default=(), compare=False)
    # If it is taken at a reweighted law: the variable that holds the weights, and the formula as it was typed.
    weights: Variable | None = None
    unweighted: Formula | None = field(default=None, compare=False)
    # What the entries are called, if they have more than a position.
    entries: tuple[str, ...] = field(default=(), compare=False)
    # For claims: its own functions, and the roots under the names of their unknowns.
    functions: Mapping[str, Any] = field(default_factory=dict, compare=False)
    solved: Mapping[str, Value] = field(default_factory=dict, compare=False)
    reads: Mapping[str, frozenset[str]] = field(default_factory=dict, compare=False)
    # The classes that each variable in a factor was found to have.
    factors: Mapping[sp.Symbol, Sequence[sp.Expr]] = field(default_factory=dict, compare=False)
    # What the author assumes to be 0 or more. A random quantity among these is so almost surely.
    never_negative: tuple[sp.Expr, ...] = ()

    @cached_property
    def variables(self) -> tuple[Variable, ...]:
        return graph.symbols_of(Variable, *self.outputs)

    @cached_property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        return graph.symbols_of(sp.Symbol, *self.outputs)

    @property
    def labels(self) -> tuple[str, ...]:
        """T for a scalar, else T[0], T[0,1] and so on."""
        return self.entries or tuple(f"T[{','.join(map(str, at))}]" if at else "T" for at in np.ndindex(self.shape))

    def substituted(self, values: Mapping[sp.Expr, sp.Expr]) -> Formula:
        both = graph.transform([*self.outputs, *self.names], values)
        names = dict(zip(both[len(self.outputs) :], self.names.values()))
        return replace(self, outputs=both[: len(self.outputs)], names=names, unweighted=None)

    def under_weights(self, name: str | None, setting: Setting) -> Formula:
        """The same functional, at the law reweighted by this variable."""
        if name is None:
            return self
        if not isinstance(name, str) or not name.strip("` "):
            raise InputError('weights= takes the name of a variable, such as "W".')
        if not setting.defines(name := name.strip("` ")) and setting.source:
            raise setting.missing(name)
        weight = Variable(name)

        def moved(exprs: Any) -> tuple[sp.Expr, ...]:
            return graph.transform(exprs, rebuild=lambda node: reweighted(node, weight))

        def each_moved(values: Mapping[str, Value]) -> dict[str, Value]:
            return {word: value(moved(held.flat)).reshape(held.shape) for word, held in values.items()}

        return replace(
            self,
            outputs=moved(self.outputs),
            names=dict(zip(moved(self.names), self.names.values())),
            definitions=each_moved(self.definitions),
            solved=each_moved(self.solved),
            functions={word: replace(f, known=each_moved(f.known)) for word, f in self.functions.items()},
            weights=weight,
            unweighted=self,
        )


def _entries(result: Value, labels: Mapping[sp.Expr, str]) -> tuple[str, ...]:
    """With a factor, an entry is called after the column and class that it belongs to."""
    nodes = {
        part: labels[part.node.body]
        for part in graph.parts_in(*result.flat)
        if getattr(part.node, "body", None) in labels
    }

    def called(expr: sp.Expr) -> str | None:
        inside = {word for key, word in {**labels, **nodes}.items() if graph.parts_in(key) and expr.has(key)}
        return labels.get(expr) or (inside.pop() if len(inside) == 1 else None)

    found = [called(expr) for expr in result.flat] if labels and result.ndim == 1 else []
    words = tuple(word or f"T[{i}]" for i, word in enumerate(found))
    return words if any(found) and len(set(words)) == len(words) else ()


def read(source: Any, setting: Setting, after: Formula | None = None, what: str = "formula") -> Formula:
    """Read text or a Python expression. With `after`, the names that that formula defined are in force."""
    if isinstance(source, str):
        taken = {*setting.variables, *setting.parameters}
        roots = after.solved if after else {}

        def resolve(name: str) -> sp.Expr:
            is_root = name in roots and name not in taken and after and sp.Symbol(name) not in after.parameters
            return roots[name].item() if is_root else setting.resolve(name)

        lowering = Lowering(
            resolve,
            definitions=dict(after.definitions) if after else {},
            taken=taken,
            classes=setting.classes,
            as_stated=setting.source != "data",
        )
        lowering.functions.update(after.functions if after else {})
        lowering.reads.update(after.reads if after else {})
        result = lowering.run(source, what)
        refuse_labels(result)
        formula = Formula(
            source.strip(),
            tuple(result.flat),
            result.shape,
            lowering.names,
            lowering.definitions,
            tuple(dict.fromkeys(lowering.warnings)),
            tuple(dict.fromkeys(lowering.required)),
            entries=_entries(result, lowering.labels),
            functions=lowering.functions,
            solved=lowering.solved,
            reads=lowering.reads,
            factors=lowering.factors,
        )
    else:
        result = from_python(source)
        for variable in graph.symbols_of(Variable, *result.flat):
            if setting.source and not setting.defines(lags.origin(variable)[0].name):
                raise setting.missing(variable.name)
        values = {}
        for symbol in graph.symbols_of(sp.Symbol, *result.flat):
            if symbol.name in setting.variables:
                raise InputError(
                    f'{symbol.name} is a plain SymPy symbol, so a parameter. Use tc.variables("{symbol.name}").'
                )
            if symbol.name in setting.parameters:
                values[symbol] = setting.resolve(symbol.name)
        outputs = tuple(checked(value(graph.transform(result.flat, values))))
        formula = Formula(spelling.formula_text(outputs, result.shape), outputs, result.shape)
    if len(graph.nodes(*formula.outputs)) > limits.PARTS:
        raise InputError(f"The {what} has more than {limits.PARTS:,} parts. Split it into several.")
    if graph.has_copy(*formula.outputs):
        raise InputError("copy() must sit inside an expectation or a quantile, as in E(abs(X - copy(X))).")
    if setting.source != "data" and (labels := graph.symbols_of(graph.Label, *formula.outputs)) and setting.source:
        if iso_date(labels[0].name):
            raise InputError(
                f'A law draws numbers, so nothing compares with the date "{labels[0].name}". Use a number.'
            )
        raise InputError(
            f'A law numbers its classes 0, 1, …, so the label "{labels[0].name}" matches none. Use a number.'
        )
    return formula


def read_functional(source: Any, setting: Setting) -> Formula:
    """Read a formula, and require that it is a function of the distribution alone."""
    formula = read(source, setting)
    for expr in formula.outputs:
        for leaf in graph.by_name(graph.leaves(expr)):
            if graph.leaf_scope(leaf) is None:
                raise InputError(
                    f"This is not a functional: {leaf} stands outside every expectation and quantile, so the value "
                    "varies with the observation. Wrap it in E(…), var(…) or quantile(…, p)."
                )
            if key := graph.leaf_scope(leaf):
                raise InputError(
                    f"This is not a functional: {leaf} varies with the observation's class. "
                    f"For one class write given={key[0]} == k or P({key[0]} == k), and for several a list of "
                    "those. To average over classes wrap it in E(…)."
                )
    if not formula.variables:
        hint = suggestion(formula.parameters[0].name, setting.variables) if formula.parameters else ""
        rule = "" if setting.source else " Without a law or data, only a capitalised name is one, as in mean(X)."
        raise InputError(f"The formula does not depend on any random variable.{hint}{rule}")
    for node in graph.nodes(*formula.outputs):
        if isinstance(node, graph.Integral) and node.scope is None:
            raise InputError("In a functional, put the expectation inside the integral: integral(E(…), t, a, b).")
    if any(
        isinstance(p.node, graph.Supremum) and p.index for p in graph.parts_in(*graph.all_expressions(*formula.outputs))
    ):
        raise InputError(
            "argsup belongs in claims: the place of a supremum converges more slowly than √n if the curve has jumps. "
            "For the optimum of a smooth objective use argmax."
        )
    if any(graph.operators_in(expr, (op.OverRows,)) for expr in graph.all_expressions(*formula.outputs)):
        raise InputError(
            "A covariance between rows has no plug-in estimate, so it belongs in claims, not in a functional."
        )
    if is_weighted(*formula.outputs):
        raise InputError("weights= belongs in claims. To weight a functional, use --weights, or weights= in Python.")
    if any(graph.operators_in(expr, (op.Dirac,)) for expr in graph.all_expressions(*formula.outputs)):
        raise InputError(
            "A density has no plug-in estimate, so it cannot be part of a functional. It belongs in claims."
        )
    return replace(formula, warnings=(*formula.warnings, *_averaged_pairs(formula)))


def _averaged_pairs(formula: Formula) -> Iterator[str]:
    """A risk set written as E((copy(T) >= T)*…) is one number, where its author meant a function of T."""
    held = graph.all_expressions(*formula.outputs)
    of_pairs = {node.outputs[0] for node in graph.nodes(*held) if _is_mean_over_a_risk_set(node)}
    for root in (node for node in graph.nodes(*held) if isinstance(node, graph.Root) and node.inner):
        stacked = zip(root.unknowns[-root.inner :], root.equations[-root.inner :])
        of_pairs |= {unknown for unknown, psi in stacked if _compares_pair(psi)}
    for product in graph.operators_in(sp.Tuple(*held), (sp.Mul, sp.Pow, sp.log)):
        divisors = [f for f in sp.Mul.make_args(product) if isinstance(f, sp.log) or (f.is_Pow and f.exp.is_negative)]
        inside = any(graph.is_random(whole) and whole.has(product) for whole in held)
        if inside and any(item.args[0] in of_pairs for item in divisors):
            yield (
                "An expectation over pairs stands inside another expectation. It averages over both observations, so "
                "it is one number. For a mean over the copy alone, such as over a risk set, write project(…)."
            )
            return


def _compares_pair(expr: sp.Expr) -> bool:
    return any(graph.has_copy(step) and graph.has_observation(step) for step in graph.operators_in(expr, (op.Step,)))


def _is_mean_over_a_risk_set(node: graph.Node) -> bool:
    return isinstance(node, graph.Expectation) and _compares_pair(node.given * node.body)


def require_values(parameters: Collection[sp.Symbol], known: Collection[str]) -> None:
    for parameter in parameters:
        if abstract.is_function(parameter.name):
            word = parameter.name.removesuffix("()")
            raise InputError(
                f"{word} is an abstract function, which only derive and check allow. "
                "To compute with it, put a concrete "
                f"one in place of {word} = function(), such as {word}(u) = tanh(u)."
            )
        name = parameter.name.split("#")[0]
        raise InputError(f"The parameter {name} needs a value.{suggestion(name, known)} Give one with --set {name}=….")
