"""The Kolmogorov equations, the balance equations and the generator matrix."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction

from statemodel.analysis.engines import EQUATIONS, obstacle
from statemodel.diagnostics import ModelError, command
from statemodel.engines.ctmc.chain import classes_of
from statemodel.engines.symbolic import terms
from statemodel.engines.symbolic.symbols import Symbols, initial_terms, rate_terms
from statemodel.engines.symbolic.terms import Term
from statemodel.model.copies import state_text
from statemodel.output.document import GAP, Block, Equation, Heading, Matrix, Table, Text, note
from statemodel.output.phrases import copies_note, sized_title
from statemodel.output.transitions import sets_of
from statemodel.output.view import View
from statemodel.output.views.closed_forms import legend
from statemodel.statespace.graph import Graph

_SEVERAL_CLASSES = "The model can end in several closed classes, so these do not fix the long-run values by themselves."


def equations_view(graph: Graph) -> View:
    return View(Equations(graph).document)


class Equations:
    """Parameters keep their names, derived ones too, unless they shape the graph."""

    def __init__(self, graph: Graph) -> None:
        if fault := obstacle(graph.model, EQUATIONS):
            raise ModelError(replace(fault, help=f"{command('transitions')} lists the transitions"))
        self.graph, self.model, self.closed_classes = graph, graph.model, int(classes_of(graph).max()) + 1
        symbols = Symbols(graph.model, None, expand=False)
        self.rates = [rate_terms(graph, symbols, number) for number in range(graph.size)]
        self.initial = initial_terms(graph, symbols)
        used = {name for row in (*self.rates, self.initial) for term in row.values() for name in terms.symbols_in(term)}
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
        self._flows = [Equation(terms.multiply(rate, own), terms.add(*inflow)) for rate, own, inflow in pairs]

    def document(self) -> Iterator[Block]:
        graph, letter = self.graph, self.letter
        states: list[list[Text]] = [
            [own, f"S{n} {state_text(self.model, graph.state(n))}", ", ".join(sets_of(graph, n))]
            for n, own in enumerate(self.unknowns)
        ]
        yield from (sized_title(self.model, graph.size, len(graph.targets), copies_note(self.model)), GAP)
        yield from (Heading("States", ""), Table(("Probability", "State", "Sets"), states))
        yield from legend(self.symbols, self.model.time_unit)
        yield from self.systems()
        yield from (GAP, Heading(f"Generator Q, where d{letter}/dt = {letter}*Q"), self._generator())

    def systems(self) -> Iterator[Block]:
        """Over time, and in the steady state unless the rates vary with the time."""
        yield from (GAP, Heading(f"Kolmogorov equations, with t in {self.model.time_unit.symbol}"))
        for own, (outflow, inflow, _) in zip(self.unknowns, self._flows, strict=True):
            yield Equation(Term("derivative", (terms.TIME,), own.name), terms.add(terms.negative(outflow), inflow))
        starts = {n: Term("function", (terms.ZERO,), self.unknowns[n].name) for n in self.initial}
        if len(starts) == 1:
            yield note([starts[0], " = 1, and the others start at 0"])
        else:
            yield from (Equation(starts[number], chance) for number, chance in self.initial.items())
            yield note("The others start at 0.")
        if self.model.ageing_rules:
            return
        yield from (GAP, Heading("Balance equations"))
        yield from (each for each in self._flows if each.left != each.right)
        yield Equation(terms.add(*self.unknowns), terms.ONE)
        if self.closed_classes > 1:
            yield note(_SEVERAL_CLASSES)

    def _generator(self) -> Matrix:
        rows = [row | {i: terms.negative(self.exits[i])} if row else row for i, row in enumerate(self.rates)]
        entries = {(i, j): row[j] for i, row in enumerate(rows) for j in sorted(row)}
        return Matrix("Q", [f"S{number}" for number in range(self.graph.size)], entries)


def _gathered(rates: Iterable[Term]) -> Term:
    """The sum, with like terms gathered."""
    counts: dict[Term, Fraction] = {}
    for rate in rates:
        for part in terms.summands(rate):
            first = terms.factors(part)[0]
            count = Fraction(first.value if first.kind == "number" else 1)
            rest = terms.multiply(terms.number(1 / count), part)
            counts[rest] = counts.get(rest, 0) + count
    return terms.add(*(terms.multiply(terms.number(count), rest) for rest, count in counts.items()))
