"""The kinds of value (number, condition, named value, list) and the dimensions of numbers."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple, TypeAlias

from statemodel import limits
from statemodel.diagnostics import Span, error
from statemodel.model import numbers
from statemodel.model.blocks import Block, Life
from statemodel.model.description import TRUTH_NAMES
from statemodel.model.expressions import MEASURE, STATE, TIME, Constant, Element, Expression, Operation, Time
from statemodel.model.units import Unit

# A dimension is a power of time. 0 fits anywhere, and None is not known.
PLAIN, DURATION, RATE = Fraction(0), Fraction(1), Fraction(-1)

_TIME_ELSEWHERE = "`t` can stand in a rate, also through `let`, and as the time of a measure: `reliability(up, t)`"
_TIME_IN_A_RULE = (
    "only its rate can, as in `rate if t < 1 year then lam else 0`; a change at a set time is `at 1 year do …`"
)


class Instance(NamedTuple):
    """The model itself, or one use of a part. Its names are declared with its prefix."""

    prefix: str = ""
    outer: "Instance | None" = None  # Where the part is declared, whose names it sees.
    copy_of: tuple[tuple[str, str], ...] = ()  # The arrays that it lies in, each with its copy's prefix.
    like_copies: int = 1  # How many are declared just like it. The first counts for all, and the rest have 0.


class Typed(NamedTuple):
    expression: Expression
    names: tuple[str, ...] = ()  # What the values 0, 1, … stand for, unless they are numbers.
    dimension: Fraction | None = PLAIN
    units: frozenset[Unit] = frozenset()  # Those in which it is written.
    instances: tuple[Instance, ...] = ()  # If there are several, `expression` is the position of the one meant.

    @property
    def kind(self) -> str:
        if self.instances:
            return "a part"
        if isinstance(self.expression, Block):
            return "a block"
        if self.names == TRUTH_NAMES:
            return "a condition"
        return "one of {" + ", ".join(self.names) + "}" if self.names else "a number"


Value: TypeAlias = "Typed | list[Typed] | list[Value]"  # Rows may differ in length, but not in depth.


def items_of(value: Value) -> list[Typed]:
    """Where a list of lists has no meaning."""
    leaves = leaves_of(value)
    if depth_of(value) > 1 and leaves:
        remedy = "there, pick a row, as in `p[1]`, or loop, as in `for row in p`"
        raise error("this is in a list of lists, which is used as a plain list", leaves[0].expression.span, remedy)
    return leaves


def leaves_of(value: Value) -> list[Typed]:
    """The single values, row by row."""
    return [leaf for item in value for leaf in leaves_of(item)] if isinstance(value, list) else [value]


def depth_of(value: Value) -> int:
    """How many indices lead to a single value."""
    return 1 + (depth_of(value[0]) if value else 0) if isinstance(value, list) else 0


def shaped_like(value: Value, leaves: Iterable[Typed]) -> Value:
    remaining = iter(leaves)
    return [shaped_like(item, remaining) for item in value] if isinstance(value, list) else next(remaining)


def require_shallow(value: Value, span: Span) -> None:
    if depth_of(value) > limits.LIST_DEPTH:
        raise error(f"lists are nested more than {limits.LIST_DEPTH} deep", span)


def literal(digits: str, span: Span) -> Typed:
    try:
        return Typed(Constant(span, numbers.parse(digits), digits))
    except numbers.UndefinedError as undefined:
        raise error(str(undefined), span) from None


def operation(operator: str, arguments: Iterable[Expression], span: Span) -> Expression:
    return checked(Operation(span, operator, tuple(arguments)))


def checked(expression: Expression) -> Expression:
    if expression.depth > limits.EXPANDED_NESTING:
        message = f"with its formulas put in, this is nested more than {limits.EXPANDED_NESTING} deep"
        raise error(message, expression.span, "use `sum(…)`, `all(…)` or a list in place of a chain of `let`s")
    if expression.size > limits.EXPANDED_TERMS:
        message = f"with its formulas put in, this has more than {limits.EXPANDED_TERMS:,} terms"
        raise error(message, expression.span, "look for `let`s that each use the one before several times")
    return expression


def condition(expression: Expression) -> Typed:
    return Typed(expression, TRUTH_NAMES)


def derived(expression: Expression, operands: Iterable[Typed], dimension: Fraction | None) -> Typed:
    return Typed(expression, (), dimension, frozenset().union(*(operand.units for operand in operands)))


def require_value(value: Typed, span: Span) -> Typed:
    if value.instances:
        raise error(f"`{span.text}` is a part, but a value is needed here", span, f"write `{span.text}.NAME`")
    if isinstance(value.expression, Life) and span.text.lower().startswith(value.expression.law.name + "("):
        raise error("a law can stand only right after `after`, or as a block", span)
    if isinstance(value.expression, Block):
        remedy = f"take a measure of it, such as `mttf({span.text})`; join blocks by `series` and `parallel`"
        raise error(f"`{span.text}` is a block, but a value is needed here", span, remedy)
    return value


def require_number(value: Typed, span: Span) -> Typed:
    if require_value(value, span).names:
        remedy = "compare it with one of its values"
        if value.names == TRUTH_NAMES:
            remedy = "write `(if C then 1 else 0)`, or `count(C for i in 1..N)`"
        raise error(f"`{span.text}` is {value.kind}, but a number is needed here", span, remedy)
    return value


def require_condition(value: Typed, span: Span) -> Typed:
    if require_value(value, span).names != TRUTH_NAMES:
        remedy = f"compare it, as in `{span.text} {f'= {value.names[0]}' if value.names else '> 0'}`"
        raise error(f"`{span.text}` is {value.kind}, but a condition is needed here", span, remedy)
    return value


def sure_dimension(value: Typed) -> Fraction | None:
    """In a formula of `t`, such as the rate `1e-9 * t`, a plain number may have any unit."""
    node = value.expression
    is_of_t = node.uses & (TIME | MEASURE) == TIME and not isinstance(node, Time)
    return None if is_of_t and (not value.units or (value.dimension or 0) > 0) else value.dimension


def require_time(value: Typed, span: Span, remedy: str, may_vary: bool = False) -> Typed:
    """Only a mean time that varies with `t`, such as `1e6 / t`, may look like a rate."""
    require_number(value, span)
    if ((sure_dimension(value) if may_vary else value.dimension) or 0) < 0:
        raise error(f"`{span.text}` is a rate, but a time is needed here", span, remedy)
    return value


def require_pure(value: Typed, span: Span, what: str) -> Typed:
    if sure_dimension(require_number(value, span)):
        raise error(f"`{span.text}` is {dimension_text(value.dimension)}, but {what} has no unit", span)
    return value


def require_free_of(uses: int, expression: Expression, span: Span, what: str) -> None:
    causes = {
        TIME: ("the time `t`", _TIME_IN_A_RULE if what == "a rule" else _TIME_ELSEWHERE),
        MEASURE: ("a measure function", "only the measures of blocks can serve outside a `measure`"),
        STATE: ("a component", "use only numbers and parameters here; a formula over components is a `let`"),
    }
    for bit, (cause, remedy) in causes.items():
        if expression.uses & uses & bit:
            raise error(f"{what} cannot depend on {cause}", span, remedy)


def dimension_text(dimension: Fraction | None) -> str:
    return "a time" if dimension == 1 else "a rate" if dimension == -1 else f"a time to the power {dimension}"


def common_dimension(values: Sequence[Typed], span: Span, verb: str) -> Fraction | None:
    """The dimension of a sum. `t + 0.01 * t^2` passes, since a plain factor may stand for a rate."""
    known = {value.dimension for value in values if value.dimension}
    sure = {dimension for dimension in map(sure_dimension, values) if dimension}
    if sure and min(sure) < 0 < max(sure):
        remedy = "1 / time is a rate; a rule takes a mean time with `after`, and a rate with `rate`"
        raise error(f"a time and a rate cannot be {verb}", span, remedy)
    if known:
        return known.pop() if len(known) == 1 else None
    return PLAIN if all(value.dimension is not None for value in values) else None


def product_dimension(values: Sequence[Typed]) -> Fraction | None:
    known = [value.dimension for value in values if value.dimension is not None]
    return sum(filter(None, known), PLAIN) if len(known) == len(values) else None


def renamed(value: Typed, names: tuple[str, ...]) -> Typed:
    """The same named value, numbered as in `names`; -1 stands for one that is not among them."""
    if value.names is names or value.names == names[: len(value.names)]:
        return value._replace(names=names)
    expression, span = value.expression, value.expression.span
    codes = tuple(Constant(span, names.index(name) if name in names else -1) for name in value.names)
    if isinstance(expression, Constant):
        return Typed(codes[int(expression.value)], names)
    return Typed(checked(Element(span, "", operation("+", (expression, Constant(span, 1)), span), codes)), names)


def unified(values: Sequence[Typed], span: Span, verb: str) -> list[Typed]:
    """Bring values that stand side by side to one kind."""
    if values and values[0].names and all(value.names is values[0].names for value in values):
        return list(values)  # The names may be thousands, so they are not compared one by one.
    for value in values:
        first = values[0]
        if value.kind != first.kind and not all(each.names not in ((), TRUTH_NAMES) for each in (value, first)):
            raise error(f"{first.kind} and {value.kind} cannot be {verb}", span)
    names = tuple(dict.fromkeys(name for value in values for name in value.names))
    return [renamed(value, names) for value in values] if names else list(values)


def choice(expression: Expression, options: Sequence[Typed], verb: str) -> Typed:
    """The type of an expression that gives one of some unified options."""
    if options[0].instances:
        raise error("a choice cannot be between parts", expression.span, "choose between their components")
    if isinstance(options[0].expression, Block):
        raise error("a choice between blocks must be settled by the parameters", expression.span)
    dimension = common_dimension(options, expression.span, verb)
    return derived(checked(expression), options, dimension)._replace(names=options[0].names)
