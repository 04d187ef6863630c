"""What each part of a functional is as a polynomial, and what its defining equation says about other means.

    P(g ≤ q) = p for a quantile          E[ψ(θ)] = 0 for a root          A⁻¹ = adj A/det A          λ = vᵀAv

A quantile or a root of a regular functional is unique. So a value that satisfies its equation is that part.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import singledispatchmethod

import sympy as sp

from theorycheck.language import functionals, graph
from theorycheck.language import operators as op
from theorycheck.proof import linear
from theorycheck.proof.functions import Functions, is_nonnegative
from theorycheck.proof.indicators import PARAMETER, QUANTILE, kind_of, simplest
from theorycheck.proof.means import Key, in_order, is_fixed
from theorycheck.proof.polynomials import Atom, Polynomial
from theorycheck.proof.powers import is_indicator
from theorycheck.symbolic.budget import Beyond

# A key that is made of more indicators than this has too many classes to write out.
_MOST_SWITCHES = 6
# Of the values that a law suggests for a root, so many combinations are tried.
_MOST_GUESSES = 40

# From a condition and a key to the outputs of a node among those who meet that condition.
Builder = Callable[[Polynomial, Key], Sequence[Polynomial]]


class Parts(Functions):
    """`shared` are the variables that the rows of one cluster or fixed class have in common, if the law says."""

    def __init__(self) -> None:
        super().__init__()
        self.shared: graph.Key | None = None
        # The functional's own nodes. Only of their quantiles is it known that they lie at no atom.
        self.regular: Collection[graph.Node] = ()
        # What a law feeds to exp, expit or Φ: the linear predictors of its models.
        self.predictors: list[sp.Expr] = []
        self._quantiles: list[Polynomial] = []

    def part(self, part: graph.Part) -> Polynomial:
        self.values.update(zip(part.node.outputs, self.outputs(part.node)))
        return self.values[part]

    def assume_zero(self, quantity: sp.Expr) -> None:
        """Record an assumption such as mean(X) = 0. What was read before it is read anew."""
        before = set(self.values)
        value = self.read(quantity)
        zeros = [atom for atom, k in self.factored(value)[1] if k > 0 and atom not in self.nonzero]
        if len(zeros) == 1 and not value.is_random:
            self.relate(self.of(zeros[0]), is_generic=False)
        self.values = {expr: value for expr, value in self.values.items() if expr in before}

    @singledispatchmethod
    def outputs(self, node: graph.Node) -> Sequence[Polynomial]:
        raise Beyond

    def _classes(self, column: Polynomial) -> list[Polynomial]:
        """The indicator of each value that a sum of indicators can take."""
        if len(switches := column.atoms) > _MOST_SWITCHES:
            raise Beyond
        cases = itertools.product(map(self.number, (0, 1)), repeat=len(switches))
        values = {self.substituted(column, dict(zip(switches, case))).as_number or 0 for case in cases}
        return [indicator for value in sorted(values) if (indicator := self.equal(column - value)).terms]

    def by_class(self, given: sp.Expr, by: graph.Key, build: Builder) -> list[Polynomial]:
        """Classes that can be listed become conditions. The others become a key."""
        key: list[Atom] = []
        classes = [self.number(1)]
        for column in sorted(map(self.read, by), key=lambda one: len(one.atoms)):
            new = column.collected(lambda atom: not is_fixed(atom, tuple(key)))
            new.pop((), None)
            if all(map(is_indicator, column.atoms)):
                classes = [both for old in classes for own in self._classes(column) if (both := old * own).terms]
            elif len(new) == 1 and len(term := min(new)) == 1 and term[0][1] == 1 and not new[term].is_random:
                key.append(term[0][0])
            elif column.is_random:
                raise Beyond
        branches = [[one * out for out in build(one * self.read(given), in_order(set(key)))] for one in classes]
        return [self.total(terms) for terms in zip(*branches)]

    def _within(self, polynomial: Polynomial, given: Polynomial) -> Polynomial:
        """With each indicator settled that the condition settles."""
        both = {atom: given * self.of(atom) for atom in polynomial.atoms if is_indicator(atom) and atom.rows}
        settled = {atom: bool(one.terms) for atom, one in both.items() if one.terms in ({}, given.terms)}
        return self.substituted(polynomial, {atom: self.number(int(holds)) for atom, holds in settled.items()})

    def _conditional(self, body: Polynomial, given: Polynomial, key: Key) -> Polynomial:
        return self.cancelled(self.mean(given * body, key) / self.mean(given, key))

    @outputs.register
    def _expectation(self, node: graph.Expectation) -> Sequence[Polynomial]:
        if isinstance(node.body, op.OverRows):
            return [self._over_rows(node.body)]

        def build(given: Polynomial, key: Key) -> list[Polynomial]:
            if op.is_condition(node.given):
                self.learn_nonnegative(self.mean(given, key))
            value = self._conditional(self.read(node.body), given, key)
            if op.is_condition(node.given) and is_nonnegative(node.body):
                self.learn_nonnegative(value)
            if op.is_condition(node.given) and op.is_condition(node.body):
                self.learn_nonnegative(1 - value)
            return [value]

        return self.by_class(node.given, node.by, build)

    def _over_rows(self, covariance: sp.Expr) -> Polynomial:
        first, second = covariance.args
        if isinstance(covariance, op.BetweenGroups) and self.shared is not None:
            means = [functionals.expectation(side, functionals.Within(by=self.shared)) for side in (first, second)]
            return self.read(functionals.covariance(*means))
        if graph.free(covariance):
            raise Beyond
        left, right = (self.read(side).collected(lambda atom: atom.rows).items() for side in (first, second))
        return self.total(
            c * d * self.of(self.atom((type(covariance).__name__, frozenset([a, b]))))
            for (a, c), (b, d) in itertools.product(left, right)
            if a and b
        )

    @outputs.register
    def _share(self, node: graph.Share) -> Sequence[Polynomial]:
        return self.by_class(
            graph.ONE, node.by, lambda given, key: [self.mean(given, key) * (self.share(key) if key else 1)]
        )

    @outputs.register
    def _projection(self, node: graph.Projection) -> Sequence[Polynomial]:
        return [self.projection(self.read(node.body))]

    @outputs.register
    def _map(self, node: graph.Map) -> Sequence[Polynomial]:
        return [self.read(node.body)]

    @outputs.register
    def _matrix_map(self, node: graph.MatrixMap) -> Sequence[Polynomial]:
        return linear.mapped(self, node.kind, [self.cancelled(self.read(entry)) for entry in node.entries])

    def _function_of(self, kind: object, *arguments: Polynomial) -> Polynomial:
        return self.of(self.atom(kind, *arguments, rebuild=lambda *new: self._function_of(kind, *new)))

    def _held(self, key: Key, *polynomials: Polynomial, bound: Sequence[Atom] = ()) -> list[Polynomial]:
        """What a part that is made of these varies with: its key, and the indices and unknowns that it leaves free."""
        free = {leaf for one in polynomials for leaf in one.leaves if not leaf.rows and leaf not in bound}
        return [self.of(atom) for atom in (*key, *in_order(free))]

    def _with_plain_index(self, node: graph.Integral | graph.Supremum) -> tuple[Polynomial, Atom]:
        """The body and its index, which is named after its depth so that equal integrals are equal."""
        index = next(name for k in itertools.count() if (name := graph.Index(f"#{k}")) not in node.free)
        inner = {one.index for one in graph.nodes(node.body) if isinstance(one, graph.OverIndex)}
        if index in inner:
            raise Beyond
        return self.read(graph.at(node.body, {node.index: index})), self.leaf(index)

    @outputs.register
    def _integral_node(self, node: graph.Integral) -> Sequence[Polynomial]:
        return [self.integral(*self._with_plain_index(node), (self.read(node.low), self.read(node.high)))]

    @outputs.register
    def _supremum(self, node: graph.Supremum) -> Sequence[Polynomial]:
        body, index = self._with_plain_index(node)
        head = self.atom("supremum", body, self.read(node.low), self.read(node.high))
        self.values[node.outputs[1]] = self._function_of(head, *self._held((), *head.arguments, bound=[index]))
        return [self.read(node.solved[0]), self.values[node.outputs[1]]]

    @outputs.register
    def _quantile(self, node: graph.Quantile) -> Sequence[Polynomial]:
        def build(given: Polynomial, key: Key) -> list[Polynomial]:
            body, level = (self._within(self.read(item), given) for item in (node.body, node.level))
            if not level.leaves:
                self.learn_nonnegative(level)
                self.learn_nonnegative(1 - level)
            value = self._equivariant(body, level, given, key, node in self.regular)
            if is_nonnegative(node.body) or self.sign(body) == 1:
                self.learn_nonnegative(value)
            return [value]

        return self.by_class(node.given, node.by, build)

    def _equivariant(
        self, body: Polynomial, level: Polynomial, given: Polynomial, key: Key, is_own: bool
    ) -> Polynomial:
        """The p-quantile of k·g + c is k·Q(p) + c, with 1 − p for p if k < 0. That of exp g is exp Q(p)."""
        terms = body.collected(lambda atom: not is_fixed(atom, key))
        shift = terms.pop((), self.number(0))
        if not terms:
            return shift
        slope = terms[min(terms, key=simplest)]
        slope = slope if self.sign(slope) else self.number(1)
        quantity = self.total(self.cancelled(c / slope) * self.term(monomial) for monomial, c in terms.items())
        level = level if self.sign(slope) > 0 else 1 - level
        if (atom := quantity.as_atom) is not None and atom.kind == "exp" and atom.sign == 1:
            return shift + slope * self.exp(self._equivariant(atom.arguments[0], level, given, key, is_own))
        if atom is not None and atom.kind == "log" and self.sign(atom.arguments[0]) == 1:
            self.learn_nonnegative(inner := self._equivariant(atom.arguments[0], level, given, key, is_own))
            return shift + slope * self.log(inner)
        return shift + slope * self._quantile_of(quantity, level, given, key, is_own)

    def _quantile_of(
        self, quantity: Polynomial, level: Polynomial, given: Polynomial, key: Key, is_own: bool
    ) -> Polynomial:
        if self.sources and not key and self.lineage(given.leaves).isdisjoint(self.lineage(quantity.leaves)):
            given = self.number(1)
        if not key and given.as_number and (explicit := self.explicit_quantile(quantity, level)) is not None:
            return explicit

        def excess(place: Polynomial) -> Polynomial:
            return self.mean(given * (self.step(quantity - place) - level), key)

        # In a gap of the law many values satisfy the equation. The functional's own quantiles lie in none.
        is_symmetric = any(self.sources[leaf].is_symmetric for leaf in quantity.leaves if leaf in self.sources)
        if is_symmetric and (is_own or quantity.as_atom in self.sources):
            mirrored = [sign * other for other in self._quantiles for sign in (1, -1)]
            for guess in (self.number(0), *mirrored):
                if self.is_zero(excess(guess)):
                    return guess
        head = self.atom("quantity", quantity, given)
        value = self._function_of((QUANTILE, head, key), level, *self._held(key, quantity, given))
        for side in (side for side in (1, -1) if not (self.step(-side * quantity) - 1).terms):
            self.learn_nonnegative(side * value)
        if not is_own and any(map(self.is_often_zero, quantity.atoms)):
            self.closed.update(value.atoms)  # As the median of max(X, 0) is.
        is_new = all(value.terms != other.terms for other in self._quantiles)
        if is_new and (is_own or not self.equal(quantity - value).terms):
            self.relate(excess(value), value.atoms[0].serial)
            self._quantiles.append(value)
        return value

    @outputs.register
    def _root(self, node: graph.Root) -> Sequence[Polynomial]:
        names = [graph.Unknown(f"#{k}") for k in range(node.size)]
        unknowns = [self.leaf(name) for name in names]
        renamed = [graph.at(psi, dict(zip(node.unknowns, names))) for psi in node.equations]
        functions = list(map(self.read, renamed))
        # What must be above 0 at a root for the equations to be defined there.
        operators = graph.operators_in(sp.Tuple(*renamed), (sp.log, sp.Pow))
        arguments = (one.args[0] for one in operators if not (one.is_Pow and one.exp.is_Integer))
        positive = [self.read(argument) for argument in arguments if graph.free(argument)]

        def build(given: Polynomial, key: Key) -> list[Polynomial]:
            def equations(values: Sequence[Polynomial]) -> list[Polynomial]:
                at = dict(zip(unknowns, values))
                return [self.mean(given * self.substituted(psi, at), key) for psi in functions]

            general = [self.mean(given * psi, key) for psi in functions]
            solved = linear.solved(self, general, unknowns)
            left = [unknown for unknown in unknowns if unknown not in solved]

            def completed(values: Sequence[Polynomial]) -> list[Polynomial]:
                at = dict(zip(left, values))
                return [at.get(unknown) or self.substituted(solved[unknown], at) for unknown in unknowns]

            if not left:
                return completed([])
            # With a start, or as the gradient of an objective, the equations may have other roots than the one meant.
            is_unique = not node.start and not isinstance(node, graph.Optimum)
            for guess in () if not is_unique else self._guesses(sp.Tuple(*renamed), names, left):
                at = dict(zip(unknowns, values := completed(guess)))
                is_inside = not any(one.leaves for one in guess) and all(
                    (argument := self.substituted(one, at)).terms and self.sign(argument) == 1 for one in positive
                )
                if is_inside and all(map(self.is_zero, equations(values))):
                    return values
            head = self.atom(("root", node.start, getattr(node, "objective", ())), *general)
            held = self._held(key, *general, bound=unknowns)
            roots = [self._function_of((head, k), *held) for k in range(len(left))]
            for position in range(node.size):
                self.relate(equations(completed(roots))[position], roots[0].atoms[0].serial)
            return completed(roots)

        return self.by_class(node.given, node.by, build)

    def _guesses(
        self, equations: sp.Tuple, names: Sequence[sp.Symbol], left: Sequence[Atom]
    ) -> Iterator[Sequence[Polynomial]]:
        """Under a law, a root is likely to match a linear predictor, to clear a residual, or to be a parameter."""
        if not self.sources:
            return
        sums = [*graph.operators_in(equations, (sp.Add,)), *map(op.edge, graph.operators_in(equations, op.JUMPS))]
        linear_sums = [one for one in sums if graph.is_random(one) and graph.free(one) and one.is_polynomial(*names)]
        for total, target in itertools.product(linear_sums, [sp.S.Zero, *self.predictors]):
            coefficients = self.read(total - target).collected(lambda atom: atom.rows).values()
            matched = [one for one in coefficients if not one.leaves.isdisjoint(left)]
            if len(solved := linear.solved(self, matched, left)) == len(left):
                yield [solved[unknown] for unknown in left]
        values = [value for symbol, value in self.values.items() if isinstance(symbol, graph.Variable)]
        shapes = [shape for source in self.sources.values() for shape in source.shapes]
        atoms = {atom for value in (*values, *shapes) for atom in _constants_in(value)}
        centres = [value.collected(lambda atom: atom.rows).get((), self.number(0)) for value in values]
        options = {frozenset(one.terms.items()): one for one in (*centres, *map(self.of, in_order(atoms)))}
        yield from itertools.islice(itertools.permutations(options.values(), len(left)), _MOST_GUESSES)


def _constants_in(polynomial: Polynomial) -> Iterator[Atom]:
    for atom in polynomial.atoms:
        if kind_of(atom) == PARAMETER:
            yield atom
        for argument in atom.arguments:
            yield from _constants_in(argument)
