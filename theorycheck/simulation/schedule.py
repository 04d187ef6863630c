"""Run a ladder, adding replicates until the verdict is decided or the budget is spent."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from theorycheck.language.arithmetic import Array
from theorycheck.laws import rows
from theorycheck.limits import require_affordable
from theorycheck.results import Check
from theorycheck.sampling.execution import Runner
from theorycheck.simulation import equivalence
from theorycheck.simulation.equivalence import Judgement
from theorycheck.simulation.ladder import Doubt, Rung, Size
from theorycheck.simulation.request import Plan

_LADDERS = ((250, 1000, 4000), (125, 500, 2000), (60, 250, 1000), (30, 120, 480), (15, 60, 240))
# In the nanoseconds of `experiments.cost`: what the largest rung's Monte Carlo, and its bootstrap, may each take.
_BUDGET = 5e10


def ladder_for(plan: Plan, experiment: Any) -> list[int]:
    """The sample sizes. By default a slow formula gets a lower ladder."""
    affordable = (ns for ns in _LADDERS if 6000 * experiment.cost(ns[-1]) <= _BUDGET)
    found = list(plan.n or next(affordable, _LADDERS[-1]))
    if (
        plan.n is None
        and (law := getattr(experiment.scheme.design, "law", None) if hasattr(experiment, "scheme") else None)
        and law.design == "clusters"
    ):
        # It is the number of clusters that must be large.
        found = [n * int(np.clip(rows.mean_size(law.source) // 5, 1, 10)) for n in found]
    evaluations = (plan.replicates or 2000) + (plan.datasets or 32) * (plan.resamples or 200)
    require_affordable(evaluations * sum(map(experiment.cost, found)) / 30)
    return found


class Simulation:
    """`covariance` is the claim to be judged. Without one the ladder is run once, for description."""

    def __init__(
        self,
        experiment: Any,
        plan: Plan,
        seed: int,
        runner: Runner,
        labels: Sequence[str],
        value: Array | None,
        covariance: Array | None,
        doubt: Doubt | None = None,
    ) -> None:
        self.doubt = doubt
        self.experiment, self.plan, self.runner, self.labels = experiment, plan, runner, labels
        self.value, self.covariance = value, covariance
        ns = ladder_for(plan, experiment)
        self.rungs = [Rung(experiment, n, seed) for n in ns]
        # The remainder is judged by its trend, so sizes that are too close together get a lower one beside them.
        crowded = experiment.influence and ns[-1] < 3 * ns[0] and ns[0] > 5
        self.lower = [Rung(experiment, max(5, ns[-1] // 4), seed)] if crowded else []
        self.resamples = plan.resamples or (400 if covariance is None else int(np.clip(self.most // 100, 50, 200)))

    @property
    def most(self) -> int:
        """The Monte Carlo replicates that the budget allows at the largest n."""
        n = self.rungs[-1].n
        return int(np.clip(min(_BUDGET / self.experiment.cost(n), 1.3e8 / n), 2000 if n < 16_000 else 4000, 64_000))

    def sizes(self, rungs: Sequence[Rung] | None = None) -> list[Size]:
        found = (rung.summary(self.value, self.covariance) for rung in (self.rungs if rungs is None else rungs))
        return [size for size in found if size is not None]

    def _to_judge(self, rungs: Sequence[Rung]) -> list[Size]:
        return [self.doubt.added_to(size) if self.doubt else size for size in self.sizes(rungs)]

    def judgements(self, with_bootstrap: bool) -> list[Judgement]:
        assert self.covariance is not None
        sizes, tolerance = self._to_judge(self.rungs), self.plan.tolerance
        if not sizes or sizes[-1].n != self.rungs[-1].n:
            causes = "; ".join(self.rungs[-1].failures) or "the run was stopped"
            return [
                Judgement(
                    Check(
                        "Monte Carlo",
                        "inconclusive",
                        f"Too few replicates succeeded at the largest n: {causes}.",
                        "variance",
                    )
                )
            ]
        found = [equivalence.variance(sizes, self.covariance, self.labels, tolerance)]
        if with_bootstrap:
            found.append(equivalence.variance(sizes, self.covariance, self.labels, tolerance, of_bootstrap=True))
        trend = self._to_judge(self.lower) + sizes
        if self.experiment.influence:
            found.append(equivalence.remainder(trend, self.labels, tolerance))
        if self.value is not None:
            found.append(equivalence.centring(trend, self.covariance, self.labels, tolerance))
        # A bare claim of a variance may be right although the limit is not normal.
        normal = equivalence.normality(trend, self.labels, tolerance)
        found.append(replace(normal, decisive=bool(self.experiment.influence)))
        return found

    def _start(self, rung: Rung) -> None:
        plan, regular = self.plan, self.covariance is not None
        first = 4000 if rung is self.rungs[-1] or not regular else 2000
        rung.simulate(self.runner, plan.replicates or min(self.most, first), 1000)
        if rung not in self.lower:
            rung.resample(self.runner, plan.datasets or (32 if regular else self.most // 160 + 30), self.resamples)

    def _add_replicates(self, undecided: set[str]) -> bool:
        """Double what the undecided checks rest on. False when the budget allows no more."""
        plan, top = self.plan, self.rungs[-1]
        before = (top.replicates, len(top.datasets))
        if undecided - {"datasets"} and plan.replicates is None:
            total = min(2 * top.replicates, self.most)
            for rung in self.lower + self.rungs:
                rung.simulate(
                    self.runner, total if rung is top else total // 2, total if "influence" in undecided else 0
                )
        if "datasets" in undecided and plan.datasets is None:
            # A resample costs a fraction of a fresh sample.
            total = min(2 * len(top.datasets), max(64, min(1024, 4 * self.most // self.resamples)))
            for rung in self.rungs:
                rung.resample(self.runner, total if rung is top else total // 2, self.resamples)
        return before != (top.replicates, len(top.datasets))

    def _add_rung(self) -> bool:
        """Climb once, to four times the size, if the ladder is ours to choose and the budget allows."""
        n = 4 * self.rungs[-1].n
        free = self.plan.n is None and self.plan.replicates is None and not self.runner.interrupted
        if not free or len(self.rungs) > len(_LADDERS[0]) or 4000 * self.experiment.cost(n) > _BUDGET:
            return False
        self.rungs.append(Rung(self.experiment, n, self.rungs[0].seed))
        self._start(self.rungs[-1])
        return True

    def run(self, judge_bootstrap: bool = True) -> list[Judgement]:
        for rung in self.lower + self.rungs:
            self._start(rung)
        while self.covariance is not None:
            found = self.judgements(judge_bootstrap)
            verdicts = {judgement.check.verdict for judgement in found}
            refuted = any(judgement.verdict == "refuted" for judgement in found)
            undecided: set[str] = {judgement.rests_on for judgement in found if judgement.undecided}
            if refuted or "inconclusive" not in verdicts or not (self._add_replicates(undecided) or self._add_rung()):
                return found
        return []
