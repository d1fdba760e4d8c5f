"""Closed forms and the Kolmogorov equations as HTML, for reports and notebooks."""

from xml.etree.ElementTree import Element

from statemodel.engines.symbolic.formulas import Derivation
from statemodel.output.formulas.mathml import MathNotation, equation
from statemodel.output.markup import note, tag
from statemodel.output.views.closed_forms import Line, entries_of
from statemodel.output.views.equations import SEVERAL_CLASSES, Equations


def closed_forms(derivation: Derivation) -> list[Element]:
    entries, definitions = entries_of(derivation)
    found = []
    for measure, lines, remarks in entries:
        found += [tag("h3", measure.description or measure.name), *map(_line, lines), *map(note, remarks)]
    return [*found, *[tag("h3", "Abbreviations")] * bool(definitions), *map(_line, definitions)]


def kolmogorov_system(system: Equations) -> list[Element]:
    show, letter = MathNotation().text, system.letter
    derivative = '<mfrac><mrow><mi mathvariant="normal">d</mi>{}</mrow><mrow><mi mathvariant="normal">d</mi><mi>t</mi>'
    unit = system.model.time_unit.symbol
    return [
        note(f"{letter}0, {letter}1, … are the probabilities of the states S0, S1, …, and t is in {unit}."),
        tag("h3", "Over time"),
        *(equation(derivative.format(show(own)) + "</mrow></mfrac>", change) for own, change in system.changes()),
        note(f"{letter}0 starts at 1, and the others at 0."),
        tag("h3", "In the long run"),
        *(equation(show(left), right) for left, right in system.balance()),
        *[note(SEVERAL_CLASSES)] * (system.closed_classes > 1),
    ]


def _line(line: Line) -> Element:
    notation = MathNotation()
    left = notation.symbol(line.name)
    left = f"<mi>ℒ</mi><mrow><mo>[</mo>{left}<mo>]</mo></mrow>" if line.is_transform else left
    left += notation.bracketed(notation.symbol(line.argument)) if line.argument else ""
    return equation(left, line.term, "≈" if line.is_approximate else "=")
