"""Formulas and text for pdfLaTeX. A model's text is escaped, and never reaches TeX as commands."""

import re
import textwrap
from collections import Counter
from collections.abc import Iterable
from itertools import pairwise

from statemodel.engines.symbolic.terms import Term
from statemodel.output.formulas.notation import ATOM, POWER, PRODUCT, Notation

_GREEK_NAMES = """alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon
    varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"""
_GREEK = dict(zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", _GREEK_NAMES.split(), strict=True))
_SPELT = {name.removeprefix("var"): name for name in _GREEK.values()} | {"lam": "lambda"} | _GREEK
_SIGNS = {"·": "cdot", "×": "times", "≤": "le", "≥": "ge", "≠": "ne", "≈": "approx", "±": "pm", "µ": "mu"}
_ESCAPES = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: rf"\ensuremath{{\{name}}}" for character, name in (_GREEK | _SIGNS).items()},
    **{"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}", "−": "--", "–": "--"},
    **{"—": "---", "[": "{[}", "]": "{]}", "“": "``", "”": "''", "’": "'", "…": r"\dots{}", "°": r"\textdegree{}"},
}
_TYPESET = re.compile(r"[ -~À-ÏÑ-ÖØ-Ýß-ïñ-öø-ýÿА-яЁёЄєІіЇїҐґ«»]")


def escaped(text: str) -> str:
    """A character that pdfLaTeX's fonts lack is shown by its code point."""
    return "".join(_ESCAPES.get(c) or (c if _TYPESET.match(c) else f"(U+{ord(c):04X})") for c in text)


def document(sections: Iterable[tuple[str, Iterable[str]]]) -> str:
    """Each section is a title in plain text, and paragraphs of LaTeX."""
    text = "\n\n".join(part for title, body in sections for part in [rf"\section*{{{escaped(title)}}}", *body])
    encoding = "T2A" if re.search("[Ѐ-ӿ]", text) else "T1"
    preamble = [
        r"\documentclass{article}",
        rf"\usepackage[{encoding}]{{fontenc}}",
        r"\usepackage[margin=2cm]{geometry}",
        r"\usepackage{amsmath,longtable}",
        r"\setcounter{MaxMatrixCols}{20}",
        r"\begin{document}",
        r"\raggedright\setlength{\parskip}{1ex}\setlength{\lineskip}{1ex}\setlength{\lineskiplimit}{1ex}",
    ]
    return "\n".join([*preamble, "", text, "", r"\end{document}", ""])


def displayed(mathematics: str) -> str:
    """Inline mathematics on a line of its own, since TeX breaks a long one across lines only there."""
    text = rf"\hangindent=3em $\displaystyle {mathematics}$"
    return "\n".join(textwrap.wrap(text, 120, break_long_words=False, break_on_hyphens=False))


def table(columns: str, rows: Iterable[Iterable[str]]) -> str:
    lines = [r"\relax " + " & ".join(row) + r" \\" for row in rows]
    return "\n".join([rf"\begin{{longtable}}[l]{{{columns}}}", *lines, r"\end{longtable}"])


class LatexNotation(Notation):
    def __init__(self, names: Iterable[str]) -> None:
        """Two names that would look alike, such as `lam` and `lambda`, are both set as they are typed."""
        typeset = {name: _typeset(name) for name in names}
        uses = Counter(typeset.values())
        self._names = {
            name: text if uses[text] == 1 else rf"\text{{{escaped(name)}}}" for name, text in typeset.items()
        }

    def bracketed(self, text: str) -> str:
        # Growing brackets cannot be broken across lines.
        return rf"\left({text}\right)" if r"\frac" in text and len(text) < 200 else f"({text})"

    def symbol(self, name: str) -> str:
        return self._names.get(name) or _typeset(name)

    def integer(self, value: int) -> str:
        return r"\allowbreak ".join(re.findall(".{1,40}", super().integer(value)))

    def decimal(self, digits: str) -> tuple[str, int]:
        mantissa, _, exponent = digits.partition("e")
        return (rf"{mantissa} \cdot 10^{{{exponent}}}", PRODUCT) if exponent else (digits, ATOM)

    def call(self, name: str, arguments: tuple[Term, ...]) -> tuple[str, int]:
        inside = ", ".join(map(self.text, arguments))
        if name == "exp" and len(inside) < 60 and r"\frac" not in inside:
            return rf"\mathrm{{e}}^{{{inside}}}", POWER
        if name in ("sqrt", "abs", "infinity"):
            return {"sqrt": rf"\sqrt{{{inside}}}", "abs": rf"\lvert {inside}\rvert", "infinity": r"\infty"}[name], ATOM
        function = "\\" + name if name in ("exp", "ln", "cos", "sin", "min", "max") else self.symbol(name)
        return function + self.bracketed(inside), POWER

    def power(self, base: Term, exponent: Term) -> str:
        return f"{self.text(base, ATOM)}^{{{self.text(exponent)}}}"

    def product(self, factors: list[Term]) -> str:
        texts = [self.text(factor, PRODUCT) for factor in factors]
        # A space alone would run two words, or two numbers, together.
        gaps = [
            r" \cdot " if b[0].isdigit() or a.startswith(r"\text") or b.startswith(r"\text") else r"\,"
            for a, b in pairwise(texts)
        ]
        return texts[0] + "".join(gap + text for gap, text in zip(gaps, texts[1:], strict=True))

    def fraction(self, above: list[Term], below: list[Term]) -> str:
        top, bottom = (self.text(side[0]) if len(side) == 1 else self.product(side) for side in (above, below))
        if max(len(top), len(bottom)) > 400 or "allowbreak" in top + bottom:
            return rf"({top})\allowbreak/({bottom})"
        return rf"\frac{{{top}}}{{{bottom}}}"


def _typeset(name: str) -> str:
    """`t_repair` and `mu2` get subscripts, and Greek letters their signs."""
    parts = re.fullmatch(r"([^_\d]+)(?:_(.+)|(\d+))?", name)
    if not parts or not (parts[1] in _SPELT or (len(parts[1]) == 1 and parts[1].isascii())):
        return rf"\text{{{escaped(name)}}}"
    head, tail = parts[1], parts[2] or parts[3]
    letter = "\\" + _SPELT[head] if head in _SPELT else head
    if not tail:
        return letter
    subscript = tail if tail.isascii() and tail.isdigit() else rf"\text{{{escaped(tail)}}}"
    return f"{letter}_{{{subscript}}}"
