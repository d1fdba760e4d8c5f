"""The result of `simulate`, and one history."""

import math
from collections.abc import Iterator
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal

from statemodel.engines.simulation.estimation import History, Simulated
from statemodel.engines.simulation.intervals import Interval
from statemodel.model import numbers
from statemodel.model.description import shown_value
from statemodel.output.digits import plain_text, value_text
from statemodel.output.document import GAP, Block, Cell, Paragraph, Table
from statemodel.output.phrases import title
from statemodel.output.view import View, distinct


def simulation_view(found: Simulated) -> View:
    unit, request = found.model.time_unit.symbol, found.request

    def rows() -> Iterator[list[Cell]]:
        for measure, time, (value, low, high, remark) in found.lines:
            ends = [None, None] if value is None and low == -math.inf else [float(low), float(high)]
            shown = bool(value) if measure.is_condition and value is not None else value
            yield [measure.name, time, shown, *ends, measure.unit, remark]

    def document() -> Iterator[Block]:
        yield title(found.model, f"{found.events:,} events, seed {request.seed}")
        for block, (start, end) in found.windows.items():
            values = f"Long-run values of {block.label}" if block else "Long-run values"
            yield Paragraph(f"{values} are averages from {start:.3g} to {end:.3g} {unit}.")
        lines = []
        for measure, time, interval in found.lines:
            texts = _texts(interval)
            if measure.is_condition and interval.value is not None:
                texts = value_text(bool(interval.value)), ""
            lines.append([measure.name, value_text(time), *texts, measure.unit, interval.remark])
        header = ["Measure", f"t, {unit}", "Value", f"{100 * request.confidence:g} % interval", "Unit", "Remark"]
        yield from (GAP, Table(header, lines))

    return View(document, ("measure", "t", "value", "low", "high", "unit", "remark"), rows, found.warnings)


def history_view(history: History) -> View:
    model = history.model
    components = [each for each in model.components if not each.is_phase]
    rows: list[list[Cell]] = [
        [time, event, *(shown_value(value, each.names) for each, value in zip(components, state, strict=False))]
        for time, event, state in history.steps
    ]
    names = [each.name for each in components]
    return View(
        lambda: [
            Table([f"t, {model.time_unit.symbol}", "Event", *names], (list(map(value_text, row)) for row in rows))
        ],
        distinct(["t", "event", *names], range(2, 2 + len(names))),
        lambda: rows,
        history.warnings,
    )


def _texts(interval: Interval) -> tuple[str, str]:
    """The ends are rounded outwards, to two digits of the width."""
    value, low, high, _ = interval
    if low == -math.inf or (low == high and value is not None):
        return "no value" if value is None else "inf" if value == math.inf else plain_text(float(value), 9), ""
    width = high - low if high < math.inf else low or 1
    step = Decimal(1).scaleb(math.floor(math.log10(width)) - 1)

    def rounded(number: float, rounding: str) -> str:
        return numbers.show(Decimal(repr(float(number))).quantize(step, rounding), 17)

    if high == math.inf:
        return "no value" if value is None else plain_text(float(value), 2), f"above {rounded(low, ROUND_FLOOR)}"
    first, last = rounded(low, ROUND_FLOOR), rounded(high, ROUND_CEILING)
    shown = f"< {last}" if value == low else f"> {first}" if value == high else rounded(value or 0, ROUND_HALF_EVEN)
    return shown, f"{first} to {last}"
