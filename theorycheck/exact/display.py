"""What is shown of a derivation. `verify` and `check` show these blocks too."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from theorycheck.language import typesetting
from theorycheck.language.typesetting import Math, Sentence
from theorycheck.notation.presentation import closed
from theorycheck.report.blocks import (
    Banner,
    Block,
    Caution,
    Equations,
    Facts,
    Heading,
    Items,
    Paragraph,
    Table,
    figure,
    with_error,
)
from theorycheck.report.curves import some_points
from theorycheck.results import Check

if TYPE_CHECKING:
    from theorycheck.exact.derivation import Derivation
    from theorycheck.exact.limit_laws import Limit


def banner(verdict: str | None, cause: str | None, explanation: str) -> Banner:
    return Banner(f"{verdict} ({cause})" if cause else verdict or "derived", explanation)


def subject(formula: str, law: str | None, *more: tuple[str, str]) -> Facts:
    return Facts(
        [("Functional", formula), *([("Law", law)] if law else []), *more], ("Functional", "Law", "Claim", "Assumed")
    )


def weighting(result: Derivation | None) -> list[tuple[str, str]]:
    return [("Weights", result.weights)] if result and result.weights else []


def assumed(texts: Sequence[str]) -> list[tuple[str, str]]:
    return [("Assumed", "; ".join(texts))] if texts else []


def table_of(checks: Sequence[Check]) -> list[Block]:
    return [
        Heading("Checks"),
        Table(("check", "verdict", "evidence"), [(c.name, c.verdict, c.evidence) for c in checks], 3),
    ]


def formulas(result: Derivation, full: bool) -> list[Block]:
    shown = result._presentation
    blocks: list[Block] = [*map(Caution, result.warnings), Heading("Definition"), Equations(shown.definition)]
    if result.cause:
        blocks.append(
            Paragraph(("The formulas below hold where the functional is regular, which it is not under this law.",))
        )
    blocks += [
        Heading("Hadamard derivative"),
        Equations(shown.derivative),
        Heading("Influence function"),
        Equations(shown.influence),
    ]
    blocks += [
        Heading("Covariance kernel" if shown.twin else "Asymptotic variance"),
        Equations(shown.variance),
        *map(Paragraph, shown.legend),
    ]
    if shown.directional:
        blocks += [
            Heading("Directional derivative under this law (dθ is the derivative of θ along Δ)"),
            Equations(shown.directional),
        ]
    blocks += [Heading("where"), Equations(shown.where)] if shown.where else []
    if full:
        blocks += [Heading("Steps"), Items(shown.detail.steps, numbered=True), *_sources(result)]
        blocks += [Heading("Assumptions"), Items(shown.detail.assumptions)]
    return blocks


def _sources(result: Derivation) -> list[Block]:
    detail, sentences = result._presentation.detail, list[Sentence]()
    for (name, formula), source in zip(detail.sources, result.sources):
        number = "" if source["value"] is None else f", which is {figure(source['value'], 5)} under this law"
        sentences.append((f"{name[0].upper()}{name[1:]}: ", formula, f"{number}."))
    if not sentences:
        return []
    lead = Paragraph(("These terms add up to V. A term for two sources is twice their covariance.",))
    return [
        Heading("Variance by source"),
        lead,
        Items(sentences),
        *([Equations(detail.source_names)] if detail.source_names else []),
    ]


def _closed_forms(result: Derivation) -> list[Block]:
    blocks: list[Block] = []
    for i, (label, form) in enumerate(zip(result.labels, result.closed_form)):
        known = (
            form is not None and result.value is not None and (form.is_Integer or (form.is_Rational and form.q > 1000))
        )
        if form is not None and not known:
            name = typesetting.name("V", "" if label == "T" else f"{i}{i}")
            blocks.append(Paragraph(("In closed form, ", name + Math(" = ", " = ") + closed(form), ".")))
    return blocks


def _of_curve(result: Derivation, full: bool) -> list[Block]:
    assert result.grid is not None and result.value is not None
    variances = [None] * len(result.grid) if result.covariance is None else result.covariance.diagonal()
    digits = int(min(7, max(3, -math.log10((result.error or 0) + 1e-16))))
    rows = [
        [figure(result.grid[j]), figure(result.value[j], digits), figure(variances[j], digits)]
        for j in some_points(len(result.grid), full)
    ]
    blocks: list[Block] = [
        Heading("Under this law"),
        Table((str(result.index), "value", "asymptotic variance"), rows, 0),
    ]
    if len(rows) < len(result.grid):
        blocks.append(
            Paragraph((f"These are {len(rows)} of the {len(result.grid)} points. --steps and --json give all.",))
        )
    for form in filter(None, result.closed_form):
        shown = result._presentation
        left = shown.variance[0].text.partition(" = ")[0], shown.variance[0].latex.partition(" = ")[0]
        blocks.append(Paragraph(("In closed form, ", Math(*left) + Math(" = ", " = ") + closed(form, shown.twin), ".")))
    if (band := result.band) is not None:
        scope = "the listed points" if band.critical == band.on_grid else "the whole range"
        blocks.append(Paragraph((
            f"Over {scope}, the {100 * band.level:.6g}% point of sup |G| is {with_error(band.critical, band.error)}, "
            "where G is the Gaussian limit of √n·(Tₙ − T). A band is Tₙ ± that/√n.",
        )))  # fmt: skip
    return blocks + [Paragraph((note,)) for note in result.notes]


def _of_limit(limit: Limit) -> Block:
    lead, rate = ("Second-order delta method: ", ", at rate n, not √n") if limit.rate == "n" else ("", "")
    critical = with_error(limit.critical, limit.error) if limit.error else figure(limit.critical, 5)
    return Paragraph(
        (f"{lead}{limit.rate}·(Tₙ − T) converges to {limit}{rate}. Its {100 * limit.level:.6g}% point is {critical}.",)
    )


def numbers(result: Derivation, full: bool = False) -> list[Block]:
    if result.index is not None and result.value is not None:
        return _of_curve(result, full)
    if result.value is None:
        tried: list[Block] = (
            [Heading("Cases checked"), Items([(case,) for case in result.cases])] if result.cases else []
        )
        return [*_closed_forms(result), *tried, *(Paragraph((note,)) for note in result.notes if tried)]
    labels, blocks = result.labels, list[Block]([Heading("Under this law")])
    # No more digits than the error estimate supports. A non-regular case has none, and gets few.
    error = 1e-5 if result.error is None else result.error
    digits = int(min(10, max(3, -math.log10(error + 1e-16)))) if math.isfinite(error) else 3
    # The error is relative to the spread, so a value far from zero has that many more digits.
    spreads = result.value if result.covariance is None else result.covariance.diagonal() ** 0.5
    extra = [
        int(math.log10(abs(x / sd))) if sd and 1 < abs(x / sd) < math.inf else 0 for x, sd in zip(result.value, spreads)
    ]
    headers, columns = (
        ["", "value"],
        [labels, [figure(x, min(15, digits + more)) for x, more in zip(result.value, extra)]],
    )
    if result.covariance is not None:
        headers.append("asymptotic variance")
        columns.append([figure(x, digits) for x in result.covariance.diagonal()])
    if result.independent_covariance is not None:
        headers.append("if rows were i.i.d.")
        columns.append([figure(x, digits) for x in result.independent_covariance.diagonal()])
    if (at := result.influence_at) is not None:
        place = ", ".join(f"{name} = {value:g}" for name, value in at.point.items())
        headers += [f"IF at {place}", "by autodiff"]
        columns += [[figure(x, digits) for x in at.symbolic], [figure(x, digits) for x in at.autodiff]]
    blocks.append(Table(headers, list(zip(*columns))))
    blocks += _closed_forms(result)
    if result.covariance is not None and 1 < len(labels) <= 9:
        rows = [[label, *(figure(x, 5) for x in row)] for label, row in zip(labels, result.covariance)]
        blocks += [Heading("Asymptotic covariance"), Table(("", *labels), rows)]
    if result.limit is not None:
        blocks.append(_of_limit(result.limit))
    return blocks + [Paragraph((note,)) for note in result.notes]


def outline(result: Derivation, full: bool) -> list[Block]:
    blocks = [
        banner(result.verdict, result.cause, result.explanation),
        subject(result.formula, result.law, *weighting(result), *assumed(result.assumed)),
        *formulas(result, full),
        *numbers(result, full),
    ]
    return blocks + (table_of(result.checks) if full and result.checks else [])
