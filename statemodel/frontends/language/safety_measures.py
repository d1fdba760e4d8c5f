"""`pfh(BLOCK)`, `peak_pfd(BLOCK)` and `sil(FIGURE, MODE)`."""

from statemodel.diagnostics import error
from statemodel.frontends.language import types
from statemodel.frontends.language.blocks import check_independence
from statemodel.frontends.language.resolver import Resolver
from statemodel.frontends.language.syntax import Node, arguments_of, misused
from statemodel.frontends.language.types import Typed
from statemodel.model import safety
from statemodel.model.blocks import Block, BlockCall
from statemodel.model.expressions import STATE

SAFETY_MEASURES = {
    "pfh": "pfh(BLOCK)",
    "peak_pfd": "peak_pfd(BLOCK)",
    "sil": "sil(PFDavg, low_demand)` or `sil(PFH, high_demand)",
}
_FOR_A_STATE_MODEL = {
    "pfh": "for a set of states, add up `failure_frequency(up, EVENT)` over the failures that stay undetected",
    "peak_pfd": "for a set of states, write `maximum(unavailability(up, t), T)`",
}


def safety_measure(resolver: Resolver, call: Node) -> Typed:
    function, time_unit = call.text.lower(), resolver.scope.time_unit
    if function == "sil":
        return _sil(resolver, call)
    (node,) = arguments_of(call, 1, 1, SAFETY_MEASURES[function])
    if not isinstance(block := resolver.single(node).expression, Block):
        raise error(f"`{function}` takes a block, such as a `voted` group", node.span, _FOR_A_STATE_MODEL[function])
    check_independence(block)
    if function == "pfh":
        return Typed(safety.pfh(block, call.span), (), types.RATE, frozenset([time_unit]))
    if not (peak := safety.peak_pfd(block, call.span)):
        message = "`peak_pfd` takes `voted` and `tested` blocks, beside constants and repairs at constant rates"
        raise error(message, node.span, f"give a time, as in `maximum(unavailability({node.one_line}, t), 10 years)`")
    return Typed(types.checked(peak))


def _sil(resolver: Resolver, call: Node) -> Typed:
    """The mode is never guessed from the figure: a PFH that has lost its unit would pass for a very good PFDavg."""
    node, mode = arguments_of(call, 2, 2, SAFETY_MEASURES["sil"])
    if mode.kind != "name" or mode.text.lower() not in ("low_demand", "high_demand"):
        raise misused(call, SAFETY_MEASURES["sil"])
    is_high, given = mode.text.lower() == "high_demand", resolver.single(node)
    if isinstance(figure := given.expression, Block):
        check_independence(figure)
        figure = safety.pfh(figure, node.span) if is_high else BlockCall(node.span, "unavailability", figure, None)
    elif given.names or figure.uses & STATE:
        remedy = "give its PFH" if is_high else f"give its PFDavg, `unavailability({node.span.text})`"
        raise error(f"`sil` takes a figure or a block, and `{node.span.text}` is neither", node.span, remedy)
    elif types.require_number(given, node.span).dimension not in (None, types.RATE if is_high else types.PLAIN):
        needed = "a rate with its unit, the PFH" if is_high else "a probability, the PFDavg"
        raise error(f"`{mode.text}` needs {needed}, and `{node.span.text}` is not one", node.span)
    return Typed(types.checked(safety.sil(figure, is_high, resolver.scope.time_unit, call.span)))
