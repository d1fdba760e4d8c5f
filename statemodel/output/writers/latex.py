"""Documents and formulas for pdfLaTeX. A model's text is escaped, and never reaches TeX as commands."""

import re
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import TextIO

from statemodel.engines.symbolic import terms
from statemodel.engines.symbolic.terms import Term
from statemodel.output.document import (
    Block,
    CurveTable,
    Drawing,
    Equation,
    Gap,
    Heading,
    Items,
    Matrix,
    Paragraph,
    Table,
    Text,
    Title,
    Verbatim,
    filled_columns,
    plain,
)
from statemodel.output.notation import ATOM, POWER, PRODUCT, Notation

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

_LINE = 95  # About how many characters of text fill a line.
_SHORT_COLUMN = 20  # In characters. One that is no wider is never wrapped.
_MATRIX_WIDTH, _MATRIX_COLUMNS = 115, 12  # The most that fit a page; the width is that of the plain text.
# In characters of LaTeX. TeX breaks no line inside these, so longer ones are set in another way.
_LONGEST_EXPONENT, _LONGEST_BRACKET, _LONGEST_FRACTION, _LONGEST_INTEGER = 60, 200, 400, 40


def escaped(text: str) -> str:
    """A character that pdfLaTeX's fonts lack is shown by its code point."""
    return "".join(_ESCAPES.get(c) or (c if _TYPESET.match(c) else f"(U+{ord(c):04X})") for c in text)


def write_latex(out: TextIO, blocks: Iterable[Block]) -> None:
    blocks = list(blocks)
    notation = LatexNotation(_names(blocks))
    text = "\n\n".join(paragraph for block in blocks for paragraph in _paragraphs(block, notation))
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
    out.write("\n".join([*preamble, "", text, "", r"\end{document}", ""]))


def _names(blocks: Sequence[Block]) -> Iterator[str]:
    for equation in (block for block in blocks if isinstance(block, Equation)):
        yield equation.left.name
        yield from terms.symbols_in(equation.left) | terms.symbols_in(equation.right)


def _paragraphs(block: Block, notation: Notation) -> Iterable[str]:
    match block:
        case Title(lines):
            return [rf"\section*{{{escaped(lines[0])}}}", *map(escaped, lines[1:])]
        case Heading(content):
            return [rf"\subsection*{{{_inline(content, notation)}}}"]
        case Paragraph(content):
            return [_inline(content, notation)]
        case Items(texts):
            return map(escaped, texts)
        case Verbatim(text):
            return [rf"\texttt{{{escaped(line)}}}" for line in text.splitlines()]
        case Table(header, rows) | CurveTable(header, rows):
            return [_table(header, list(rows), notation)]
        case Equation(left, right, is_approximate):
            relation = r"\approx" if is_approximate else "="
            return [_displayed(f"{notation.text(left)} {relation} {notation.text(right)}")]
        case Matrix(name, labels) if len(labels) <= _MATRIX_COLUMNS and block.fits(_MATRIX_WIDTH):
            grid = " \\\\[1ex]\n".join(r"\relax " + " & ".join(map(notation.text, row)) for row in block.grid())
            return [_displayed(rf"{notation.symbol(name)} = \begin{{pmatrix}} {grid} \end{{pmatrix}}")]
        case Matrix():
            return [paragraph for each in block.by_entries() for paragraph in _paragraphs(each, notation)]
        case Drawing() | Gap():
            return []


def _inline(content: Text, notation: Notation) -> str:
    if isinstance(content, list):
        return "".join(_inline(each, notation) for each in content)
    return f"${notation.text(content)}$" if isinstance(content, Term) else escaped(plain(content))


def _displayed(mathematics: str) -> str:
    """Inline mathematics on a line of its own, since TeX breaks a long one across lines only there."""
    text = rf"\hangindent=3em $\displaystyle {mathematics}$"
    return "\n".join(textwrap.wrap(text, 120, break_long_words=False, break_on_hyphens=False))


def _table(header: Sequence[str], rows: Sequence[Sequence[Text]], notation: Notation) -> str:
    """If it is wider than a line, its long columns wrap, and share the room that the short ones leave."""
    widths = {n: 2 + max(len(plain(row[n])) for row in [header, *rows]) for n in filled_columns(header, rows)}
    long = [n for n, width in widths.items() if width > _SHORT_COLUMN] if sum(widths.values()) > _LINE else []
    room = max(_SHORT_COLUMN, _LINE - sum(2 if n in long else width for n, width in widths.items()))
    columns = "".join(rf"p{{{room / len(long) / _LINE:.2f}\linewidth}}" if n in long else "l" for n in widths)
    lines = [r"\relax " + " & ".join(_inline(row[n], notation) for n in widths) + r" \\" for row in [header, *rows]]
    return "\n".join([rf"\begin{{longtable}}[l]{{{columns}}}", lines[0] + r" \hline", *lines[1:], r"\end{longtable}"])


class LatexNotation(Notation):
    templates = Notation.templates | {
        "derivative": r"\frac{{d{name}}}{{d{0}}}",
        "transform": r"\mathcal{{L}}\{{{name}\}}({0})",
        "entry": "{{{name}}}_{{{0},{1}}}",
    }

    def __init__(self, names: Iterable[str]) -> None:
        """Two names that would look alike, such as `lam` and `lambda`, are both set as they are typed."""
        typeset = {name: _typeset(name) for name in names}
        uses = Counter(typeset.values())
        self._names = {
            name: text if uses[text] == 1 else rf"\text{{{escaped(name)}}}" for name, text in typeset.items()
        }

    def bracketed(self, text: str) -> str:
        # Growing brackets cannot be broken across lines.
        return rf"\left({text}\right)" if r"\frac" in text and len(text) < _LONGEST_BRACKET else f"({text})"

    def symbol(self, name: str) -> str:
        return self._names.get(name) or _typeset(name)

    def word(self, word: str) -> str:
        signs = {"<=": r"\le", ">=": r"\ge", "!=": r"\ne"}
        return rf"\;\mathrm{{{word}}}\;" if word.isalpha() else f" {signs.get(word, word)} "

    def integer(self, value: int) -> str:
        return r"\allowbreak ".join(re.findall(f".{{1,{_LONGEST_INTEGER}}}", super().integer(value)))

    def decimal(self, digits: str) -> tuple[str, int]:
        mantissa, _, exponent = digits.partition("e")
        return (rf"{mantissa} \cdot 10^{{{exponent}}}", PRODUCT) if exponent else (digits, ATOM)

    def call(self, name: str, arguments: tuple[Term, ...]) -> tuple[str, int]:
        inside = ", ".join(map(self.text, arguments))
        if name == "exp" and len(inside) < _LONGEST_EXPONENT and r"\frac" not in inside:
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
        if max(len(top), len(bottom)) > _LONGEST_FRACTION or "allowbreak" in top + bottom:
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
