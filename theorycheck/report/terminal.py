"""Write an outline to the terminal."""

from __future__ import annotations

import io
import itertools
import re
import textwrap
from collections.abc import Iterable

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


def _broken(equation: str, width: int) -> list[str]:
    """Break a long equation only between its outermost terms."""
    depth, cuts = 0, [0]
    for i, character in enumerate(equation):
        depth += (character in "([{") - (character in ")]}")
        cuts += [i] * (depth == 0 and equation[i : i + 3] in (" + ", " − "))
    lines = [""]
    for start, end in itertools.pairwise([*cuts, len(equation)]):
        if lines[-1] and len(lines[-1]) + end - start > width:
            lines.append("   ")
        lines[-1] += equation[start:end]
    return lines


def write(outline: Iterable[b.Block], console: Console) -> None:
    with console.capture() as captured:
        _write(outline, console)
    # Rich pads lines with spaces, which would end up in files and in copied text.
    console.file.write(re.sub(r" +$", "", captured.get(), flags=re.MULTILINE))


def _write(outline: Iterable[b.Block], console: Console) -> None:
    for block in outline:
        match block:
            case b.Banner(word, reason):
                console.print(
                    literal(word.upper(), _STYLES.get(word.split()[0], "bold")) + literal(f"  {reason}"), end="\n\n"
                )
            case b.Heading(title):
                console.print(literal(f"\n{title}", "bold"))
            case b.Paragraph(sentence):
                console.print(
                    literal(textwrap.fill(plain(sentence), console.width, initial_indent="  ", subsequent_indent="  "))
                )
            case b.Caution(warning):
                console.print(literal("Warning: ", "bold yellow") + literal(warning))
            case b.Equations(lines):
                for line in (piece for equation in lines for piece in _broken(equation.text, console.width - 2)):
                    console.print(literal(f"  {line}"), soft_wrap=True)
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


def text(outline: Iterable[b.Block]) -> str:
    buffer = io.StringIO()
    write(outline, Console(file=buffer, width=110, force_jupyter=False, color_system=None))
    return buffer.getvalue().rstrip()
