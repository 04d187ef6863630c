"""The rules that turn class shares p into levels s. Class k alarms above Ψ⁻¹(s_k), so with probability 1 − s_k.

A rule with scores w has s_k = (1 − α)·w_k / Σ p_j w_j, whose false-alarm rate Σ p_k (1 − s_k) is α whatever w is.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from theorycheck.errors import InputError, choice
from theorycheck.language.arithmetic import Array
from theorycheck.limits import whole
from theorycheck.thresholds import arguments as a

# Each rule, and the options that belong to it alone.
OPTIONS = {
    "constant": (),
    "proportional": (),
    "gamma": ("gamma",),
    "modified": ("small", "ratio"),
    "subprobability": ("g",),
    "optimal": ("beta", "favour"),
}


@dataclass(frozen=True, eq=False)
class Rule:
    """`small` holds the positions of the modified rule's small classes, rarest first."""

    name: str
    alpha: float
    gamma: float = 1.0
    small: tuple[int, ...] = ()
    ratio: float | None = None
    g: Array | None = None

    def scores(self, p: Array) -> Array:
        if self.name != "modified":
            return p ** (0.0 if self.name == "constant" else self.gamma)
        small = p[list(self.small)]
        ratio = small[1:].sum() / small.sum() if self.ratio is None else self.ratio
        return np.where(np.isin(np.arange(len(p)), self.small), ratio, 1.0)

    def levels(self, p: Array) -> Array:
        if self.g is not None:
            return self.g / p
        scores = self.scores(p)
        return (1 - self.alpha) * scores / (p @ scores)


def rule_name(rule: str, **options: Any) -> str:
    """The rule that is meant: gamma= or g= alone selects its rule. Another rule's options are refused."""
    name = choice("rule", rule, OPTIONS)
    given = [option for option, value in options.items() if value is not None]
    if name == "proportional":
        name = "gamma" if "gamma" in given else "subprobability" if "g" in given else name
    for option in given:
        if option not in OPTIONS[name]:
            owner = next(other for other, own in OPTIONS.items() if option in own)
            raise InputError(f"The {name} rule has no use for {option}. Leave it out, or use --rule {owner}.")
    return name


def specify(name: str, alpha: Any, p: Array, labels: Sequence[str], gamma: Any, small: Any, ratio: Any, g: Any) -> Rule:
    alpha = a.number("alpha", alpha, 0, 1)
    if name == "gamma":
        if gamma is None:
            raise InputError("The gamma rule needs its exponent, above 0 and at most 1, such as --gamma 0.5.")
        return Rule(name, alpha, gamma=a.number("gamma", gamma, 0, 1, closed=True))
    if name == "subprobability":
        if g is None:
            raise InputError(f"The subprobability rule needs --g, with a value for each of {a.listing(labels)}.")
        return Rule(name, alpha, g=a.per_class("g", g, labels))
    if name != "modified":
        return Rule(name, alpha)
    if len(p) < 2:
        raise InputError("The modified rule needs at least two classes. Use the constant rule.")
    count = min(2, len(p) - 1) if small is None else whole("small, the number of small classes,", small, 1, len(p) - 1)
    if count == 1 and ratio is None:
        raise InputError(
            "With one small class, the modified rule's default ratio of scores is 0. "
            "Give the ratio p_min/p_max, between 0 and 1, such as --ratio 0.8."
        )
    order = tuple(int(k) for k in np.argsort(p, kind="stable")[:count])
    return Rule(name, alpha, small=order, ratio=None if ratio is None else a.number("ratio", ratio, 0, 1))


def _largest_gamma(p: Array, alpha: float) -> float:
    # The top level is (1 − α)/Σ p_j (p_j/max p)^γ, which rises with γ from 1 − α.
    def room(gamma: float) -> float:
        return float(p @ (p / p.max()) ** gamma - (1 - alpha))

    return 1.0 if room(1) >= 0 else optimize.brentq(room, 0, 1, xtol=1e-300)


def _require_subprobability(g: Array, alpha: float, p: Array, labels: Sequence[str]) -> None:
    for label, mass, share in zip(labels, g, p):
        if not 0 <= mass < share * (1 - a.ROUNDING):
            raise InputError(
                f'g is {mass:.6g} for class "{label}", and must be at least 0 and below its share, {share:.6g}. '
                f"The classes are {a.listing(labels)}, with shares {a.figures(p)}."
            )
    if g.sum() < a.ROUNDING * 100:
        raise InputError("g is 0 in every class, so every observation would alarm. Make it sum to 1 − alpha.")
    if g.sum() < 1 - alpha - a.ROUNDING:
        raise InputError(
            f"g sums to {g.sum():.6g}, so its false-alarm rate is {1 - g.sum():.6g}, above alpha = {alpha:g}. "
            f"Raise g until it sums to {1 - alpha:.6g}, or raise alpha: "
            f"--alpha {a.just_above(1 - g.sum() - 1e-10)} would work."
        )


def admissible_levels(rule: Rule, p: Array, labels: Sequence[str]) -> Array:
    found = rule.levels(p)
    if rule.g is not None:
        _require_subprobability(rule.g, rule.alpha, p, labels)
    elif found.max() >= 1 - a.ROUNDING:
        least = max(1 - (1 - rule.alpha) / found.max(), 100 * a.ROUNDING)
        remedies = [f"--alpha {a.just_above(least)} would work"]
        if rule.name == "modified":
            # The large classes have level (1 − α)/(1 − S + ratio·S), where S is the share of the small ones.
            bound = 1 - rule.alpha / p[list(rule.small)].sum()
            remedies += [f"so would --ratio {a.just_above(bound)} at this alpha"] if 0 < bound < 1 - 1e-9 else []
        elif rule.name != "constant" and rule.alpha > 1e-9:
            bound = _largest_gamma(p, rule.alpha)
            remedies += [f"so would --rule gamma --gamma {a.just_below(bound)} at this alpha (any gamma < {bound:.4g})"]
        raise InputError(
            f'The {rule.name} rule is undefined for class "{labels[int(found.argmax())]}": its level is '
            f"{found.max():.5g}, and must be below 1. With class shares {a.figures(p)} it needs alpha > {least:.4g}: "
            f"{', and '.join(remedies)}."
        )
    return found


def levels(
    shares: Any,
    alpha: float,
    rule: str = "proportional",
    *,
    gamma: float | None = None,
    small: int | None = None,
    ratio: float | None = None,
    g: Any = None,
    labels: Sequence[str] | None = None,
    check: bool = True,
) -> Array:
    """Each class's level s_k: its standardised threshold is Ψ⁻¹(s_k).

    Parameters
    ----------
    shares : sequence of float
        The probability of each class.
    alpha, rule, gamma, small, ratio, g
        As in `fit`.
    labels : sequence of str, optional
    check : bool
        If false, an inadmissible rule gives its levels, 1 or more, and no error.

    Returns
    -------
    numpy.ndarray

    References
    ----------
    Steland, arXiv:2510.08035.

    Examples
    --------
    >>> levels([0.2, 0.8], 0.05, check=False).round(3)
    array([0.279, 1.118])
    """
    p, labels = a.class_shares(shares, labels)
    name = rule_name(rule, gamma=gamma, small=small, ratio=ratio, g=g)
    if name == "optimal":
        raise InputError("The optimal rule also depends on an alternative. Use optimal(shares, alpha, ceilings(…)).")
    specified = specify(name, alpha, p, labels, gamma, small, ratio, g)
    return admissible_levels(specified, p, labels) if check else specified.levels(p)
