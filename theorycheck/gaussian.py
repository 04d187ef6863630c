"""Paths of a Gaussian process on a grid, and their suprema between its points too."""

from __future__ import annotations

from typing import Any

import numpy as np

Array = np.ndarray[Any, np.dtype[Any]]
# With this many paths, the 95% point of a supremum has a standard error of about 0.25%.
PATHS = 60_000


def paths(covariance: Array, count: int = PATHS, seed: int = 0) -> Array:
    """[path, point]. The symmetric root is unique, so the paths do not turn on how eigenvectors were chosen."""
    values, vectors = np.linalg.eigh(covariance)
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    return np.random.default_rng(seed).standard_normal((count, len(root)), dtype=np.float32) @ root.astype(np.float32)


def suprema(values: Array, roughness: Array | None = None, absolute: bool = True) -> Array:
    """The largest value of each path, or of its size.

    `roughness` is the quadratic variation v between neighbouring points. A Brownian bridge from a to b has the maximum
    (a + b + √((b − a)² + 2vE))/2, with E exponential. Without that, a supremum is too low by about 0.58·√v.
    """
    on_grid = (abs(values) if absolute else values).max(axis=1)
    if roughness is None or not roughness.any():
        return on_grid.astype(float)
    rng, between = np.random.default_rng(1), []
    for block in np.array_split(values, 16):
        a, b = block[:, :-1], block[:, 1:]
        rise = rng.standard_exponential(a.shape, dtype=np.float32) * (2 * roughness).astype(np.float32)
        between.append(((abs(a + b) if absolute else a + b) + np.sqrt((b - a) ** 2 + rise)).max(axis=1) / 2)
    return np.maximum(on_grid, np.concatenate(between)).astype(float)


def quantile_with_error(draws: Array, level: float) -> tuple[float, float]:
    """A quantile of simulated draws, and its Monte Carlo standard error."""
    noise = np.sqrt(level * (1 - level) / len(draws))
    low, middle, high = np.quantile(draws, np.clip([level - noise, level, level + noise], 0, 1))
    return float(middle) + 0.0, abs(float(high - low)) / 2
