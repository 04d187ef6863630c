"""Check the numbers and words that describe a rule, and round a bound to a value worth suggesting."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from theorycheck.errors import InputError
from theorycheck.language.arithmetic import Array

# Levels and sums of shares that agree to this are equal but for rounding.
ROUNDING = 1e-12


def label_of(value: Any) -> str:
    """A class as users write it: 1, not 1.0."""
    return repr(float(value) + 0.0).removesuffix(".0") if isinstance(value, Real | np.bool_) else str(value)


def listing(labels: Sequence[str]) -> str:
    return ", ".join(f'"{label}"' for label in labels[:12]) + ", …" * (len(labels) > 12)


def figures(values: Array) -> str:
    return f"({', '.join(f'{x:.4g}' for x in values[:12])}{', …' * (len(values) > 12)})"


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf, closed: bool = False) -> float:
    """A finite number above `low` and below `high`, or equal to `high` if `closed`."""
    if isinstance(value, Real) and not isinstance(value, bool):
        if low < float(value) < high or (closed and value == high):
            return float(value)
        if high == 1 and not closed and 1 < float(value) < 100:
            raise InputError(
                f"{name} must be below 1, but it is {value}. For a percentage write {float(value) / 100:g}."
            )
    limits = [f" above {low:g}"] * math.isfinite(low)
    limits += [f" {'at most' if closed else 'below'} {high:g}"] * math.isfinite(high)
    raise InputError(f"{name} must be a{' finite' * (not limits)} number{' and'.join(limits)}, but it is {value}.")


def position(name: str, label: Any, labels: Sequence[str]) -> int:
    if label_of(label) not in labels:
        raise InputError(f'{name} names the class "{label_of(label)}", but the classes are {listing(labels)}.')
    return labels.index(label_of(label))


def per_class(name: str, given: Any, labels: Sequence[str], low: float = -math.inf, high: float = math.inf) -> Array:
    """One number for all classes, a sequence in the order of the classes, or a mapping from their labels."""
    if isinstance(given, Mapping):
        placed = {position(name, label, labels): value for label, value in given.items()}
        if missing := [label for k, label in enumerate(labels) if k not in placed]:
            raise InputError(f"{name} has no value for {listing(missing)}. Give one for each class.")
        given = [placed[k] for k in range(len(labels))]
    values = list(given) if isinstance(given, list | tuple) or np.ndim(given) else [given] * len(labels)
    if len(values) != len(labels):
        raise InputError(f"{name} has {len(values)} values. Give one, or one for each of {listing(labels)}.")
    return np.array([number(name, value, low, high) for value in values])


def class_shares(shares: Any, labels: Sequence[str] | None = None) -> tuple[Array, Sequence[str]]:
    """The shares, and their labels: by default their positions."""
    try:
        p = np.asarray(shares, dtype=float)
    except (TypeError, ValueError):
        p = np.zeros(0)
    if p.ndim != 1 or not (p > 0).all() or not abs(p.sum() - 1) < 1e-9:
        raise InputError(
            f"Class shares are positive numbers that sum to 1, such as [0.2, 0.8], but these are {shares}."
        )
    if labels is not None and len(labels) != len(p):
        raise InputError(f"There are {len(p)} shares and {len(labels)} labels. Give one label for each share.")
    return p, [label_of(label) for label in (range(len(p)) if labels is None else labels)]


def just_above(bound: float) -> str:
    """A short decimal strictly between the bound and 1."""
    places = 1 - math.floor(math.log10(max(min(bound, 1 - bound), 1e-11)))
    return f"{(math.floor((bound + 10 * ROUNDING) * 10**places) + 1) / 10**places:.15g}"


def just_below(bound: float) -> str:
    """A short decimal strictly between 0 and the bound."""
    places = 1 - math.floor(math.log10(bound))
    return f"{(math.ceil(bound * 10**places - 1e-3) - 1) / 10**places:.15g}"
