"""Lists, and lists of lists: building them, and picking from them."""

from typing import TYPE_CHECKING

from statemodel.diagnostics import ModelError, Span, error
from statemodel.frontends.language import types
from statemodel.frontends.language.scope import ITEMS_IN_A_TERM
from statemodel.frontends.language.syntax import Node, loops_of
from statemodel.frontends.language.types import Typed, Value, depth_of, leaves_of, shaped_like
from statemodel.model import numbers
from statemodel.model.blocks import Block
from statemodel.model.expressions import Element, Expression, Operation

if TYPE_CHECKING:
    from statemodel.frontends.language.resolver import Resolver


def written_list(resolver: "Resolver", node: Node, names: tuple[str, ...]) -> Value:
    if node.children and (first := node.children[0]).kind == "generator":
        items, loops = [], loops_of(first)
        for inner in resolver.unrolled(loops):
            for value in (inner.bound[loop.variable.text] for loop in loops):
                if isinstance(value, Typed):  # A position in the list now stands for one of the copies.
                    resolver.tell_apart(value.instances)
            items.append(inner.value(first.children[0], names))
    else:
        items = [resolver.value(child, names) for child in node.children]
    if len({depth_of(item) for item in items}) > 1:
        raise error("a list holds single values or lists, but not both", node.span, "put each row in its own `[…]`")
    leaves = leaves_of(items)
    if depth_of(items) > 1:
        resolver.scope.spend(len(leaves), node.span)  # A named row can stand many times at the cost of one term.
    types.require_shallow(items, node.span)
    return shaped_like(items, resolver.scope.plain_numbers.aligned(types.unified(leaves, node.span, "in one list")))


def item_of(resolver: "Resolver", items: Value, node: Node) -> Value:
    """`p[i][j]` and `p[i, j]` are the same, and `p[i]` is a row."""
    if not isinstance(items, list):
        raise error(f"`{node.text}` is not an array or a list, and takes no index", node.span)
    if len(node.children) > (depth := depth_of(items)):
        remedy = "number a grid by rows: `x[(i - 1) * N + j]`" if depth == 1 else None
        raise error(f"`{node.text}` takes {'one index' if depth == 1 else f'{depth} indices'}", node.span, remedy)
    indices = [types.require_pure(resolver.single(each), each.span, "an index").expression for each in node.children]
    return _picked(resolver, items, indices, node)


def is_of_blocks(value: Value) -> bool:
    while isinstance(value, list) and value:
        value = value[0]
    return isinstance(value, Typed) and isinstance(value.expression, Block)


def _picked(resolver: "Resolver", items: Value, indices: list[Expression], node: Node) -> Value:
    if not indices:
        return items
    assert isinstance(items, list)
    index, *others = indices
    if not index.uses:
        try:
            number = numbers.whole(resolver.constant(Typed(index), index.span, "an index"))
        except ModelError:
            number = None
        if number is not None and 1 <= number <= len(items):
            if isinstance(item := items[number - 1], Typed):
                resolver.tell_apart(item.instances)
            return _picked(resolver, item, others, node)
        if is_of_blocks(items):
            raise error(f"the index of `{node.text}` is outside 1..{len(items)}", index.span)
    # An index that is out of range is a fault only if it is evaluated.
    if not items:
        raise error(f"`{node.text}` is empty, so no index fits it", node.span)
    return _chosen(resolver, [_picked(resolver, item, others, node) for item in items], index, node.text, node.span)


def _chosen(resolver: "Resolver", options: list[Value], index: Expression, name: str, span: Span) -> Value:
    """A row that the state picks is a row of values that the state picks."""
    if rows := [each for each in options if isinstance(each, list)]:
        if len(set(map(len, rows))) > 1:
            message = f"the rows of `{name}` differ in length, so a whole row needs a fixed index within 1..{len(rows)}"
            raise error(message, span, "loop over the rows, or pick one item")
        return [_chosen(resolver, list(column), index, name, span) for column in zip(*rows, strict=True)]
    items = leaves_of(options)
    resolver.scope.spend(len(items) // ITEMS_IN_A_TERM, span)
    if instances := tuple(each for item in items for each in item.instances):
        if len(instances) > len(items):
            raise error("a part can be picked by only one index that depends on the state", span)
        resolver.tell_apart(instances)
        return Typed(Operation(span, "+", (index,)), instances=instances)
    element = Element(span, name, index, tuple(item.expression for item in items))
    return types.choice(element, items, "items of a list that is indexed by the state")
