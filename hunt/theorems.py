"""Influence functions from the textbooks, over random quantities and joined by the chain rule."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from hunt.drawing import Draw
from hunt.nodes import cdf, corr, cov, mean, probability, project, quantile, sd, var
from hunt.terms import Term, absolute, call, column, copy, maximum, minimum


@dataclass(frozen=True)
class Theorem:
    """A functional, and the texts of its influence function and of its variance for independent rows."""

    functional: Term
    influence: str
    stated_variance: str | None = None

    @property
    def variance(self) -> str:
        return self.stated_variance or f"E(({self.influence})^2)"


def of_mean(d: Draw) -> Theorem:
    g = d.quantity()
    h = d.pick([g, g**2, minimum(g, d.place(g)), maximum(g - d.place(g), 0), call("tanh", g)])
    return Theorem(mean(h), f"{h} - mean({h})", f"var({h})")


def of_probability(d: Draw) -> Theorem:
    g = d.quantity()
    event = g <= d.place(g)
    return Theorem(probability(event), f"{event} - P({event})", f"P({event})*(1 - P({event}))")


def of_spread(d: Draw) -> Theorem:
    g = d.quantity()
    influence = f"({g} - mean({g}))^2 - var({g})"
    variance = f"E(({g} - mean({g}))^4) - var({g})^2"
    of_sd = Theorem(sd(g), f"({influence})/(2*sd({g}))", f"({variance})/(4*var({g}))")
    return d.pick([Theorem(var(g), influence, variance), of_sd])


def of_association(d: Draw) -> Theorem:
    g, h = d.quantity(), d.other()
    u, v = (g - mean(g)) / sd(g), (h - mean(h)) / sd(h)
    of_cov = Theorem(cov(g, h), f"({g} - mean({g}))*({h} - mean({h})) - {cov(g, h)}")
    return d.pick([of_cov, Theorem(corr(g, h), f"{u}*{v} - {corr(g, h)}*({u}^2 + {v}^2)/2")])


def of_conditional_mean(d: Draw) -> Theorem:
    g = d.quantity()
    event = column("Z").equals(1) if "Z" in d.allowed else g > d.place(g)
    within = mean(g, given=event)
    return Theorem(within, f"{event}*({g} - {within})/P({event})", f"var({g}, given={event})/P({event})")


def of_quantile(d: Draw) -> Theorem:
    g, p = d.quantity(), d.level()
    q = quantile(g, p)
    density = f"density({g}, at={q})"
    return Theorem(q, f"({p} - ({g} <= {q}))/{density}", f"{p}*(1 - {p})/{density}^2")


def of_mean_deviation(d: Draw) -> Theorem:
    g = d.quantity()
    u = g - mean(g)
    return Theorem(mean(absolute(u)), f"abs({u}) - E(abs({u})) + (2*P({u} < 0) - 1)*{u}")


def of_pairs(d: Draw) -> Theorem:
    g = d.quantity()
    d.used.add("pairs")
    gap = absolute(g - copy(g))
    ranked = mean(g * cdf(g))
    above = f"project(copy({g})*(copy({g}) >= {g}))"
    of_ranks = Theorem(ranked, f"{g}*cdf({g}) + {above} - 2*{ranked}")
    return d.pick([Theorem(mean(gap), f"2*({project(gap)} - {mean(gap)})", f"4*var({project(gap)})"), of_ranks])


# Each theorem, and what it needs of the law.
THEOREMS: list[tuple[Callable[[Draw], Theorem], str | None]] = [
    (of_mean, None),
    (of_mean, None),
    (of_probability, None),
    (of_spread, None),
    (of_association, None),
    (of_conditional_mean, None),
    (of_quantile, "edges"),
    (of_mean_deviation, "edges"),
    (of_pairs, "pairs"),
]


def theorem(d: Draw) -> Theorem:
    """One theorem as it stands, or through a smooth map, or a product or a ratio of two."""
    first = d.pick([build for build, need in THEOREMS if need in {None, *d.allowed}])(d)
    a = first.functional
    choice = d.pick(["plain", "plain", "map", "two"])
    if choice == "plain":
        return first
    if choice == "map":
        maps = [(call("atan", a), f"1/(1 + {a}^2)"), (a + a**3, f"1 + 3*{a}^2"), (call("exp", a / 9), f"exp({a}/9)/9")]
        mapped, slope = d.pick(maps)
        return Theorem(mapped, f"({slope})*({first.influence})", f"({slope})^2*({first.variance})")
    second = d.pick([of_mean, of_spread])(d)
    b = second.functional
    product = Theorem(a * b, f"{b}*({first.influence}) + {a}*({second.influence})")
    return d.pick([product, Theorem(a / b, f"(({first.influence}) - {a / b}*({second.influence}))/{b}")])
