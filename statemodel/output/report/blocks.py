"""Block diagrams, with their cuts, the importance of their elements, and their parts lists."""

from xml.etree.ElementTree import Element

from statemodel.engines.estimate import ONE, Estimate, apply, difference, quotient
from statemodel.engines.rbd.survey import Importance, Survey
from statemodel.output.drawing.diagrams import chosen_sheet, diagram_drawing
from statemodel.output.markup import note, table, tag
from statemodel.output.report.failures import share_bar
from statemodel.output.report.subject import Subject
from statemodel.output.report.viewer import viewer
from statemodel.output.surveys import importance_header, importance_rows, moment_text, set_lines
from statemodel.output.tables import counted
from statemodel.output.views.parts_lists import parts_table

BLOCKS, _CUTS, _ELEMENTS, _PARTS = 6, 15, 25, 200


def diagrams(subject: Subject) -> list[Element]:
    if not subject.surveys:
        return []
    sheet = chosen_sheet(subject.surveys, "svg")
    svg, omissions = diagram_drawing(sheet._replace(title=""), "svg"), sheet.omissions
    warnings = dict.fromkeys([*omissions, *(each for survey in subject.surveys for each in survey.warnings)])
    found = [viewer(svg, "The block diagram"), *(note(f"{each.message}.") for each in warnings)]
    for survey in subject.surveys[:BLOCKS]:
        found += _weak_points(survey) if survey.elements > 1 else []
    if rest := [each for each in subject.surveys[BLOCKS:] if each.elements > 1]:
        found.append(note(f"`statemodel check` gives the cuts and importances of {counted(len(rest), 'more block')}."))
    for block in subject.model.parts_lists:
        title, header, rows = parts_table(block, subject.model.time_unit, _PARTS)
        found += [tag("h3", title), table(header, rows)]
    return found


def _weak_points(survey: Survey) -> list[Element]:
    found = [tag("h3", f"Ways for {survey.block.label} to fail")]
    if cuts := survey.minimal_sets(True, _CUTS):
        total, *listed = set_lines(cuts, "cut")
        found += [tag("p", total), tag("ul", *(tag("li", each.strip()) for each in listed), class_="cuts")]
    else:
        found.append(note("Its cuts are too many to count."))
    found.append(tag("h3", f"Importance of the elements for the {moment_text(survey)}"))
    if isinstance(ranked := survey.importances, str):
        return [*found, note(f"Not given: {ranked}.")]
    rest = [note(f"`statemodel check` lists {counted(len(ranked) - _ELEMENTS, 'more element')}.")]
    header, rows = importance_header(survey), importance_rows(survey, _ELEMENTS)
    shares = _criticalities(survey, ranked[:_ELEMENTS])
    listing = table((*header, "Criticality"), ((*row, share) for row, share in zip(rows, shares, strict=True)))
    meaning = "Criticality is the share of the block's failed probability that goes if that one element is perfect."
    return [*found, listing, note(meaning), *rest * (len(ranked) > _ELEMENTS)]


def _criticalities(survey: Survey, elements: list[Importance]) -> list[Element | None]:
    value = survey.value(survey.block)
    assert isinstance(value, Estimate)
    down = difference(ONE, value)
    if not down.nearest > 2 * down.error:
        return [None] * len(elements)
    return [share_bar(quotient(apply("*", each.birnbaum, each.down), down)) for each in elements]
