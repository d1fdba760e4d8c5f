"""Formulas as MathML, which browsers and notebooks set without a script."""

import re
from html import escape
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from statemodel.diagnostics import printable
from statemodel.engines.symbolic import terms
from statemodel.engines.symbolic.terms import Term
from statemodel.output.formulas.notation import ATOM, POWER, PRODUCT, Notation, split_fraction
from statemodel.output.markup import tag

# MathML is never broken across lines, so a longer term is set as text.
_WIDEST = 110


class MathNotation(Notation):
    """Names stay as they are typed, but for the subscript in `P1`."""

    times = '<mo lspace="0.1em" rspace="0.1em">·</mo>'

    def bracketed(self, text: str) -> str:
        return f"<mrow><mo>(</mo>{text}<mo>)</mo></mrow>"

    def symbol(self, name: str) -> str:
        if indexed := re.fullmatch(r"([^\W\d_])([0-9]+)", name):
            return f"<msub><mi>{indexed[1]}</mi><mn>{indexed[2]}</mn></msub>"
        return f"<mi>{escape(printable(name))}</mi>"

    def integer(self, value: int) -> str:
        return f"<mn>{super().integer(value)}</mn>"

    def decimal(self, digits: str) -> tuple[str, int]:
        mantissa, _, exponent = digits.replace("-", "−").partition("e")
        scale = f"{self.times}<msup><mn>10</mn><mn>{exponent}</mn></msup>" * bool(exponent)
        return f"<mn>{mantissa}</mn>{scale}", PRODUCT if exponent else ATOM

    def call(self, name: str, arguments: tuple[Term, ...]) -> tuple[str, int]:
        inside = "<mo>,</mo>".join(map(self.text, arguments))
        if name in ("sqrt", "infinity"):
            return f"<msqrt>{inside}</msqrt>" if arguments else "<mi>∞</mi>", ATOM
        return self.symbol(name) + self.bracketed(inside), POWER

    def power(self, base: Term, exponent: Term) -> str:
        return f"<msup><mrow>{self.text(base, ATOM)}</mrow><mrow>{self.text(exponent)}</mrow></msup>"

    def fraction(self, above: list[Term], below: list[Term]) -> str:
        top, bottom = (self.text(side[0]) if len(side) == 1 else self.product(side) for side in (above, below))
        return f"<mfrac><mrow>{top}</mrow><mrow>{bottom}</mrow></mfrac>"

    def sum(self, signed: list[tuple[str, str]]) -> str:
        texts = [f"<mo>{sign.replace('-', '−')}</mo>{text}" for sign, text in signed]
        return "<mrow>" + "".join(texts).removeprefix("<mo>+</mo>") + "</mrow>"


def equation(left: str, right: Term, relation: str = "=") -> Element:
    """`left` is MathML. Each term of a sum stands alone, so that lines can break between them."""
    notation, pieces = MathNotation(), [_math(f"{left}<mo>{relation}</mo>")]
    for number, part in enumerate(right.parts if right.kind == "+" else [right]):
        sign, size = ("−", terms.negative(part)) if terms.is_negative(part) else ("+" * bool(number), part)
        if _width(size) > _WIDEST:
            pieces.append(tag("code", f"{sign} {Notation().text(size, PRODUCT)}".strip()))
        else:
            form = "infix" if number else "prefix"
            pieces.append(_math(f'<mo form="{form}">{sign}</mo>' * bool(sign) + notation.text(size, PRODUCT)))
        pieces[-2].tail = " "
    return tag("div", *pieces, class_="equation")


def _width(term: Term) -> int:
    return max(len(Notation().product(side)) for side in split_fraction(term))


def _math(content: str) -> Element:
    return ElementTree.fromstring(f'<math displaystyle="true">{content}</math>')
