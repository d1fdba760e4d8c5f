"""The model's own functions, `let f(x) = …`. A call resolves the formula anew with the values that it is given."""

from typing import TYPE_CHECKING

from statemodel.diagnostics import ModelError, error, faults_in, noted
from statemodel.frontends.language.syntax import Node, arguments_of, keyword_argument
from statemodel.frontends.language.types import Value

if TYPE_CHECKING:
    from statemodel.frontends.language.resolver import Resolver


def called(resolver: "Resolver", key: str, call: Node, names: tuple[str, ...]) -> Value:
    definition, home = resolver.scope.functions[key]
    body, *formals = definition.children
    form = f"{call.text}({', '.join(each.text for each in formals)})"
    if key in resolver.calls:
        path = " -> ".join([*resolver.calls[resolver.calls.index(key) :], key])
        raise error(f"`{key}` is defined in terms of itself: {path}", call.span, "use `sum` or `product` with `for`")
    bound = {}
    for formal, node in zip(formals, arguments_of(call, len(formals), len(formals), form), strict=True):
        pair = keyword_argument(node)
        if pair and pair[0].text in (each.text for each in formals) and not resolver.declares(pair[0].text):
            raise error("a function takes its arguments by position", node.span, f"write `{form}`")
        if pair and pair[0].text == formal.text:
            remedy = f"give the value alone; for the comparison write `({node.span.text})`"
            raise error("this could name an argument, or compare", node.span, remedy)
        bound[formal.text] = resolver.value(node)
    try:
        return resolver.inside(key, bound, home).value(body, names)
    except ModelError as failure:
        if faults_in(failure)[0].notes and resolver.calls:  # The innermost call and the outermost say enough.
            raise
        raise noted(failure, f"in the call `{' '.join(call.span.text.split())[:60]}` at {call.span!r}") from None
