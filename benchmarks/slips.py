"""Plant slips in the printed claims of the whole catalogue, and count what `check` makes of them.

    python benchmarks/slips.py [ENTRY ...]

Each entry is taken under its own law, and under one other design if that law allows. A mutant that `check` confirms is
evaluated on fresh draws beside the right claim. The exit status is 1 if it differs, or if a right claim is refuted.
"""

from __future__ import annotations

import re
import sys
import warnings
import zlib
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np
from speed import table

import theorycheck as tc
from theorycheck.exact.problem import pose
from theorycheck.language.catalogue import CATALOGUE
from theorycheck.language.formula import read
from theorycheck.quadrature.classes import specialise
from theorycheck.symbolic.boundary import Evaluator

# Slips in the whole claim, with the words that a right diagnosis has.
WHOLE = {
    "sign": ("-({})", "sign reversed"),
    "factor of 2": ("2*({})", "factor of 2"),
    "1%": ("1.01*({})", "factor of 1.01"),
}
# Slips of one token, at a random place.
TOKENS = {
    "plus for minus": (r" - ", " + "),
    "minus for plus": (r" \+ ", " - "),
    "times for divide": (r"/", "*"),
    "wrong power": (r"\^2\b", "^3"),
    "root left out": (r"\bsqrt\(", "("),
    "wrong number": (r"(?<![\w.^\[])(?<!= )(\d+(?:\.\d+)?)(?![\w.\]])", r"(1.1*\1)"),
    "comparison reversed": (r" <= ", " > "),
}
PER_CLAIM = 3
DEPENDENT = {
    "clusters": "G ~ clusters(3); u ~ binomial(2, 0.4, by=G); e ~ gamma(2, 1); X = u + e",
    "series": "e ~ normal(0, 0.3); u = 0.4*lag(u) + e; X = exp(1 + u)",
}


def designs(name: str, rng: np.random.Generator) -> Iterator[tuple[str, str, str | None]]:
    """The name of each design, its law and its weights."""
    law = CATALOGUE[name].law
    yield "series" if "lag(" in law else "independent", law, None
    fixed = re.sub(r"^(\w) ~ bernoulli\(([\d.]+)\)", r"\1 ~ fixed(1 - \2, \2)", law)
    fixed = re.sub(r"^(\w) ~ categorical", r"\1 ~ fixed", fixed)
    others: list[tuple[str, str, str | None]] = [("weights", f"{law}; K0 ~ bernoulli(0.3); W0 = 1 + K0", "W0")]
    others += [("fixed sizes", fixed, None)] * 2 if fixed != law else []
    others += [(*pair, None) for pair in DEPENDENT.items()] if re.fullmatch(r"X ~ gamma\(.*?\)", law) else []
    yield others[rng.integers(len(others))]


def mutants(claim: str, rng: np.random.Generator) -> Iterator[tuple[str, str]]:
    before, semicolon, last = claim.rpartition("; ")
    kind = list(WHOLE)[rng.integers(len(WHOLE))]
    yield kind, before + semicolon + WHOLE[kind][0].format(last)
    places = [(kind, found) for kind, (pattern, _) in TOKENS.items() for found in re.finditer(pattern, claim)]
    for kind, found in (places[k] for k in rng.permutation(len(places))[:PER_CLAIM]):
        yield kind, claim[: found.start()] + found.expand(TOKENS[kind][1]) + claim[found.end() :]


def differ(formula: str, law: str, weights: str | None, *claims: str) -> bool:
    problem = pose(formula, law, None, weights)
    both = [read(claim, problem.setting, problem.formula, "claim") for claim in claims]
    row = problem.row(more=[variable for claim in both for variable in claim.variables])
    draws, evaluator = row.sample(np.random.default_rng(0), (200,)), Evaluator(row, 1)
    first, second = (evaluator.at(specialise(claim.outputs, row), draws) for claim in both)
    return not np.allclose(first, second, rtol=1e-5, atol=1e-5 * abs(first).mean())


def outcomes(name: str) -> list[tuple[str, str, str, bool]]:
    """For each claim tried: its design, its slip, what became of it, and whether the diagnosis was right."""
    warnings.simplefilter("ignore")
    formula, rng, found = CATALOGUE[name].example, np.random.default_rng(zlib.crc32(name.encode())), []
    for design, law, weights in designs(name, rng):
        try:
            derived = tc.derive(formula, law, weights=weights)
        except tc.InputError:
            continue
        for kind, right in derived.claims.items() if derived.verdict == "confirmed" else ():
            if design != "independent" and kind == "influence" and not weights:
                continue  # The design does not change it.
            for slip, claim in [("none", right), *mutants(right, rng)]:
                given: dict[str, Any] = {kind: claim}
                try:
                    result = tc.check(formula, law=law, weights=weights, **given)
                    verdict, diagnosis = str(result.verdict), result.diagnosis or ""
                except tc.InputError:
                    verdict, diagnosis = "refused", ""
                except Exception as error:
                    verdict, diagnosis = "crashed", ""
                    print(repr(error)[:200], file=sys.stderr)
                if verdict == "confirmed" and slip != "none":
                    verdict = "wrongly confirmed" if differ(formula, law, weights, right, claim) else "same value"
                # A changed token has no one right name, so only the slips in the whole claim are marked.
                named = slip in WHOLE and WHOLE[slip][1] in diagnosis
                found.append((design, slip, verdict, named))
                if verdict not in (("confirmed",) if slip == "none" else ("refuted", "same value")):
                    print(f"{verdict}: {formula}, {design}, {kind}, {slip}: {claim}", file=sys.stderr, flush=True)
    print(name, file=sys.stderr, flush=True)
    return found


def report(rows: list[tuple[str, str, str, bool]]) -> int:
    right, slips = Counter(row[2] for row in rows if row[1] == "none"), [row for row in rows if row[1] != "none"]
    print(f"{right['confirmed']} of {right.total()} right claims are confirmed.")
    verdicts = ["same value", "refuted", "inconclusive", "refused", "crashed", "wrongly confirmed"]

    def line(label: str, own: list[tuple[str, str, str, bool]]) -> list[str]:
        counts = Counter(row[2] for row in own)
        return [label, *map(str, [len(own), *map(counts.__getitem__, verdicts), sum(row[3] for row in own)])]

    for column, title in enumerate(["design", "slip"]):
        groups = {label: [row for row in slips if row[column] == label] for label in {row[column] for row in slips}}
        lines = [line(str(label), own) for label, own in sorted(groups.items(), key=lambda item: -len(item[1]))]
        table([title, "planted", *verdicts, "named"], [*lines, line("all", slips)])
    return int(right["refuted"] > 0 or any(row[2] in ("crashed", "wrongly confirmed") for row in rows))


if __name__ == "__main__":
    # A fresh process for each entry frees JAX's compiled code. With more tasks for each, Python's pool can hang.
    with ProcessPoolExecutor(2, get_context("spawn"), max_tasks_per_child=1) as pool:
        sys.exit(report([row for found in pool.map(outcomes, sys.argv[1:] or CATALOGUE) for row in found]))
