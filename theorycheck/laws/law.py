"""A law is a list of lines, each a draw from a family or a function of earlier lines."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from scipy import special

from theorycheck import limits
from theorycheck.errors import InputError
from theorycheck.language import arithmetic, graph, lags, syntax
from theorycheck.language.arithmetic import Array
from theorycheck.language.formula import require_values
from theorycheck.language.graph import Variable
from theorycheck.language.spelling import Speller
from theorycheck.laws.families import CONTINUOUS, FAMILIES
from theorycheck.laws.unspecified import UNSPECIFIED, stand_in

Columns = dict[Any, Array]


@dataclass(frozen=True)
class Draw:
    variable: Variable
    name: str
    arguments: tuple[sp.Expr, ...]
    # For a family that is left unspecified, which of its optional arguments these are.
    keywords: tuple[str, ...] = ()
    # The clusters within which all rows get the same draw.
    shared: Variable | None = None
    # Whether quadrature leaves out its far tails. See exact/cancellation.py.
    is_cut: bool = False

    @property
    def unspecified(self) -> bool:
        return self.name in UNSPECIFIED

    @property
    def symmetric(self) -> bool:
        return self.name in ("symmetric", "normal", "logistic", "laplace", "uniform", "student_t")

    @property
    def centre(self) -> sp.Expr | None:
        """The mean, or the centre of symmetry, if the line states it."""
        if self.unspecified:
            return next((x for key, x in zip(self.keywords, self.arguments) if key != "sd"), None)
        if not self.symmetric:
            return None
        return sp.Add(*self.arguments) / 2 if self.name == "uniform" else self.standardised[0]

    @property
    def spread(self) -> sp.Expr | None:
        """The standard deviation, if the line states it."""
        return self.arguments[1] if self.name == "normal" else dict(zip(self.keywords, self.arguments)).get("sd")

    @property
    def masses(self) -> tuple[sp.Expr, ...]:
        """The probabilities of the classes 0, 1, …, if the line lists them."""
        if self.name == "bernoulli":
            return 1 - self.arguments[0], self.arguments[0]
        return self.arguments if self.name in ("categorical", "fixed") else ()

    @property
    def family(self) -> Any:
        return FAMILIES[self.name]

    @property
    def continuous(self) -> bool:
        return self.name in CONTINUOUS or self.unspecified

    @cached_property
    def standardised(self) -> tuple[sp.Expr, ...]:
        """Location, scale and shapes."""
        return tuple(map(sp.S, self.family.standardise(*self.arguments)))

    def check(self, columns: Columns, memo: Columns | None = None) -> None:
        values = [arithmetic.at(argument, columns, memo) for argument in self.arguments]
        with np.errstate(all="ignore"):
            valid = np.all(self.family.valid(*values)) and all(np.isfinite(value).all() for value in values)
        if not valid:
            when = " for every value of the earlier variables" if graph.scope(*self.arguments) is None else ""
            raise InputError(
                f"In the law, {self} is not a distribution: {self.name} needs {self.family.requirement}{when}."
            )

    def at_score(self, columns: Columns, score: Array) -> Array:
        """The draw that has this normal score, given the earlier variables."""
        if self.continuous:
            location, scale, *shapes = (arithmetic.at(item, columns) for item in self.standardised)
            return location + scale * self.family.variate(score, *shapes)
        self.check(columns)
        arguments = [arithmetic.at(item, columns) for item in self.arguments]
        values, level = self.family.values(9, *arguments), special.ndtr(score)
        refuse_many_states(len(values))
        mass = self.family.mass(np, special, values[:, None], *arguments)
        if mass.shape[1] == 1:
            position = np.searchsorted(np.cumsum(mass), level * mass.sum())
        else:
            position = (np.cumsum(mass, axis=0) < level * mass.sum(axis=0)).sum(axis=0)
        return values[np.minimum(position, len(values) - 1)]

    def __str__(self) -> str:
        names = self.keywords if self.unspecified else self.family.parameters
        names = names or [f"p{i}" for i in range(len(self.arguments))]
        shown = ", ".join(f"{name}={_show(argument)}" for name, argument in zip(names, self.arguments))
        by = [] if self.shared is None else [f"by={_show(self.shared)}"]
        return f"{_show(self.variable)} ~ {self.name}({', '.join(filter(None, [shown, *by]))})"


@dataclass(frozen=True)
class Definition:
    variable: Variable
    arguments: tuple[sp.Expr]

    def __str__(self) -> str:
        return f"{_show(self.variable)} = {_show(self.arguments[0])}"


@dataclass(frozen=True)
class Clusters:
    """The variable labels the clusters, and the one argument is their size."""

    variable: Variable
    arguments: tuple[sp.Expr]
    name = "clusters"

    @property
    def size(self) -> sp.Expr:
        return self.arguments[0]

    def __str__(self) -> str:
        return f"{_show(self.variable)} ~ clusters({_show(self.size)})"


Line = Draw | Definition | Clusters


def _show(expr: sp.Expr) -> str:
    return "0.5" if expr == sp.S.Half else Speller().show(expr)


@dataclass(frozen=True)
class Law:
    """A law as it was stated may have a design. The law of one of its rows has none, and holds it as its `source`.

    `in_time` makes it a series although only the formula has lags. `is_stand_in` marks the law of a row given its
    past, where the stationary law has no explicit form. `failure` says why there is no stationary law.
    """

    lines: tuple[Any, ...]
    source: Law | None = None
    in_time: bool = False
    is_stand_in: bool = False
    failure: str = ""

    def __str__(self) -> str:
        return "; ".join(map(str, (self.source or self).lines))

    @cached_property
    def design(self) -> str | None:
        """One of "fixed", "clusters" and "series", or None for independent rows."""
        if self.source is not None:
            return self.source.design
        if self.in_time or lags.has_lags(*(argument for line in self.lines for argument in line.arguments)):
            return "series"
        return next((line.name for line in self.lines if getattr(line, "name", "") in ("fixed", "clusters")), None)

    @property
    def group(self) -> Draw | Clusters:
        """The line that makes the clusters or the fixed classes."""
        return next(line for line in (self.source or self).lines if getattr(line, "name", "") == self.design)

    @property
    def names(self) -> list[str]:
        return [line.variable.name for line in self.lines]

    @property
    def variables(self) -> list[Variable]:
        return [line.variable for line in self.lines]

    @property
    def parameters(self) -> tuple[sp.Symbol, ...]:
        return graph.symbols_of(sp.Symbol, *(argument for line in self.lines for argument in line.arguments))

    @cached_property
    def continuous(self) -> tuple[Draw, ...]:
        return tuple(line for line in self.lines if isinstance(line, Draw) and line.continuous)

    @cached_property
    def discrete(self) -> tuple[Draw, ...]:
        return tuple(line for line in self.lines if isinstance(line, Draw) and not line.continuous)

    @property
    def has_tails_cut(self) -> bool:
        return any(line.is_cut for line in self.continuous)

    @property
    def has_heavy_tails(self) -> bool:
        return any(not line.unspecified and line.family.heavy_tailed for line in self.continuous)

    @property
    def unspecified(self) -> tuple[Draw, ...]:
        return tuple(line for line in self.continuous if line.unspecified)

    @cached_property
    def positive(self) -> tuple[sp.Expr, ...]:
        """What the law needs or says to be above 0: scales, the probabilities of classes, and positive draws."""
        scales = (line.spread if line.unspecified else line.standardised[1] for line in self.continuous)
        draws = (line.variable for line in self.continuous if line.name == "positive")
        return *filter(None, scales), *draws, *(mass for line in self.discrete for mass in line.masses)

    def concrete(self, turn: int) -> Law:
        """With a stand-in for each unspecified line. Each turn gives other ones, and no two lines get the same."""
        lines: list[Line] = []
        for line in self.lines:
            if line not in self.unspecified:
                lines.append(line)
                continue
            assert isinstance(line, Draw)
            if line.spread is not None and not graph.symbols_of(sp.Symbol, line.spread):
                like = Draw(line.variable, "normal", (sp.S.Zero, line.spread))
                try:
                    if not graph.is_random(line.spread):
                        like.check({})
                    elif self.design in (None, "fixed"):
                        Law((*lines, like)).validated()
                except InputError:
                    raise InputError(f"In the law, {line} is not a distribution: {line.name} needs sd > 0.") from None
            names = (f"{line.variable.name}_{i}" for i in itertools.count())
            source = Variable(next(name for name in names if name not in self.names))
            family, arguments, value = stand_in(
                line.name, source, line.centre, line.spread, turn + self.unspecified.index(line)
            )
            if value == source:
                lines.append(Draw(line.variable, family, arguments, shared=line.shared))
            else:
                lines += [Draw(source, family, arguments, shared=line.shared), Definition(line.variable, (value,))]
        return replace(self, lines=tuple(lines))

    def substituted(self, values: Mapping[Any, sp.Expr]) -> Law:
        def rewrite(line: Line) -> Line:
            variable, *arguments = (sp.S(item.xreplace(values)) for item in (line.variable, *line.arguments))
            return replace(line, variable=variable, arguments=tuple(arguments))

        return Law(tuple(map(rewrite, self.lines)))

    def doubled(self) -> Law:
        """The law of an observation and an independent copy."""
        copies = {line.variable: graph.Copy(line.variable) for line in self.lines}
        return Law(self.lines + self.substituted(copies).lines)

    def marginal(self, variables: Iterable[sp.Symbol], through_discrete: bool = True) -> Law:
        """The lines that these variables depend on."""
        needed, kept = set(variables), []
        for line in reversed(self.lines):
            if line.variable in needed:
                kept.append(line)
                if through_discrete or line not in self.discrete:
                    needed.update(*map(graph.leaves, line.arguments))
        return Law(tuple(reversed(kept)))

    def written_out(self, expr: sp.Expr) -> sp.Expr:
        """expr in terms of drawn variables alone."""
        for line in reversed(self.lines):
            if isinstance(line, Definition):
                expr = expr.xreplace({line.variable: line.arguments[0]})
        return expr

    def sample(self, rng: np.random.Generator, size: tuple[int, ...], given: Columns | None = None) -> Columns:
        """The variables in `given` are not drawn."""
        columns: Columns = dict(given or {})
        for line in (line for line in self.lines if line.variable not in columns):
            if isinstance(line, Definition):
                drawn = arithmetic.at(line.arguments[0], columns)
            else:
                known: Columns = {}
                line.check(columns, known)
                if line.continuous:
                    location, scale, *shapes = (arithmetic.at(item, columns, known) for item in line.standardised)
                    drawn = line.family.draw(rng, size, *shapes)
                    if line.standardised[1] != 1:
                        drawn *= scale
                    if line.standardised[0] != 0:
                        drawn += location
                else:
                    drawn = line.family.draw(
                        rng, size, *(arithmetic.at(item, columns, known) for item in line.arguments)
                    )
            drawn = np.asarray(drawn, dtype=float)
            columns[line.variable] = drawn if drawn.shape == size else np.broadcast_to(drawn, size)
        return columns

    def at_scores(self, scores: Array, given: Columns | None = None) -> Columns:
        """The observations whose draws have these normal scores: one column of `scores` for each draw, in order."""
        columns: Columns = dict(given or {})
        remaining = iter(scores.T)
        for line in self.lines:
            with np.errstate(all="ignore"):
                if isinstance(line, Definition):
                    drawn = arithmetic.at(line.arguments[0], columns)
                else:
                    drawn = line.at_score(columns, next(remaining))
            columns[line.variable] = np.broadcast_to(drawn, len(scores)).astype(float)
        return columns

    def spread(self, count: int, width: float = 1.0, seed: int = 0) -> Columns:
        """Evenly spread observations (count is a power of 2). With width > 1 they reach further into the tails."""
        return self.at_scores(width * normal_scores(len(self.continuous) + len(self.discrete), count, seed))

    def validated(self) -> Law:
        """Refuse a law that lacks a parameter's value, or whose parameters leave their range."""
        for line in self.unspecified:
            raise InputError(
                f"{line} leaves the distribution open, which only derive and check allow. "
                f"Give a concrete one, such as {syntax.quoted(line.variable.name)} ~ {UNSPECIFIED[line.name].example}."
            )
        require_values(self.parameters, self.names)
        for line in self.continuous + self.discrete:
            if graph.scope(*line.arguments) == ():
                line.check({})
        columns = self.spread(256, width=1.7)
        for line in self.continuous:
            line.check(columns)
        for any_line in self.lines:
            if np.isnan(columns[any_line.variable]).any():
                raise InputError(f"In the law, {any_line} is undefined for some values of the earlier variables.")
        return self


_PRIMES = (2, 3, 5, 7, 11, 13)


def refuse_many_states(count: int) -> None:
    if count > limits.DISCRETE_STATES:
        raise InputError(
            f"The discrete variables of the law take more than {limits.DISCRETE_STATES:,} joint values. "
            "Use fewer of them, or smaller or bounded rates."
        )


def normal_scores(dimension: int, count: int, seed: int) -> Array:
    """Evenly spread points, as normal scores: scrambled Sobol points, or for a few probes shifted Halton points."""
    if count <= 1024 and dimension <= len(_PRIMES):
        # They spare most commands the import of scipy.stats, which takes longer than the rest of a small derivation.
        bases = np.array(_PRIMES[:dimension], dtype=float)
        powers = bases ** np.arange(10)[:, None, None]
        mirrored = (np.arange(count)[:, None] // powers % bases / (powers * bases)).sum(axis=0)
        return special.ndtri((mirrored + np.random.default_rng(seed).random(dimension)) % 1)
    from scipy.stats import qmc

    points = qmc.Sobol(max(dimension, 1), rng=np.random.default_rng(seed)).random(count)
    return special.ndtri(points[:, :dimension] + 2.0**-31)
