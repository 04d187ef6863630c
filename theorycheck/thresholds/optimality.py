"""Power under the alternative U ~ Δ_k + Σ_k·Ψ in class k, and the rule that has most of it in one class."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from theorycheck.errors import InputError
from theorycheck.language.arithmetic import Array
from theorycheck.thresholds import arguments as a
from theorycheck.thresholds.psi import as_psi


@dataclass(frozen=True, eq=False)
class Power:
    """`run_length` is the mean number of independent observations up to and including the first alarm."""

    shift: Array
    scale: Array
    conditional: Array
    marginal: float
    conditional_run_length: Array
    run_length: float


@dataclass(frozen=True, eq=False)
class Optimum:
    """`bounds` are the largest g_k that keep each class's power. `favoured` is a position among the classes."""

    g: Array
    levels: Array
    bounds: Array
    favoured: int


def power(shares: Any, thresholds: Any, shift: Any, scale: Any = 1.0, psi: Any = "normal") -> Power:
    """The power 1 − Ψ((c_k − Δ_k)/Σ_k) of standardised thresholds c in each class, and its mean over the classes.

    Parameters
    ----------
    shares : sequence of float
        The probability of each class.
    thresholds : sequence of float
    shift, scale : float or sequence of float
        Δ and Σ: one number, or one for each class.
    psi : str, frozen SciPy distribution, or array of residuals

    Returns
    -------
    Power
        The power and the mean run length, in each class and overall.

    References
    ----------
    Steland, arXiv:2510.08035.

    Examples
    --------
    >>> power([0.2, 0.8], [1.0, 1.0], shift=1.0).run_length
    2.0
    """
    p, labels = a.class_shares(shares)
    c = np.asarray(thresholds)
    if c.shape != p.shape or c.dtype.kind not in "iuf" or np.isnan(c).any():
        raise InputError(f"Give one standardised threshold for each of the {len(p)} classes.")
    shifts, scales = a.per_class("shift", shift, labels), a.per_class("scale", scale, labels, 0)
    conditional = as_psi(psi).tail((c - shifts) / scales)
    with np.errstate(divide="ignore"):
        return Power(shifts, scales, conditional, float(p @ conditional), 1 / conditional, float(1 / (p @ conditional)))


def ceilings(shares: Any, shift: Any, beta: Any, scale: Any = 1.0, psi: Any = "normal") -> Array:
    """Ψ(Δ_k + Σ_k·Ψ⁻¹(β_k)): the highest level at which class k has power 1 − β_k.

    Parameters
    ----------
    shares, shift, scale, psi
        As in `power`.
    beta : float or sequence of float
        The type II error rates.

    Returns
    -------
    numpy.ndarray

    References
    ----------
    Steland, arXiv:2510.08035.

    Examples
    --------
    >>> ceilings([0.2, 0.8], shift=0.0, beta=0.5).tolist()
    [0.5, 0.5]
    """
    labels, law = a.class_shares(shares)[1], as_psi(psi)
    misses = law.quantile(a.per_class("beta", beta, labels, 0, 1))
    return law.cdf(a.per_class("shift", shift, labels) + a.per_class("scale", scale, labels, 0) * misses)


def optimal(
    shares: Any, alpha: float, ceilings: Any, *, favour: Any = None, labels: Sequence[str] | None = None
) -> Optimum:
    """Minimise the favoured class's g subject to Σ g ≥ 1 − α and 0 ≤ g_k ≤ p_k·ceilings_k.

    Parameters
    ----------
    shares : sequence of float
        The probability of each class.
    alpha : float
    ceilings : sequence of float
        As the function of that name gives them.
    favour : str, optional
        A label, by default the rarest class's.
    labels : sequence of str, optional
        By default 0, 1, ….

    Returns
    -------
    Optimum
        The vector `g` and the `levels` that it gives.

    References
    ----------
    Steland, arXiv:2510.08035.

    Examples
    --------
    >>> optimal([0.1, 0.9], 0.1, [0.9, 0.95]).g.round(3)
    array([0.045, 0.855])
    """
    (p, labels), alpha = a.class_shares(shares, labels), a.number("alpha", alpha, 0, 1)
    highest = a.per_class("ceilings", ceilings, labels)
    if not ((highest >= 0) & (highest <= 1)).all():
        raise InputError(f"Ceilings are levels, from 0 to 1, but these are {a.figures(highest)}.")
    bounds, k = p * highest, int(p.argmin()) if favour is None else a.position("favour", favour, labels)
    # Tested here, since HiGHS would accept a shortfall of 1e-7.
    if bounds.sum() < 1 - alpha - a.ROUNDING:
        least = 1 - bounds.sum()
        remedy = (
            f"It needs alpha ≥ {least:.4g}: --alpha {a.just_above(least - 1e-10)} would work"
            if least < 1 - 1e-9
            else ""
        )
        raise InputError(
            f"No rule has this power at alpha = {alpha:g}: the bounds on g, {a.figures(bounds)}, sum to "
            f"{bounds.sum():.4g}, less than 1 − alpha. {remedy or 'No alpha would work'}. "
            "A larger beta or a larger shift raises the bounds."
        )
    solved = optimize.linprog(
        np.eye(len(p))[k], -np.ones((1, len(p))), [alpha - 1], bounds=[(0, b) for b in bounds], method="highs",
        options={"primal_feasibility_tolerance": 1e-10},
    )  # fmt: skip
    if not solved.success:
        raise InputError(f"HiGHS could not solve the programme: {solved.message} Try a slightly larger alpha.")
    g = np.clip(solved.x, 0, bounds)
    if g[k] <= a.ROUNDING:
        # The other classes have room to spare, so there are many optima. Take the one that spends all of α and gives
        # each the same fraction of its bound: unlike a vertex, it moves smoothly with the data.
        g = np.where(np.arange(len(p)) == k, 0.0, bounds)
        g *= min(1.0, (1 - alpha) / g.sum())
    return Optimum(g, g / p, bounds, k)
