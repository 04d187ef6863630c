"""Give the parts of a derivation the names that a paper would: μ₀, σ_X, q, U, ρ, m₂₂, Σ."""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from theorycheck.language import arithmetic, graph, spelling, typesetting
from theorycheck.language import operators as op
from theorycheck.language.typesetting import Math
from theorycheck.simplification.arrays import Call, explicit
from theorycheck.simplification.counting import Hazard, OfTime, U, has_time
from theorycheck.simplification.marks import Centred, Conditional, Mark, Standardised, everywhere
from theorycheck.simplification.sums import powers, size
from theorycheck.symbolic import matrix_rules

_MATRICES = {"sqrtm": "R", "inv": "Omega", "chol": "L", "det": "d", "eigvals": "lambda", "eigvecs": "v"}
# Letters to go on with, before subscripts, when a stem is wanted for several things or is taken.
_OTHER_LETTERS = {
    "U": "UWRS",
    "W": "WRS",
    "D": "DRG",
    "H": "HGM",
    "A": "AJ",
    "B": "BC",
    "a": "abc",
    "h": "h",
    "Z": "ZXQ",
}
# The letters of counting processes, each with those to use where the formula has it already.
_PROCESS_LETTERS = {
    "u": "u r z", "v": "v w y", "R": "R Y Q", "S": "S G Q", "M": "M N L", "Lambda": "Lambda H Gamma", "e": "e m xi",
}  # fmt: skip
# An expectation is written out unless a name saves more symbols than this.
_SAVING = 9


@dataclass(frozen=True)
class Wish:
    """What to name, with which letter, the words of a subscript to prefer to a number, and its class."""

    key: Any
    stem: str
    hint: tuple[str, ...] = ()
    group: sp.Expr = graph.ONE


def class_of(given: sp.Expr) -> str:
    """The subscript for a condition: 2 for Z = 2, and 0 for D ≠ 1."""
    for test, flips in ((given, {}), (1 - given, {0: 1, 1: 0})):
        if isinstance(test, op.Equal) and isinstance(test.args[0], graph.Variable):
            value = flips.get(test.args[1], "") if flips else test.args[1]
            return str(value) if _is_short_word(str(value)) and not graph.is_random(sp.S(value or 0)) else ""
    return ""


def _is_short_word(text: str) -> bool:
    return text.isascii() and text.isalnum() and len(text) <= 3


def conditional_parts(mark: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """The kernel and the condition of a conditional projection."""
    projection, mass = sorted(graph.parts_in(mark), key=lambda part: isinstance(part.node, graph.Expectation))
    factor = mark.body * mass / projection
    return factor * projection.node.body / graph.swap(mass.node.body), mass.node.body


def is_distribution(node: graph.Expectation) -> bool:
    """Whether it is F(c) for a variable, or along a curve for a standardised one too."""
    if not isinstance(node.body, op.Step) or node.given != 1 or node.by or graph.is_random(node.body.args[1]):
        return False
    return isinstance(node.body.args[0], graph.Variable | Standardised if node.free else graph.Variable)


def is_rank(body: sp.Expr) -> bool:
    """Whether a projection of this body is printed as F(c). That of −X is a share at risk, P′(X′ ≥ X)."""
    if not isinstance(body, op.Step) or all(side.as_coeff_Mul()[0] < 0 for side in body.args):
        return False
    return not graph.has_observation(body.args[0]) and not graph.has_copy(body.args[1])


def _subscripted(stem: str, words: Sequence[str]) -> Math:
    """σ_XY where each word is one letter or digit, and else σ_{age,sex}."""
    words = [word for word in words if word]
    if all(word.isalnum() and (len(word) == 1 or len(words) == 1) for word in words):
        return typesetting.name(stem, "".join(words))
    shown = [Math(word, word) if word.isdecimal() else typesetting.name(word) for word in words]
    head, below = typesetting.name(stem), Math(",", ",").join(shown)
    if len(words) == 1 and below.text.isalnum():
        return typesetting.name(stem, words[0])
    return Math(f"{head.text}_{{{below.text}}}", f"{head.latex}_{{{below.latex}}}")


def _held(expr: Any) -> Sequence[Any]:
    if isinstance(expr, Conditional):
        return conditional_parts(expr)
    if not isinstance(expr, graph.Part):
        return expr.args
    node = expr.node
    if isinstance(node, graph.Expectation):
        return (*spelling.recognise(node)[1], node.given, *node.by)
    if isinstance(node, graph.Root) and graph.has_pairs(*node.equations):
        return ()
    return (*node.equations, node.given) if isinstance(node, graph.Root) else node.expressions()


def _uses(exprs: Sequence[sp.Expr]) -> Counter[Any]:
    """How often each subexpression would be printed if every part and mark were defined once, in order of use."""
    uses: Counter[Any] = Counter()

    def count(expr: Any) -> None:
        if isinstance(expr, graph.Copy | Mark) and graph.has_copy(expr) and not graph.has_observation(expr):
            expr = graph.swap(expr)
        uses[expr] += 1
        if uses[expr] == 1 or not isinstance(expr, graph.Part | Mark):
            for item in _held(expr):
                count(item)

    for expr in exprs:
        count(expr)
    return uses


def _order(wish: Wish) -> tuple[float, str]:
    """Quantiles are numbered from the lowest level up, and marks go by the names of their variables."""
    level = getattr(getattr(wish.key, "node", None), "level", None)
    if level is None:
        return 0, "".join(wish.hint)
    simple = not graph.parts_in(level) and level.is_polynomial()
    typical = level.xreplace(dict.fromkeys(graph.leaves(level), sp.Rational(1, 10))) if simple else 1
    return arithmetic.constant(sp.S(typical)), str(sp.default_sort_key(level))


class Names:
    """`of` maps a part, a mark, a node or a matrix's entries to its name. The rest is written out.

    `families` has, for a name that belongs to a class, its form with the index j and that class. `moments` has the
    variables of the moments mⱼₖ. `extend` names what is printed later, and leaves the earlier names as they are.
    """

    def __init__(
        self,
        exprs: Sequence[sp.Expr],
        words: Mapping[sp.Expr, str],
        reserved: Sequence[str] = (),
        twin: Sequence[sp.Symbol] = (),
    ) -> None:
        # The two indices of a kernel: s, and the curve's own.
        self.twin = twin
        self.variables = graph.symbols_of(graph.Variable, *exprs)
        symbols = [
            symbol.name
            for symbol in (
                *self.variables,
                *graph.symbols_of(sp.Symbol, *exprs),
                *graph.symbols_of(graph.Index, *exprs),
            )
        ]
        self.taken = {typesetting.name(word.removesuffix("()")).text for word in (*symbols, *reserved)} | set(
            "TEPfFIVΔ"
        )
        self.of: dict[Any, Math] = {}
        self.families: dict[Any, tuple[Math, sp.Expr]] = {}
        self.moments: dict[sp.Expr, tuple[str, tuple[sp.Expr, ...]]] = {}
        self.kronecker: dict[graph.Node, graph.Node] = {}
        self.letters: dict[str, Math] = {}
        self.subscripts: dict[sp.Expr, str] = {}
        self._name_processes(exprs, symbols)
        for expr, word in words.items():
            self._adopt(expr, word)
        self.taken |= {variable.name.lower() for variable in self.variables if len(variable.name) == 1}
        self.extend(exprs)

    def _name_processes(self, exprs: Sequence[sp.Expr], symbols: Sequence[str]) -> None:
        """Choose the letters of counting processes, and the subscripts that tell several of one kind apart."""
        groups: dict[str, dict[sp.Expr, tuple[str, str]]] = defaultdict(dict)
        for expr in _uses(exprs):
            node = getattr(expr, "node", None)
            if isinstance(node, Hazard):
                cause = class_of(node.event) if isinstance(node.event, op.Equal) else ""
                groups["Lambda"][expr] = class_of(node.exposure), cause
                groups["R"][node.risk] = class_of(node.exposure), ""
            elif isinstance(node, OfTime):
                groups[node.stem].setdefault(replace(node, at=U).outputs[0], ("", ""))
        for group in (group for group in groups.values() if len(group) > 1):
            # By the class at risk, else by the cause, else by a number.
            options = *zip(*group.values()), tuple(str(k + 1) for k in range(len(group)))
            self.subscripts.update(zip(group, next(labels for labels in options if len(set(labels)) == len(group))))
        # A variable U is u at the observation.
        used = {typesetting.name(word).text for symbol in symbols for word in (symbol, symbol.lower())}
        for stem, choices in _PROCESS_LETTERS.items() if groups else ():
            spare = (typesetting.name(stem + "_" * k) for k in itertools.count(1))
            letters = itertools.chain(map(typesetting.name, choices.split()), spare)
            self.letters[stem] = next(name for name in letters if name.text not in used)
            used.add(self.letters[stem].text)
            self.taken.add(self.letters[stem].text)

    def process(self, stem: str, key: sp.Expr) -> Math:
        """The name of R or e, whose key is its value at u; or that of Λ, S or M, whose key is their hazard."""
        letter = self.letters[stem]
        return typesetting.name(letter.text, self.subscripts[key]) if self.subscripts.get(key) else letter

    def extend(self, exprs: Sequence[sp.Expr]) -> None:
        uses = _uses(exprs)
        self._name_moments([expr for expr in uses if expr not in self.of])
        wishes: dict[str, dict[Any, Wish]] = defaultdict(dict)
        # Roots keep the names of their unknowns if they can, and marks their letters, so they choose first.
        for expr in sorted(
            uses, key=lambda e: (not isinstance(getattr(e, "node", e), graph.Root), not isinstance(e, Mark))
        ):
            for wish in self._wishes(expr, uses[expr]):
                if self.at_first(wish.key) != wish.key:
                    wish = replace(wish, key=self.at_first(wish.key))
                if wish.key not in self.of and not any(wish.key in group for group in wishes.values()):
                    # μ(Z) can be told from μ by its argument.
                    by_class = isinstance(wish.key, graph.Part) and wish.stem in ("mu", "sigma") and wish.key.node.by
                    wishes[f"{wish.stem}()" if by_class else wish.stem][wish.key] = wish
        hints = {wish.hint for stem in ("mu", "sigma") for wish in wishes.get(stem, {}).values()} - {()}
        for stem, group in wishes.items():
            self._grant(stem, sorted(group.values(), key=_order), len(hints) > 1)
        for expr in uses if self.twin else ():
            # What is named at t has the same name at s.
            if isinstance(expr, graph.Part | Mark) and (first := self.at_first(expr)) in self.of:
                self.of.setdefault(expr, self.of[first])

    def at_first(self, key: Any) -> Any:
        """The same thing at the curve's own index, if it stands at one other place, such as s or s ∧ t."""
        if not self.twin or not isinstance(key, sp.Expr) or self.twin[0] not in graph.free(key):
            return key
        s, t = self.twin
        return (
            everywhere(lambda e: t if e in (s, op.Smaller(s, t), op.Larger(s, t)) else e)(key)
            if len(self.places(key)) == 1
            else key
        )

    def places(self, key: sp.Expr) -> list[sp.Expr]:
        """The values of the indices that something varies with."""
        held = sp.Tuple(*graph.all_expressions(key))
        joint = [
            e for e in graph.operators_in(held, (op.Smaller, op.Larger)) if self.twin and set(e.args) == set(self.twin)
        ]
        alone = graph.leaves(held.xreplace(dict.fromkeys(joint, graph.ONE)))
        return [*joint, *graph.by_name(s for s in graph.free(key) if isinstance(s, graph.Index) and s in alone)]

    def _adopt(self, expr: sp.Expr, word: str) -> None:
        node, key = getattr(expr, "node", None), expr
        if isinstance(node, graph.MatrixMap) and (node.size == 1 or "[" in word):
            key, word = node, word.split("[")[0]
        elif expr.is_Pow and expr.exp == sp.S.Half and spelling.is_variance(expr.base):
            key = expr.base
        elif (
            isinstance(node, graph.Projection | graph.MatrixMap)
            or spelling.is_variance(expr)
            or spelling.is_density(node)
            or node is None
            and not isinstance(expr, Mark)
            and (graph.scope(expr) is not None or op.is_condition(expr) or expr.is_Atom)
        ):
            return
        if (name := typesetting.name(word)).text not in self.taken and key not in self.of:
            self.of[key] = name
            self.taken.add(name.text)

    def _name_moments(self, exprs: Sequence[Any]) -> None:
        """mⱼₖ = E[Uʲ·Wᵏ] for standardised variables, and μⱼ for one centred variable."""
        plain = [
            e
            for e in exprs
            if isinstance(getattr(e, "node", None), graph.Expectation) and e.node.given == 1 and not e.node.by
        ]
        plain = [e for e in plain if e.node.body.as_coeff_Mul()[0] == 1]
        taken = set(self.taken)
        for kind, stem, most in ((Standardised, "m", 2), (Centred, "mu", 1)):
            found = [
                e
                for e in plain
                if all(isinstance(a, kind) and k.is_Integer and k > 0 for a, k in powers(e.node.body).items())
            ]
            atoms = tuple(sorted({a for e in found for a in powers(e.node.body)}, key=_variable_names))
            earlier = {own for letter, own in self.moments.values() if letter == stem}
            for expr in found if len(atoms) <= most and earlier <= {atoms} else ():
                orders = [int(powers(expr.node.body).get(atom, 0)) for atom in atoms]
                name = (
                    typesetting.name("rho") if orders == [1, 1] else typesetting.name(stem, "".join(map(str, orders)))
                )
                if name.text not in taken and sum(orders) > 1 and max(orders) < 10:
                    self.of[expr] = name
                    self.taken.add(name.text)
                    if orders != [1, 1]:
                        self.moments[expr] = stem, atoms
                        self.taken |= {typesetting.name(stem, str(k)).text for k in range(3, 10)}

    def _wishes(self, expr: Any, uses: int) -> Iterator[Wish]:
        if isinstance(expr, Conditional):
            kernel, given = conditional_parts(expr)
            step = kernel if isinstance(kernel, op.Step) else 1 - kernel
            is_step = isinstance(step, op.Step) and len(graph.leaves(step)) == 2
            below = is_step and graph.has_copy(step.args[0]) == (step == kernel)
            yield Wish(expr, "F" if below else "S" if is_step else "g", (), given)
        elif isinstance(expr, Mark) and expr.stem:
            givens = {getattr(node, "given", 1) for node in graph.nodes(expr)} - {1}
            yield Wish(
                expr,
                expr.stem,
                tuple(_variable_names(expr)[:1]) if isinstance(expr, Standardised) else (),
                *(givens if len(givens) == 1 else ()),
            )
        elif isinstance(expr, graph.Part) and not has_time(expr):
            yield from self._of_part(expr, expr.node, uses)

    def _of_part(self, part: graph.Part, node: Any, uses: int) -> Iterator[Wish]:
        def hint(*items: sp.Expr) -> tuple[str, ...]:
            return tuple(item.name for item in items) if all(isinstance(i, graph.Variable) for i in items) else ()

        def quantity(expr: sp.Expr) -> Iterator[Wish]:
            if (
                size(expr) > 5
                and graph.scope(expr) is None
                and not graph.has_copy(expr)
                and not isinstance(expr, op.Magnitude)
            ):
                yield Wish(expr, "W")

        match node:
            case graph.Expectation(body=op.OverRows()):
                return
            case graph.Expectation() if node.free and is_distribution(node):
                return
            case graph.Expectation() if not node.body.has(Call) or (
                node.body.func != Call and not explicit(node.body).ndim
            ):
                kind, arguments = spelling.recognise(node)
                if kind in ("var", "cov") and (hint(*arguments) or node.by or uses > 2):
                    yield Wish(part, "sigma", hint(*arguments), node.given)
                elif kind == "mean" and hint(node.body):
                    yield Wish(part, "mu", hint(node.body), node.given)
                elif kind == "P" and uses > 1 and not graph.has_copy(node.body):
                    own = node.given if node.given != 1 else node.body
                    yield Wish(part, "pi" if node.given != 1 else "p", (), own if class_of(own) else graph.ONE)
                elif (
                    kind in ("mean", "P")
                    and not node.body.has(op.Dirac)
                    and (
                        node.by
                        or (uses - 1) * (size(node.body) + 1) > _SAVING
                        or (uses > 2 and not isinstance(node.body, Mark))
                    )
                ):
                    yield Wish(part, "theta", (), node.given)
                for dirac in graph.operators_in(node.body, (op.Dirac,)):
                    yield from quantity(dirac.args[0])
            case graph.Quantile():
                yield from quantity(node.body)
                is_median = node.level == sp.S.Half and not self.moments
                stem = "d" if isinstance(node.body, op.Magnitude) and is_median else "m" if is_median else "q"
                stem = "Q" if graph.free(node.level) else stem
                yield Wish(part, stem, hint(node.body), node.given)
            case graph.Projection(body=body) if uses > 1 and not is_rank(body):
                yield Wish(part, "g")
            case graph.Supremum() if part.index:
                self.of.setdefault(part, self._maximiser(node))
            case graph.Integral() if node.scope == () and uses > 1:
                yield Wish(part, "theta")
            case graph.Share():
                yield Wish(part, "pi", hint(*node.by))
            case graph.Root():
                stems = [unknown.name.split("#")[0] for unknown in node.unknowns]
                letters = {stem.rstrip("0123456789") for stem in stems}
                if node.size > 1:
                    # The entries are the vector's name with an index, unless the user chose their letters.
                    yield Wish(
                        node, min(letters) if len(letters) == 1 and "" not in letters else "theta", (), node.given
                    )
                if node.size == 1 or len(letters) > 1:
                    yield from (Wish(p, stem or "theta", (), node.given) for p, stem in zip(node.outputs, stems))
            case graph.Map():
                yield Wish(part, "c")
            case graph.MatrixMap():
                if node.kind == "sqrtm":
                    root = sp.Matrix(node.order, node.order, node.outputs)
                    self.kronecker[matrix_rules.kronecker_sum_inverse(root)[0].node] = node
                first = getattr(node.entries[0], "node", None)
                if node not in self.kronecker and not (
                    isinstance(first, graph.MatrixMap) and first.outputs == node.entries
                ):
                    yield Wish(node.entries, "Sigma" if spelling.covariance_of(node.entries) else "M")
                yield Wish(node, "K" if node in self.kronecker else _MATRICES[node.kind])

    def _maximiser(self, node: graph.Supremum) -> Math:
        letter = typesetting.name(node.index.name)
        stars = next(s for k in range(1, len(self.taken) + 2) if letter.text + (s := "*" * k) not in self.taken)
        self.taken.add(letter.text + stars)
        return Math(letter.text + stars, f"{{{letter.latex}^{{{stars}}}}}")

    def _is_free(self, name: Math, key: Any) -> bool:
        """A random quantity needs its small letter too, for its value at the observation."""
        random = isinstance(key, sp.Expr) and not isinstance(key, graph.Part) and graph.is_random(key)
        return name.text not in self.taken and not (random and name.text.isascii() and name.text.lower() in self.taken)

    def _grant(self, stem: str, wishes: Sequence[Wish], several_variables: bool) -> None:
        stem, brackets = stem.removesuffix("()"), "()" if stem.endswith("()") else ""
        several_variables = (several_variables and stem in ("mu", "sigma")) or len({wish.hint for wish in wishes}) > 1
        subscripts = [(wish.hint if several_variables else (), class_of(wish.group)) for wish in wishes]
        # Essential parts are numbered as the entries of T are.
        letters, number = _OTHER_LETTERS.get(stem, ""), -(stem == "h")
        for wish, (hint, label) in zip(wishes, subscripts):
            unique = subscripts.count((hint, label)) == 1
            choices = [typesetting.name(stem)] if len(wishes) == 1 and not (hint or label) else []
            if not label and len(wishes) <= (2 if stem == "U" else 1):
                choices += map(typesetting.name, letters)
            own = _subscripted(stem, (*hint, label) if hint or label else wish.hint)
            choices += [own] if unique else []
            chosen = next((c for c in choices if self._is_free(c + Math(brackets, ""), wish.key)), None)
            while chosen is None or chosen.text + brackets in self.taken:
                number += 1
                chosen = typesetting.name(stem, str(number) if not label else f"{label},{number}")
            if chosen == own and label.isdigit() and isinstance(wish.group, op.Equal) and not hint:
                self.families[wish.key] = typesetting.name(stem) + Math("ⱼ", "_{j}"), wish.group
            self.of[wish.key] = chosen
            self.taken |= {chosen.text + brackets} | (
                {chosen.text.lower()}
                if chosen.text.isascii() and isinstance(wish.key, Mark) and graph.is_random(wish.key)
                else set()
            )


def _variable_names(expr: sp.Expr) -> list[str]:
    return [variable.name for variable in graph.symbols_of(graph.Variable, expr)]
