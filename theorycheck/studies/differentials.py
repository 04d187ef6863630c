"""A claimed differential of a matrix function, against the symbolic derivative and `jax.jvp`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from theorycheck.errors import InputError
from theorycheck.studies.kinds import Context, Kind, require_sizes
from theorycheck.studies.outcomes import Finding
from theorycheck.studies.regions import Generator, Matrix, spelled

_METHOD = "symbolic derivative and jax.jvp"
_AGREE, _DIFFER = 1e-8, 1e-6
_PLACES, _FEWEST_PLACES = 6, 3


def _evaluated(exprs: Sequence[Any], symbols: Sequence[Any], rows: Any) -> Any:
    """One row of values for each row of `rows`."""
    from theorycheck.language import arithmetic, matrices

    values = matrices.with_maps(exprs, dict(zip(symbols, rows.T)))
    return np.stack([np.broadcast_to(arithmetic.at(expr, values), len(rows)) for expr in exprs], axis=1)


@dataclass(frozen=True)
class Differential(Kind):
    """The differential of `function`, a formula in the matrix A. Give one of two forms of the claim.

    `claim` is df in the direction D. `jacobian` is J in vec df = J vec D. Both may use the function's names.
    `matrices` and `directions` are "general", "symmetric" or "positive definite".
    """

    function: str
    claim: str | None = None
    _: KW_ONLY
    jacobian: str | None = None
    sizes: Sequence[int] = (2, 3, 4)
    matrices: str = "positive definite"
    directions: str | None = None

    @property
    def subject(self) -> str:
        return f"{self.function}: " + (f"J = {self.jacobian}" if self.claim is None else f"{self.claim}")

    def _pairs(self, rng: Generator, size: int) -> list[tuple[Any, Any]]:
        """Matrices and directions that do not commute, since many wrong formulas hold when they do."""
        directions = Matrix(self.directions or ("general" if self.matrices == "general" else "symmetric"))
        pairs: list[tuple[Any, Any]] = []
        while len(pairs) < _PLACES:
            a, d = (one.draw(rng, size, 20 if pairs else 2) for one in (Matrix(self.matrices), directions))
            if (d.any() if size == 1 else (a @ d != d @ a).any()) and np.linalg.cond(a.astype(float)) < 100:
                pairs.append((a, d))
        return pairs

    def _at_size(self, size: int, rng: Generator) -> Finding | float:
        """A finding that settles the claim, or else the largest relative gap."""
        from theorycheck.autodiff import directional_derivative
        from theorycheck.language.lowering import Lowering
        from theorycheck.language.vocabulary import shape_name
        from theorycheck.studies.search import symbols
        from theorycheck.symbolic.derivatives import linearise

        def resolve(name: str) -> None:
            if name != "pi":
                raise InputError(f"{name} is not defined. The matrix is A, and in a claim the direction is D.")

        a, d = symbols("A", (size, size)), symbols("D", (size, size))
        lowering = Lowering(resolve, definitions={"A": a})
        function = lowering.run(self.function)
        lowering.definitions |= {"A": a, "D": d}
        claim = lowering.run(str(self.jacobian if self.claim is None else self.claim), "claim")
        if self.claim is None:
            needed = (function.size, a.size)
            if np.atleast_2d(claim).shape != needed:
                shapes = f"must be a {needed[0]}×{needed[1]} matrix to act on vec D, but this is {shape_name(claim)}"
                evidence = f"For a {size}×{size} matrix the Jacobian {shapes}."
                return self.found("refuted", "shapes", evidence, counterexample={"size": size, "shape": claim.shape})
            claim = np.atleast_2d(claim) @ d.flatten(order="F")
        elif claim.shape not in (function.shape, (function.size,)):
            raise InputError(f"The function is {shape_name(function)}, but the claim is {shape_name(claim)}.")
        outputs, inputs = list(function.flatten(order="F")), list(a.flat)
        gradients = [linearise(output, inputs=frozenset(inputs)).gradient for output in outputs]
        pairs = self._pairs(rng, size)
        places, directions = (np.array(side, dtype=float).reshape(len(pairs), -1) for side in zip(*pairs))
        jacobians = _evaluated([gradient[x] for gradient in gradients for x in inputs], inputs, places)
        true = np.einsum("rij,rj->ri", jacobians.reshape(len(pairs), len(outputs), -1), directions)
        values = _evaluated(outputs, inputs, places)
        defined = np.isfinite(true).all(axis=1) & np.isfinite(values).all(axis=1)
        if defined.sum() < _FEWEST_PLACES:
            evidence = f"The function is not differentiable at most {self.matrices} matrices tried. Change matrices=."
            return self.found("inconclusive", _METHOD, evidence)
        places, directions, true = places[defined], directions[defined], true[defined]
        automatic = directional_derivative(outputs, inputs, places, directions)
        claimed = _evaluated(list(claim.flatten(order="F")), [*inputs, *d.flat], np.hstack([places, directions]))
        # A constant function has a derivative of rounding alone, and then its own size sets the scale.
        height = abs(values[defined]).max()
        floor = 1e-4 * height if abs(true).max() < 1e-12 * height else 1e-3 * abs(true).max()
        scale = np.maximum(abs(true).max(axis=1), floor or np.finfo(float).tiny)
        if not (abs(automatic - true).max(axis=1) <= _AGREE * scale).all():
            return self.found("inconclusive", _METHOD, f"The symbolic derivative and jax.jvp disagree at size {size}.")
        gaps = abs(claimed - true).max(axis=1) / scale
        for row in np.flatnonzero(gaps > _DIFFER):
            matrix, direction = map(spelled, pairs[np.flatnonzero(defined)[row]])
            i = np.argmax(abs(claimed - true)[row])
            evidence = (
                f"At A = {matrix} in the direction D = {direction}, entry {i} of vec df is {true[row, i]:.6g} "
                f"(jax.jvp: {automatic[row, i]:.6g}), and the claim gives {claimed[row, i]:.6g}."
            )
            example = {"A": matrix, "D": direction, "claimed": claimed[row], "true": true[row]}
            return self.found("refuted", _METHOD, evidence, counterexample=example | {"autodiff": automatic[row]})
        if not (gaps <= _AGREE).all():
            return self.found("inconclusive", _METHOD, f"At size {size} the claim is undefined, or lost to rounding.")
        return float(gaps.max())

    def examine(self, context: Context) -> Finding:
        if (self.claim is None) == (self.jacobian is None):
            raise InputError("Give exactly one of a claim, in the direction D, and jacobian=.")
        sizes, gaps, doubts = require_sizes(self.sizes), [], []
        for size in sizes:
            found = self._at_size(size, np.random.default_rng([context.seed, size]))
            if not isinstance(found, Finding):
                gaps.append(found)
            elif found.verdict == "refuted":
                return found
            else:
                doubts.append(found)
        if doubts:
            return doubts[0]
        evidence = f"The claim matches both to {max(*gaps, 1e-16):.1g} (relative) at sizes {', '.join(map(str, sizes))}"
        return self.found(
            "confirmed", _METHOD, evidence + ", in directions that do not commute" * (max(sizes) > 1) + "."
        )
