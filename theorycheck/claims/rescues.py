"""The assumption that would save a claim that is refuted for one sign of something."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace

from theorycheck.claims import conclusions, regions
from theorycheck.claims.comparison import Comparison
from theorycheck.claims.regions import Region
from theorycheck.claims.search import Search
from theorycheck.errors import InputError

# Of the signs that the counterexample breaks, so many are tried, alone and in pairs.
_MOST_SIGNS = 5
# Without a proof each costs a whole search, so only so many are tried then.
_MOST_SEARCHES = 2


def _opposite(region: Region) -> Region:
    return Region(tuple((gap, -sign) for gap, sign in region.signs))


def saving_assumption(search: Search, cases: Sequence[Comparison]) -> str | None:
    """Text for --assume under which the claim is confirmed. The last of the cases refuted it."""
    if not search.is_general or search.question.grid is not None:
        return None
    sides = regions.both_sides(regions.sensitive([*search.problem.formula.outputs, *search.claim.outputs]))
    broken = [side for side in sides if cases[-1].reaches(_opposite(side))]
    confirmed = [case for case in cases if case.trial.verdict == "confirmed"]

    def is_kept(side: Region) -> bool:
        return bool(confirmed) and not any(case.reaches(_opposite(side)) for case in confirmed)

    def assuming(group: Sequence[Region]) -> tuple[str, Search | None]:
        text = "; ".join(side.words(closed=True) for side in group)
        question = replace(search.question, assume="; ".join(filter(None, [search.question.assume, text])))
        try:
            return text, Search(question, search.law, search.seed)
        except InputError:
            return text, None

    broken = sorted(broken, key=lambda side: not is_kept(side))[:_MOST_SIGNS]
    groups = [*itertools.combinations(broken, 1), *itertools.combinations(broken, 2)]
    groups = [group for group in groups if len({side.gaps[0] for side in group}) == len(group)]
    proved = (pair for pair in map(assuming, groups) if pair[1] and pair[1].proof)
    likely = (assuming(group) for group in groups if all(map(is_kept, group)))
    for text, narrower in itertools.chain(itertools.islice(proved, 3), itertools.islice(likely, _MOST_SEARCHES)):
        if narrower is not None and conclusions.concluded(narrower, narrower.run()).verdict == "confirmed":
            return text
    return None
