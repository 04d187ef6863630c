"""What is shown of a study and of its claims."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from theorycheck.exact.display import formulas
from theorycheck.language.typesetting import Math
from theorycheck.report.blocks import Banner, Block, Caution, Equations, Facts, Heading, Items, Paragraph, Table, figure

if TYPE_CHECKING:
    from theorycheck.studies.outcomes import ClaimResult, Derived, Finding, StudyResult, Tabulated


def _with_cause(verdict: str, cause: str | None) -> str:
    return f"{verdict} ({cause})" if cause else verdict


def _cell(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{name} = {_cell(item)}" for name, item in value.items())
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_cell, value))}]"
    return figure(value) if isinstance(value, float) else str(value)


def _finding(finding: Finding, with_subject: bool) -> list[Block]:
    pairs = [(finding.kind, " ".join(finding.subject.replace("\n", "; ").split()))] * with_subject
    blocks: list[Block] = [Paragraph((f"{finding.verdict.capitalize()} ({finding.method}). {finding.evidence}",))]
    example = finding.counterexample or {}
    if "command" in example:
        names = ("parameters", "entry", "point", "claimed", "true", "autodiff")
        pairs += [(name.capitalize(), _cell(example[name])) for name in names if example[name] not in (None, {}, "T")]
        pairs += [("Diagnosis", finding.diagnosis or "none"), ("Reproduce", example["command"])]
    return blocks + [Facts(pairs, (finding.kind, "Reproduce"))] * bool(pairs)


def _evidence(result: ClaimResult, full: bool) -> list[Block]:
    # Parts that fail for one reason, such as a crash in what they share, are shown once.
    deciding = {finding.evidence: finding for finding in result.findings if finding.verdict == result.verdict}
    shown = result.findings if full else deciding.values()
    statement = result.statement + (f" [{result.source}]" if result.source else "")
    return [Paragraph((statement,)), *(block for finding in shown for block in _finding(finding, full))]


def claim(result: ClaimResult, full: bool) -> list[Block]:
    expected = _with_cause(result.expected, result.expected_cause)
    reason = f"{result.id}: " + ("as expected." if result.as_expected else f"expected to be {expected}.")
    again = [Facts([("Repeat", result.command)], ("Repeat",))] * bool(result.command)
    return [Banner(_with_cause(result.verdict, result.cause), reason), *_evidence(result, True), *again]


def _banner(result: StudyResult) -> Banner:
    counts = Counter(one.verdict for one in result.claims.values())
    tally = ", ".join(f"{count} {verdict}" for verdict, count in counts.items())
    if result.partial:
        return Banner("partial", f"The run was stopped. Claims done so far: {tally or 'none'}.")
    if result.surprises:
        names = ", ".join(one.id for one in result.surprises)
        word = "unexpected" if result.status == 1 else "inconclusive"
        return Banner(word, f"Not as the study expects: {names}. In all: {tally}.")
    if result.errors:
        return Banner("inconclusive", f"These could not be made: {', '.join(result.errors)}.")
    if not result.claims:
        return Banner("derived", "No claim was run.")
    return Banner("as expected", f"Every claim got the verdict that the study expects: {tally}.")


def _table(table: Tabulated) -> list[Block]:
    words = [all(isinstance(row[i], str) for row in table.rows) for i in range(len(table.headers))]
    rows = [[figure(cell, 4) if isinstance(cell, float) else _cell(cell) for cell in row] for row in table.rows]
    return [Heading(table.title), Table(table.headers, rows, [*words, False].index(False))]


def _derived(id: str, derived: Derived, full: bool) -> list[Block]:
    heading = Heading(f"Derivation {id}: {derived.title}")
    if isinstance(derived.result, Math):
        words = f"The differential of {derived.formula} acts on the stacked columns of a direction by"
        return [heading, Paragraph((words,)), Equations([Math("J = ", "J = ") + derived.result])]
    return [heading, Facts([("Formula", derived.formula)], ("Formula",)), *formulas(derived.result, full)]


def study(result: StudyResult, full: bool) -> list[Block]:
    about = [("Study", result.title), ("Source", result.source), ("Seed", str(result.seed))]
    blocks: list[Block] = [_banner(result), Facts([pair for pair in about if pair[1]])]
    if result.partial:
        blocks.append(Caution("Partial result: the run was stopped, and the other claims were not checked."))
    blocks += [Caution(f"The {name} could not be made. {error}") for name, error in result.errors.items()]
    rows = [
        (one.id, "crashed" if one.error else _with_cause(one.verdict, one.cause),
         "yes" if one.as_expected else f"no: {_with_cause(one.expected, one.expected_cause)}", one.source)
        for one in result.claims.values()
    ]  # fmt: skip
    blocks += [Table(("claim", "verdict", "expected", "source"), rows, 4)] * bool(rows)
    for one in result.claims.values():
        if full or one.verdict != "confirmed" or not one.as_expected:
            blocks += [Heading(f"{one.id}: {_with_cause(one.verdict, one.cause)}"), *_evidence(one, full)]
    for table in result.tables.values():
        blocks += _table(table)
    if result.not_checked:
        items = [
            (f"{id}: {one.statement}{f' [{one.source}]' * bool(one.source)} {one.reason}",)
            for id, one in result.not_checked.items()
        ]
        blocks += [Heading("Not checked"), Items(items)]
    if full or not result.claims:
        for id, derived in result.derivations.items():
            blocks += _derived(id, derived, full)
    elif result.derivations:
        listed = [(f"{id}: {derived.title}",) for id, derived in result.derivations.items()]
        blocks += [Heading("Derivations (--derivations shows them, --export writes them)"), Items(listed)]
    return blocks
