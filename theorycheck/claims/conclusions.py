"""The verdict that the cases tried and the algebra earn, and what it covers, in words."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from theorycheck.claims.comparison import Comparison, Trial
from theorycheck.claims.search import Search
from theorycheck.exact.guesses import ENOUGH_LAWS
from theorycheck.language import lags
from theorycheck.results import Verdict


@dataclass(frozen=True)
class Conclusion:
    verdict: Verdict
    explanation: str
    is_proved: bool = False


def _named_point(case: Comparison) -> str:
    return ", ".join(f"{lags.typed(variable.name)} = {x:.12g}" for variable, x in case.named_point.items())


def _refutation(case: Comparison) -> str:
    where = f" at {_named_point(case)}" if case.is_wrong_only_at_the_point else ""
    return f"The claim is wrong{where} by {case.trial.difference:.2g} (relative) under {case.trial.law}."


def _scope(search: Search, count: int) -> str:
    law = search.problem.law
    if law is None:
        return f"{count} laws of different location, scale, sign and shape"
    if law.unspecified:
        return f"{count} unrelated laws of this kind"
    return f"this law, at {count} settings of its parameters" if search.is_general else "this law"


def _left_out(trials: Sequence[Trial]) -> str:
    outside, blunt = (sum(trial.verdict == one for trial in trials) for one in ("non-regular", "inconclusive"))
    reasons = {"outside the functional's domain": outside, "that could not be computed accurately enough": blunt}
    listed = [f"{count} case{'s' if count > 1 else ''} {why}" for why, count in reasons.items() if count]
    return f" Left out: {' and '.join(listed)}." if listed else ""


def concluded(search: Search, cases: Sequence[Comparison]) -> Conclusion:
    trials = [case.trial for case in cases]
    confirmed = [trial for trial in trials if trial.verdict == "confirmed"]
    if trials and trials[-1].verdict == "refuted":
        return Conclusion("refuted", _refutation(cases[-1]))
    is_proved = any(case.bears_out_the_proof for case in cases)
    wanted = ENOUGH_LAWS if search.is_general and not is_proved else 1
    for case, trial in zip(cases, trials):
        # A case that cannot be computed, or only bluntly, says nothing about the claim, if enough others do.
        if trial.verdict == "inconclusive" and (not case.is_silent or len(confirmed) < wanted):
            return Conclusion("inconclusive", f"Under {trial.law}: {trial.note}")
    if len(confirmed) < wanted:
        if trials and search.law is not None and not confirmed:
            return Conclusion("non-regular", trials[-1].note)
        inside = " and meet the assumptions" if search.problem.assumptions else ""
        reason = next((f" For example: {trial.note}" for trial in trials if trial.note), "")
        lead = f"Only {len(confirmed)} of the cases tried lie in the functional's domain{inside}."
        return Conclusion("inconclusive", f"{lead} Give a law or values that do.{reason}")
    also = f" It holds at {_named_point(cases[0])} too." if cases[0].named_point else ""
    if is_proved:
        law = "this law" if not search.is_general else "one law of this kind" if search.law else "one law"
        scope = "" if not search.is_general else " wherever the functional is regular"
        scope += " and the assumptions hold" if scope and search.problem.assumptions else ""
        proof = f"The claim equals the derived formula by algebra{scope}."
        return Conclusion("confirmed", f"{proof} Autodiff confirms the derivation under {law}.{also}", True)
    if (region := search.unreached(cases)) is not None:
        words = region.words(search.problem.formula.names)
        return Conclusion(
            "inconclusive",
            f"The claim holds in the cases tried, but none of them has {words}, so that branch is untested. Give a "
            "law and values that reach it, or rule it out with --assume.",
        )
    worst = max(trial.tolerance or 0 for trial in confirmed)
    matches = f"The claim matches the derivation, which autodiff confirms, to {worst:.1g} (relative)"
    caution = " Algebra did not prove it, and a search found no counterexample." if search.is_general else ""
    return Conclusion(
        "confirmed", f"{matches} under {_scope(search, len(confirmed))}.{also}{caution}{_left_out(trials)}"
    )
