"""Draw the counts of a resample."""

from __future__ import annotations

import numpy as np

from theorycheck.compiled import high_word, kernel, next_word
from theorycheck.language.arithmetic import Array


@kernel
def draw_counts(words: Array, bounds: Array, draws: Array, counts: Array) -> None:
    """Fill each row with how often each observation is drawn: `draws[s]` times from those in stratum s.

    One word gives four indices (two past 2¹⁴ rows) as its leading digits in base n, and words that would favour some
    digits are rejected, as in Lemire (2019), Fast random integer generation in an interval.
    """
    state = (words[0], words[1], words[2], words[3])
    for replicate in range(counts.shape[0]):
        counts[replicate] = 0
        for stratum in range(len(draws)):
            row = counts[replicate, bounds[stratum] : bounds[stratum + 1]]
            n, left = np.uint64(len(row)), draws[stratum]
            digits = 4 if len(row) <= 2**14 else 2
            span = n * n * n * n if digits == 4 else n * n
            unfair = (np.uint64(0) - span) % span
            while left > 0:
                word, state = next_word(state)
                if word * span < unfair:
                    continue
                if digits == 4 and left >= 4:
                    for _ in range(4):
                        row[high_word(word, n)] += 1
                        word *= n
                    left -= 4
                else:
                    for _ in range(min(digits, left)):
                        row[high_word(word, n)] += 1
                        word *= n
                    left -= digits


def resampled(rng: np.random.Generator, size: int, bounds: Array, draws: Array) -> Array:
    """`size` rows of counts, each from `draws[s]` draws among the units from `bounds[s]` up to `bounds[s + 1]`."""
    # A count is about Poisson(1), so the chance that it outgrows a byte is below 1/255!.
    counts = np.empty((size, bounds[-1]), dtype=np.uint8)
    draw_counts(rng.bit_generator.state["state"]["state"], bounds, draws, counts)
    return counts
