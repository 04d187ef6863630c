"""LaTeX to MathML, in pieces between which a line may break.

latex2mathml builds the tree, but it neither escapes nor unescapes what is inside \\text{…}, which is where users' names
are. So those words never reach it, and the tree is written out here, from a fixed list of elements and attributes.
"""

from __future__ import annotations

import html
import re
from collections.abc import Iterator, Sequence
from xml.etree.ElementTree import Element

from latex2mathml.converter import convert_to_element

from theorycheck.language.typesetting import Math, escape_latex

_ELEMENTS = frozenset(
    ("mrow", "mi", "mn", "mo", "mtext", "mspace", "mfrac", "msqrt", "mroot", "msub", "msup", "msubsup", "munder",
     "mover", "munderover", "mtable", "mtr", "mtd", "mstyle", "mpadded")
)  # fmt: skip
_ATTRIBUTES = frozenset(
    ("mathvariant", "stretchy", "fence", "form", "width", "accent", "lspace", "rspace", "minsize", "maxsize",
     "displaystyle", "scriptlevel", "linethickness", "movablelimits")
)  # fmt: skip
_BREAK_BEFORE = frozenset("+−=")
_DEPTH = {**dict.fromkeys("([{", 1), **dict.fromkeys(")]}", -1)}
# Browsers implement mathvariant="normal" alone; other variants are separate characters.
_BOLD_DIGITS = {ord("0") + digit: 0x1D7CE + digit for digit in range(10)}


def escape(text: str) -> str:
    """Text for an element or a quoted attribute. Control characters and lone surrogates have no place in HTML."""
    return html.escape(re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]", " ", text))


def _without_words(math: Math) -> tuple[str, list[str]]:
    """The LaTeX with a number in each \\text{…}, and the words that the numbers stand for, as they were typed."""
    typed = {"``": '"'} | {escape_latex(c): c for c in sorted(set(math.text), reverse=True)}
    spelled = re.compile("|".join(map(re.escape, sorted(typed, key=len, reverse=True))))
    kept, words, depth = [], list[str](), 0
    for token in re.findall(r"\\text\{|\\.|.", math.latex, re.DOTALL):
        if depth:
            depth += token.endswith("{") * (token != r"\{") - (token == "}")
            words[-1] += token * bool(depth)
        elif token == r"\text{":
            kept.append(rf"\text{{{len(words)}}}")
            words.append("")
            depth = 1
        else:
            kept.append(token)
    return "".join(kept), [spelled.sub(lambda found: typed[found[0]], word) for word in words]


def _content(element: Element) -> str:
    return html.unescape(element.text or "")


def _is_name(element: Element) -> bool:
    return element.tag == "mo" and _content(element).isalpha()


def _is_tall(element: Element) -> bool:
    return element.tag in ("mfrac", "mtable") or _content(element) in ("∫", "∑")


def _written(element: Element, words: Sequence[str]) -> str:
    tag, text, attributes = element.tag if element.tag in _ELEMENTS else "mrow", _content(element), dict(element.attrib)
    if tag == "mtext" and text.isdecimal():
        text = words[int(text)].replace(" ", "\N{NO-BREAK SPACE}")
    if attributes.get("mathvariant") == "bold":
        text = text.translate(_BOLD_DIGITS)
    if tag == "mo" and text in ("∞", "∂"):
        tag = "mi"
    elif tag == "msup" and _content(element[-1]) == "′":
        # The fonts' prime is raised already.
        tag = "mrow"
    elif len(element) > 1 and element[0].get("fence") and not any(map(_is_tall, element.iter())):
        # Stretched brackets are padded widely, which only something tall is worth.
        for bracket in (element[0], element[-1]):
            bracket.set("stretchy", "false")
    if _is_name(element):
        attributes |= {"lspace": "0", "rspace": "0.1em" if len(text) > 1 else "0"}
    elif tag == "mo" and text in "/′":
        attributes |= {"lspace": "0", "rspace": "0"}
    elif tag == "mi" and text.isupper() and "Α" <= text <= "Ω":
        attributes["mathvariant"] = "normal"
    shown = "".join(f' {name}="{escape(value)}"' for name, value in attributes.items() if name in _ATTRIBUTES)
    return f"<{tag}{shown}>{escape(text)}{''.join(_written(child, words) for child in element)}</{tag}>"


def _pieces(row: Sequence[Element]) -> Iterator[list[Element]]:
    """Split before +, − and =, and after a comma, outside all brackets. A sign stays with its term."""
    piece, depth = list[Element](), 0
    for element in row:
        symbol = _content(element) if element.tag in ("mo", "mi") else ""
        last = _content(piece[-1]) if piece else ""
        signed = bool(piece) and piece[-1].tag == "mo" and last not in _DEPTH
        if piece and not depth and symbol in _BREAK_BEFORE and not signed:
            element.set("form", "infix")
            yield piece
            piece = []
        elif piece and not depth and last == ",":
            yield piece
            piece = []
        elif signed and symbol == "−":
            element.set("form", "prefix")
        depth += _DEPTH.get(symbol, 0)
        piece.append(element)
    yield piece


def mathml(math: Math, display: bool = False) -> str:
    """One <math> for each term, since browsers do not break lines inside one."""
    latex, words = _without_words(math)
    if not latex.strip():
        return escape(math.text)
    # The converter leaves a single letter in \mathrm italic, and E for expectation must differ from a variable E.
    latex = re.sub(r"\\mathrm\{([A-Za-z])\}", r"\\operatorname{\1}", latex)
    latex = re.sub(r"\\Big[lr]|\\allowbreak ", "", latex)
    style = ' displaystyle="true"' * display
    return "<wbr>".join(
        f"<math{style}><mrow>{''.join(_written(element, words) for element in piece)}</mrow></math>"
        for piece in _pieces(list(convert_to_element(latex)[0]))
    )
