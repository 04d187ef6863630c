"""Break a LaTeX formula into lines. Widths are estimates in em, on the generous side.

TeX cannot break inside \\left…\\right, a fraction or a root, so one that is wider than a line is rewritten with plain
brackets. Each break is then put at the least deeply nested + or − that leaves the line reasonably full.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

_TOKEN = re.compile(r"\\(?:begin|end)\{pmatrix\}|\\(?:left|right)[()\[\]|]|\\[A-Za-z]+|\\.|.", re.DOTALL)
_RELATIONS = ("=", "<", ">", r"\le", r"\ge", r"\ne", r"\mid")
_WIDTHS = {
    **dict.fromkeys(_RELATIONS, 1.35), **dict.fromkeys(("+", "-", r"\otimes", r"\int", r"\quad"), 1.25),
    **dict.fromkeys("()[]|',.", 0.4), **dict.fromkeys("mwMW", 1.05), r"\,": 0.17, "\\ ": 0.35, " ": 0.0, "&": 1.0,
    r"\det": 1.7, r"\sum": 1.7,
}  # fmt: skip
_FONTS = (r"\mathrm", r"\mathbf", r"\operatorname")
_ARGUMENTS = {r"\frac": 2, r"\sqrt": 1, r"\text": 1, "^": 1, "_": 1, **dict.fromkeys(_FONTS, 1)}
_MATRIX = r"\begin{pmatrix}"
_SCRIPT = 0.8
# How bad a break is, on top of its depth in brackets.
_SIGN, _RELATION, _FACTOR, _ANYWHERE = 0.0, 0.5, 1.5, 50.0


@dataclass(frozen=True)
class _Box:
    """A token, with its arguments or with what it encloses."""

    head: str
    latex: str
    parts: tuple[tuple[_Box, ...], ...] = ()
    tail: str = ""

    @property
    def width(self) -> float:
        inner = [_width(part) for part in self.parts]
        if self.head == r"\frac":
            return max(inner) + 0.3
        if self.head in ("^", "_"):
            return _SCRIPT * inner[0] + 0.05
        if self.head == r"\text":
            return inner[0] + 0.35 * self.latex.count(" ")
        if self.head == _MATRIX:
            columns = zip(*(_split(row, "&") for row in _split(self.parts[0], r"\\")))
            return 1.0 + sum(max(map(_width, column)) + 1.0 for column in columns)
        if inner:
            return inner[0] + (1.4 if self.head.startswith(r"\left") else 1.0 if self.head == r"\sqrt" else 0.0)
        return _WIDTHS.get(self.head, 0.85 if self.head.lstrip("\\")[:1].isupper() else 0.58)


def _width(boxes: tuple[_Box, ...]) -> float:
    return sum(box.width for box in boxes)


def _nesting(box: _Box) -> int:
    return (box.head in ("(", "[", r"\{")) - (box.head in (")", "]", r"\}"))


def _split(boxes: tuple[_Box, ...], separator: str) -> list[tuple[_Box, ...]]:
    cuts = [-1, *(i for i, box in enumerate(boxes) if box.head == separator), len(boxes)]
    return [boxes[start + 1 : end] for start, end in zip(cuts, cuts[1:])]


def _parse(latex: str) -> tuple[_Box, ...]:
    tokens, position = _TOKEN.findall(latex), 0

    def sequence() -> tuple[_Box, ...]:
        boxes = []
        while position < len(tokens) and not re.fullmatch(r"\}|\\right\W|\\end\{.*", tokens[position]):
            boxes.append(box())
        return tuple(boxes)

    def box() -> _Box:
        nonlocal position
        start, head, tail = position, tokens[position], ""
        position += 1
        if re.fullmatch(r"\{|\\left\W|\\begin\{.*", head):
            parts: tuple[tuple[_Box, ...], ...] = (sequence(),)
            tail, position = tokens[position], position + 1
        else:
            arguments = [box() for _ in range(_ARGUMENTS.get(head, 0))]
            parts = tuple(item.parts[0] if item.head == "{" else (item,) for item in arguments)
        return _Box(head, "".join(tokens[start:position]), parts, tail)

    return sequence()


@dataclass(frozen=True)
class _Piece:
    """What stays on one line. `penalty` is for a break just before it."""

    latex: str
    width: float
    penalty: float


def _pieces(boxes: tuple[_Box, ...], room: float, depth: int = 0) -> Iterator[_Piece]:
    previous = None
    for box in boxes:
        if box.head in ("+", "-") and previous not in (None, *_RELATIONS, ",", "\\ ", "(", "[", r"\{"):
            penalty = _SIGN
        elif box.head in _RELATIONS or previous in ("\\ ", r"\quad"):
            penalty = _RELATION if box.head in _RELATIONS else -_RELATION
        elif box.head in ("^", "_", "'", " ", ",", ".", "\\ ", r"\,") or previous is None:
            penalty = float("inf")
        else:
            penalty = _FACTOR if previous in (r"\,", ",") else _ANYWHERE
        inner = list(_opened(box, room, depth + 1)) if box.width > room else [_Piece(box.latex, box.width, 0)]
        times = r"\allowbreak " if penalty == _FACTOR and previous == r"\," else ""
        yield _Piece(times + inner[0].latex, inner[0].width, depth + penalty)
        yield from inner[1:]
        depth += _nesting(box)
        previous = previous if box.head == " " else box.head


def _opened(box: _Box, room: float, depth: int) -> Iterator[_Piece]:
    """A box that is too wide, in a form that can be broken."""

    def enclosed(left: str, boxes: tuple[_Box, ...], right: str, penalty: float = float("inf")) -> Iterator[_Piece]:
        yield _Piece(left, 0.7 * left.count("\\"), penalty)
        yield from _pieces(boxes, room, depth)
        yield _Piece(right, 0.7 * right.count("\\") + 1.3 * right.count("^"), float("inf"))

    if box.head == r"\frac":
        yield from enclosed(r"\Bigl(", box.parts[0], r"\Bigr)")
        yield from enclosed(r"\Big/\Bigl(", box.parts[1], r"\Bigr)", depth - 1 + _RELATION)
    elif box.head == r"\sqrt":
        yield from enclosed(r"\operatorname{sqrt}\Bigl(", box.parts[0], r"\Bigr)")
    elif box.head in ("^", "_"):
        yield from enclosed(r"\mathbin{\uparrow}\Bigl(" if box.head == "^" else r"\Bigl[", box.parts[0],
                            r"\Bigr)" if box.head == "^" else r"\Bigr]")  # fmt: skip
    elif box.head == r"\text":
        for run in re.findall(r"(?:\$[^$]*\$|\\[a-z]+\{\}|\\.|.){1,8}", box.latex[len(r"\text{") : -1]):
            yield _Piece(rf"\text{{{run}}}", width(rf"\text{{{run}}}"), depth + _FACTOR)
    elif box.head == _MATRIX:
        # Row by row, with semicolons between the rows.
        marks = {"&": _parse(r",\ "), r"\\": _parse(r";\quad ")}
        yield from enclosed(
            r"\Bigl[", tuple(b for item in box.parts[0] for b in marks.get(item.head, (item,))), r"\Bigr]"
        )
    elif box.head.startswith(r"\left"):
        yield from enclosed(rf"\Bigl{box.head[-1]}", box.parts[0], rf"\Bigr{box.tail[-1]}")
    elif box.head == "{":
        yield from _pieces(box.parts[0], room, depth - 1)
        # An exponent that follows must not meet a script of the last piece.
        yield _Piece("{}", 0, float("inf"))
    else:
        yield _Piece(box.latex, box.width, 0)


def width(latex: str) -> float:
    return _width(_parse(latex))


def listed(latex: str) -> list[str]:
    """The items of a list of formulas, each with its comma."""
    items, depth = [""], 0
    for box in _parse(latex):
        depth += _nesting(box)
        if box.head == "\\ " and depth == 0 and items[-1].endswith(","):
            items.append("")
        else:
            items[-1] += box.latex
    return items if all("=" in item for item in items) else [latex]


def lines(latex: str, room: float) -> list[str]:
    """The formula in lines of at most `room`. A line that continues a product starts with ×."""
    pieces, found = list(_pieces(_parse(latex), room - 5)), []
    while pieces:
        used, end, costs = 0.0, len(pieces), {}
        for i, piece in enumerate(pieces):
            if i:
                costs[i] = piece.penalty + 4 * max(0.0, 0.3 - used / room) / 0.3 - 0.1 * used / room
            used += piece.width
            if used > room and costs:
                end = min(reversed(costs), key=costs.__getitem__)
                break
        line = "".join(piece.latex for piece in pieces[:end]).strip(" ")
        line = re.sub(r"^\\allowbreak ", r"\\times ", line).replace(r"\allowbreak ", "")
        found.append(line + " " * (len(re.findall(r"\\*$", line)[0]) % 2))
        pieces = pieces[end:]
    return found
