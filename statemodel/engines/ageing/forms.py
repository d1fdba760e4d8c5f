"""Functions of the time alone, written in a few operators. Like forms are equal, and what is constant is folded.

`+`, `*`, `^` (to a constant), `exp` and `ln` are smooth. `sign`, `floor` and `mod` jump, and `pick` chooses among its
other parts by the first, from 1. A `fault` stands for what has no value, and is an error only if it is picked.
"""

from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from statemodel.diagnostics import ModelError, faults_in
from statemodel.model import numbers
from statemodel.model.evaluation import Evaluators, State
from statemodel.model.expressions import TIME, Element, Expression, Operation
from statemodel.model.numbers import COMPARISONS, OPERATORS, Number

STEPWISE = ("sign", "floor", "mod", "pick")
_LEAST_EXPONENT = -2000  # A smaller number is taken for 0, since as a fraction it could have millions of digits.


class Line(NamedTuple):
    """`offset + slope * t`."""

    offset: Fraction
    slope: Fraction = Fraction(0)


class Compound(NamedTuple):
    operator: str
    parts: tuple["Form", ...]
    text: str = ""  # Of a fault; or the name of the list that is picked from.


Form = Line | Compound

NOTHING, UNITY, T = Line(Fraction(0)), Line(Fraction(1)), Line(Fraction(0), Fraction(1))


def constant(value: Number) -> Line:
    return Line(Fraction(0 if isinstance(value, Decimal) and value.adjusted() < _LEAST_EXPONENT else value))


def value_of(form: Form) -> Fraction | None:
    """None unless it is constant."""
    return form.offset if isinstance(form, Line) and not form.slope else None


def fault(text: str) -> Compound:
    return Compound("fault", (), text)


def is_a(form: Form, *operators: str) -> bool:
    return isinstance(form, Compound) and form.operator in operators


def contains(form: Form, *operators: str) -> bool:
    return isinstance(form, Compound) and (
        form.operator in operators or any(contains(p, *operators) for p in form.parts)
    )


def made(operator: str, *parts: Form, text: str = "") -> Form:
    if operator == "pick":
        return _picked(parts[0], parts[1:], text)
    if faults := [each for each in parts if is_a(each, "fault")]:
        return faults[0]
    if operator in ("+", "*"):
        return (_sum if operator == "+" else _product)(parts)
    values = [value for value in map(value_of, parts) if value is not None]
    if len(values) == len(parts):
        try:
            exact = list(map(numbers.tidy, values))
            return constant(numbers.compare(exact[0], 0) if operator == "sign" else OPERATORS[operator](*exact))
        except numbers.UndefinedError as undefined:
            return NOTHING if operator == "exp" and values[0] < 0 else fault(str(undefined))
    if operator == "^" and parts[1] in (NOTHING, UNITY):
        return parts[0] if parts[1] == UNITY else UNITY
    return Compound(operator, parts)


def minus(a: Form, b: Form) -> Form:
    return NOTHING if a == b else made("+", a, made("*", constant(-1), b))


def over(a: Form, b: Form) -> Form:
    return made("*", a, made("^", b, constant(-1)))


def with_lines(form: Form, change: Callable[[Line], Line]) -> Form:
    if isinstance(form, Line):
        return change(form)
    if form.operator == "pick" and value_of(index := with_lines(form.parts[0], change)) is not None:
        return with_lines(_picked(index, form.parts[1:], form.text), change)
    return made(form.operator, *(with_lines(p, change) for p in form.parts), text=form.text) if form.parts else form


def at_time(form: Form, time: Fraction) -> Form:
    """A constant, or a fault."""
    return with_lines(form, lambda line: Line(line.offset + line.slope * time))


def derivative(form: Form) -> Form:
    """Of a smooth form."""
    if isinstance(form, Line):
        return Line(form.slope)
    parts, slopes = form.parts, [derivative(each) for each in form.parts]
    match form.operator:
        case "+":
            return made("+", *slopes)
        case "*":
            return made("+", *(made("*", *parts[:n], slope, *parts[n + 1 :]) for n, slope in enumerate(slopes)))
        case "^":
            return made("*", parts[1], made("^", parts[0], minus(parts[1], UNITY)), slopes[0])
        case "exp":
            return made("*", form, slopes[0])
    return over(slopes[0], parts[0])


def form_in(node: Expression, evaluators: Evaluators, state: State) -> Form:
    if not node.uses & TIME:
        try:
            return constant(evaluators[node](state))
        except ModelError as failure:
            return fault(faults_in(failure)[0].message)
    parts = [form_in(each, evaluators, state) for each in node.operands]
    if isinstance(node, Element):
        return made("pick", *parts, text=node.name)
    return _operation(node.operator, parts) if isinstance(node, Operation) else T


def _operation(operator: str, parts: list[Form]) -> Form:
    first, last = parts[0], parts[-1]
    if len(parts) == 1 and operator in ("and", "or", "min", "max"):
        return first
    if operator in COMPARISONS:
        return _by_sign(minus(first, last), *(constant(int(sign in COMPARISONS[operator])) for sign in (-1, 0, 1)))
    match operator:
        case "neg" | "not":
            return minus(NOTHING if operator == "neg" else UNITY, first)
        case "inv" | "sqrt":
            return made("^", first, constant(-1 if operator == "inv" else Fraction(1, 2)))
        case "^" if value_of(last) is None:
            return made("exp", made("*", last, made("ln", first)))
        case "log10":
            return over(made("ln", first), made("ln", constant(10)))
        case "if":
            return made("pick", made("+", first, UNITY), last, parts[1])
        case "and" | "or":
            rest = _operation(operator, parts[1:])
            return _operation("if", [first, rest, NOTHING] if operator == "and" else [first, UNITY, rest])
        case "min" | "max":
            rest = _operation(operator, parts[1:])
            return _by_sign(minus(first, rest), *((first, first, rest) if operator == "min" else (rest, first, first)))
        case "abs":
            return _by_sign(first, minus(NOTHING, first), first, first)
        case "ceil":
            return minus(NOTHING, made("floor", minus(NOTHING, first)))
        case "round":
            half = Line(Fraction(1, 2))
            return _by_sign(
                first, _operation("ceil", [minus(first, half)]), NOTHING, made("floor", made("+", first, half))
            )
        case "binomial" if None in (value_of(first), value_of(last)):
            return fault("`binomial` takes no time")
    return made(operator, *parts)


def _by_sign(test: Form, *choices: Form) -> Form:
    return made("pick", made("+", made("sign", test), constant(2)), *choices)


def _picked(index: Form, items: tuple[Form, ...], name: str) -> Form:
    if is_a(index, "fault"):
        return index
    if (place := value_of(index)) is None:
        return Compound("pick", (index, *items), name)
    if place.denominator == 1 and 1 <= place <= len(items):
        return items[int(place) - 1]
    return fault(f"the index of `{name}` is {numbers.show(numbers.tidy(place))}, outside 1..{len(items)}")


def _flattened(operator: str, parts: tuple[Form, ...]) -> list[Form]:
    return [inner for p in parts for inner in (p.parts if isinstance(p, Compound) and p.operator == operator else (p,))]


def _sum(parts: tuple[Form, ...]) -> Form:
    terms = _flattened("+", parts)
    lines, others = [p for p in terms if isinstance(p, Line)], [p for p in terms if isinstance(p, Compound)]
    line = Line(sum((p.offset for p in lines), Fraction(0)), sum((p.slope for p in lines), Fraction(0)))
    kept: list[Form] = [*others] if others and line == NOTHING else [line, *others]
    return kept[0] if len(kept) == 1 else Compound("+", tuple(kept))


def _product(parts: tuple[Form, ...]) -> Form:
    scale, others = Fraction(1), list[Form]()
    for part in _flattened("*", parts):
        if (value := value_of(part)) is None:
            others.append(part)
        else:
            scale *= value
    if not (scale and others):
        return Line(scale)
    if len(others) == 1 and isinstance(line := others[0], Line):
        return Line(scale * line.offset, scale * line.slope)
    kept = others if scale == 1 else [Line(scale), *others]
    return kept[0] if len(kept) == 1 else Compound("*", tuple(kept))
