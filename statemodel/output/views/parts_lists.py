"""A parts list's lines, by their shares of its failure rate."""

from collections.abc import Iterator
from typing import Any

from statemodel.model import numbers
from statemodel.model.blocks import Life
from statemodel.model.description import Description
from statemodel.model.evaluation import constant_value
from statemodel.model.units import Unit
from statemodel.output.digits import plain_text
from statemodel.output.document import (
    GAP,
    Block,
    Heading,
    Table,
)
from statemodel.output.phrases import counted


def _shares(block: Life) -> Iterator[dict[str, Any]]:
    """From the largest. A line's `total` includes the environment's factor."""
    assert block.parts
    environment, whole = constant_value(block.arguments[1]), numbers.to_float(block.law.values[0])
    for line in sorted(block.parts.lines, key=lambda line: -line.total):
        total = numbers.to_float(numbers.multiply(line.total, environment))
        fields = {"name": line.name, "count": int(line.count_), "rate": float(line.rate), "factor": float(line.factor)}
        yield fields | {"total": total, "share": total / whole if whole else 0.0}


def parts_field(model: Description) -> dict[str, Any]:
    lists = [
        {
            "block": block.label,
            "file": block.parts.name,
            "rate": numbers.to_float(block.law.values[0]),
            "environment": numbers.to_float(constant_value(block.arguments[1])),
            "factors": block.parts.factors,
            "lines": list(_shares(block)),
        }
        for block in model.parts_lists
        if block.parts
    ]
    return {"parts": lists} if lists else {}


def parts_table(block: Life, time_unit: Unit, limit: int) -> list[Block]:
    assert block.parts
    unit, lines, environment = f"1/{time_unit.symbol}", list(_shares(block)), constant_value(block.arguments[1])
    factors = list(block.parts.factors)
    if environment != 1:
        factors.append(f"environment {numbers.show(environment)}")
    title = f"Parts of {block.label}: {numbers.show(block.law.values[0], 9)} per {time_unit.symbol} in all"
    if factors:
        title += f"; factors: {', '.join(factors)}"
    rows = [
        [
            line["name"],
            str(line["count"]),
            plain_text(line["rate"]),
            plain_text(line["factor"]) if block.parts.factors else "",
            plain_text(line["total"]),
            f"{100 * line['share']:.3g} %",
        ]
        for line in lines[:limit]
    ]
    if rest := lines[limit:]:
        total, share = (sum(line[key] for line in rest) for key in ("total", "share"))
        rows.append([counted(len(rest), "more line"), "", "", "", plain_text(total), f"{100 * share:.3g} %"])
    return [GAP, Heading(title), Table(("Part", "Count", f"Rate, {unit}", "Factor", f"Total, {unit}", "Share"), rows)]
