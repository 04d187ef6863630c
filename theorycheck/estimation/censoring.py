"""Censored times on which an estimate exists but misleads. They are found by the risk sets in the graph."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import sympy as sp

from theorycheck.language import graph, spelling
from theorycheck.language import operators as op
from theorycheck.sampling.batch import Batch
from theorycheck.simplification.hazards import risk_set


def about_times(outputs: Sequence[sp.Expr], batch: Batch) -> Iterator[str]:
    held = graph.all_expressions(*outputs)
    powers = (power for power in graph.operators_in(sp.Tuple(*held), (sp.Pow,)) if power.exp.is_negative)
    risks = {power.base: found for power in powers if (found := risk_set(power.base)) and not graph.parts_in(found[0])}
    for time in dict.fromkeys(time for time, _ in risks.values()):
        if (least := batch.dense(time).min()) < 0:
            yield (
                f"The time {spelling.describe(time)} is negative in some rows, down to {least:g}. They count as the "
                "earliest. Check the data, or select rows with --where."
            )
    for part, (time, weight) in risks.items():
        rows = sp.Mul(*(f for f in sp.Mul.make_args(weight) if op.is_condition(f) and not graph.parts_in(f)))
        times = np.where(batch.dense(rows) > 0, batch.dense(time), -np.inf)
        steps = graph.operators_in(sp.Tuple(*(expr for expr in held if part in graph.leaves(expr))), (op.Step,))
        asked = [float(step.args[1]) for step in steps if step.args[0] == time and step.args[1].is_number]
        if max(asked, default=-np.inf) > times.max():
            among = "" if rows == 1 else f" with {spelling.describe(rows)}"
            yield (
                f"The time {max(asked):g} is past the last observation{among}, at {times.max():g}. No one is at risk "
                "there, so the estimate only carries its last value forward. Choose an earlier time."
            )
