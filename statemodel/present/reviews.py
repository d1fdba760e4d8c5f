"""The findings of `check`."""

from collections.abc import Sequence
from typing import Any, TextIO

from statemodel.measures.review import Review
from statemodel.phases.expansion import phase_counts
from statemodel.present.solutions import heading, write_json
from statemodel.present.tables import counted


def write_reviews(out: TextIO, form: str, reviews: Sequence[Review], as_list: bool) -> None:
    if form == "json":
        write_json(out, list(map(_document, reviews)), as_list)
    else:
        out.write("\n".join(map(_text, reviews)))


def _text(review: Review) -> str:
    graph, model = review.graph, review.graph.model
    events = len({rule.event for rule in model.rules})
    components, rules = sum(not c.is_phase for c in model.components), sum(rule.kind != "tick" for rule in model.rules)
    sizes = [(components, "component"), (events, "event"), (rules, "rule")]
    structure = "every state can be reached from every other"
    if review.transient_states:
        classes = f"{review.closed_classes:,} closed class{'es' * (review.closed_classes > 1)}"
        transient = counted(review.transient_states, "transient state")
        structure = f"{transient}, {classes}, {counted(review.absorbing_states, 'absorbing state')}"
    lines = [", ".join(counted(*size) for size in sizes), structure]
    lines += [f"set {name}: {counted(size, 'state')}" for name, size in review.set_sizes.items()]
    lines.append(f"no errors, {counted(len(review.warnings), 'warning')}")
    return heading(model, graph.size, len(graph.links[1]), phase_counts(model)) + "".join(
        f"  {line}\n" for line in lines
    )


def _document(review: Review) -> dict[str, Any]:
    return {
        "model": review.graph.model.name,
        "states": review.graph.size,
        "transitions": len(review.graph.links[1]),
        "closed_classes": review.closed_classes,
        "transient_states": review.transient_states,
        "absorbing_states": review.absorbing_states,
        "sets": review.set_sizes,
        "warnings": [each.summary for each in review.warnings],
    }
