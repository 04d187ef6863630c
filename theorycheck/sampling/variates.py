"""Normal and gamma variates from compiled loops, since drawing them is most of the work of a Monte Carlo study.

The methods are Marsaglia and Tsang's, as NumPy's are. The gain comes from keeping the generator's state in registers.
"""

from __future__ import annotations

import math
from typing import Any

import numba
import numpy as np

from theorycheck.language.arithmetic import Array
from theorycheck.sampling.kernels import State, exact_kernel, next_word

# With this edge for the lowest layer, 256 layers of equal area end exactly at the top of the bell.
_EDGE = 3.6541528853610088


def _ziggurat() -> tuple[Array, Array]:
    """The half-width and the floor of each layer under exp(−x²/2). The lowest stands for a strip and the tail."""
    floor = math.exp(-(_EDGE**2) / 2)
    area = _EDGE * floor + math.sqrt(math.pi / 2) * math.erfc(_EDGE / math.sqrt(2))
    widths = [area / floor, _EDGE]
    while len(widths) < 256:
        floor += area / widths[-1]
        widths.append(math.sqrt(-2 * math.log(floor)))
    closed = np.array([*widths, 0.0])
    return closed, np.exp(-(closed**2) / 2)


_WIDTHS, _FLOORS = _ziggurat()


@numba.njit(inline="always")
def _uniform(state: State) -> tuple[float, State]:
    """Strictly between 0 and 1."""
    word, state = next_word(state)
    return (np.int64(word >> np.uint64(12)) + 0.5) * 2.0**-52, state


@numba.njit(inline="always")
def _normal(state: State) -> tuple[float, State]:
    while True:
        word, state = next_word(state)
        layer = word & np.uint64(255)
        x = ((np.int64(word) >> 12) + 0.5) * 2.0**-51 * _WIDTHS[layer]
        if abs(x) < _WIDTHS[layer + np.uint64(1)]:
            break
        height, state = _uniform(state)
        if layer == 0:
            # Beyond the edge: an exponential proposal, thinned by exp(−excess²/2).
            while True:
                other, state = _uniform(state)
                excess = -math.log(other) / _EDGE
                if -2 * math.log(height) > excess * excess:
                    break
                height, state = _uniform(state)
            x = math.copysign(_EDGE + excess, x)
            break
        if _FLOORS[layer] + height * (_FLOORS[layer + np.uint64(1)] - _FLOORS[layer]) < math.exp(-x * x / 2):
            break
    return x, state


@exact_kernel
def _normals(words: Array, out: Array) -> None:
    state = (words[0], words[1], words[2], words[3])
    for i in range(len(out)):
        out[i], state = _normal(state)


@exact_kernel
def _gammas(words: Array, shape: float, out: Array) -> None:
    """d·(1 + z/√(9d))³ with d = shape − ⅓, thinned to the gamma density. It needs shape ≥ 1."""
    state, d = (words[0], words[1], words[2], words[3]), shape - 1 / 3
    slope, i = 1 / math.sqrt(9 * d), 0
    while i < len(out):
        z, state = _normal(state)
        u, state = _uniform(state)
        cube = (1 + slope * z) ** 3
        if cube > 0 and (u < 1 - 0.0331 * z**4 or math.log(u) < z * z / 2 + d * (1 - cube + math.log(cube))):
            out[np.uint64(i)] = d * cube
            i += 1


class Variates(np.random.Generator):
    """A generator whose normal, gamma and t draws each run on a new SFC64 stream, seeded from its own."""

    def _words(self) -> Array:
        return self.bit_generator.random_raw(4)

    def standard_normal(self, size: Any) -> Array:  # type: ignore[override]
        out = np.empty(size)
        _normals(self._words(), out.reshape(-1))
        return out

    def standard_gamma(self, shape: Any, size: Any) -> Array:  # type: ignore[override]
        if np.ndim(shape):
            return super().standard_gamma(shape, size)
        out = np.empty(size)
        _gammas(self._words(), float(shape + (shape < 1)), out.reshape(-1))
        # Gamma(a) is Gamma(a + 1)·U^(1/a).
        return out if shape >= 1 else out * np.exp(self.standard_exponential(size) / -shape)

    def standard_t(self, df: Any, size: Any) -> Array:  # type: ignore[override]
        return self.standard_normal(size) * np.sqrt(df / 2 / self.standard_gamma(df / 2, size))
