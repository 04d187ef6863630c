"""From a law as it was stated, which may describe a whole sample, to the law of one row."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from theorycheck.errors import InputError
from theorycheck.language import graph, lags
from theorycheck.language.formula import require_values
from theorycheck.laws import rows
from theorycheck.laws.law import Law
from theorycheck.laws.series import series_of

_WORDS = {"fixed": "fixed(…)", "clusters": "clusters(…)", "series": "lag(…)"}


def require_one_design(law: Law, variables: Sequence[sp.Symbol]) -> None:
    """`variables` are those of the formula."""
    stated = [name for line in law.lines if (name := getattr(line, "name", "")) in ("fixed", "clusters")]
    used = [*variables, *(item for line in law.lines for item in line.arguments)]
    stated += ["series"] * lags.has_lags(*used)
    if len(stated) > 1:
        first, second = (_WORDS[name] for name in stated[:2])
        joint = " Number the joint classes in one line." if stated[:2] == ["fixed", "fixed"] else ""
        raise InputError(f"A law has one design, so {first} cannot be combined with {second}.{joint}")
    if stated == ["clusters"] and (label := rows.clusters_in(law).variable) in graph.symbols_of(graph.Variable, *used):
        raise InputError(
            f"{label} only labels the clusters, so it has no value to use. For an effect of the cluster, draw one "
            f"with by={label}, as in u ~ normal(0, 1, by={label})."
        )


def row_law(law: Law, variables: Sequence[sp.Symbol]) -> Law:
    """The validated law of one row that holds these variables. If there is a design, `source` is the stated law."""
    require_one_design(law, variables)
    if law.unspecified:
        return law.validated()  # It refuses.
    require_values(law.parameters, law.names)
    if law.design == "series" or lags.has_lags(*variables):
        return series_of(replace(law, in_time=True)).row(variables)
    if law.design == "clusters":
        return rows.row_of_cluster(law)
    return replace(law.validated(), source=law) if law.design else law.validated()
