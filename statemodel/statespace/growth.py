"""Saying why a state space outgrew its limit."""

from statemodel.diagnostics import Diagnostic, ModelError, option
from statemodel.statespace.graph import Graph

_SAMPLED_VALUES = 20_000_000


def too_many_states(partial: Graph, cause: str = "") -> ModelError:
    """`partial` holds the states found so far; `cause` is what stopped the search, unless the limit did."""
    components = partial.model.components
    step = 1 + partial.size * len(components) // _SAMPLED_VALUES
    sample = partial.packed[::-step][::-1]
    spreads = []
    for slot, component in enumerate(components):
        values = partial.layout.column(sample, slot)
        early = values[: (len(values) + 1) // 2]
        low, high = int(values.min()), int(values.max())
        unreached = component.size - (high - low + 1)
        widening = unreached > 0 and (low < early.min() or high > early.max())
        spreads.append((bool(widening), high - low, unreached, -slot, low, high))
    widening, _, _, slot, low, high = max(spreads)
    component = components[-slot]
    message = (
        f"{cause} after {partial.size:,} states"
        if cause
        else f"the model has more than {partial.size:,} state{'s' * (partial.size > 1)}"
    )
    if widening and not component.names:
        note = f"`{component.name}` keeps growing: it has covered {low}..{high} of {component.domain}"
        remedy = f"bound `{component.name}` by a condition or a smaller domain"
    else:
        varying = sum(spread[1] > 0 for spread in spreads)
        note = f"`{component.name}` takes the most values" + f", of {varying} components that vary" * (varying > 1)
        remedy = "count like units in one component, such as `failed : 0..N`"
    remedy += "" if cause else f", or raise {option('--max-states')}"
    return ModelError(Diagnostic(message, component.span, remedy, (note,)))
