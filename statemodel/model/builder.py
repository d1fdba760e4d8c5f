"""The one way to make a model description. Every front end ends here, and so do the chains made for blocks."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction

from statemodel import limits
from statemodel.diagnostics import Diagnostic, Span, error
from statemodel.model import numbers
from statemodel.model.blocks import Block, BlockCall, Repairable, blocks_in
from statemodel.model.description import (
    Assignment,
    Clock,
    Component,
    Copies,
    Description,
    Exact,
    Markov,
    Measure,
    Outcome,
    Parameter,
    Rule,
    StateSet,
)
from statemodel.model.distributions import LAWS, Law
from statemodel.model.evaluation import constant_value
from statemodel.model.expressions import (
    STATE,
    Constant,
    Expression,
    MeasureCall,
    Operation,
    ParameterValue,
    Time,
    Variable,
    parameters_in,
)
from statemodel.model.measures import MEASURE_FUNCTIONS
from statemodel.model.numbers import Number
from statemodel.model.safety import VotedGroup, safety_measures
from statemodel.model.units import HOUR, UNSTATED, YEAR, Unit

Operand = Expression | Number

# What a model that declares no measures gets, after its availability and downtime or alone.
_MEASURES_OF_REPAIR = ("mut", "mdt", "mtbf", "failure_frequency")
_MEASURES_OF_A_LIFE = ("mttf", "life_stddev", "reliability")
_WORD = re.compile(r"[^\W\d][\w']*")  # A PRISM label may be any text, which would make no name for a measure.
_ERLANG_SHAPES = range(1, 1000)  # A gamma law of such a shape is taken exactly, with that many phases.


class ModelBuilder:
    """Collects a model's parameters, components, rules, sets and measures, and checks what holds in every format.

        model = ModelBuilder("pump")
        works = model.component("works", TRUTH_NAMES, "true")
        model.rule("failure", works, {works: 0}, rate=Fraction(1, 1000))
        model.rule("repair", model.operation("not", works), {works: 1}, after=Law("fixed", (8,)))
        model.state_set("up", works)
        model.standard_measures()
        description = model.build()

    Numbers are exact, and in the model's time unit. A `span` is where messages point; without one they name the model.
    A front end that makes the records of `description.py` itself hands them to the methods that start with `add_`.
    """

    def __init__(self, name: str, time_unit: Unit = HOUR) -> None:
        self.name, self.title, self.time_unit = name, "", time_unit
        self.span = Span.of(name, "")
        self.parameters: dict[str, Parameter] = {}
        self.components: list[Component] = []
        self.rules: list[Rule] = []
        self.sets: dict[str, StateSet] = {}
        self.blocks: dict[str, list[Block]] = {}  # Under one name there may be an array of them.
        self.measures: list[Measure] = []
        self.warnings: list[Diagnostic] = []
        self.sizing: set[str] = set()  # This and the next two are those of `Description`.
        self.feeding: set[str] = set()
        self.input_error = 0.0
        self.arrays: dict[str, list[str]] = {}  # Of like parts: the prefix of the names in each copy, as `pump[2].`.
        self.told_apart: set[str] = set()  # The arrays whose copies the model does not treat alike.
        self._owners: list[str] = []  # The prefix of the copy that each rule belongs to.

    def operation(self, operator: str, *operands: Operand) -> Expression:
        """The operators are those of `numbers.OPERATORS`, with `and`, `or` and `if`."""
        return Operation(self.span, operator, tuple(map(self._expression, operands)))

    def equals(self, variable: Variable, value: int | str) -> Expression:
        """The condition that a component has this value."""
        return self.operation("=", variable, self._value_of(variable, value))

    def parameter(
        self,
        name: str,
        value: Exact,
        definition: Sequence[Expression] = (),
        *,
        names: tuple[str, ...] = (),
        dimension: Fraction | None = None,
        description: str = "",
        span: Span | None = None,
    ) -> list[ParameterValue]:
        """Gives what stands for it in expressions: one item, or one for each of a list's.

        The parameters in its `definition` come before it.
        """
        span, items = span or self.span, value if isinstance(value, tuple) else (value,)
        if name in self.parameters:
            raise error(f"the parameter `{name}` is declared twice", span)
        definition = tuple(definition) or tuple(Constant(span, item) for item in items)
        rank = len(self.parameters)
        self.parameters[name] = parameter = Parameter(
            name, value, names, dimension, description, span, definition, rank
        )
        return [
            ParameterValue(span, name, index if place else None, item, place)
            for index, (item, place) in enumerate(zip(items, parameter.places, strict=True), 1)
        ]

    def component(
        self, name: str, values: range | Sequence[str], initial: int | str, span: Span | None = None
    ) -> Variable:
        """Its values are whole numbers, or names; `TRUTH_NAMES` makes it a condition."""
        span = span or self.span
        if any(each.name == name for each in self.components):
            raise error(f"the component `{name}` is declared twice", span)
        if isinstance(values, range):
            if values.step != 1:
                raise error(f"the values of `{name}` must follow each other without gaps", span)
            component = Component(name, values.start, values.stop - 1, 0, (), "", span)
        else:
            component = Component(name, 0, len(values) - 1, 0, tuple(values), "", span)
        return self.add_component(component._replace(initial=_code(component, initial)))

    def add_component(self, component: Component) -> Variable:
        name, span = component.name, component.span
        check_domain(component.low, component.high, span)
        if not component.low <= component.initial <= component.high:
            raise error(f"`{name}` starts at {component.initial}, outside {component.domain}", span)
        if len(self.components) >= limits.COMPONENTS:
            raise error(f"`{name}` takes the model past {limits.COMPONENTS:,} components", span)
        self.components.append(component)
        return Variable(span, len(self.components) - 1)

    def rule(
        self,
        event: str,
        condition: Expression,
        changes: Mapping[Variable, Operand | str],
        *,
        rate: Operand | None = None,
        after: Operand | Law | None = None,
        span: Span | None = None,
    ) -> None:
        """While the condition holds, the changes occur at a `rate`, or `after` a mean time or a time with a law."""
        if (rate is None) == (after is None):
            raise TypeError("a rule takes either `rate` or `after`")
        span = span or self.span
        assignments = tuple(Assignment(each, self._value_of(each, value), span) for each, value in changes.items())
        rule = Rule(event, (), condition, Constant(span, 1), None, (Outcome(None, assignments, span),), None, span)
        if isinstance(after, Law):
            check_law(after, span)
            rule = after_law(rule, Clock(after, tuple(Constant(span, each) for each in after.values), False, span))
        elif after is not None:
            mean = self._expression(after)
            rule = rule._replace(rate=Operation(span, "inv", (mean,)), mean_time=mean)
        elif rate is not None:
            rule = rule._replace(rate=self._expression(rate))
        self.add_rule(rule)

    def add_rule(self, rule: Rule, owner: str = "") -> None:
        """`owner` is the prefix of the copy in `arrays` that the rule's clock travels with."""
        if len(self.rules) >= limits.RULES:
            raise error(f"the model has more than {limits.RULES:,} rules", rule.span)
        self.rules.append(rule)
        self._owners.append(owner)

    def state_set(self, name: str, condition: Expression, description: str = "", span: Span | None = None) -> None:
        """The one called `up` holds the working states."""
        if name in self.sets:
            raise error(f"the set `{name}` is declared twice", span)
        self.sets[name] = StateSet(name, condition, description, span or self.span)

    def measure(self, name: str, function: str, subject: Expression) -> None:
        """A measure function of a set of states or of a block. One that needs a time becomes a curve."""
        call = self._call(function, subject, name)
        self.measures.append(Measure(name, call, False, Fraction(MEASURE_FUNCTIONS[function].dimension), "", call.span))

    def standard_measures(self, blocks: Sequence[Block] = ()) -> None:
        """Those of the set `up`; or else of the one block, among those given, that is part of no other."""
        if "up" in self.sets:
            self._measures_of_availability(self.sets["up"].condition, ("mttf", *_MEASURES_OF_REPAIR))
            for name, each in self.sets.items():
                if name != "up" and _WORD.fullmatch(name):
                    self.measure(f"P_{name}", "probability", each.condition)
            return
        inner = set(blocks_in([member for block in blocks for member in block.members]))
        tops = [block for block in dict.fromkeys(blocks) if block not in inner]
        if len(tops) != 1:
            return
        if any(isinstance(each, VotedGroup) for each in blocks_in(tops)):
            self.measures += safety_measures(tops[0], self.time_unit, Span.of(f"{self.name}, standard measure", "SIL"))
        elif any(isinstance(each, Repairable | Markov) for each in blocks_in(tops)):
            self._measures_of_availability(tops[0], _MEASURES_OF_REPAIR)
        else:
            for function in _MEASURES_OF_A_LIFE:
                self.measure(function, function, tops[0])

    def list_in_order(self, names: Iterable[str]) -> None:
        """For a front end that works its declarations out in another order than that in which they are shown."""
        order = list(names)
        self.parameters = {name: self.parameters[name] for name in order if name in self.parameters}
        self.sets = {name: self.sets[name] for name in order if name in self.sets}
        self.blocks = {name: self.blocks[name] for name in order if name in self.blocks}

    def build(self, unused: Iterable[str] = (), counts_copies: bool = True, phases: int | None = None) -> Description:
        """`unused` names the parameters that `check` should remark on."""
        for measure in self.measures:
            check_measure(measure, measure.expression.span)
        components, rules, homes = self._with_clocks()
        structure = parameters_in(expression for rule in rules for expression in rule.structure())
        return Description(
            name=self.name,
            title=self.title,
            time_unit=self.time_unit,
            parameters=tuple(self.parameters.values()),
            components=tuple(components),
            rules=tuple(rules),
            sets=tuple(self.sets.values()),
            measures=tuple(self.measures),
            sizing=frozenset(self.sizing),
            shaping=frozenset(self.sizing | structure),
            unused=tuple(self.parameters[name] for name in unused),
            warnings=tuple(dict.fromkeys(self.warnings)),
            copies=tuple(self._interchangeable(homes)) if counts_copies else (),
            phases=phases,
            blocks=tuple(dict.fromkeys(block for each in self.blocks.values() for block in each)),
            feeding=frozenset(self.feeding),
            input_error=self.input_error,
        )

    def _expression(self, operand: Operand) -> Expression:
        return operand if isinstance(operand, Expression) else Constant(self.span, operand, numbers.show(operand))

    def _value_of(self, variable: Variable, value: Operand | str) -> Expression:
        if isinstance(value, str):
            return Constant(self.span, _code(self.components[variable.slot], value), value)
        return self._expression(value)

    def _call(self, function: str, subject: Expression, name: str) -> Expression:
        span = Span.of(f"{self.name}, standard measure", name)
        time = Time(span) if MEASURE_FUNCTIONS[function].argument == "time" else None
        if isinstance(subject, Block):
            return BlockCall(span, function, subject, time)
        return MeasureCall(span, function, subject, time)

    def _measures_of_availability(self, subject: Expression, further: Sequence[str]) -> None:
        self.measure("availability", "availability", subject)
        self.measure("unavailability", "unavailability", subject)
        if self.time_unit != UNSTATED:
            share = self._call("unavailability", subject, name := "downtime_per_year")
            year = Constant(share.span, numbers.tidy(YEAR.factor(self.time_unit)), "1 year")
            downtime = Operation(share.span, "*", (share, year))
            self.measures.append(Measure(name, downtime, False, Fraction(1), "Downtime in a year", share.span))
        for function in further:
            self.measure(function, function, subject)

    def _with_clocks(self) -> tuple[list[Component], list[Rule], list[tuple[str, str]]]:
        """Each clock gets a component for its phase, after all the others.

        The last list has, for each component, a name that starts with its copy's prefix, and its own name.
        """
        components, rules = list(self.components), []
        homes = [(component.name, component.name) for component in components]
        seen: Counter[str] = Counter()
        for rule, owner in zip(self.rules, self._owners, strict=True):
            if rule.clock:
                seen[rule.event] += 1
                name = f"{rule.event}.phase{seen[rule.event] if seen[rule.event] > 1 else ''}"
                rule = rule._replace(clock=rule.clock._replace(slot=len(components)))
                components.append(Component(name, 0, 0, 0, (), "", rule.span, is_phase=True))
                homes.append((owner, f" {name}"))  # The space keeps it from every name that a user can give.
            rules.append(rule)
        return components, rules, homes

    def _interchangeable(self, homes: Sequence[tuple[str, str]]) -> list[Copies]:
        """The arrays that are not told apart, and whose copies have like components. The innermost come first."""
        found = []
        for array, prefixes in sorted(self.arrays.items(), key=lambda item: -item[0].count(".")):
            if len(prefixes) < 2 or array in self.told_apart:
                continue
            slots: dict[str, dict[str, int]] = {prefix: {} for prefix in prefixes}
            for slot, (home, name) in enumerate(homes):
                if home.startswith(f"{array}["):
                    prefix = home[: home.index(".", len(array)) + 1]
                    slots[prefix][name.replace(prefix[:-1], "")] = slot
            order = list(slots[prefixes[0]])
            if order and all(each.keys() == set(order) for each in slots.values()):
                found.append(Copies(array, tuple(tuple(each[name] for name in order) for each in slots.values())))
        return found


def after_law(rule: Rule, clock: Clock) -> Rule:
    """The rule, firing after a time with the clock's law. That is put in the simplest form that is exact."""
    law, arguments = clock.law, clock.arguments
    if law.name == "exponential":
        return rule._replace(rate=arguments[0])
    shape = law.values[0]
    is_erlang = (law.name == "gamma" and shape in _ERLANG_SHAPES) or (law.name == "weibull" and shape == 1)
    # A shape that is a parameter keeps its law, so that neighbouring values are treated alike.
    if is_erlang and isinstance(arguments[0], Constant):
        mean = Operation(clock.span, "*", arguments)
        clock = clock._replace(law=Law("erlang", (shape, constant_value(mean))), arguments=(arguments[0], mean))
    return rule._replace(clock=clock)


def check_law(law: Law, span: Span) -> None:
    family = LAWS[law.name]
    for argument, value in zip(family.arguments, law.values, strict=True):
        if value < 0 or (value == 0 and argument not in family.may_be_zero):
            raise error(f"the {argument} of `{law.name}` is {numbers.show(value)}, but must be positive", span)
    if law.name == "erlang" and law.exact_phases is None:
        raise error("the number of phases must be a whole number", span)
    if law.name == "uniform" and numbers.compare(*law.values) >= 0:
        remedy = "give the shortest time and then the longest; a time that never varies is `fixed(TIME)`"
        raise error("the low of `uniform` must be less than its high", span, remedy)


def check_domain(low: int, high: int, span: Span) -> None:
    if max(abs(low), abs(high)) > limits.COMPONENT_VALUE:
        raise error(f"a component's values must lie within ±{limits.COMPONENT_VALUE:.0e}", span)
    if low > high:
        raise error(f"the domain {low}..{high} is empty", span, "write the lower end first")


def check_measure(measure: Measure, span: Span) -> None:
    if measure.expression.uses & STATE:
        function = "probability" if measure.is_condition else "expected"
        message = "a measure is one number for the model, but this depends on the state"
        raise error(message, span, f"put the part that uses components inside `{function}(…)`")


def _code(component: Component, value: int | str) -> int:
    """The number that stands for a value in the state vector."""
    if not isinstance(value, str):
        return value
    if value not in component.names:
        raise error(f"`{value}` is not one of the values {component.domain} of `{component.name}`", component.span)
    return component.names.index(value)
