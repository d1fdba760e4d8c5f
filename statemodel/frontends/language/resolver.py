"""From written expressions to typed ones: names looked up, units applied, loops unrolled."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from operator import is_

from statemodel import limits
from statemodel.diagnostics import ModelError, Span, error, faults_in, noted, suggestion
from statemodel.frontends.language import ambiguities, types
from statemodel.frontends.language.block_values import with_block_values
from statemodel.frontends.language.filters import Test, both
from statemodel.frontends.language.scope import ITEMS_IN_A_TERM, Context, Invariant, Scope
from statemodel.frontends.language.syntax import (
    Loop,
    Node,
    arguments_of,
    conjuncts,
    keyword_argument,
    loops_of,
    nodes_in,
)
from statemodel.frontends.language.types import (
    PLAIN,
    Instance,
    Typed,
    Value,
    depth_of,
    leaves_of,
    operation,
    shaped_like,
)
from statemodel.model import numbers
from statemodel.model.blocks import Block
from statemodel.model.description import TRUTH_NAMES
from statemodel.model.evaluation import constant_value
from statemodel.model.expressions import (
    MEASURE,
    STATE,
    TIME,
    Constant,
    Element,
    Expression,
    Operation,
    Time,
    parameters_in,
)
from statemodel.model.numbers import Number
from statemodel.model.units import UNITS, UNSTATED, find_unit
from statemodel.tabular.powers_of_ten import flat_power

# A power keeps its dimension only if the exponent is as simple as `1/2`, and small: fractions grow quickly.
_SIMPLE_EXPONENT, _HIGHEST_DIMENSION = 4, 10
_SHOWN_CALL, _SHOWN_NAMES = 60, 20  # In a message: characters, and names of a part.


class Resolver(Context):
    """Resolves expressions under one binding of the loop variables.

    `names`, where a method takes it, holds the values of the enumerated component that the expression stands beside.
    The built-in functions are written in terms of a resolver, so it is handed them: `calls.new_resolver` makes one.
    """

    def __init__(
        self, scope: Scope, built_in: Callable[["Resolver", Node], Value], bound: Mapping[str, Value], place: Instance
    ) -> None:
        super().__init__(scope, bound, place)
        self._built_in = built_in
        self.calls: tuple[str, ...] = ()  # The functions that are being put in.
        self.callers: tuple[Instance, ...] = ()  # The parts that their calls stand in, or loop over.

    def at(self, place: Instance, bound: Mapping[str, Value] | None = None) -> "Resolver":
        return Resolver(self.scope, self._built_in, bound or {}, place)

    def _with(self, name: str, value: Value) -> "Resolver":
        inner = self.at(self.place, {**self.bound, name: value})
        inner.calls, inner.callers = self.calls, self.callers
        return inner

    @property
    def bound_parts(self) -> list[Instance]:
        """Those that are being taken one at a time."""
        values = (value for value in self.bound.values() if isinstance(value, Typed))
        return [*self.callers, *(each for value in values for each in value.instances)]

    def tell_apart(self, parts: Iterable[Instance]) -> None:
        """These copies can no longer be exchanged with the others of their arrays."""
        self.scope.builder.told_apart.update(each.copy_of[-1][0] for each in parts if each.copy_of)

    def value(self, node: Node, names: tuple[str, ...] = ()) -> Value:
        """Each kind of node has its method below: `_number`, `_name`, `_chain`, and so on."""
        self.scope.spend(1, node.span)
        if self.calls and self.scope.nesting >= limits.NESTING:
            raise error(f"with its functions put in, this is nested more than {limits.NESTING} deep", node.span)
        self.scope.nesting += 1
        try:
            resolved: Value = getattr(self, f"_{node.kind}")(node, names)
        finally:
            self.scope.nesting -= 1
        return resolved

    def single(self, node: Node, names: tuple[str, ...] = ()) -> Typed:
        value = self.value(node, names)
        if isinstance(value, list):
            remedy = f"pick an item, as in `{node.span.text}[1]`, or use `sum`, `count`, `all` or `any` with `for`"
            if _is_of_blocks(value):
                remedy = f"say how they work together, as in `parallel({node.span.text})` or `series(…)`"
            raise error(f"`{node.span.text}` is a list, but one value is needed here", node.span, remedy)
        return value

    def number(self, node: Node) -> Typed:
        return types.require_number(self.single(node), node.span)

    def condition(self, node: Node) -> Expression:
        return types.require_condition(self.single(node), node.span).expression

    def constant(self, value: Typed, span: Span, what: str) -> Number:
        """The value of something that shapes the model."""
        self.scope.builder.sizing |= parameters_in([value.expression])
        return constant_value(self.unmeasured(value.expression, span, what, STATE | TIME))

    def unmeasured(self, expression: Expression, span: Span, what: str, barred: int = TIME) -> Expression:
        """With the measures of blocks solved. It may use no other measure, nor what is barred."""
        expression = with_block_values(expression, self.scope)
        types.require_free_of(MEASURE | barred, expression, span, what)
        return expression

    def integer(self, node: Node, what: str) -> int:
        value = self.constant(types.require_pure(self.single(node), node.span, what), node.span, what)
        if (whole := numbers.whole(value)) is None:
            message = f"{what} must be a whole number, but this is {numbers.show(value)}"
            raise error(message, node.span, "round it with `floor`, `ceil` or `round`")
        return whole

    def unrolled(self, loops: Sequence[Loop]) -> Iterator["Resolver"]:
        """A resolver for each combination of the loop variables' values that passes the filters."""
        for resolver, test in self.filtered(loops):
            if test:
                remedy = "only aggregates, changes and events can have a filter that the state decides"
                raise error("this filter must be settled by the parameters", test.span, remedy)
            yield resolver

    def filtered(self, loops: Sequence[Loop]) -> Iterator[tuple["Resolver", Test]]:
        """Like `unrolled`, each with what the filters still ask of the state."""
        pending: list[Iterator[tuple[Resolver, Test]]] = [iter([(self, None)])]
        while pending:
            found = next(pending[-1], None)
            if found is None:
                pending.pop()
            elif len(pending) > len(loops):
                yield found
            else:
                pending.append(found[0]._bindings(loops[len(pending) - 1], found[1]))

    def _bindings(self, loop: Loop, earlier: Test) -> Iterator[tuple["Resolver", Test]]:
        (_, name, span), over = loop
        over, *conditions = over.children if over.kind == "filtered" else [over]
        if name == "t" or name in self.bound:
            raise error(f"`{name}` is {'the time' if name == 't' else 'already in use'}", span, "choose another name")
        if over.kind == "range":
            low, high = (self.integer(end, "the end of a loop's range") for end in over.children)
            self.scope.afford(high - low, over.span)
            items: Iterator[Value] = (Typed(Constant(span, i)) for i in range(low, high + 1))
        elif isinstance(listed := self.value(over), list):
            items = iter(listed)
        else:
            raise error("a loop runs over a range or a list", over.span, f"write `{name} in 1..{over.span.text}`")
        for item in items:
            self.scope.spend(1, over.span)
            inner, test = self._with(name, item), earlier
            for condition in (each for node in conditions for each in conjuncts(node)):
                expression = with_block_values(inner.condition(condition), self.scope)
                if expression.uses or (test and _taken_branch(expression) is None):  # A fault that `test` may avert.
                    test = both(test, expression)
                elif not self.constant(Typed(expression), condition.span, "a filter"):
                    break
            else:
                yield inner, test

    def _number(self, node: Node, names: tuple[str, ...]) -> Typed:
        self.scope.remark(flat_power(node.span))
        return types.literal(node.text, node.span)

    def _exact(self, node: Node, names: tuple[str, ...]) -> Typed:
        """A value that another file has worked out."""
        return Typed(Constant(node.span, numbers.tidy(Fraction(node.text))))

    def _string(self, node: Node, names: tuple[str, ...]) -> Typed:
        raise error("text cannot stand here", node.span, "write a name without quotes")

    def _unit(self, node: Node, names: tuple[str, ...]) -> Typed:
        unit = UNITS[node.text.lower()]
        if unit.power and self.scope.time_unit == UNSTATED:
            raise error("a PRISM model names no time unit", node.span, "give a plain number, in the model's own unit")
        factor = Constant(node.span, numbers.tidy(unit.factor(self.scope.time_unit)), node.text)
        self.scope.plain_numbers.note(factor, Fraction(unit.power))
        return Typed(factor, (), Fraction(unit.power), frozenset([unit]))

    def _quantity(self, node: Node, names: tuple[str, ...]) -> Typed:
        amount, unit = map(self.single, node.children)
        value = constant_value(operation("*", (amount.expression, unit.expression), node.span))
        constant = Constant(node.span, value, " ".join(child.text for child in node.children))
        self.scope.plain_numbers.note(constant, unit.dimension)
        return unit._replace(expression=constant)

    def _truth(self, node: Node, names: tuple[str, ...]) -> Typed:
        return types.condition(Constant(node.span, TRUTH_NAMES.index(node.text.lower()), node.text.lower()))

    def _name(self, node: Node, names: tuple[str, ...]) -> Value:
        name = node.text
        if names and (position := self.scope.position(name, names)) is not None:
            return Typed(Constant(node.span, position, name), names)
        if name in self.bound:
            return self.bound[name]
        if key := self.key(name):
            return self.scope.value(key, node.span)
        if name == "t":
            return Typed(Time(node.span), (), types.DURATION)
        if names and names != TRUTH_NAMES:
            message = f"`{name}` is not one of the values {{{', '.join(names)}}}"
            raise error(message, node.span, suggestion(name, [*names, *self.scope.declared]))
        if name in self.scope.value_names:
            return Typed(Constant(node.span, 0, name), (name,))
        raise ambiguities.undeclared(self, name, node.span)

    def _element(self, node: Node, names: tuple[str, ...]) -> Value:
        name = node._replace(span=node.span._replace(end=node.span.start + len(node.text)))
        return _item_of(self, self._name(name, ()), node)

    def _member(self, node: Node, names: tuple[str, ...]) -> Value:
        base, inner = node.children
        owner, found = self.part(base), []
        for instance in owner.instances:
            if instance.prefix + inner.text not in self.scope.declared:
                own = self.scope.names_in(instance.prefix)
                remedy = suggestion(inner.text, own) or f"it has {', '.join(own[:_SHOWN_NAMES]) or 'no names'}"
                raise error(f"`{base.span.text}` has no `{inner.text}`", inner.span, remedy)
            found.append(self._member_of(instance.prefix + inner.text, inner, names))
        if len(found) == 1 and not owner.expression.uses and owner.expression.size == 1:
            return found[0]
        items = [each for each in found if isinstance(each, Typed) and not each.instances]
        if len(items) < len(found):
            raise error("a copy that the state picks can give only single values", node.span, "loop over the copies")
        element = Element(node.span, base.text, owner.expression, tuple(item.expression for item in items))
        return types.choice(element, items, "chosen by the state")

    def _member_of(self, key: str, inner: Node, names: tuple[str, ...]) -> Value:
        if inner.kind == "call":
            if key not in self.scope.functions:
                raise error(f"`{inner.text}` is not a function", inner.span)
            return _called(self, key, inner, names)
        value = self.scope.value(key, inner.span)
        return _item_of(self, value, inner) if inner.kind == "element" else value

    def part(self, node: Node) -> Typed:
        value = self.value(node)
        if isinstance(value, list):
            remedy = f"pick one, as in `{node.span.text}[1]`, or loop, as in `count(… for s in {node.span.text})`"
            raise error(f"`{node.span.text}` is an array, but one part is needed here", node.span, remedy)
        if not value.instances:
            raise error(f"`{node.span.text}` is {value.kind}, not a part", node.span)
        return value

    def _call(self, node: Node, names: tuple[str, ...]) -> Value:
        if self.scope.functions and (key := self.key(node.text)) in self.scope.functions:
            return _called(self, str(key), node, names)
        return self._built_in(self, node)

    def _parentheses(self, node: Node, names: tuple[str, ...]) -> Value:
        scope, last = self.scope, self.scope.invariants.get(id(node))
        if last and not self.calls and all(map(is_, last.context, self._context(last.words, names))):
            scope.spend(last.terms, node.span)
            return last.value
        before, value = scope.terms, self.value(node.children[0], names)
        if not (self.bound and isinstance(value, Typed)) or value.expression.uses or _is_of_blocks(value):
            return value
        # A call may act on the model, or make a new element each time.
        if last or all(each.kind != "call" for each in nodes_in(node)):
            words = last.words if last else frozenset(each.text for each in nodes_in(node))
            scope.invariants[id(node)] = Invariant(
                node, words, self._context(words, names), value, scope.terms - before
            )
        return value

    def _context(self, words: frozenset[str], names: tuple[str, ...]) -> list[object]:
        return [self.place, names, *map(self.bound.get, words)]

    def _list(self, node: Node, names: tuple[str, ...]) -> Value:
        return _written_list(self, node, names)

    def _negative(self, node: Node, names: tuple[str, ...]) -> Typed:
        operand = self.number(node.children[0])
        return operand._replace(expression=operation("neg", [operand.expression], node.span))

    def _reciprocal(self, node: Node, names: tuple[str, ...]) -> Typed:
        divisor = node.children[0]
        if divisor.kind == "name" and not self.declares(divisor.text) and find_unit(divisor.text):
            divisor = divisor._replace(kind="unit")
        operand = self.number(divisor)
        dimension = None if operand.dimension is None else -operand.dimension
        return types.derived(operation("inv", [operand.expression], node.span), [operand], dimension)

    def _chain(self, node: Node, names: tuple[str, ...]) -> Typed:
        ambiguities.refuse_unclear_divisors(self, node)
        operands = [self.number(child) for child in node.children]
        if node.text == "+":
            ambiguities.refuse_mixed_scales(self, operands, node.span)
            operands = self.scope.plain_numbers.aligned(operands)
            dimension = types.common_dimension(operands, node.span, "added")
        else:
            dimension = types.product_dimension(operands)
        return types.derived(operation(node.text, (o.expression for o in operands), node.span), operands, dimension)

    def _power(self, node: Node, names: tuple[str, ...]) -> Typed:
        ambiguities.refuse_unit_in_power(node)
        base, exponent = map(self.number, node.children)
        dimension = PLAIN if base.dimension == 0 else None
        if base.dimension and not exponent.expression.uses and exponent.expression.size <= _SIMPLE_EXPONENT:
            try:
                power = constant_value(exponent.expression)
            except ModelError:
                power = 0
            dimension = base.dimension * Fraction(power) if 0 < numbers.absolute(power) < _HIGHEST_DIMENSION else None
        return types.derived(operation("^", (base.expression, exponent.expression), node.span), [base], dimension)

    def _not(self, node: Node, names: tuple[str, ...]) -> Typed:
        return types.condition(operation("not", [self.condition(node.children[0])], node.span))

    def _connective(self, node: Node, names: tuple[str, ...]) -> Typed:
        ambiguities.refuse_or_between_values(node)
        return types.condition(operation(node.text, [self.condition(child) for child in node.children], node.span))

    def _if(self, node: Node, names: tuple[str, ...]) -> Value:
        test, verb = self.condition(node.children[0]), "the two results of an `if`"
        known: dict[int, Typed] = {}
        if (taken := _taken_branch(test)) is not None:
            # The other branch need not make sense, as `k_of_n(2, …)` does not where there is one block.
            if _is_of_blocks(chosen := self.value(node.children[taken], names)):
                self.scope.builder.sizing |= parameters_in([test])
                return chosen
            known = {taken: chosen} if isinstance(chosen, Typed) else {}
        results = types.unified([known.get(n) or self.single(node.children[n], names) for n in (1, 2)], node.span, verb)
        results = self.scope.plain_numbers.aligned(results)
        return types.choice(operation("if", [test, *(r.expression for r in results)], node.span), results, verb)

    def _comparison(self, node: Node, names: tuple[str, ...]) -> Typed:
        first, second = node.children
        if self._may_be_value_name(first) > self._may_be_value_name(second):
            right = self.single(second)
            left = self.single(first, right.names)
        else:
            left = self.single(first)
            right = self.single(second, left.names)
        return types.condition(self._compared(node.text, left, right, node.span))

    def _may_be_value_name(self, node: Node) -> int:
        """2 if it can only be the name of a value, 1 if it may be, and else 0. The likelier side is resolved last."""
        while node.kind == "parentheses":
            node = node.children[0]
        if node.kind != "name" or node.text not in self.scope.value_names:
            return 0
        return 1 if self.declares(node.text) else 2

    def _membership(self, node: Node, names: tuple[str, ...]) -> Typed:
        subject, collection = self.single(node.children[0]), node.children[1]
        if collection.kind == "range":
            low, high = map(self.number, collection.children)
            tests = [self._compared(">=", subject, low, node.span), self._compared("<=", subject, high, node.span)]
            return types.condition(operation("and", tests, node.span))
        if collection.kind == "name" and find_unit(collection.text) and not self.declares(collection.text):
            raise error("`in` does not change a unit", collection.span, f"divide a time by `1 {collection.text}`")
        members = self.value(collection, subject.names)
        if not isinstance(members, list):
            raise error("`in` needs a set, a range or a list", collection.span, "write `x in {a, b}`, or `x = a`")
        self.scope.spend(len(members) // ITEMS_IN_A_TERM, node.span)
        tests = [self._compared("=", subject, member, node.span) for member in types.leaves_of(members)]
        return types.condition(operation("or", tests, node.span))

    def _compared(self, operator: str, left: Typed, right: Typed, span: Span) -> Expression:
        ambiguities.refuse_mixed_scales(self, [left, right], span)
        one, other = self.scope.plain_numbers.aligned(types.unified([left, right], span, "compared"))
        if isinstance(one.expression, Block):
            raise error("blocks cannot be compared", span, "compare their measures")
        if one.instances:
            if operator not in ("=", "!=") or len(one.instances) + len(other.instances) > 2:
                raise error("parts can only be told to be the same or not, by `=` and `!=`", span)
            return Constant(span, int((one.instances == other.instances) == (operator == "=")))
        types.common_dimension([one, other], span, "compared")
        if one.names and operator not in ("=", "!="):
            raise error(
                f"`{operator}` needs numbers, but this compares {left.kind}", span, "use `=`, `!=` or `in {a, b}`"
            )
        if one.names and left.names is not right.names and not set(left.names) & set(right.names):
            raise error(f"{left.kind} can never equal {right.kind}", span)
        return operation(operator, (one.expression, other.expression), span)


def _taken_branch(test: Expression) -> int | None:
    """The child of an `if` that is taken, where the parameters settle that."""
    if test.uses:
        return None
    try:
        return 1 if constant_value(test) else 2
    except ModelError:
        return None


def _written_list(resolver: Resolver, node: Node, names: tuple[str, ...]) -> Value:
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


def _item_of(resolver: Resolver, items: Value, node: Node) -> Value:
    """`p[i][j]` and `p[i, j]` are the same, and `p[i]` is a row."""
    if not isinstance(items, list):
        raise error(f"`{node.text}` is not an array or a list, and takes no index", node.span)
    if len(node.children) > (depth := depth_of(items)):
        remedy = "number a grid by rows: `x[(i - 1) * N + j]`" if depth == 1 else None
        raise error(f"`{node.text}` takes {'one index' if depth == 1 else f'{depth} indices'}", node.span, remedy)
    indices = [types.require_pure(resolver.single(each), each.span, "an index").expression for each in node.children]
    return _picked(resolver, items, indices, node)


def _is_of_blocks(value: Value) -> bool:
    while isinstance(value, list) and value:
        value = value[0]
    return isinstance(value, Typed) and isinstance(value.expression, Block)


def _picked(resolver: Resolver, items: Value, indices: list[Expression], node: Node) -> Value:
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
        if _is_of_blocks(items):
            raise error(f"the index of `{node.text}` is outside 1..{len(items)}", index.span)
    # An index that is out of range is a fault only if it is evaluated.
    if not items:
        raise error(f"`{node.text}` is empty, so no index fits it", node.span)
    return _chosen(resolver, [_picked(resolver, item, others, node) for item in items], index, node.text, node.span)


def _chosen(resolver: Resolver, options: list[Value], index: Expression, name: str, span: Span) -> Value:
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


def _called(resolver: Resolver, key: str, call: Node, names: tuple[str, ...]) -> Value:
    """A call of the model's own function, `let f(x) = …`, resolves its formula anew with the values given."""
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
    inner = resolver.at(home, bound)
    inner.calls, inner.callers = (*resolver.calls, key), (resolver.place, *resolver.bound_parts)
    try:
        return inner.value(body, names)
    except ModelError as failure:
        if faults_in(failure)[0].notes and resolver.calls:  # The innermost call and the outermost say enough.
            raise
        raise noted(failure, f"in the call `{call.one_line[:_SHOWN_CALL]}` at {call.span!r}") from None
