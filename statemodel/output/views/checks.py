"""The findings of `check`: the structure of a graph, or a block diagram's minimal cut and path sets and importances."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from statemodel.analysis.check import Review
from statemodel.diagnostics import option
from statemodel.engines.phase_type.expansion import phase_counts
from statemodel.engines.results import float_error
from statemodel.model import numbers
from statemodel.output.digits import estimate_text
from statemodel.output.document import GAP, Block, Heading, Items, Paragraph, Table, joined, note
from statemodel.output.phrases import basis_text, copies_note, counted, phase_notes, sized_title
from statemodel.output.view import View
from statemodel.output.views.solutions import parts_field, parts_table

if TYPE_CHECKING:
    from statemodel.engines.rbd.diagram_analysis import DiagramAnalysis, MinimalSets

Checked = tuple[Review, Sequence["DiagramAnalysis"]]

_NAMES_IN_A_LINE = 24
_READABLE_COUNT = 10**15  # A larger one is rounded for people.
_JSON_COUNT = 10**300  # A larger one would overflow a reader's floats, and is given as a string.


def check_view(reviews: Sequence[Checked], limit: int, as_list: bool = False) -> View:
    """`limit` is for each list of cuts, paths, elements or parts."""
    return View(
        lambda: joined(_document(*each, limit) for each in reviews),
        json=lambda: [_json(*each, limit) for each in reviews] if as_list else _json(*reviews[0], limit),
    )


def _document(review: Review, diagrams: Sequence["DiagramAnalysis"], limit: int) -> Iterator[Block]:
    graph, model = review.graph, review.graph.model
    yield sized_title(model, graph.size, len(graph.links[1]), copies_note(model), *phase_notes(phase_counts(model)))
    lines = [] if model.is_diagram else _structure(review)
    lines += [f"set {name}: {counted(size, 'state')}" for name, size in review.set_sizes.items()]
    yield Items([*lines, f"no errors, {counted(len(review.warnings), 'warning')}"])
    for diagram in diagrams:
        if diagram.elements > 1:
            yield from _diagram(diagram, limit)
    for block in model.parts_lists:
        yield from parts_table(block, model.time_unit, limit)


def _structure(review: Review) -> list[str]:
    model = review.graph.model
    sizes = [
        counted(sum(not each.is_phase for each in model.components), "component"),
        counted(len({rule.event for rule in model.rules}), "event"),
        counted(sum(rule.kind != "tick" for rule in model.rules), "rule"),
    ]
    if not review.transient_states and review.closed_classes == 1:
        return [", ".join(sizes), "every state can be reached from every other"]
    classes = "1 closed class" if review.closed_classes == 1 else f"{review.closed_classes:,} closed classes"
    transient = counted(review.transient_states, "transient state")
    return [", ".join(sizes), f"{transient}, {classes}, {counted(review.absorbing_states, 'absorbing state')}"]


def _diagram(diagram: "DiagramAnalysis", limit: int) -> Iterator[Block]:
    value = diagram.value(diagram.block)
    shown = f"has no value: {value}" if isinstance(value, str) else estimate_text(value, True)
    yield GAP
    yield Heading(f"Block {diagram.block.label}: {counted(diagram.elements, 'element')}, {basis_text(diagram)} {shown}")
    yield from minimal_sets(diagram.minimal_sets(True, limit), "cut")
    yield from minimal_sets(diagram.minimal_sets(False, limit), "path")
    if not isinstance(ranked := diagram.importances, str):
        yield from (GAP, importance_table(diagram, limit))
        if len(ranked) > limit:
            yield note(f"and {counted(len(ranked) - limit, 'more element')}; raise {option('--limit')} for them")


def minimal_sets(found: "MinimalSets | None", noun: str) -> list[Block]:
    def listed(names: Sequence[str]) -> str:
        rest = f", and {len(names) - _NAMES_IN_A_LINE:,} more" if len(names) > _NAMES_IN_A_LINE else ""
        return f"{{{', '.join(names[:_NAMES_IN_A_LINE])}{rest}}}"

    if not found:
        return [Paragraph(f"its {noun}s are too many to count", indent=1)]
    if found.total < _READABLE_COUNT:
        total = counted(found.total, f"minimal {noun}")
    else:
        total = f"{numbers.show(found.total, 3)} minimal {noun}s"
    if found.total and not found.smallest:
        return [Paragraph(f"{total}, too large to list", indent=1)]
    if len(found.smallest) < found.total:
        total += f", of which the {len(found.smallest):,} smallest"
    return [Paragraph(f"{total}:", indent=1), Items(list(map(listed, found.smallest)), indent=2)]


def importance_table(diagram: "DiagramAnalysis", limit: int) -> Table:
    rows = [
        (
            name,
            f"{copies - 1:,} more" if copies > 1 else "",
            estimate_text(birnbaum, True, 6),
            estimate_text(down, True, 6),
        )
        for name, copies, birnbaum, down in (
            [] if isinstance(diagram.importances, str) else diagram.importances[:limit]
        )
    ]
    return Table(("Element", "Like it", "Birnbaum importance", f"Un{diagram.basis.function}"), rows)


def _json(review: Review, diagrams: Sequence["DiagramAnalysis"], limit: int) -> dict[str, Any]:
    document: dict[str, Any] = {
        "model": review.graph.model.name,
        "states": review.graph.size,
        "transitions": len(review.graph.links[1]),
        "closed_classes": review.closed_classes,
        "transient_states": review.transient_states,
        "absorbing_states": review.absorbing_states,
        "sets": review.set_sizes,
        "warnings": [each.summary for each in review.warnings],
    }
    if diagrams:
        document["blocks"] = [_diagram_json(each, limit) for each in diagrams]
    return document | parts_field(review.graph.model)


def _diagram_json(diagram: "DiagramAnalysis", limit: int) -> dict[str, Any]:
    (_, time), value, ranked = diagram.basis, diagram.value(diagram.block), diagram.importances
    document: dict[str, Any] = {
        "block": diagram.block.label,
        "elements": diagram.elements,
        "function": diagram.basis.function,
    }
    document["time"] = None if time is None else float(time)
    document |= (
        {"value": None, "reason": value}
        if isinstance(value, str)
        else {"value": value.nearest, "error": float_error(value)}
    )
    for noun, are_cuts in (("cut", True), ("path", False)):
        found = diagram.minimal_sets(are_cuts, limit)
        total = found and (found.total if found.total < _JSON_COUNT else numbers.show(found.total))
        document |= {f"{noun}_count": total, f"minimal_{noun}s": found.smallest if found else []}
    document["importance"] = [
        {"element": name, "copies": copies, "birnbaum": each.nearest, "error": float_error(each), "down": down.nearest}
        for name, copies, each, down in ([] if isinstance(ranked, str) else ranked[:limit])
    ]
    return document
