"""Mathematics in two forms at once: Unicode for the terminal, and LaTeX. Users' names stay text in both."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from theorycheck.language.lags import read_name

_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau phi chi psi omega "
    "Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
GREEK = {
    name: unicodedata.lookup(
        f"GREEK {'CAPITAL' if name[0].isupper() else 'SMALL'} LETTER {name.upper().replace('MBDA', 'MDA')}"
    )
    for name in _GREEK_NAMES.split()
}
_COMMANDS = {letter: f"\\{name}" for name, letter in GREEK.items()}
_SYMBOLS = {
    **_COMMANDS, "≤": r"\le", "≥": r"\ge", "≠": r"\ne", "−": "-", "×": r"\times", "·": r"\cdot", "…": r"\ldots",
    "<": "<", ">": ">", "|": "|", "√": r"\surd", "²": "{}^2", "½": r"\frac12", "±": r"\pm", "∞": r"\infty", "′": "'",
}  # fmt: skip
_SPECIAL = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}", "`": r"\textasciigrave{}",
    '"': "''", "–": "--", "’": "'",
}  # fmt: skip
SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
# TeX breaks lines only outside fractions, roots, scripts and stretched brackets. So a formula with more symbols than
# this, which might not fit on a line, is written without them.
WIDE = 37


@dataclass(frozen=True)
class Math:
    text: str
    latex: str

    def __str__(self) -> str:
        return self.text

    def __add__(self, other: Math) -> Math:
        return Math(self.text + other.text, self.latex + other.latex)

    def join(self, items: Sequence[Math]) -> Math:
        return Math(self.text.join(item.text for item in items), self.latex.join(item.latex for item in items))


# Prose with mathematics in it.
Sentence = tuple[str | Math, ...]


def plain(sentence: Sentence) -> str:
    return "".join(map(str, sentence))


def is_wide(latex: str, glyphs: int = WIDE) -> bool:
    """Whether a formula has more symbols than this, counting a command as one."""
    return (
        len(
            re.sub(
                r"\\(left|right|mathrm|mathbf|operatorname|text|frac|allowbreak)|[{}^_ ]|\\[, ]|(?<=\\[A-Za-z])[a-z]+",
                "",
                latex,
            ).replace("\\", "")
        )
        > glyphs
    )


def escape_latex(text: str) -> str:
    """Text for LaTeX's text mode. What pdfLaTeX has no glyph for is written as its code point."""

    def one(character: str) -> str:
        if character in _SYMBOLS:
            return f"${_SYMBOLS[character]}$"
        latin = "À" <= character <= "ÿ" and character not in "ÐÞðþ÷"
        if character in _SPECIAL or latin or " " <= character <= "~":
            return _SPECIAL.get(character, character)
        return " " if character.isspace() else f"U+{ord(character):04X}"

    return "".join(map(one, text))


def _words(text: str) -> str:
    """Upright text, in pieces between which a line may break."""
    return r"\allowbreak ".join(rf"\text{{{escape_latex(text[i : i + 20])}}}" for i in range(0, len(text), 20))


def name(word: str, subscript: str = "") -> Math:
    """A name as mathematics: alpha is α, x1 is x₁, R[0,1] is R₀₁, and a longer word is upright text."""
    if (series := read_name(word))[1]:
        now, back = name(series[0], subscript), str(series[1])
        return Math(f"{now.text}₋{back.translate(SUBSCRIPTS)}", f"{{{now.latex}}}_{{-{back}}}")
    if not subscript and (found := re.fullmatch(r"([^\W\d_]+)(?:_?([0-9]+)|\[([0-9,]+)\])", word)):
        indices = (found[2] or found[3]).split(",")
        word, subscript = found[1], ("" if max(map(len, indices)) == 1 else ",").join(indices)
    elif (found := re.fullmatch(r"([^\W\d_]+)_?([0-9]+)", word)) and re.fullmatch("[0-9,]+", subscript):
        word, subscript = found[1], f"{found[2]},{subscript}"
    letter = GREEK.get(word, word)
    latex = _COMMANDS.get(letter) or (word if re.fullmatch("[A-Za-z]", word) else _words(word))
    text = "".join(c if c.isprintable() else "?" for c in letter)
    text = text if re.fullmatch(r"[^\W\d]\w*", text) else f"`{text}`"
    if not subscript:
        return Math(text, latex)
    if re.fullmatch("[0-9,]+", subscript):
        return Math(text + subscript.translate(SUBSCRIPTS), f"{latex}_{{{subscript}}}")
    lower = subscript if re.fullmatch("[A-Za-z]{1,2}", subscript) else name(subscript).latex
    return Math(f"{text}_{subscript if subscript.isalnum() else name(subscript).text}", f"{latex}_{{{lower}}}")
