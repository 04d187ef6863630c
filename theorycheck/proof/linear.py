"""Small matrices of polynomials, and equations that are linear in their unknowns."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from fractions import Fraction

from theorycheck.proof.polynomials import Atom, Polynomial
from theorycheck.proof.powers import Powers

# The determinant of a larger matrix has too many terms, so the entries of its inverse stay atoms.
_LARGEST_ORDER = 4

Matrix = Sequence[Sequence[Polynomial]]


def _minor(matrix: Matrix, i: int, j: int) -> Matrix:
    return [[*row[:j], *row[j + 1 :]] for k, row in enumerate(matrix) if k != i]


def _determinant(ring: Powers, matrix: Matrix) -> Polynomial:
    if not matrix:
        return ring.number(1)
    first = [(j, entry) for j, entry in enumerate(matrix[0]) if entry.terms]
    return ring.total((-1) ** j * entry * _determinant(ring, _minor(matrix, 0, j)) for j, entry in first)


def _inverse(ring: Powers, matrix: Matrix) -> Matrix:
    scale, order = _determinant(ring, matrix) ** -1, range(len(matrix))
    return [[(-1) ** (i + j) * _determinant(ring, _minor(matrix, j, i)) * scale for j in order] for i in order]


def mapped(ring: Powers, kind: str, entries: Sequence[Polynomial]) -> list[Polynomial]:
    """The outputs of a matrix function, by rows."""
    order = math.isqrt(len(entries))
    matrix = [entries[i * order : (i + 1) * order] for i in range(order)]
    cells = list(itertools.product(range(order), repeat=2))
    if kind == "det" and order <= _LARGEST_ORDER:
        return [_determinant(ring, matrix)]
    if kind == "inv" and order <= _LARGEST_ORDER:
        return [entry for row in _inverse(ring, matrix) for entry in row]
    if kind == "eigvals":
        vectors = mapped(ring, "eigvecs", entries)
        return [
            ring.total(vectors[i * order + k] * matrix[i][j] * vectors[j * order + k] for i, j in cells)
            for k in range(order)
        ]
    if kind == "sqrtm" and order == 2:
        # By Cayley and Hamilton, A^½ = (A + √det A·I)/√(tr A + 2·√det A).
        determinant = _determinant(ring, matrix)
        ring.learn_nonnegative(determinant)
        root = determinant ** Fraction(1, 2)
        ring.learn_nonnegative(square := entries[0] + entries[3] + 2 * root)
        return [(matrix[i][j] + int(i == j) * root) * square ** Fraction(-1, 2) for i, j in cells]
    is_symmetric = kind in ("inv", "sqrtm") and all(ring.equals(matrix[i][j], matrix[j][i]) for i, j in cells)
    names = [tuple(sorted(cell)) if is_symmetric else cell for cell in cells]
    return [ring.of(ring.atom((kind, name), *entries)) for name in names[: 1 if kind == "det" else None]]


def _coefficients(equation: Polynomial, unknowns: Sequence[Atom]) -> list[Polynomial] | None:
    """(a₁, …, aₖ, b), if the equation says that Σ aⱼ·θⱼ + b = 0."""
    terms = equation.collected(lambda atom: not atom.leaves.isdisjoint(unknowns))
    found = [terms.pop(monomial, equation.ring.number(0)) for monomial in (*(((one, 1),) for one in unknowns), ())]
    return None if terms else found


def _numerator(ring: Powers, equation: Polynomial, unknowns: Sequence[Atom]) -> Polynomial:
    """Without denominators in the unknowns, so that 1/θ − m = 0 is linear."""
    if _coefficients(equation, unknowns) is not None:
        return equation
    numerator = ring.cleared(equation)[0]
    lowest = {one: min((dict(monomial).get(one, 0) for monomial in numerator.terms), default=0) for one in unknowns}
    return math.prod((ring.of(one, -exponent) for one, exponent in lowest.items() if exponent < 0), start=numerator)


def solved(ring: Powers, equations: Sequence[Polynomial], unknowns: Sequence[Atom]) -> dict[Atom, Polynomial]:
    """The unknowns that the equations give explicitly, in terms of the others."""
    values: dict[Atom, Polynomial] = {}
    equations, left = list(equations), list(unknowns)
    while left:
        equations = [_numerator(ring, equation, left) for equation in equations]
        rows = [row for equation in equations if (row := _coefficients(equation, left)) is not None]
        if len(rows) == len(left) <= _LARGEST_ORDER:
            inverse = _inverse(ring, [row[:-1] for row in rows])
            new = {
                unknown: ring.cancelled(-ring.total(entry * row[-1] for entry, row in zip(inverse[k], rows)))
                for k, unknown in enumerate(left)
            }
        elif (step := _one_unknown(ring, equations, left)) is not None:
            new = step[1]
            del equations[step[0]]
        else:
            break
        values = {unknown: ring.substituted(value, new) for unknown, value in values.items()} | new
        equations = [ring.substituted(equation, new) for equation in equations]
        left = [unknown for unknown in left if unknown not in new]
    return values


def _one_unknown(
    ring: Powers, equations: Sequence[Polynomial], unknowns: Sequence[Atom]
) -> tuple[int, dict[Atom, Polynomial]] | None:
    """The position of an equation that is linear in an unknown, with a slope that cannot be 0, and its solution."""
    for (position, equation), unknown in itertools.product(enumerate(equations), reversed(unknowns)):
        row = _coefficients(equation, [unknown])
        if row is not None and row[0].leaves.isdisjoint(unknowns) and ring.sign(row[0]):
            return position, {unknown: ring.cancelled(-row[1] / row[0])}
    return None
