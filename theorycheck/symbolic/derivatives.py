"""One derivative rule for each node, applied from the functional down to the data. docs/calculus.md has an example.

Each part θ gets a sensitivity Λ with dT = E[Λ·dθ]: a constant for a constant part, a function of the class for a
class-wise part, a function of the observation for a rank. Every node that looks at the data is defined by an equation
E[ψ | given] = 0. With the right multiplier M, it adds M·ψ(x) to the influence function and passes M·E[∂ψ/∂η] on to each
part η inside ψ. In the code, `weights` are the sensitivities of a node's outputs.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, singledispatchmethod
from typing import Any

import sympy as sp

from theorycheck.errors import InputError
from theorycheck.language import functionals, graph, optima, processes, spelling
from theorycheck.language import operators as op
from theorycheck.language.functionals import Within
from theorycheck.language.graph import ONE, Copy, Key, Part
from theorycheck.symbolic import edges, levels, matrix_rules
from theorycheck.symbolic.edges import Edge

ZERO = sp.S.Zero
_LONG = 30


@dataclass(frozen=True)
class Contribution:
    """What one node contributed. `slope` is a quantile's density or a root's Jacobian."""

    node: Any
    sensitivities: tuple[sp.Expr, ...]
    term: sp.Expr = ZERO
    multipliers: tuple[sp.Expr, ...] = ()
    equations: tuple[sp.Expr, ...] = ()
    slope: tuple[sp.Expr, ...] = ()


@dataclass(frozen=True)
class Crossing:
    """A moving edge. `jump` multiplies δ(gap) in the derivative; `bend` is how the smooth derivative changes there."""

    node: Any
    edge: Edge
    jump: sp.Expr
    bend: sp.Expr


@dataclass(frozen=True)
class Linearisation:
    influence: sp.Expr
    steps: tuple[Contribution, ...]
    crossings: tuple[Crossing, ...]
    gradient: dict[sp.Symbol, sp.Expr] = field(compare=False)
    # The sensitivities of the nodes that were treated as known.
    held: dict[graph.Node, tuple[sp.Expr, ...]] = field(compare=False)


def _terms(expr: sp.Expr, varies: Any) -> Iterator[tuple[sp.Expr, sp.Expr]]:
    """expr as a sum of (fixed factor) × (varying factor), without multiplying out products of varying factors."""
    for term in sp.Add.make_args(expr):
        fixed, varying = graph.independent_factor(term, varies)
        diracs, rest = graph.independent_factor(varying, lambda factor: not isinstance(factor, op.Dirac))
        if rest.is_Add:
            for inner_fixed, inner in _terms(rest, varies):
                yield fixed * inner_fixed, inner * diracs
        else:
            yield fixed, varying


def average(expr: sp.Expr, given: sp.Expr = ONE, by: Key = ()) -> sp.Expr:
    """E[expr | given], split by linearity so that E[X − μ] cancels."""
    # Within a class, its own label is a constant.
    labels = {item: sp.Dummy() for column in by for item in (column, 1 - column)}

    def varies(factor: sp.Expr) -> bool:
        return graph.scope(factor.xreplace(labels)) not in ((), by)

    total = []
    for fixed, varying in _terms(expr, varies):
        known = levels.settled(varying, given, by)
        total.append(fixed * (functionals.expectation(varying, Within(given, by)) if known is None else known))
    return sp.Add(*total)


def _over_copy(expr: sp.Expr) -> sp.Expr:
    fixed, varying = graph.independent_factor(expr, graph.has_copy)
    return fixed * sp.Add(*(factor * functionals.projection(rest) for factor, rest in _terms(varying, graph.has_copy)))


def _is_symmetric(expr: sp.Expr) -> bool:
    def canonical(item: sp.Expr) -> sp.Expr:
        item = item.replace(op.Sign, lambda a: op.oriented(a)[1] * op.Sign(op.oriented(a)[1] * a))
        item = item.replace(op.Equal, lambda *sides: op.Equal(*sorted(sides, key=sp.default_sort_key)))
        return item.replace(op.Magnitude, lambda a: op.Magnitude(op.oriented(a)[1] * a))

    return bool(canonical(expr) == canonical(graph.swap(expr)))


def _compact(expr: sp.Expr) -> sp.Expr:
    """Name a long coefficient, so that formulas stay as small as the graph, and see that 1 + (p − 1)/(1 − p) is 0."""
    size = sum(1 for _ in sp.preorder_traversal(expr))
    if expr.is_Add and graph.free(expr) and size < 4 * _LONG and sp.expand(sp.together(expr).as_numer_denom()[0]) == 0:
        return ZERO
    if size > _LONG:
        return functionals.named(expr)
    plain = expr.is_Add and not graph.parts_in(expr)
    return ZERO if plain and sp.expand_mul(expr.as_numer_denom()[0]) == 0 else expr


def _whole_average(expr: sp.Expr, given: sp.Expr = ONE, by: Key = ()) -> sp.Expr:
    """E[expr | given] as one integral, for terms that are integrable only together."""
    return functionals.expectation(expr, Within(given, by))


def _has_pole_in_rank(weight: sp.Expr) -> bool:
    """Whether the weight may be infinite where a rank is 0 or 1, as 1/φ(Φ⁻¹(F(X))) is."""
    # The reciprocal of a rank itself is not meant: the comparison beside it leaves out the end where it is infinite.
    powers = (item for item in graph.operators_in(weight, (sp.Pow,)) if item.exp.is_negative and item.base.args)
    return any(isinstance(part.node, graph.Projection) for item in powers for part in graph.parts_in(item))


def _is_place(leaf: sp.Symbol) -> bool:
    """Moving the place of a supremum changes nothing to first order, so it is held fixed."""
    return isinstance(leaf, Part) and isinstance(leaf.node, graph.Supremum) and leaf.index == 1


class _ChainRule:
    """One pass over the graph. `pending` collects, for each part, the terms of its sensitivity."""

    def __init__(self, inputs: Collection[sp.Symbol], fixed_edges: Collection[graph.Node], split: bool) -> None:
        self.inputs, self.fixed_edges, self.split = inputs, fixed_edges, split
        self.average = average if split else _whole_average
        self.pending: dict[sp.Symbol, list[sp.Expr]] = {}
        self.crossings: list[Crossing] = []
        self.steps: list[Contribution] = []
        self.held: dict[graph.Node, tuple[sp.Expr, ...]] = {}

    def through(self, nodes: Sequence[graph.Node], known: Collection[graph.Node] = ()) -> None:
        """Apply each node's rule, from the last to the first."""
        for node in reversed(nodes):
            # A quantile's or a root's assumptions matter even if its sensitivity cancels, unless it is only a start.
            delicate = isinstance(node, graph.Quantile | graph.Root) and any(p in self.pending for p in node.outputs)
            weights = [_compact(sp.Add(*self.pending.pop(part, []))) for part in node.outputs]
            if node in known:
                self.held[node] = tuple(weights)
            elif delicate or any(weight != 0 for weight in weights):
                self.steps.append(self.rule(node, weights))
                if isinstance(node, graph.Root | graph.Supremum):
                    self.through(graph.inner_nodes(node), known)

    def sources(self, *exprs: sp.Expr) -> tuple[sp.Symbol, ...]:
        found = {leaf for expr in exprs for leaf in graph.leaves(expr) if not _is_place(leaf)}
        return graph.by_name(leaf for leaf in found if isinstance(graph.uncopied(leaf), Part) or leaf in self.inputs)

    def send(self, leaf: sp.Symbol, amount: sp.Expr) -> None:
        """Pass on E[amount·d(leaf)], where amount may vary with the observation and its copy."""
        if isinstance(leaf, Copy):
            leaf, amount = leaf.original, graph.swap(amount)
        target = graph.leaf_scope(leaf)
        self.pending.setdefault(leaf, []).append(
            _over_copy(amount) if target is None else self.average(amount, by=target)
        )

    def chain(self, expr: sp.Expr, weight: sp.Expr) -> None:
        for leaf in self.sources(expr):
            self.send(leaf, weight * expr.diff(leaf))

    def partial(self, node: Any, psi: sp.Expr, leaf: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
        """∂(given·ψ)/∂leaf, as given × the first result plus the second, which comes from the edges of `given`."""
        given = getattr(node, "given", ONE)
        own = getattr(leaf, "node", None)
        if own == node and isinstance(node, graph.Root) and graph.inner_nodes(node):
            # The Jacobian includes the change of the projections that hold the unknowns.
            equation, at_root = node.equations[node.solved.index(psi)], dict(zip(node.unknowns, node.outputs))
            smooth = graph.at(functionals.derivative(equation, node.unknowns[leaf.index]), at_root)
        else:
            smooth = psi.diff(leaf)
        inside, across = smooth, ZERO
        of_given = graph.operators_in(given, op.JUMPS)
        for edge in edges.edges_of(sp.Tuple(psi, given, smooth)):
            if edge.gap.diff(leaf) == 0 or node in self.fixed_edges:
                continue
            shared = any(switch in of_given for switch in edge.switches)
            jump = edges.boundary_term(given * psi if shared else psi, edge, leaf)
            if shared:
                across += jump * op.Dirac(edge.left, edge.right)
            else:
                inside += jump * op.Dirac(edge.left, edge.right)
            bend = edge.jump(given * smooth)
            # The derivative of |x − m|^1.5 changes sign at the edge, but is 0 there.
            bend = ZERO if edge.restrict(bend) == 0 else bend
            self.crossings.append(Crossing(node, edge, jump if shared else given * jump, bend))
        for tie in graph.operators_in(sp.Tuple(psi, given), (op.Equal,)):
            if (speed := op.edge(tie).diff(leaf)) != 0 and graph.scope(tie) is None:
                # Equality with a moving value has no boundary term, but it breaks if the law has an atom there.
                self.crossings.append(Crossing(node, Edge(*tie.args, ()), ZERO, speed))  # type: ignore[call-arg]
        return inside, across

    def expected_partial(self, node: Any, psi: sp.Expr, leaf: sp.Symbol) -> sp.Expr:
        inside, across = self.partial(node, psi, leaf)
        mass = functionals.expectation(node.given, Within(by=node.by))
        return self.average(inside, node.given, node.by) + self.average(across, by=node.by) / mass

    def estimating(
        self,
        node: Any,
        weights: list[sp.Expr],
        multipliers: Sequence[sp.Expr],
        psis: Sequence[sp.Expr],
        slope: Any = (),
    ) -> Contribution:
        """Differentiate a node that is defined by equations E[ψₖ | G] = 0, where G is its condition.

            IF(x)  gains  Σₖ Mₖ·1{x in G}·ψₖ(x)/P(G)
            Λ of η gains  Σₖ Mₖ·E[∂(1{G}·ψₖ)/∂η]/P(G),   for each part η inside ψ or G

        The multipliers are M = −Λᵀ·J⁻¹, where J = ∂E[ψ | G]/∂θ is the `slope` of the equations in the node's own θ.
        """
        mass, term = functionals.expectation(node.given, Within(by=node.by)), ZERO
        for multiplier, psi in zip(multipliers, psis):
            if multiplier == 0:
                continue
            for leaf in self.sources(psi, node.given):
                if leaf in node.outputs:
                    continue
                if graph.leaf_scope(leaf) == node.by:
                    self.pending.setdefault(leaf, []).append(multiplier * self.expected_partial(node, psi, leaf))
                else:
                    inside, across = self.partial(node, psi, leaf)
                    for piece in (node.given * inside, across):
                        self.send(leaf, multiplier * piece / mass)
            own = sp.Mul(multiplier, 1 / mass, node.given, psi)
            if not graph.has_copy(own):
                term += own
            else:
                # A pair contributes once for each observation in it.
                term += 2 * _over_copy(own) if _is_symmetric(own) else _over_copy(own) + _over_copy(graph.swap(own))
        return Contribution(node, tuple(weights), term, tuple(multipliers), tuple(psis), tuple(slope))

    @singledispatchmethod
    def rule(self, node: graph.Node, weights: list[sp.Expr]) -> Contribution:
        raise NotImplementedError(f"The symbolic route has no rule for {type(node).__name__}.")

    @rule.register
    def expectation(self, node: graph.Expectation, weights: list) -> Contribution:  # type: ignore[type-arg]
        # θ = E[g] has ψ = g − θ and J = −1, so M = Λ.
        return self.estimating(node, weights, weights, [node.body - node.outputs[0]])

    @rule.register
    def share(self, node: graph.Share, weights: list) -> Contribution:  # type: ignore[type-arg]
        # dp(k) = 1{z = k} − p(k), so E[Λ(Z)·dp(Z)] = Λ(z)·p(z) − E[Λ(Z)·p(Z)].
        fixed, own = graph.independent_factor(weights[0] * node.outputs[0], graph.is_random)
        return Contribution(node, tuple(weights), fixed * (own - average(own)))

    @rule.register
    def projection(self, node: graph.Projection, weights: list) -> Contribution:  # type: ignore[type-arg]
        # r(x) = E′[k(x, X′)] moves by ∫ k(x, x′) dΔ(x′), so IF(x′) gains E[Λ(X)·k(X, x′)] − E[Λ(X)·r(X)].
        term = ZERO
        for fixed, weight in (graph.independent_factor(t, graph.is_random) for t in sp.Add.make_args(weights[0])):
            for leaf in self.sources(node.body):
                self.send(leaf, fixed * weight * self.partial(node, node.body, leaf)[0])
            # The new observation is the copy inside the projection of every other observation.
            if _has_pole_in_rank(weight):
                # E′[w′·1{x ≤ X′}] and E[w·F(X)] may both diverge, so they stay in one integral.
                term += fixed * functionals.projection(graph.swap(weight * (node.body - node.outputs[0])))
            else:
                term += fixed * (
                    functionals.projection(graph.swap(weight * node.body)) - average(weight * node.outputs[0])
                )
        return Contribution(node, tuple(weights), term)

    @rule.register
    def quantile(self, node: graph.Quantile, weights: list) -> Contribution:  # type: ignore[type-arg]
        # q has ψ = p − 1{g ≤ q} and J = −f(q), where f is the density of g. So M = Λ/f(q).
        psi = node.level - op.Step(node.body, node.outputs[0])
        density = -self.expected_partial(node, psi, node.outputs[0])
        return self.estimating(node, weights, [weights[0] / density], [psi], [density])

    @rule.register
    def root(self, node: graph.Root, weights: list) -> Contribution:  # type: ignore[type-arg]
        # Differentiating E[ψ(θ)] = 0 gives dθ = −J⁻¹·(the rest), with J = ∂E[ψ]/∂θ.
        slope = [_compact(self.expected_partial(node, psi, part)) for psi in node.solved for part in node.outputs]
        square = sp.Matrix(node.size, node.size, slope)
        inverse = matrix_rules.mapped("inv", square) if node.size > 1 else sp.Matrix([1 / slope[0]])
        return self.estimating(node, weights, list(map(_compact, -inverse.T * sp.Matrix(weights))), node.solved, slope)

    @rule.register
    def smooth_map(self, node: graph.Map, weights: list) -> Contribution:  # type: ignore[type-arg]
        # θ = h(η), so Λ of η gains Λ·∂h/∂η.
        self.chain(node.body, weights[0])
        return Contribution(node, tuple(weights))

    @rule.register
    def integral(self, node: graph.Integral, weights: list) -> Contribution:  # type: ignore[type-arg]
        # d∫g(t) dt = ∫dg(t) dt + g(b)·db − g(a)·da. The parts that do not depend on t get the integral of their Λ.
        def integrated(terms: Iterable[sp.Expr]) -> sp.Expr:
            each = (processes.integrated(term, node.index, node.low, node.high) for term in terms)
            return sp.Add(*each)

        _refuse_estimated_jump(node)
        inner = _ChainRule(self.inputs, self.fixed_edges, self.split)
        inner.chain(node.body, weights[0])
        inner.through([one for one in graph.open_nodes(node.body) if node.index in one.free])
        for leaf, amounts in inner.pending.items():
            self.pending.setdefault(leaf, []).append(integrated([sp.Add(*amounts)]))
        for end, sign in ((node.low, -1), (node.high, 1)):
            if self.sources(end):
                self.chain(end, sign * weights[0] * graph.at(node.body, {node.index: end}))
        return Contribution(node, tuple(weights), integrated(step.term for step in inner.steps))

    @rule.register
    def supremum(self, node: graph.Supremum, weights: list) -> Contribution:  # type: ignore[type-arg]
        # With one maximiser t*, d sup g = dg(t*) (Danskin 1967).
        _refuse_estimated_jump(node)
        self.chain(node.solved[0], weights[0])
        return Contribution(node, tuple(weights))

    @rule.register
    def matrix_map(self, node: graph.MatrixMap, weights: list) -> Contribution:  # type: ignore[type-arg]
        # Λ of the entries is Λ pulled back through the differential; matrix_rules has each.
        # Each weight enters every entry's sensitivity, so a sum is named once instead of repeated.
        short = [functionals.named(weight) if weight.is_Add else weight for weight in weights]
        for entry, weight in zip(node.entries, matrix_rules.pull_back(node, short)):
            self.chain(entry, weight)
        return Contribution(node, tuple(weights))


@lru_cache(maxsize=512)
def _refuse_estimated_jump(node: graph.OverIndex) -> None:
    """The rules for an index have no term for a jump of the curve at a place that is itself estimated."""
    for body in (node.body, *(inner.body for inner in graph.open_nodes(node.body) if isinstance(inner, graph.Map))):
        for switch in (s for s in graph.operators_in(body, op.JUMPS) if node.index in graph.free(s)):
            if any(optima.jumps_at(body, switch, part) for part in graph.by_name(graph.parts_in(switch))[:1]):
                raise InputError(
                    f"Along {node.index}, the curve jumps where {spelling.describe(op.edge(switch))} is 0, a place "
                    "that is itself estimated. Make that place an end of the range, or write it with quantile or solve."
                )


@lru_cache(maxsize=512)
def linearise(
    functional: sp.Expr,
    known: frozenset[graph.Node] = frozenset(),
    fixed_edges: frozenset[graph.Node] = frozenset(),
    inputs: frozenset[sp.Symbol] = frozenset(),
    split: bool = True,
) -> Linearisation:
    """The influence function of a scalar functional, and its gradient in the parameters listed in `inputs`.

    The nodes in `known` are treated as not estimated, and those in `fixed_edges` as if their indicators did not move.
    Both give wrong formulas on purpose: they are how a slip is diagnosed. With `split`, the expectation of a sum is
    written as a sum of expectations, which reads better but needs each of them to exist.
    """
    state = _ChainRule(inputs, fixed_edges, split)
    state.chain(functional, ONE)
    free = graph.open_nodes(functional)
    state.through([node for node in graph.nodes(functional) if not node.free or node in free], known)
    gradient = {symbol: sp.Add(*state.pending.get(symbol, [])) for symbol in inputs}
    return Linearisation(
        sp.Add(*(step.term for step in state.steps)),
        tuple(state.steps),
        tuple(dict.fromkeys(state.crossings)),
        gradient,
        state.held,
    )
