"""Calls of the built-in functions: mathematical ones, aggregates and measures."""

from collections.abc import Mapping
from fractions import Fraction

from statemodel.diagnostics import Span, error, suggestion, warning
from statemodel.frontends.language import types
from statemodel.frontends.language.blocks import FORMS, check_independence, resolve_block
from statemodel.frontends.language.events import event_rate, exit_rate, means_an_event
from statemodel.frontends.language.filters import Test, filtered_terms
from statemodel.frontends.language.resolver import Resolver
from statemodel.frontends.language.safety_measures import SAFETY_MEASURES, safety_measure
from statemodel.frontends.language.scope import ITEMS_IN_A_TERM, Scope
from statemodel.frontends.language.syntax import Node, arguments_of, loops_of
from statemodel.frontends.language.types import PLAIN, Instance, Typed, Value, operation
from statemodel.frontends.language.voted_groups import GROUP_FORMS
from statemodel.model.blocks import Block, BlockCall
from statemodel.model.distributions import LAWS
from statemodel.model.evaluation import constant_value
from statemodel.model.expressions import STATE, TIME, Constant, CurveCall, Expression, MeasureCall
from statemodel.model.measures import CURVE_FUNCTIONS, MEASURE_FUNCTIONS, written_functions

_ARITIES = dict.fromkeys(("abs", "floor", "ceil", "round", "exp", "ln", "log10", "sqrt"), 1) | {"mod": 2, "binomial": 2}
AGGREGATES = {"count": "+", "sum": "+", "product": "*", "all": "and", "any": "or", "min": "min", "max": "max"}
_EMPTY = {"+": 0, "*": 1, "and": 1, "or": 0}
_REMEDIES = {"log": "write `ln` or `log10`", "pow": "write `a^b`", "ceiling": "write `ceil`"}
_MEASURE_REMEDIES = {
    "mttr": "the mean time that the system stays down is `mdt(up)`",
    "mtff": "write `mttf(up)`",
    "downtime": "write `unavailability(up) * 1 year`",
    "quantile": "write `percentile(FORMULA, 95 %)`, `downtime_percentile(up, 95 %, 1 year)` or `life(up, 90 %)`",
    "pfd": "PFDavg is `unavailability(up)`, or `mean_unavailability(up, T)` over a time",
}
_REMEDIES |= _MEASURE_REMEDIES | dict.fromkeys(("pfdavg", "pfd_avg"), _MEASURE_REMEDIES["pfd"])
_REMEDIES |= dict.fromkeys(("deterministic", "det", "delay"), "a time that never varies is `fixed(TIME)`")
_REMEDIES["triangular"] = f"the laws of a time are {', '.join(LAWS)}"


def new_resolver(scope: Scope, bound: Mapping[str, Value] | None = None) -> Resolver:
    """For expressions outside any part. The names in `bound` go before those of the scope."""
    return Resolver(scope, _resolve_call, bound or {}, Instance())


def built_in_functions() -> list[str]:
    return [*_ARITIES, *AGGREGATES, *LAWS, *FORMS, *written_functions(), *CURVE_FUNCTIONS, *SAFETY_MEASURES]


def is_reserved(function: str) -> bool:
    """Stored models may have functions of their own with the names of the later built-in ones, and keep them."""
    if function in written_functions():
        return MEASURE_FUNCTIONS[function].is_reserved
    return function in built_in_functions() and function not in GROUP_FORMS | SAFETY_MEASURES


def _resolve_call(resolver: Resolver, call: Node) -> Value:
    function = call.text.lower()
    if function in AGGREGATES:
        return _aggregate(resolver, function, call)
    if function in _ARITIES:
        return _mathematical(resolver, function, call)
    if function in written_functions():
        return _measure(resolver, function, call)
    if function in CURVE_FUNCTIONS:
        return _of_a_curve(resolver, function, call)
    if function in SAFETY_MEASURES:
        return safety_measure(resolver, call)
    if function in LAWS or function in FORMS:
        return resolve_block(resolver, call)
    own = [key.rpartition(".")[2] for key in resolver.scope.functions]
    hint = _REMEDIES.get(function) or suggestion(function, [*built_in_functions(), *own])
    if resolver.key(call.text) and function not in _MEASURE_REMEDIES:
        hint = f"write `{call.text}[…]` for an item of an array, or `{call.text} * (…)` for a product"
    raise error(f"there is no function `{call.text}`", call.span, hint)


def _mathematical(resolver: Resolver, function: str, call: Node) -> Typed:
    arity = _ARITIES[function]
    form = f"{function}({'x' if arity == 1 else 'a, b'})"
    operands = [resolver.number(argument) for argument in arguments_of(call, arity, arity, form)]
    operands = resolver.scope.plain_numbers.aligned(operands)
    dimension = types.common_dimension(operands, call.span, f"given to `{function}`")
    if function in ("exp", "ln", "log10", "binomial"):
        dimension = PLAIN
    elif function == "sqrt" and dimension:
        dimension /= 2
    return types.derived(operation(function, (o.expression for o in operands), call.span), operands, dimension)


def _aggregate(resolver: Resolver, function: str, call: Node) -> Typed:
    items: list[tuple[Typed, Span]] = []
    tests: list[Test] = []
    for argument in call.children:
        if argument.kind == "generator":
            body = argument.children[0]
            for inner, test in resolver.filtered(loops_of(argument)):
                items.append((inner.single(body), body.span))
                tests.append(test)
        else:
            leaves = types.leaves_of(resolver.value(argument))
            resolver.scope.spend(len(leaves) // ITEMS_IN_A_TERM, argument.span)
            items += [(item, argument.span) for item in leaves]
            tests += [None for _ in leaves]
    operator, span = AGGREGATES[function], call.span
    require = types.require_condition if function in ("count", "all", "any") else types.require_number
    operands = [require(*item) for item in items]
    operands = operands if function == "product" else resolver.scope.plain_numbers.aligned(operands)
    terms = [operand.expression for operand in operands]
    if function == "count":
        one, zero = Constant(span, 1), Constant(span, 0)
        terms = [operation("if", (term, one, zero), span) for term in terms]
    if not terms and operator not in _EMPTY:
        raise error(f"`{function}` of nothing has no value", span, "its range is empty, or no item passes its filter")
    terms = filtered_terms(list(zip(terms, tests, strict=True)), _EMPTY.get(operator), span)
    expression = operation(operator, terms, span) if terms else Constant(span, _EMPTY[operator])
    if function in ("all", "any"):
        return types.condition(expression)
    if function == "product":
        return types.derived(expression, operands, types.product_dimension(operands))
    return types.derived(expression, operands, types.common_dimension(operands, span, f"given to `{function}`"))


def _measure(resolver: Resolver, function: str, call: Node) -> Typed:
    # A measure that is taken for each copy in turn looks at that copy alone.
    parts = (resolver.place, *resolver.bound_parts)
    resolver.scope.builder.told_apart.update(array for each in parts for array, _ in each.copy_of)
    signature = MEASURE_FUNCTIONS[function]
    has_second_set, within = bool(signature.second_set), None
    before_the_time = 1 + has_second_set + bool(signature.level)
    least = before_the_time + (signature.argument in ("time", "level"))
    most = before_the_time + (signature.argument != "none")
    subject_node, *others = arguments_of(call, least, most, _form(function))
    if function == "failure_frequency" and others and means_an_event(resolver, others[0]):
        exits = exit_rate(resolver, subject_node, others[0])
        return Typed(types.checked(MeasureCall(call.span, "failures_by_cause", exits, None)), (), types.RATE)
    if has_second_set:
        second, *others = others
        within = resolver.unmeasured(resolver.condition(second), second.span, f"the second argument of `{function}`")
        within = operation("not", [within], second.span) if signature.second_set == "avoided" else within
    level = _level(resolver, function, others.pop(0)) if signature.level else None
    dimension: Fraction | None = Fraction(signature.dimension)
    if signature.subject == "set":
        given = resolver.single(subject_node)
        subject = given.expression
        if others and not (given.names or subject.uses & STATE or isinstance(subject, Block)):
            raise error("the set of states comes first", subject_node.span, f"write `{_form(function)}`")
        if within or not isinstance(subject, Block):
            types.require_condition(given, subject_node.span)
    elif signature.subject == "event":
        subject = event_rate(resolver, subject_node)
    else:
        reward = resolver.number(subject_node)
        subject = reward.expression
        # A plain reward may be a cost per hour, so its total is not known to be a time.
        unknown = reward.dimension is None or (signature.dimension and not reward.dimension)
        dimension = None if unknown else (reward.dimension or PLAIN) + signature.dimension
    subject = resolver.unmeasured(subject, subject_node.span, f"the first argument of `{function}`")
    argument = None
    for node in others:
        if signature.argument == "level":
            argument = types.require_pure(resolver.single(node), node.span, "a probability").expression
        else:
            argument = _time(resolver, node)
        place = "third" if before_the_time > 1 else "second"
        types.require_free_of(STATE, argument, node.span, f"the {place} argument of `{function}`")
    if level and argument and signature.level == "time" and _is_longer(level, argument):
        message, remedy = "this downtime is longer than its period, so it never occurs", "the period comes last"
        resolver.scope.remark(warning(message, level.span, remedy))
    if isinstance(subject, Block):
        check_independence(subject)
        units = frozenset([resolver.scope.time_unit] if dimension else [])
        return Typed(
            types.checked(BlockCall(call.span, function, subject, argument, level=level)), (), dimension, units
        )
    return Typed(types.checked(MeasureCall(call.span, function, subject, argument, within, level=level)), (), dimension)


def _is_longer(one: Expression, other: Expression) -> bool:
    return not (one.uses or other.uses) and constant_value(one) > constant_value(other)


def _level(resolver: Resolver, function: str, node: Node) -> Expression:
    if MEASURE_FUNCTIONS[function].level == "time":
        level = _time(resolver, node)
    else:
        level = types.require_pure(resolver.single(node), node.span, "a probability").expression
    types.require_free_of(STATE, level, node.span, f"the second argument of `{function}`")
    return level


def _of_a_curve(resolver: "Resolver", function: str, call: Node) -> Typed:
    curve_node, time_node = arguments_of(call, 2, 2, f"{function}(CURVE, T)")
    curve = resolver.number(curve_node)
    types.require_free_of(STATE, curve.expression, curve_node.span, f"the first argument of `{function}`")
    if not curve.expression.uses & TIME:
        remedy = (
            f"write a measure of `t`, as in `{function}(unavailability(up, t), 1 year)`; numbers go in `max` or `min`"
        )
        raise error(f"the first argument of `{function}` is not a curve", curve_node.span, remedy)
    until = _time(resolver, time_node)
    types.require_free_of(STATE, until, time_node.span, f"the second argument of `{function}`")
    return curve._replace(expression=types.checked(CurveCall(call.span, function, curve.expression, until)))


def _time(resolver: "Resolver", node: Node) -> Expression:
    time = types.require_time(resolver.single(node), node.span, "its inverse is a time")
    return resolver.scope.plain_numbers.converted(time.expression, 1)


def _form(function: str) -> str:
    """How a measure function is written."""
    signature = MEASURE_FUNCTIONS[function]
    first = {"set": "up", "reward": "FORMULA", "event": "EVENT"}[signature.subject]
    first = {"avoided": "REACHED, AVOIDED", "kept": f"{first}, up"}.get(signature.second_set, first)
    first += {"probability": ", 95 %", "time": ", DOWNTIME"}.get(signature.level, "")
    rest = {"none": "", "optional time": "[, TIME]", "time": ", t", "level": ", 0.9"}[signature.argument]
    return f"{function}({first}{rest})"
