"""Write an outline as HTML. Every string passes through `escape` or `mathml`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import assert_never

from theorycheck.language.typesetting import Math, Sentence
from theorycheck.report import blocks as b
from theorycheck.report.mathml import escape, mathml

# A cell longer than this is prose, and its table is laid out as cards on a narrow screen.
_PROSE = 60
_TONES = {verdict: f"tc-{verdict}" for verdict in ("confirmed", "refuted", "inconclusive", "non-regular")}
_TONES |= {"as expected": "tc-confirmed", "unexpected": "tc-refuted", "partial": "tc-inconclusive"}


def _tone(word: str) -> str:
    """The class that colours a verdict, taken from the fixed list and never from the text."""
    return _TONES.get(word.partition(" (")[0], "")


def _sentence(sentence: Sentence) -> str:
    return "".join(mathml(part) if isinstance(part, Math) else escape(part) for part in sentence)


def _table(headers: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int) -> str:
    def kind(column: int, cell: str) -> str:
        return "tc-number" if column >= text_columns else "tc-prose" if len(cell) > _PROSE else _tone(cell)

    head = "".join(f'<th scope="col" class="{kind(i, "")}">{escape(cell)}</th>' for i, cell in enumerate(headers))
    body = "".join(
        "<tr>"
        + "".join(
            f'<td class="{kind(i, cell)}" data-label="{escape(header)}">{escape(cell)}</td>'
            for i, (header, cell) in enumerate(zip(headers, row))
        )
        + "</tr>\n"
        for row in rows
    )
    cards = ' class="tc-cards"' * any(len(cell) > _PROSE for row in rows for cell in row)
    return f'<div class="tc-scroll"><table{cards}><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'


def _block(block: b.Block) -> str:
    match block:
        case b.Banner(word, reason):
            return f'<div class="tc-banner {_tone(word)}"><strong>{escape(word)}</strong><p>{escape(reason)}</p></div>'
        case b.Heading(text):
            return f"<h2>{escape(text)}</h2>"
        case b.Paragraph(sentence):
            return f'<p class="tc-scroll">{_sentence(sentence)}</p>'
        case b.Caution(text):
            return f'<p class="tc-caution"><strong>Warning.</strong> {escape(text)}</p>'
        case b.Equations(lines):
            return "\n".join(f'<div class="tc-equation tc-scroll">{mathml(line, display=True)}</div>' for line in lines)
        case b.Items(sentences, numbered):
            items = "\n".join(f'<li><div class="tc-scroll">{_sentence(one)}</div></li>' for one in sentences)
            return f"<ol>{items}</ol>" if numbered else f"<ul>{items}</ul>"
        case b.Facts(pairs, code):
            facts = "\n".join(
                f"<dt>{escape(label)}</dt>"
                + (f"<dd><code>{escape(value)}</code></dd>" if label in code else f"<dd>{escape(value)}</dd>")
                for label, value in pairs
            )
            return f"<dl>{facts}</dl>"
        case b.Table(headers, rows, text_columns):
            return _table(headers, rows, text_columns)
    assert_never(block)


def markup(outline: Iterable[b.Block]) -> str:
    return "\n".join(map(_block, outline))
