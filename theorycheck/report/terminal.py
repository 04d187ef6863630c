"""Write an outline to the terminal."""

from __future__ import annotations

import io
import re
from collections.abc import Iterable
from typing import Any

from rich import box
from rich.console import Console
from rich.padding import Padding
from rich.table import Table as Grid
from rich.text import Text

from theorycheck.language.typesetting import plain
from theorycheck.report import blocks as b

_STYLES = {
    "confirmed": "bold green",
    "refuted": "bold red",
    "inconclusive": "bold yellow",
    "non-regular": "bold magenta",
}


def literal(text: str, style: str = "") -> Text:
    """Text that can be taken neither for Rich's markup nor for the terminal's escape codes."""
    return Text(re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text), style=style)


def write(outline: Iterable[b.Block], console: Console) -> None:
    for block in outline:
        match block:
            case b.Banner(word, reason):
                console.print(
                    literal(word.upper(), _STYLES.get(word.split()[0], "bold")) + literal(f"  {reason}"), end="\n\n"
                )
            case b.Heading(title):
                console.print(literal(f"\n{title}", "bold"))
            case b.Paragraph(sentence):
                console.print(Padding(literal(plain(sentence)), (0, 0, 0, 2), expand=False))
            case b.Caution(warning):
                console.print(literal("Warning: ", "bold yellow") + literal(warning))
            case b.Equations(lines):
                for line in lines:
                    console.print(Padding(literal(line.text), (0, 0, 0, 2), expand=False))
            case b.Items(sentences, numbered):
                grid = Grid.grid(padding=(0, 1))
                for number, sentence in enumerate(sentences, 1):
                    grid.add_row(f"  {number}." if numbered else "  •", literal(plain(sentence)))
                console.print(grid)
            case b.Facts(pairs):
                width = max(len(label) for label, _ in pairs) + 2
                for label, value in pairs:
                    # Not wrapped, so that a command can be copied.
                    console.print(literal(label.ljust(width), "dim") + literal(value), soft_wrap=True)
            case b.Table(headers, rows, text_columns):
                grid = Grid(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
                for i, header in enumerate(headers):
                    grid.add_column(literal(header), justify="left" if i < text_columns else "right", overflow="fold")
                for row in rows:
                    grid.add_row(*(literal(cell, _STYLES.get(cell, "")) for cell in row))
                console.print(Padding(grid, (1, 0, 0, 2), expand=False))


def text(result: Any, full: bool = False) -> str:
    buffer = io.StringIO()
    write(b.outline(result, full), Console(file=buffer, width=110, force_jupyter=False, color_system=None))
    return "\n".join(line.rstrip() for line in buffer.getvalue().splitlines())
