"""Run a default `verify` on the example of every catalogue entry, and print the table for docs/catalogue.md.

    python benchmarks/catalogue_verify.py [NAME ...]

The exit status is 0 only if every entry is confirmed. The reason for any other verdict is printed below the table.
"""

from __future__ import annotations

import argparse
import sys
from typing import TYPE_CHECKING

import numpy as np

import theorycheck as tc
from theorycheck.language.catalogue import CATALOGUE

if TYPE_CHECKING:
    from theorycheck.simulation.outcome import Verification

SEED = 0
HEADERS = ("example", "law", "verdict", "variance", "n", "Monte Carlo ÷ it", "bootstrap ÷ it")


def row(*cells: str) -> str:
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def figures(result: Verification) -> list[str]:
    """At the largest n. Of a vector, the entry whose Monte Carlo variance is farthest from the derived one."""
    if result.covariance is None or not result.sizes:
        return ["–"] * 4
    derived, last = np.diag(result.covariance), result.sizes[-1]
    i = int(np.argmax(abs(last.monte_carlo.variance / derived - 1)))
    ratios = [
        "–" if spread is None else f"{spread.variance[i] / derived[i]:.3f} ± {spread.se[i] / derived[i]:.3f}"
        for spread in (last.monte_carlo, last.bootstrap)
    ]
    return [f"{derived[i]:.4g}", str(last.n), *ratios]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help="the entries to run; by default all")
    names = parser.parse_args().names or list(CATALOGUE)
    if unknown := [name for name in names if name not in CATALOGUE]:
        parser.error(f"The catalogue has no {', '.join(unknown)}. `theorycheck catalogue` lists the entries.")
    print(row(*HEADERS), "|" + "---|" * len(HEADERS), sep="\n")
    reasons = []
    for name in names:
        entry = CATALOGUE[name]
        result = tc.verify(entry.example, entry.law, rng=SEED)
        if result.partial:
            return 130
        print(row(f"`{entry.example}`", f"`{entry.law}`", result.verdict, *figures(result)), flush=True)
        if result.verdict != "confirmed":
            reasons.append(f"- `{name}` is {result.verdict}. {result.explanation}")
    print(f"\n{len(names) - len(reasons)} of {len(names)} are confirmed, with seed {SEED}.")
    if reasons:
        print("", *reasons, sep="\n")
    return int(bool(reasons))


if __name__ == "__main__":
    sys.exit(main())
