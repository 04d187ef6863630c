"""The simulation's verdict: an equivalence test at the largest n, and the trend along the ladder.

A z-test would reject every true limit theorem given enough replicates. Here a gap between simulation and theory
confirms when its interval lies within the tolerance, and refutes only when it lies outside and is not closing.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from theorycheck.language.arithmetic import Array
from theorycheck.results import Check, Verdict
from theorycheck.simulation.ladder import Size

# Every interval here has 99% confidence.
Z = 2.576
# With more failed replicates than this, those that succeeded are a selection.
MOST_FAILURES = 0.01
# With fewer than these, a standard error is too rough to build an interval on.
_FEWEST_REPLICATES, _FEWEST_DATASETS = 200, 10
# A bias of this many standard deviations shows that the limit has not set in, so no gap is held against it.
_OFF_CENTRE = 0.2
# A gap that moves by more than this share of itself along the ladder is still changing.
_CHANGING = 0.1
# A remainder below this share of the variance may be quadrature's doing. Only one above the second can refute.
_NEGLIGIBLE_REMAINDER, _CLEAR_REMAINDER = 0.002, 0.01
# A remainder is vanishing if it heads for less than the first share of itself, and persists above the second.
_VANISHING, _PERSISTING = 0.4, 0.7
# With heavier tails than this, the standard error of a simulated variance is itself unreliable.
_MOST_KURTOSIS = 8
# The Kolmogorov distance that the noise of R replicates exceeds once in 100 runs is this over √R.
KOLMOGOROV_NOISE = 1.63
# A regular functional's bias, and its distance to normal, fade at least as fast as n to this power. A gap is not
# fading if it clearly keeps more than that, and by the estimate at least the second share of itself.
_SLOWEST, _STAYING = -0.25, 0.85
_NOT_SET_IN = (
    "but the estimates are not yet centred on the true value, so the limit has not set in. "
    "The law may be close to a non-regular one. Use a larger n."
)


@dataclass(frozen=True)
class Judgement:
    """A check, with what the simulation and the overall verdict need to know about it.

    `undecided` says that more of what it `rests_on`, at the same sizes, could change an inconclusive check. One that
    is not `decisive` cannot refute the theorem. `linear` says that it shows the estimator to be asymptotically linear.
    """

    check: Check
    undecided: bool = False
    rests_on: Literal["replicates", "influence", "datasets"] = "replicates"
    decisive: bool = True
    linear: bool = False

    @property
    def verdict(self) -> Verdict:
        """What the check means for the theorem."""
        return "inconclusive" if self.check.verdict == "refuted" and not self.decisive else self.check.verdict


def _limit(ns: Sequence[int], gaps: Array, errors: Array) -> tuple[Array, Array]:
    """Where the gap is heading if it closes like n^(−1/2), the slowest rate of a regular functional."""
    ahead = 1 / (np.sqrt(ns[-1] / ns[0]) - 1)
    return gaps[-1] + ahead * (gaps[-1] - gaps[0]), np.hypot((1 + ahead) * errors[-1], ahead * errors[0])


def _off_centre(size: Size, sd: Array) -> Array:
    """Whether each entry's bias is still a sizeable part of its limiting spread, as it is next to a kink."""
    if size.bias is None:
        return np.zeros(len(sd), dtype=bool)
    return abs(size.bias.value) - Z * size.bias.se > _OFF_CENTRE * sd


def _worst(scores: Array) -> tuple[int, ...]:
    return tuple(map(int, np.unravel_index(np.argmax(scores), scores.shape)))


def variance(
    sizes: Sequence[Size],
    covariance: Array,
    labels: Sequence[str],
    tolerance: float,
    of_bootstrap: bool = False,
    of_curve: bool = False,
) -> Judgement:
    """Judge the Monte Carlo covariance, or the bootstrap's.

    Gaps are in units of √(Vᵢᵢ·Vⱼⱼ), or for a curve, whose tails hardly vary, of its largest variance.
    """
    title = "bootstrap" if of_bootstrap else "Monte Carlo"
    about: Literal["bootstrap", "variance"] = "bootstrap" if of_bootstrap else "variance"
    rungs = [(size, found) for size in sizes if (found := size.bootstrap if of_bootstrap else size.monte_carlo)]
    if not rungs or rungs[-1][0] is not sizes[-1]:
        return Judgement(Check(title, "inconclusive", f"Too few {title} replicates succeeded at the largest n.", about))
    last, spread = rungs[-1]
    sd = np.sqrt(np.diag(covariance))
    sd = np.full_like(sd, sd.max()) if of_curve else sd
    # An entry whose asymptotic variance is zero must not vary at all.
    unit = np.outer(*[np.where(sd > 0, sd, 1e-12 * (abs(last.estimates[0]) + 1))] * 2)
    gaps = np.array([(one.covariance - covariance) / unit for _, one in rungs])
    errors = np.array([one.covariance_se / unit for _, one in rungs])
    near, far = abs(gaps[-1]) - Z * errors[-1], abs(gaps[-1]) + Z * errors[-1]
    i, j = at = _worst(near if (near > tolerance).any() else far)
    centre, half = gaps[-1][at] + (is_ratio := i == j and not of_curve), Z * errors[-1][at]
    if of_curve:
        subject = f"the largest gap between the {title} kernel and the limit's, over the largest variance,"
    elif i == j:
        subject = f"{title} ÷ asymptotic variance{f' of {labels[i]}' if len(labels) > 1 else ''}"
    else:
        subject = f"{title} − asymptotic covariance of {labels[i]} and {labels[j]}, on the correlation scale,"
    figures = f"At n = {last.n}, {subject} is {centre:.3f} (99% interval {centre - half:.3f} to {centre + half:.3f})"

    def say(verdict: Verdict, conclusion: str, undecided: Any = False) -> Judgement:
        check = Check(title, verdict, f"{figures}{conclusion}", about)
        if of_bootstrap:
            # A bootstrap that is off says nothing against the limit theorem itself.
            return Judgement(check, bool(undecided), "datasets", decisive=False)
        return Judgement(check, bool(undecided))

    if spread.failed_share > MOST_FAILURES:
        return say("inconclusive", f", but {spread.failed_share:.1%} of the replicates failed. Use a larger n.")
    if spread.count < (_FEWEST_DATASETS if of_bootstrap else _FEWEST_REPLICATES):
        return say("inconclusive", ", from too few replicates to trust that interval.", True)
    if (far <= tolerance).all():
        before = np.diag(gaps[-2]) + 1 if len(rungs) > 1 and last.bias is None else np.ones(1)
        if (abs(np.log2(before)) > 1).any():
            # A bare claim may match by chance at one n, where a variance of another order passes through it.
            return say("inconclusive", ", but it is far from that at the size before. Use a larger n.")
        return say("confirmed", f", within {tolerance:.0%}.")
    ns = [size.n for size, _ in rungs]
    if of_bootstrap and ns[-1] >= 4 * ns[0] and (far <= 2 * tolerance).all():
        # A quantile's bootstrap variance is too large by a share that fades slowly. Consistency is about its limit.
        heading, doubt = _limit(ns, gaps, errors)
        closing = abs(gaps[0]) - abs(gaps[-1]) > Z * np.hypot(errors[0], errors[-1])
        if ((far <= tolerance) | (closing & (abs(heading) + Z * doubt <= tolerance))).all():
            limit = f"{heading[at] + is_ratio:.3f} ± {Z * doubt[at]:.3f}"
            return say("confirmed", f". It is closing along the ladder, towards {limit}, within {tolerance:.0%}.")
    heavy_tailed = max(last.kurtosis[i], last.kurtosis[j]) > _MOST_KURTOSIS
    if heavy_tailed:
        robust = last.robust_variance.value[i] / covariance[i, i] if covariance[i, i] else np.nan
        reason = (
            ". The estimates have heavy tails, so their variance may be infinite even if the limit holds; by "
            f"quartiles the ratio is {robust:.3f}."
        )
        return say("inconclusive", reason, near[at] <= tolerance and half < 3 * tolerance)
    if near[at] <= tolerance:
        return say(
            "inconclusive",
            f", which straddles the {tolerance:.0%} tolerance. More replicates or a larger n would decide.",
            half > tolerance / (10 if of_bootstrap else 5),
        )
    if len(rungs) < 2 or rungs[-1][0].n < 2 * rungs[0][0].n:
        return say(
            "inconclusive", f", outside {tolerance:.0%}. Only a ladder of sizes can show whether the gap is closing."
        )
    if _off_centre(last, sd)[[i, j]].any():
        return say("inconclusive", f", outside {tolerance:.0%}, {_NOT_SET_IN}")
    along, noise = gaps[:, i, j], errors[:, i, j]
    if is_ratio and (along > -1).all():
        # On the log scale, a variance that is far too small but growing is seen to be closing.
        along, noise = np.log1p(along), noise / (1 + along)
    moved = abs(along[:-1] - along[-1]) - Z * np.hypot(noise[:-1], noise[-1])
    heading, doubt = _limit(ns, along, noise)
    if (moved > _CHANGING * abs(along[-1])).any():
        # Early rungs can be far from the limit while the last two have settled.
        heading, doubt = _limit(ns[-2:], along[-2:], noise[-2:])
        # A growing gap refutes a bare claim. A derived variance has been checked exactly, so it gets more patience.
        receding = last.bias is None and (np.diff(np.sign(along[-1]) * along) > 0).all()
        if moved[-1] > _CHANGING * abs(along[-1]) and not receding:
            return say("inconclusive", f", outside {tolerance:.0%} but still changing with n. Use a larger n.")
    if np.sign(along[-1]) * heading - Z * doubt > tolerance / 2:
        return say("refuted", f", outside {tolerance:.0%} and not closing along the ladder.")
    return say(
        "inconclusive", f", outside {tolerance:.0%}, but it may be closing. Use a larger n.", doubt > tolerance / 6
    )


def remainder(sizes: Sequence[Size], labels: Sequence[str], tolerance: float, whole: str = "the variance") -> Judgement:
    """What the influence function leaves unexplained must be heading for zero."""
    rungs = [(size.n, size.remainder) for size in sizes if size.remainder is not None]
    if len(rungs) < 2:
        return Judgement(Check("remainder", "inconclusive", "The remainder needs replicates at two sample sizes."))
    ns = [n for n, _ in rungs]
    shares, errors = (np.nan_to_num([getattr(figure, name) for _, figure in rungs]) for name in ("value", "se"))
    top = slice(max(0, int(np.searchsorted(ns, ns[-1] / 3, side="right")) - 1), None)
    heading, doubt = _limit(ns[top], shares[top], errors[top])
    # A share that does not shrink is a wrong influence function, however small.
    negligible = shares[-1] + Z * errors[-1] <= _NEGLIGIBLE_REMAINDER
    shrinking = shares[-1] + Z * np.hypot(errors[-1], errors[top][0]) < shares[top][0]
    vanishing = negligible | (
        shrinking & (heading + Z * doubt <= tolerance) & (heading - Z * doubt <= _VANISHING * shares[-1])
    )
    persisting = ~negligible & (heading - Z * doubt > _PERSISTING * shares[-1]) & (sizes[-1].kurtosis <= _MOST_KURTOSIS)
    persisting &= shares[-1] - Z * errors[-1] > _CLEAR_REMAINDER
    persisting &= ~_off_centre(sizes[-1], np.sqrt(sizes[-1].monte_carlo.variance))
    (i,) = _worst(np.where(persisting, 2, ~vanishing) * 1e9 + shares[-1])
    listed = ", ".join(f"{share:.2%}" if share < 0.01 else f"{share:.0%}" for share in shares[:, i])
    figures = (
        f"The remainder{f' of {labels[i]}' if len(labels) > 1 else ''} is {listed} of {whole} at n = "
        f"{', '.join(map(str, ns))}"
    )
    if vanishing.all():
        return Judgement(Check("remainder", "confirmed", f"{figures}: it is vanishing."), linear=True)
    if persisting.any():
        return Judgement(
            Check(
                "remainder",
                "refuted",
                f"{figures}: it is not shrinking, so the influence function does not describe this estimator "
                "at these sizes.",
            )
        )
    return Judgement(
        Check("remainder", "inconclusive", f"{figures}: too slow a fall to tell. Use a larger n."),
        bool(doubt[i] > tolerance / 8),
        "influence",
    )


def towards_zero(
    name: str,
    what: str,
    ns: Sequence[int],
    gaps: Array,
    margins: Array,
    labels: Sequence[str],
    tolerance: float,
    excused: Any = False,
) -> Judgement:
    """Judge a gap (sizes in rows, entries in columns) that the theorem says tends to 0. `margins` are 99% errors.

    The entries that are `excused` cannot refute.
    """
    near, far = gaps[-1] - margins[-1], gaps[-1] + margins[-1]
    before = max(0, int(np.searchsorted(ns, ns[-1] / 3, side="right")) - 1)
    kept = (ns[-1] / ns[before]) ** _SLOWEST
    staying = gaps[-1] - kept * gaps[before] > np.hypot(margins[-1], kept * margins[before])
    staying &= (gaps[-1] > _STAYING * gaps[before]) & (near > tolerance / 2) & ~np.array(excused)
    staying &= ns[-1] >= 3 * ns[before]
    (i,) = _worst(np.where(staying, 1e9, 0) + far)
    figures = (
        f"{what.format(f' of {labels[i]}' if len(labels) > 1 else '')} is "
        f"{', '.join(f'{gap:.3f}' for gap in gaps[:, i])} at n = {', '.join(map(str, ns))} (± {margins[-1, i]:.3f})"
    )
    if staying.any():
        return Judgement(Check(name, "refuted", f"{figures}: it is not fading."))
    if (far <= tolerance).all():
        return Judgement(Check(name, "confirmed", f"{figures}, within {tolerance:g}."))
    if near[i] <= tolerance:
        return Judgement(Check(name, "inconclusive", f"{figures}, which straddles {tolerance:g}."), True)
    return Judgement(
        Check(name, "inconclusive", f"{figures}: the limit has not set in at these sizes. Use a larger n.")
    )


def centring(sizes: Sequence[Size], covariance: Array, labels: Sequence[str], tolerance: float) -> Judgement:
    """√n·(mean Tₙ − T)/√V must tend to 0. At twice the default tolerance, a 95% interval still covers 94.5%."""
    sd = np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), np.inf))
    biases = [size.bias for size in sizes if size.bias is not None]
    gaps, margins = np.array([abs(b.value) / sd for b in biases]), np.array([Z * b.se / sd for b in biases])
    what = "In standard deviations of the limit, the bias{}"
    return towards_zero("centring", what, [size.n for size in sizes], gaps, margins, labels, 2 * tolerance)


def normality(sizes: Sequence[Size], labels: Sequence[str], tolerance: float) -> Judgement:
    """The Kolmogorov distance from √n·(Tₙ − T) to N(0, V) must tend to 0. It bounds the error of any tail's chance."""
    gaps = np.nan_to_num([size.normal_distance.value for size in sizes if size.normal_distance is not None])
    margins = np.array([np.full(len(labels), KOLMOGOROV_NOISE / np.sqrt(size.monte_carlo.count)) for size in sizes])
    what = "The Kolmogorov distance{} to the normal limit"
    # A bias keeps the distance near 1 long after it has begun to fade. Whether it does is for `centring` to say.
    biased = _off_centre(sizes[-1], np.sqrt(sizes[-1].monte_carlo.variance))
    # So do heavy tails: the mean of a very skewed law is asymptotically normal, but not at any size within reach.
    excused = biased | (sizes[-1].kurtosis > _MOST_KURTOSIS)
    return towards_zero("normality", what, [size.n for size in sizes], gaps, margins, labels, tolerance, excused)
