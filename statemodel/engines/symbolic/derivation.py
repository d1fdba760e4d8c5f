"""From a model's measures to checked formulas."""

import math
from collections.abc import Collection, Iterator
from decimal import Decimal
from functools import partial, reduce
from typing import Any, NamedTuple, Protocol

from flint import acb, arb, ctx

from statemodel.diagnostics import Diagnostic, option, warning
from statemodel.engines.results import Evaluated, Solution
from statemodel.engines.symbolic import terms
from statemodel.engines.symbolic.ageing import Varying, steady_twin
from statemodel.engines.symbolic.blocks import SymbolicBlocks
from statemodel.engines.symbolic.budget import Budget, BudgetError
from statemodel.engines.symbolic.chain import SymbolicChain, choose_symbols
from statemodel.engines.symbolic.checking import PRECISIONS, Checker, allowance
from statemodel.engines.symbolic.formulas import Approximation, Form, Formula, Request
from statemodel.engines.symbolic.inverse_laplace import exact_inverse, numeric_inverse, numeric_poles
from statemodel.engines.symbolic.rational_functions import Factorer, Polynomial, Ratio
from statemodel.engines.symbolic.symbols import NoFormulaError, Symbol, Symbols, operation, unknown_function
from statemodel.engines.symbolic.terms import Term
from statemodel.model import numbers
from statemodel.model.blocks import BlockCall
from statemodel.model.description import Measure
from statemodel.model.estimate import Estimate
from statemodel.model.evaluation import position
from statemodel.model.expressions import (
    MEASURE,
    TIME,
    Call,
    Constant,
    Element,
    Expression,
    MeasureCall,
    Operation,
    Time,
)
from statemodel.model.queries import (
    Accumulated,
    AtTime,
    FirstPassage,
    LongRun,
    PerFailure,
    Query,
    Reach,
    Reward,
    Statistic,
    TimeAverage,
    UntilExit,
)
from statemodel.statespace.graph import Graph

# Numeric exponents get the fewest of these digits with which the formula, as printed, gives the measure.
_DIGITS = (15, 25, 40, 70, 150, 400)
_ROUNDED_ERROR = 1e-12  # Relative. So much may the rounding of those exponents add.
_BITS_PER_DIGIT = 4  # A little more than log2(10).
_HIGHEST_REDUCED_POWER = 3  # A measure's higher powers stay as they are written.
_SURVIVAL, _DENSITY = FirstPassage(Statistic.SURVIVAL), FirstPassage(Statistic.DENSITY)


class Notation(NamedTuple):
    """What a model's formulas have in common: the last fields of a `Derivation`."""

    symbols: tuple[Symbol, ...]
    laplace_variable: str
    warnings: tuple[Diagnostic, ...]


class _Queries(Protocol):
    """What the chain and the blocks both answer, each for its own kind of call."""

    def long_run(self, call: Any, reward: Reward) -> Ratio: ...

    def life_moment(self, call: Any, statistic: Statistic) -> Ratio | None:
        """The mean time to failure, or for the deviation its square. None if it is infinite."""

    def constant_hazard(self, call: Any) -> Ratio | None: ...

    def transform(self, call: Any, query: Query) -> Ratio:
        """The Laplace transform of a curve."""


def each_formula(
    solution: Solution, graph: Graph, request: Request, names: Collection[str], budget: Budget
) -> Iterator[Notation | Formula]:
    """The notation, then a formula for each of the named measures."""
    model = solution.model
    try:
        steady = steady_twin(graph) if model.ageing_rules else graph
        symbols, fixed = choose_symbols(model, steady, request.keep, request.small, budget)
        chain = SymbolicChain(model, steady, symbols, budget)
        deriver = _Deriver(chain, symbols, request, Varying(graph, symbols) if model.ageing_rules else None)
    except BudgetError as reason:
        yield from (Formula.over_budget(name, reason) for name in names)
        return
    remedy = f"give it another value with {option('--set')} to keep it as a symbol"
    warnings = [warning(f"`{name}` keeps its value, because that switches a rule off", help=remedy) for name in fixed]
    yield Notation(tuple(symbols), chain.laplace_variable, tuple(warnings))
    for measure, numeric in zip(model.measures, solution.measures, strict=True):
        if measure.name in names:
            budget.start_measure()
            try:
                yield deriver.formula(measure, numeric)
            except NoFormulaError as reason:
                yield Formula(measure.name, reason=str(reason))
            except ZeroDivisionError:
                yield Formula(measure.name, reason="it has a value only at special values of the parameters")
            except BudgetError as reason:
                yield Formula.over_budget(measure.name, reason)


class _Deriver:
    def __init__(self, chain: SymbolicChain, symbols: Symbols, request: Request, varying: Varying | None) -> None:
        self._varying = varying
        self.symbols, self.request, self.field = symbols, request, chain.field
        self._chain, self.factorer = chain, Factorer(chain.field, request.nest)
        small = {symbol.name for symbol in symbols if symbol.parameter.name in request.small}
        self._small = [
            n for n, each in enumerate(self.field.generators) if each.kind == "symbol" and each.name in small
        ]
        self._is_numeric = not list(symbols)
        self._transforms: dict[str, Ratio] = {}
        self._checker = Checker(self.field, self._transforms)
        self._constants: dict[Call, Ratio | None] = {}
        self._blocks = SymbolicBlocks(symbols, self.factorer)
        self._digits, self._is_leading = _DIGITS[0], False

    def formula(self, measure: Measure, numeric: Evaluated) -> Formula:
        if not any(isinstance(point, Estimate) for point in numeric.points):
            reason = (
                f"there is no value to check one against: {numeric.reason}" if numeric.has_failed else numeric.reason
            )
            return Formula(measure.name, reason=reason or "", is_failure=numeric.has_failed)
        if measure.is_condition:
            raise NoFormulaError("it is a condition")
        for digits in _DIGITS:
            self._digits = digits
            form = self._form(measure.expression, is_leading=False)
            gaps, is_singular = self._checker.compare(form, numeric)
            is_rounded = any(node.kind == "decimal" for node in terms.nodes(form.term))
            slack = _ROUNDED_ERROR if is_rounded else 0
            agrees = all(
                abs(gap) <= allowance(each) + slack * _significant_part(each)
                for gap, each in gaps
                if each.error or not is_rounded
            )
            if agrees and self._checker.transforms_agree(form):
                approximation = self._approximation(measure, numeric) if self.request.small else None
                return Formula(measure.name, form, approximation, is_singular=is_singular)
            if not is_rounded:
                break
        return Formula(measure.name, reason="the one derived does not agree with the numeric value", is_failure=True)

    def _approximation(self, measure: Measure, numeric: Evaluated) -> Approximation:
        form = self._form(measure.expression, is_leading=True)
        gaps = self._checker.compare(form, numeric)[0]
        is_of_shortfall = form.term.kind == "+" and form.term.parts[0] == terms.ONE and numeric.is_probability
        is_of_shortfall &= all(each.nearest > 0.5 for _, each in gaps)
        sizes = [_significant_part(each) if is_of_shortfall else abs(each.nearest) for _, each in gaps]
        errors = [
            abs(float(gap)) / size for (gap, _), size in zip(gaps, sizes, strict=True) if size and gap.is_finite()
        ]
        return Approximation(form, max(errors, default=None), is_of_shortfall)

    def _form(self, expression: Expression, is_leading: bool) -> Form:
        self._is_leading = is_leading
        term = self._term(self._value(expression))
        called = [node.name for node in terms.nodes(term) if node.kind == "call" and node.name in self._transforms]
        return Form(term, {name: self.factorer.term(self._transforms[name]) for name in dict.fromkeys(called)})

    def _term(self, value: Ratio | Term) -> Term:
        if isinstance(value, Term):
            return value
        if not self._is_leading:
            return self.factorer.term(value)
        return terms.add(*map(self.factorer.term, self._leading(value, self.field.one)))

    def _value(self, node: Expression) -> Ratio | Term:
        """A ratio for as long as the arithmetic is rational, so that the whole is reduced."""
        self.field.budget.check()
        if isinstance(node, Constant) and abs(node.value) == math.inf:  # PRISM's `1/0`.
            raise NoFormulaError("it is made from an infinite value")
        if not node.uses:
            term = self.symbols.term(node)
            return term if (ratio := self.field.convert(term)) is None else ratio
        if isinstance(node, Time):
            return terms.TIME
        if isinstance(node, MeasureCall | BlockCall):
            return self._call(node)
        if isinstance(node, Element) and not node.index.uses:
            return self._value(node.items[position(node, self.symbols.evaluators[node.index](()))])
        if not isinstance(node, Operation | Element):
            raise unknown_function(node)
        if isinstance(node, Element) or (node.operator == "if" and node.arguments[0].uses & (MEASURE | TIME)):
            raise NoFormulaError("it makes a choice that depends on the time or on a measure")
        if node.operator == "if":
            return self._value(node.arguments[1 if self.symbols.evaluators[node.arguments[0]](()) else 2])
        values = [self._value(argument) for argument in node.arguments]
        if node.operator == "inv" and values == [terms.INFINITY]:
            return self.field.zero
        if terms.INFINITY in values:
            raise NoFormulaError("it is made from an infinite value")
        return self._combined(node, values)

    def _combined(self, node: Operation, values: list[Ratio | Term]) -> Ratio | Term:
        ratios, others = [v for v in values if isinstance(v, Ratio)], [v for v in values if isinstance(v, Term)]
        if node.operator in ("+", "*") and ratios:
            merged = reduce(Ratio.__add__ if node.operator == "+" else Ratio.__mul__, ratios)
            return operation(node.operator, [self._term(merged), *others]) if others else merged
        if node.operator in ("neg", "inv") and ratios:
            return -ratios[0] if node.operator == "neg" else self.field.one / ratios[0]
        if node.operator == "^" and not others and not node.arguments[1].uses:
            exponent = self.symbols.term(node.arguments[1])
            if (
                exponent.kind == "number"
                and isinstance(exponent.value, int)
                and abs(exponent.value) <= _HIGHEST_REDUCED_POWER
            ):
                return ratios[0] ** exponent.value
        return operation(node.operator, [self._term(value) for value in values])

    def _call(self, call: MeasureCall | BlockCall) -> Ratio | Term:
        if call.level:
            raise unknown_function(call)
        if self._varying and isinstance(call, MeasureCall):
            time = self._term(self._value(call.argument)) if call.argument else None
            if found := self._varying.answer(call, time, partial(self._curve, call)):
                return found
        if call.argument is None:
            if call not in self._constants:
                self._constants[call] = self._constant(call)
            if (value := self._constants[call]) is None:
                return terms.INFINITY
            return self._square_root(value) if call.query == FirstPassage(Statistic.DEVIATION) else value
        argument = self._term(self._value(call.argument))
        match call.query:
            case FirstPassage(Statistic.QUANTILE):
                return self._quantile(call, argument)
            case FirstPassage(Statistic.HAZARD):
                return self._hazard(call, argument)
            case TimeAverage(reward) if argument == terms.ZERO:
                return self._curve(call, AtTime(reward), argument)
            case TimeAverage(reward):
                total = self._curve(call, Accumulated(reward), argument)
                return terms.add(*(_over(part, argument) for part in terms.summands(total)))
        return self._curve(call, call.query, argument)

    def _engine(self, call: Call) -> _Queries:
        return self._blocks if isinstance(call, BlockCall) else self._chain

    def _constant(self, call: MeasureCall | BlockCall) -> Ratio | None:
        """None if it is infinite. For a deviation, its square."""
        long_run = partial(self._engine(call).long_run, call)
        match call.query:
            case LongRun(reward):
                return long_run(reward)
            case PerFailure(reward):
                return (long_run(reward) if reward else self.field.one) / long_run(Reward.EXITS)
            case FirstPassage(Statistic.MEAN | Statistic.DEVIATION as statistic):
                return self._engine(call).life_moment(call, statistic)
            case UntilExit(must_exit) if isinstance(call, MeasureCall):
                return self._chain.until_exit(call, must_exit)
            case Reach() if isinstance(call, MeasureCall):
                return self._chain.reach(call, self.field.zero)
        raise unknown_function(call)

    def _quantile(self, call: MeasureCall | BlockCall, level: Term) -> Term:
        if isinstance(call, MeasureCall) and not self._chain.transform(call, _DENSITY):
            raise NoFormulaError("the time to failure is 0 or infinite")
        if (rate := self._engine(call).constant_hazard(call)) is None:
            raise NoFormulaError("it is the root of a sum of exponentials")
        return terms.divide(terms.negative(terms.call("ln", level)), self._term(rate))

    def _hazard(self, call: MeasureCall | BlockCall, time: Term) -> Ratio | Term:
        if (rate := self._engine(call).constant_hazard(call)) is not None:
            return rate
        if isinstance(call, BlockCall) and not self._is_leading:
            return self._blocks.hazard(call, time)
        return terms.divide(self._curve(call, _DENSITY, time), self._curve(call, _SURVIVAL, time))

    def _square_root(self, variance: Ratio) -> Term:
        """Squared factors come out from under the root; the factorer has made them positive."""
        outside, inside = [], []
        for factor in terms.factors(self._term(variance)):
            count = int(factor.parts[1].value) if factor.kind == "^" and factor.parts[1].kind == "number" else 1
            base = factor.parts[0] if count != 1 else factor
            half = int(count / 2)
            outside.append(terms.power(base, half))
            inside.append(terms.power(base, count - 2 * half))
        return terms.multiply(terms.sqrt(terms.multiply(*inside)), *outside)

    def _curve(self, call: MeasureCall | BlockCall, query: Query, time: Term) -> Term:
        if isinstance(call, BlockCall) and not self._is_leading:
            return self._blocks.curve(call, query, time)
        transform = self._engine(call).transform(call, query)
        if not self._is_leading:
            return self._inverse(transform, time)
        # A time in a set is a part of t, and any other curve is taken for a part of 1.
        is_time = query in (Accumulated(Reward.INSIDE), Accumulated(Reward.OUTSIDE))
        whole = self.field.one / self.field.s ** (2 if is_time else 1)
        return terms.add(*(self._inverse(part, time) for part in self._leading(transform, whole)))

    def _inverse(self, transform: Ratio, time: Term) -> Term:
        if (self.request.exact or not self._is_numeric) and (found := exact_inverse(transform, time, self.factorer)):
            return found
        if self._is_numeric:
            return self._with_decimals(transform, time)
        name = next((name for name, known in self._transforms.items() if known == transform), "")
        name = name or terms.unused_name(f"f{len(self._transforms) + 1}", self.symbols.taken)
        self._transforms[name] = transform
        return terms.call(name, time)

    def _with_decimals(self, transform: Ratio, time: Term) -> Term:
        digits = self._digits

        def show(value: arb) -> Term:
            if value.contains(0):
                return terms.ZERO
            rounded = Decimal(value.mid().str(digits, radius=False))
            return terms.number(int(rounded)) if abs(rounded) == 1 else terms.decimal(numbers.show(rounded, digits))

        def is_sharp(value: acb) -> bool:
            return bool(
                value.is_finite() and (value.rad() < 1e-300 or value.rel_accuracy_bits() > _BITS_PER_DIGIT * digits)
            )

        for precision in PRECISIONS:
            with ctx.workprec(precision + _BITS_PER_DIGIT * digits):
                poles = list(numeric_poles(transform))
                if all(is_sharp(residue) for _, residues in poles for residue in residues):
                    return numeric_inverse(poles, time, show)
        raise NoFormulaError("its exponents lie too close together to be told apart")

    def _leading(self, ratio: Ratio, whole: Ratio) -> list[Ratio]:
        """The term of lowest order in the small symbols; and if that is just the whole, such as 1, the next as well."""
        first = self.field.ratio(self._lowest(ratio.top), self._lowest(ratio.bottom))
        return [first, *self._leading(ratio - whole, self.field.zero)] if whole and first == whole != ratio else [first]

    def _lowest(self, polynomial: Polynomial) -> Polynomial:
        orders = [sum(powers[number] for number in self._small) for powers in polynomial.monoms()]
        lowest = min(orders, default=0)
        return self.field.context.from_dict(
            {p: c for (p, c), order in zip(polynomial.terms(), orders, strict=True) if order == lowest}
        )


def _over(term: Term, time: Term) -> Term:
    factors = list(terms.factors(term))
    if time not in factors:
        return terms.divide(term, time)
    factors.remove(time)
    return terms.multiply(*factors)


def _significant_part(estimate: Estimate) -> float:
    """The size of a value or, near 1, of its distance from 1."""
    if isinstance(estimate.value, float):
        return 0.0
    return min(abs(estimate.nearest), abs(numbers.to_float(numbers.subtract(1, estimate.value))))
