"""The Kolmogorov system, the balance equations and the generator, as text or LaTeX."""

import io
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import NamedTuple

from statemodel.diagnostics import command, error
from statemodel.engines.ctmc.solutions import classes_of
from statemodel.engines.symbolic import terms
from statemodel.engines.symbolic.symbols import Symbols, obstacle, rate_terms
from statemodel.engines.symbolic.terms import Term
from statemodel.model.copies import state_text
from statemodel.output.formulas import latex
from statemodel.output.formulas.notation import Notation
from statemodel.output.headings import heading
from statemodel.output.tables import write_aligned
from statemodel.output.views.closed_forms import latex_legend, wrapped, write_legend
from statemodel.output.views.listings import sets_of
from statemodel.statespace.graph import Graph

_TEXT_WIDTH, _LATEX_WIDTH, _LATEX_COLUMNS = 130, 115, 12
SEVERAL_CLASSES = "The model can end in several closed classes, so these do not fix the long-run values by themselves."


class _Equation(NamedTuple):
    left: Term
    right: Term


class Equations:
    """Parameters keep their names, derived ones too, unless they shape the graph."""

    def __init__(self, graph: Graph) -> None:
        if cause := obstacle(graph):
            remedy = f"{command('transitions')} lists the transitions"
            raise error(f"the equations cannot be given: {cause}", help=remedy)
        self.graph, self.model, self.closed_classes = graph, graph.model, int(classes_of(graph).max()) + 1
        symbols = Symbols(graph.model, None, expand=False)
        self.rates = [rate_terms(graph, symbols, number) for number in range(graph.size)]
        used = set[str]().union(*(terms.symbols_in(rate) for row in self.rates for rate in row.values()))
        self.symbols = [symbol for symbol in symbols if symbol.name in used]
        letters = (stem + "'" * primes for primes in range(9) for stem in ("P", "p", "X"))
        self.letter = next(
            each for each in letters if not any(name.replace("_", "").removeprefix(each).isdigit() for name in used)
        )
        self.unknowns = [terms.symbol(f"{self.letter}{number}") for number in range(graph.size)]
        self.exits = [_gathered(row.values()) for row in self.rates]
        inflows: list[list[Term]] = [[] for _ in self.rates]
        for source, row in enumerate(self.rates):
            for target, rate in row.items():
                inflows[target].append(terms.multiply(rate, self.unknowns[source]))
        pairs = zip(self.exits, self.unknowns, inflows, strict=True)
        self._flows = [_Equation(terms.multiply(rate, own), terms.add(*inflow)) for rate, own, inflow in pairs]

    def text(self) -> str:
        out, notation, graph = io.StringIO(), Notation(), self.graph
        out.write(heading(self.model, graph.size, len(graph.targets)) + "\n")
        write_aligned(out, ("Probability", "State", "Sets"), self._states(Notation(), str))
        write_legend(out, self.symbols, self.model.time_unit)
        lines = ["", f"Kolmogorov equations, with t in {self.model.time_unit.symbol}"]
        lines += [wrapped(f"d{own.name}/dt = {notation.text(change)}") for own, change in self.changes()]
        lines += [f"{self.letter}0(0) = 1, and the others start at 0", "", "Balance equations"]
        lines += [wrapped(f"{notation.text(left)} = {notation.text(right)}") for left, right in self.balance()]
        lines += [SEVERAL_CLASSES] * (self.closed_classes > 1)
        out.write("\n".join([*lines, "", f"Generator Q, where d{self.letter}/dt = {self.letter}*Q", ""]))
        if cells := self._matrix(notation, _TEXT_WIDTH):
            names = [f"S{number}" for number in range(graph.size)]
            write_aligned(out, ["", *names], ([name, *row] for name, row in zip(names, cells, strict=True)))
        else:
            out.writelines(wrapped(f"Q[{i}, {j}] = {notation.text(entry)}") + "\n" for i, j, entry in self._entries())
            out.write("The other entries are 0.\n")
        return out.getvalue()

    def latex(self) -> str:
        notation, unit = latex.LatexNotation(symbol.name for symbol in self.symbols), self.model.time_unit
        show = notation.text
        body = [r"\subsection*{States}"]
        body.append(
            latex.table("lp{10cm}p{4cm}", ((f"${p}$", *rest) for p, *rest in self._states(notation, latex.escaped)))
        )
        body += [r"\subsection*{Rates}", latex_legend(self.symbols, unit, notation)] * bool(self.symbols)
        body += [r"\subsection*{Kolmogorov equations}", f"Time is in {unit.symbol}."]
        body += [latex.displayed(rf"\frac{{d{show(own)}}}{{dt}} = {show(change)}") for own, change in self.changes()]
        body += [f"${show(self.unknowns[0])}(0) = 1$, and the others start at 0.", r"\subsection*{Balance equations}"]
        body += [latex.displayed(f"{show(left)} = {show(right)}") for left, right in self.balance()]
        body += [SEVERAL_CLASSES] * (self.closed_classes > 1) + [r"\subsection*{Generator}"]
        if self.graph.size <= _LATEX_COLUMNS and self._matrix(Notation(), _LATEX_WIDTH):
            rows = (r"\relax " + " & ".join(row) for row in self._matrix(notation, 10**6))
            body.append(
                latex.displayed(r"Q = \begin{pmatrix}" + "\n" + " \\\\[1ex]\n".join(rows) + "\n" + r"\end{pmatrix}")
            )
        else:
            body += [latex.displayed(f"Q_{{{i},{j}}} = {show(entry)}") for i, j, entry in self._entries()]
            body.append("The other entries are 0.")
        return latex.document([(self.model.title or self.model.name, body)])

    def _states(self, notation: Notation, escape: Callable[[str], str]) -> list[tuple[str, str, str]]:
        graph = self.graph
        sets = [", ".join(sets_of(graph, n)) for n in range(graph.size)]
        return [
            (notation.text(own), escape(f"S{n} {state_text(self.model, graph.state(n))}"), escape(sets[n]))
            for n, own in enumerate(self.unknowns)
        ]

    def changes(self) -> list[tuple[Term, Term]]:
        return [
            (own, terms.add(terms.negative(out), into))
            for own, (out, into) in zip(self.unknowns, self._flows, strict=True)
        ]

    def balance(self) -> list[_Equation]:
        return [
            *(each for each in self._flows if each.left != each.right),
            _Equation(terms.add(*self.unknowns), terms.ONE),
        ]

    def _entries(self) -> list[tuple[int, int, Term]]:
        rows = (row | {i: terms.negative(self.exits[i])} if row else row for i, row in enumerate(self.rates))
        return [(i, j, row[j]) for i, row in enumerate(rows) for j in sorted(row)]

    def _matrix(self, notation: Notation, width: int) -> list[list[str]]:
        """Empty if it would be too wide."""
        size = self.graph.size
        if 3 * size > min(width, _TEXT_WIDTH):
            return []
        cells = [["0"] * size for _ in range(size)]
        for i, j, entry in self._entries():
            cells[i][j] = notation.text(entry)
        return cells if sum(2 + max(map(len, column)) for column in zip(*cells, strict=True)) <= width else []


def _gathered(rates: Iterable[Term]) -> Term:
    """The sum, with like terms gathered."""
    counts: dict[Term, Fraction] = {}
    for rate in rates:
        for part in rate.parts if rate.kind == "+" else [rate]:
            first = part.parts[0] if part.kind == "*" else part
            count = Fraction(first.value if first.kind == "number" else 1)
            rest = terms.multiply(terms.number(1 / count), part)
            counts[rest] = counts.get(rest, 0) + count
    return terms.add(*(terms.multiply(terms.number(count), rest) for rest, count in counts.items()))
