"""Random laws: the text that the product reads, and grids of weighted rows built from SciPy's distributions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special, stats

from hunt.drawing import between, pick
from hunt.rows import Array, Rows

Rng = np.random.Generator
FINENESS = (4, 2, 1)
# The coarsest grid's step in normal scores: on a line, on a line whose rows are taken in pairs, and in a plane.
LINE, PAIRS, PLANE = 0.02, 0.2, 0.25
PAIRED_ROWS = 200  # a grid with fewer rows than this can afford a finer step


def independent(rows: Rows, influence: Array) -> Array:
    return influence.T @ (rows.mass[:, None] * influence)


@dataclass(frozen=True)
class Law:
    """A law as text and as rows.

    `grid(step, fineness)` gives the rows, and `variance` adds up centred influence values as the design does.
    `allowed` is what forms may need. `noise` is the text of one draw, which a free parameter or any() may replace.
    A series that is not `explicit` has no influence function to ask for. A law `has_jumps` if it has an atom or a
    jump of its density within its range, which a curve with a moving edge cannot cross.
    """

    text: str
    grid: Callable[[float, int], Rows]
    allowed: frozenset[str]
    variance: Callable[[Rows, Array], Array] = independent
    noise: str = ""
    second: str = "Y"
    weights: str | None = None
    explicit: bool = True
    has_jumps: bool = False

    def grids(self, pairs: bool) -> list[Rows]:
        """Three nested grids, from the finest to the coarsest."""
        pilot = self.pilot()
        step = PLANE if pilot.continuous == 2 else LINE
        if pairs or not self.explicit:
            step = PAIRS * min(1, len(pilot.mass) / PAIRED_ROWS) if self.explicit else PAIRS
        return [self.grid(step, fineness) for fineness in FINENESS]

    def pilot(self) -> Rows:
        return self.grid(PAIRS, 1)


def scores(step: float, fineness: int) -> Array:
    """Evenly spaced normal scores. A finer grid also reaches further, so that cutting the tails shows as error."""
    count = fineness * round((6.5 + fineness / 4) / step)
    return np.arange(-count, count + 1) * step / fineness


def at_scores(distribution: Any, z: Array) -> Array:
    return np.where(z < 0, distribution.ppf(special.ndtr(z)), distribution.isf(special.ndtr(-z)))


def rows_of(columns: dict[str, Any], mass: Array, continuous: int, fineness: int) -> Rows:
    flat = {name: np.broadcast_to(values, mass.shape).ravel().astype(float) for name, values in columns.items()}
    return Rows(flat, mass.ravel() / mass.sum(), mass.shape, continuous, fineness=fineness)


def family(rng: Rng) -> tuple[str, Any]:
    """A continuous distribution with every moment, and a spread near 1."""
    a, b, shape = between(rng, -1, 2), between(rng, 0.6, 1.4), between(rng, 2, 5)
    options = [
        (f"normal({a}, {b})", stats.norm(a, b)),
        (f"logistic({a}, {b})", stats.logistic(a, b)),
        (f"gumbel({a}, {b})", stats.gumbel_r(a, b)),
        (f"gamma({shape}, {b})", stats.gamma(shape, scale=b)),
        (f"exponential({b})", stats.expon(scale=b)),
        (f"weibull({shape}, 3)", stats.weibull_min(shape, scale=3)),
        (f"lognormal({b}, 0.3)", stats.lognorm(0.3, scale=np.exp(b))),
        (f"uniform({a}, 4)", stats.uniform(a, 4 - a)),
        (f"beta({shape}, 2)", stats.beta(shape, 2)),
    ]
    return pick(rng, options)


def _rows_law(rng: Rng, *, atom: bool = False, discrete: bool = False, fixed: bool = False) -> Law:
    """X is noise with a location and scale for each class Z. D and Y are counts that depend on X."""
    noise, distribution = family(rng)
    shares = pick(rng, [[0.35, 0.65], [0.5, 0.5], [0.3, 0.45, 0.25]])
    extras = pick(rng, ["Z", "ZD", "ZY"] if fixed else ["", "Z", "D", "Y", "ZD"])
    shift, stretch = pick(rng, [-0.375, -0.125, 0.25, 0.5]), pick(rng, [0.125, 0.25, 0.375])  # exact in binary
    slope = between(rng, 0.2, 0.6)
    spike = round(float(distribution.ppf(between(rng, 0.1, 0.9))), 1)
    if discrete:
        rate = between(rng, 0.25, 0.6)
        noise, distribution = pick(
            rng, [(f"binomial(5, {rate})", stats.binom(5, rate)), ("poisson(1.5)", stats.poisson(1.5))]
        )
    lines = [f"e ~ {noise}"]
    x = "e"
    if atom:
        lines.append("B ~ bernoulli(0.15)")
        x = f"(B*{spike} + (1 - B)*e)"
    if "Z" in extras:
        lines.append(f"Z ~ {'fixed' if fixed else 'categorical'}({', '.join(map(str, shares))})")
        x = f"{shift}*Z + (1 + {stretch}*Z)*{x}"
    lines = [f"X ~ {noise}"] if x == "e" else [*lines, f"X = {x}"]
    response = extras.strip("Z")
    trials = {"": 0, "D": 1, "Y": 2}[response]
    if response:
        chance = f"0.5 + 0.3*tanh({slope}*X - 0.5)"
        lines.append(f"D ~ bernoulli({chance})" if response == "D" else f"Y ~ binomial(2, {chance})")

    def grid(step: float, fineness: int) -> Rows:
        classes = np.array(shares if "Z" in extras else [1.0])
        axis = np.arange(min(distribution.support()[1], 20 + fineness) + 1) if discrete else scores(step, fineness)
        z, b, count, s = np.ix_(np.arange(len(classes)), np.arange(1 + atom), np.arange(trials + 1), axis)
        e = s if discrete else at_scores(distribution, s)
        values = shift * z + (1 + stretch * z) * np.where(b, spike, e)
        mass = classes[z] * np.where(b, 0.15, 0.85) * (distribution.pmf(s) if discrete else stats.norm.pdf(s))
        mass = mass * stats.binom.pmf(count, trials, 0.5 + 0.3 * np.tanh(slope * values - 0.5))
        columns = {"X": values} | {name: z if name == "Z" else count for name in extras}
        return rows_of(columns, mass, 0 if discrete else 1, fineness)

    allowed = {*extras, "index", "pairs", "censoring"}
    if not discrete:
        allowed.add("edges")
    has_jumps = atom or ("Z" in extras and np.isfinite(distribution.support()).any())
    variance = within_classes if fixed else independent
    return Law("; ".join(lines), grid, frozenset(allowed), variance, noise, has_jumps=has_jumps)


def _between_groups(rows: Rows, influence: Array) -> Array:
    """Var(E[IF | the grid's first axis])."""
    mass = rows.mass.reshape(rows.shape[0], -1)
    totals = np.einsum("gi,gik->gk", mass, influence.reshape(*mass.shape, -1))
    return totals.T @ (totals / mass.sum(axis=1)[:, None])


def within_classes(rows: Rows, influence: Array) -> Array:
    return independent(rows, influence) - _between_groups(rows, influence)


def continuous(rng: Rng) -> Law:
    return _rows_law(rng)


def discrete(rng: Rng) -> Law:
    return _rows_law(rng, discrete=True)


def mixed(rng: Rng) -> Law:
    return _rows_law(rng, atom=True)


def strata(rng: Rng) -> Law:
    return _rows_law(rng, fixed=True, discrete=rng.random() < 0.25)


def weighted(rng: Rng) -> Law:
    law = pick(rng, [continuous, continuous, discrete, strata])(rng)
    tilt = between(rng, 0.5, 3)

    def grid(step: float, fineness: int) -> Rows:
        rows = law.grid(step, fineness)
        weights = 1 + tilt * special.expit(rows.columns["X"] - 1)
        return replace(rows, columns={**rows.columns, "W": weights}, weighted_by="W")

    return replace(law, text=f"{law.text}; W = 1 + {tilt}*expit(X - 1)", grid=grid, weights="W")


def bivariate(rng: Rng) -> Law:
    noise, distribution = family(rng)
    slope, scale = between(rng, -0.8, 0.8), between(rng, 0.6, 1.2)

    def grid(step: float, fineness: int) -> Rows:
        s, u = np.ix_(scores(step, fineness), scores(step, fineness))
        x = at_scores(distribution, s)
        return rows_of({"X": x, "Y": slope * x + scale * u}, np.exp(-(s**2 + u**2) / 2), 2, fineness)

    return Law(f"X ~ {noise}; Y ~ normal({slope}*X, {scale})", grid, frozenset(["Y", "edges"]), noise=noise)


def censored(rng: Rng) -> Law:
    shape, scale, follow_up = pick(rng, [1, 1.5, 2]), between(rng, 0.8, 2), between(rng, 2, 4)
    life, watch = stats.weibull_min(shape, scale=scale), stats.expon(scale=follow_up)

    def grid(step: float, fineness: int) -> Rows:
        s = scores(step, fineness)
        proposal = stats.weibull_min(1, scale=scale / shape**2)
        x = at_scores(proposal, s)
        densities = np.array([watch.pdf(x) * life.sf(x), life.pdf(x) * watch.sf(x)])
        return rows_of({"X": x, "D": [[0], [1]]}, densities * stats.norm.pdf(s) / proposal.pdf(x), 1, fineness)

    text = f"S ~ weibull({shape}, {scale}); C ~ exponential({follow_up}); X = min(S, C); D = S <= C"
    return Law(text, grid, frozenset(["D", "pairs", "censoring", "index"]))


def clusters(rng: Rng) -> Law:
    noise, distribution = family(rng)
    size, scale = int(rng.integers(2, 9)), between(rng, 0.4, 1)

    def grid(step: float, fineness: int) -> Rows:
        u, s = np.ix_(scores(step, fineness), scores(step, fineness))
        return rows_of({"X": scale * u + at_scores(distribution, s)}, np.exp(-(s**2 + u**2) / 2), 2, fineness)

    def variance(rows: Rows, influence: Array) -> Array:
        return independent(rows, influence) + (size - 1) * _between_groups(rows, influence)

    text = f"G ~ clusters({size}); u ~ normal(0, {scale}, by=G); e ~ {noise}; X = u + e"
    return Law(text, grid, frozenset(["edges"]), variance)


def series(rng: Rng) -> Law:
    """A Markov chain X = m(lag(X)) + e. On a grid of states, its law and its long-run variance are linear algebra."""
    a, level = between(rng, -0.6, 0.7), between(rng, -1, 1)
    linear = rng.random() < 0.8
    lagged = linear and rng.random() < 0.5
    pull = pick(rng, [a, 1.2, 2])
    drift = f"{level} + {a}*lag(X)" if linear else f"{pull}*tanh(lag(X))"

    def transitions(x: Array) -> Array:
        density = stats.norm.pdf(x - (level + a * x if linear else pull * np.tanh(x))[:, None])
        return density / density.sum(axis=1, keepdims=True)

    def grid(step: float, fineness: int) -> Rows:
        x = scores(step if lagged else max(step, 0.08), fineness)
        x = level / (1 - a) + x / np.sqrt(1 - a * a) if linear else 1.3 * x
        moves = transitions(x)
        stationary = np.linalg.matrix_power(moves, 2**14)[len(x) // 2]
        if lagged:
            return rows_of({"lag(X)": x[:, None], "X": x}, stationary[:, None] * moves, 2, fineness)
        return rows_of({"X": x}, stationary, 1, fineness)

    def variance(rows: Rows, influence: Array) -> Array:
        """Var IF + C + Cᵀ, where C = Σₖ Cov(IF₀, IFₖ) = E[IF₀·h(X₀)], and h solves h = P h + E[IF₁ | X₀]."""
        count = rows.shape[-1]
        moves = transitions(rows.columns["X"][:count])
        following = np.einsum("ij,ijk->ik", moves, influence.reshape(-1, count, influence.shape[1]))
        stationary = rows.mass.reshape(-1, count).sum(axis=0)
        h = np.linalg.solve(np.eye(count) - moves + stationary, following)
        later = influence.T @ (rows.mass[:, None] * np.tile(h, (len(rows.mass) // count, 1)))
        return independent(rows, influence) + later + later.T

    allowed = frozenset(["Y", "edges"] if lagged else ["edges"] if linear else [])
    return Law(f"e ~ normal(0, 1); X = {drift} + e", grid, allowed, variance, second="lag(X)", explicit=linear)


# Each kind of law, and how often it is drawn.
LAWS: dict[Callable[[Rng], Law], float] = {
    continuous: 6,
    discrete: 3,
    mixed: 1.5,
    strata: 1.5,
    weighted: 2,
    bivariate: 1,
    censored: 1,
    clusters: 0.8,
    series: 1.2,
}
