"""Brackets, products, fractions and powers as a paper sets them, in Unicode or in LaTeX."""

from __future__ import annotations

import sympy as sp

from theorycheck.language.printing import ATOM, POWER, Printer
from theorycheck.language.typesetting import SUPERSCRIPTS, is_wide


class Typesetter(Printer):
    tex: bool

    def decimal(self, number: sp.Rational) -> str | None:
        """Tenths and hundredths stay decimals, and sixteenths stay fractions."""
        return super().decimal(number) if number.q % 5 == 0 else None

    def letter(self, letter: str) -> str:
        return self.either(letter, rf"\mathrm{{{letter}}}")

    def word(self, word: str) -> str:
        return self.either(word, rf"\operatorname{{{word}}}")

    def either(self, text: str, latex: str) -> str:
        return latex if self.tex else text

    def infinity(self) -> str:
        return self.either("∞", r"\infty")

    def enclosed(self, text: str, left: str = "(", right: str = ")") -> str:
        if not self.tex:
            return left + text + right
        return rf"\Bigl{left}{text}\Bigr{right}" if is_wide(text) else rf"\left{left}{text}\right{right}"

    def brackets(self, text: str) -> str:
        return self.enclosed(text)

    def times(self, factors: list[str]) -> str:
        between = self.either(" ", r"\,\allowbreak " if is_wide("".join(factors)) else r"\,")
        # A number must not run into the 1 of an indicator.
        if len(factors) > 1 and factors[0].replace(".", "").isdecimal() and factors[1].startswith("1{"):
            factors = [f"{factors[0]}·{factors[1]}", *factors[2:]]
        return between.join(factors)

    def fraction(self, above: list[sp.Expr], below: list[sp.Expr]) -> str:
        if not self.tex:
            return "½" if (above, below) == ([], [2]) else super().fraction(above, below)
        top, bottom = (self.show(side[0]) if len(side) == 1 else self.product(side) for side in (above, below))
        if is_wide(top) or is_wide(bottom):
            return super().fraction(above, below).replace("/", r"/\allowbreak ")
        return rf"\frac{{{top}}}{{{bottom}}}"

    def raised(self, base: str, exponent: sp.Expr) -> tuple[str, int]:
        if exponent == 1:
            return base, ATOM
        if self.tex:
            halves = exponent.is_Rational and exponent.q == 2
            if is_wide(script := str(exponent) if halves else self.show(exponent)):
                return rf"{base}\mathbin{{\uparrow}}{self.brackets(script)}", POWER
            return (f"{base}{{}}^{{{script}}}" if is_wide(base) else f"{{{base}}}^{{{script}}}"), POWER
        return base + (
            str(exponent).translate(SUPERSCRIPTS) if exponent.is_Integer else f"^{self.show(exponent, ATOM)}"
        ), POWER
