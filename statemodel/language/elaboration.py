"""From a file's declarations, and the values that override it, to a model description."""

from collections.abc import Mapping, Sequence
from functools import partial

from statemodel import limits
from statemodel.diagnostics import Diagnostic, ModelError, Source, error, suggestion
from statemodel.language import types
from statemodel.language.overrides import overridden, replaced
from statemodel.language.parser import parse_model
from statemodel.language.resolver import Resolver
from statemodel.language.rules import event_rules, fitted
from statemodel.language.scope import Scope, event_key
from statemodel.language.syntax import ComponentDeclaration, Declaration, Definition, EventDeclaration, Node, Setting
from statemodel.language.types import Typed, Value
from statemodel.model import numbers
from statemodel.model.description import TRUTH_NAMES, Component, Description, Exact, Measure, Parameter, StateSet
from statemodel.model.evaluation import constant_value
from statemodel.model.expressions import (
    MEASURE,
    STATE,
    TIME,
    Constant,
    Expression,
    Operation,
    ParameterValue,
    Variable,
    walk,
)
from statemodel.model.units import HOUR, UNITS, Unit

_RESERVED = {"t": "the time in measures", **dict.fromkeys(("true", "false", "not", "if"), "a word of the language")}
_STANDARD_MEASURES = """
measure availability = availability(up)
measure unavailability = unavailability(up)
measure downtime_per_year = unavailability(up) * 1 year "Downtime in a year"
measure mttf = mttf(up)
measure mut = mut(up)
measure mdt = mdt(up)
measure mtbf = mtbf(up)
measure failure_frequency = failure_frequency(up)
"""

# A number takes the place of the file's value with no check, and keeps its units.
Overrides = Mapping[str, Node | Exact]


def elaborate(
    name: str,
    declarations: Sequence[Declaration],
    overrides: Overrides,
    measures: Sequence[Definition] | None = None,
    extra: Sequence[Definition] = (),
) -> Description:
    """`measures` replace the file's, which they may still use by name. The `extra` ones follow them."""
    return _Elaboration(declarations, overrides, measures).description(name, extra)


def written_parameters(
    declarations: Sequence[Declaration], overrides: Overrides
) -> tuple[dict[str, tuple[Definition, Value]], set[str]]:
    """Each parameter as the file has it, and all the names that the model declares."""
    elaboration = _Elaboration(declarations, overrides, None)
    names = [parameter.name for parameter in elaboration.description("", ()).parameters]
    return {name: elaboration.written[name] for name in names}, {
        *elaboration.scope.declared,
        *elaboration.scope.value_names,
    }


class _Elaboration:
    def __init__(
        self, declarations: Sequence[Declaration], overrides: Overrides, given: Sequence[Definition] | None
    ) -> None:
        self.faults: list[Diagnostic] = []
        self.settings = self._settings(declarations)
        self.scope = Scope(self._time_unit())
        self.resolver = Resolver(self.scope)
        self.overrides = overrides
        self.parameters: dict[str, Parameter] = {}
        self.written: dict[str, tuple[Definition, Value]] = {}
        self.components: list[Component] = []
        self.sets: dict[str, StateSet] = {}
        self.measures: dict[str, Measure] = {}
        own = [d for d in declarations if isinstance(d, Definition) and d.keyword == "measure"]
        self.wanted = own if given is None else list(given)
        self.standard = given is None and not own
        hidden = {measure.name.text for measure in given or ()}
        kept = [d for d in declarations if not (_is(d, "measure") and _name(d) in hidden)]
        self.declarations = [d for d in [*kept, *(given or ())] if not isinstance(d, Setting)]

    def description(self, name: str, extra: Sequence[Definition]) -> Description:
        scope = self.scope
        for declaration in self.declarations:
            self._declare(declaration)
        self._check_overrides()
        # Components take their places in the state vector in the order of the file.
        scope.settle(_name(d) for d in self.declarations if _is(d, "param"))
        scope.settle(_name(d) for d in self.declarations if isinstance(d, ComponentDeclaration))
        scope.settle(scope.declared)
        if faults := self.faults + scope.faults:
            faults.sort(key=lambda fault: (fault.span.source.name, fault.span.start) if fault.span else ("", 0))
            raise ModelError(*list(dict.fromkeys(faults))[: limits.REPORTED_ERRORS])
        rules = [rule for d in self.declarations if isinstance(d, EventDeclaration) for rule in scope.events[_name(d)]]
        structure = walk(expression for rule in rules for expression in rule.structure())
        parameters = [self.parameters[key] for key in scope.declared if key in self.parameters]
        sets = [self.sets[key] for key in scope.declared if key in self.sets]
        measures = self._standard(sets) if self.standard else [self.measures[_name(d)] for d in self.wanted]
        measures += [self._resolved_measure(definition)[1] for definition in extra]
        return Description(
            name=name,
            title=self.settings["model"].value.text if "model" in self.settings else "",
            time_unit=scope.time_unit,
            parameters=tuple(parameters),
            components=tuple(self.components),
            rules=tuple(rules),
            sets=tuple(sets),
            measures=tuple(measures),
            sizing=frozenset(scope.shaping),
            shaping=frozenset(scope.shaping | {node.name for node in structure if isinstance(node, ParameterValue)}),
            unused=tuple(parameter for parameter in parameters if parameter.name not in scope.used),
            warnings=tuple(dict.fromkeys(scope.warnings)),
        )

    def _settings(self, declarations: Sequence[Declaration]) -> dict[str, Setting]:
        settings: dict[str, Setting] = {}
        for setting in declarations:
            if isinstance(setting, Setting) and settings.setdefault(setting.keyword, setting) is not setting:
                self.faults.append(Diagnostic(f"`{setting.keyword}` is given twice", setting.value.span, "keep one"))
        return settings

    def _time_unit(self) -> Unit:
        if "time unit" not in self.settings:
            return HOUR
        word = self.settings["time unit"].value
        if (unit := UNITS[word.text.lower()]).power != 1:
            raise error(
                f"`{word.text}` is not a unit of time", word.span, "use ms, s, min, h, day, week, month or year"
            )
        return unit

    def _declare(self, declaration: Definition | ComponentDeclaration | EventDeclaration) -> None:
        _, name, span = declaration.name
        if isinstance(declaration, EventDeclaration):
            self.scope.declare(event_key(name), span, partial(self._event, declaration))
            return
        if meaning := _RESERVED.get(name if name == "T" else name.lower()):
            self.faults.append(
                Diagnostic(f"`{name}` is {meaning}, and cannot be declared", span, "choose another name")
            )
        if isinstance(declaration, ComponentDeclaration):
            self.scope.declare(name, span, partial(self._component, declaration))
            if declaration.domain and declaration.domain.kind == "enumeration":
                self.scope.value_names.update(value.text for value in declaration.domain.children)
        else:
            task = {"param": self._parameter, "let": self._let, "states": self._set, "measure": self._measure}
            self.scope.declare(name, span, partial(task[declaration.keyword], declaration))

    def _check_overrides(self) -> None:
        parameters = [_name(d) for d in self.declarations if _is(d, "param")]
        for name in self.overrides:
            if name not in parameters:
                listed = f"its parameters are {', '.join(parameters[:30])}" if parameters else "it has none"
                remedy = suggestion(name, parameters) or listed
                self.faults.append(Diagnostic(f"the model has no parameter `{name}`", help=remedy))

    def _parameter(self, definition: Definition) -> None:
        (_, name, span), written = definition.name, definition.value
        value = self.resolver.value(written)
        self.written[name] = definition, value
        if isinstance(given := self.overrides.get(name), Node):
            written, value = given, overridden(self.scope, definition, value, given)
        elif given is not None:
            value = replaced(value, given, written.span)
        listed = isinstance(value, list)
        items, values = [], []
        for index, item in enumerate(value if isinstance(value, list) else [value], 1):
            types.require_free_of(STATE | TIME | MEASURE, item.expression, written.span, "a parameter")
            values.append(constant_value(item.expression))
            reference = ParameterValue(span, name, index if listed else None, values[-1])
            items.append(item._replace(expression=reference, dimension=item.dimension if item.units else None))
        self.scope.values[name] = items if listed else items[0]
        dimensions = {item.dimension for item in items}
        self.parameters[name] = Parameter(
            name,
            tuple(values) if listed else values[0],
            items[0].names if items else (),
            dimensions.pop() if len(dimensions) == 1 else None,
            definition.description,
            span,
            tuple(item.expression for item in (value if isinstance(value, list) else [value])),
            len(self.parameters),
        )

    def _let(self, definition: Definition) -> None:
        name = definition.name.text
        value = self.scope.values[name] = self.resolver.value(definition.value)
        self._note_up(definition, value)

    def _note_up(self, declaration: Definition | ComponentDeclaration, value: Value) -> None:
        """A component or formula named `up` serves as that set, since the name cannot be declared again."""
        if _name(declaration) != "up" or isinstance(value, list):
            return
        if value.names == TRUTH_NAMES and not value.expression.uses & (TIME | MEASURE):
            self.sets["up"] = StateSet("up", value.expression, declaration.description, declaration.name.span)

    def _set(self, definition: Definition) -> None:
        _, name, span = definition.name
        condition = self.resolver.condition(definition.value)
        types.require_free_of(TIME | MEASURE, condition, definition.value.span, "a set of states")
        self.scope.values[name] = types.condition(condition)
        self.sets[name] = StateSet(name, condition, definition.description, span)

    def _measure(self, definition: Definition) -> None:
        value, measure = self._resolved_measure(definition)
        self.scope.values[measure.name], self.measures[measure.name] = value, measure

    def _resolved_measure(self, definition: Definition) -> tuple[Typed, Measure]:
        (_, name, span), written = definition.name, definition.value
        value = self.resolver.single(written)
        is_condition = value.names == TRUTH_NAMES
        if not is_condition:
            types.require_number(value, written.span)
        if value.expression.uses & STATE:
            function = "probability" if is_condition else "expected"
            message = "a measure is one number for the model, but this depends on the state"
            raise error(message, written.span, f"put the part that uses components inside `{function}(…)`")
        dimension = None if value.dimension and _is_rescaled(value.expression) else value.dimension
        return value, Measure(name, value.expression, is_condition, dimension, definition.description, span)

    def _standard(self, sets: list[StateSet]) -> list[Measure]:
        if "up" not in self.sets:
            return []
        others = "".join(f"measure P_{s.name} = probability({s.name})\n" for s in sets if s.name != "up")
        definitions = parse_model(Source("standard measures", _STANDARD_MEASURES + others))
        resolved = [self._resolved_measure(d) for d in definitions if isinstance(d, Definition)]
        for value, measure in resolved:
            self.scope.declared.setdefault(measure.name, measure.span)
            self.scope.values.setdefault(measure.name, value)
        return [measure for _, measure in resolved]

    def _event(self, event: EventDeclaration) -> None:
        self.scope.events[event.name.text] = event_rules(self.resolver, event)

    def _component(self, declaration: ComponentDeclaration) -> None:
        _, name, span = declaration.name
        low, high, names = self._domain(declaration.domain)
        length = 1 if declaration.length is None else self.resolver.integer(declaration.length, "an array's length")
        if not 0 <= length <= limits.COMPONENTS - len(self.components):
            cause = "is negative" if length < 0 else f"takes the model past {limits.COMPONENTS:,} components"
            raise error(f"the length of `{name}`, {numbers.show(length)}, {cause}", span)
        written = declaration.initial
        initial = self.resolver.value(written, names)
        if isinstance(initial, list) and (declaration.length is None or len(initial) != length):
            raise error(f"`{name}` needs {length} initial value(s), but this list has {len(initial)}", written.span)
        template = Component(name, low, high, low, names, declaration.description, span)
        starts = [
            self._initial(template, item, written) for item in (initial if isinstance(initial, list) else [initial])
        ]
        variables = [Typed(Variable(span, len(self.components) + i), names) for i in range(length)]
        for i in range(length):
            label = name if declaration.length is None else f"{name}[{i + 1}]"
            self.components.append(template._replace(name=label, initial=starts[i % len(starts)]))
        self.scope.values[name] = variables[0] if declaration.length is None else variables
        self._note_up(declaration, self.scope.values[name])

    def _initial(self, component: Component, value: Typed, written: Node) -> int:
        value = fitted(value, Typed(Constant(written.span, 0), component.names), component.name, written)
        number = self.resolver.constant(value, written.span, "an initial value")
        start = numbers.whole(number)
        if start is None or not component.low <= start <= component.high:
            shown = f"`{written.span.text}`" if component.names else numbers.show(number)
            raise error(f"`{component.name}` starts at {shown}, outside {component.domain}", written.span)
        return start

    def _domain(self, domain: Node | None) -> tuple[int, int, tuple[str, ...]]:
        if domain is None:
            return 0, 1, TRUTH_NAMES
        if domain.kind == "enumeration":
            names: dict[str, None] = {}
            for value in domain.children:
                if value.text in names:
                    raise error(f"the value `{value.text}` is listed twice", value.span)
                if value.text.lower() in _RESERVED.keys() - {"t"}:
                    raise error(f"`{value.text}` cannot name a value", value.span, "for true and false, write `bool`")
                names[value.text] = None
            return 0, len(names) - 1, tuple(names)
        low, high = (self.resolver.integer(end, "the end of a domain") for end in domain.children)
        if max(abs(low), abs(high)) > limits.COMPONENT_VALUE:
            raise error(f"a component's values must lie within ±{limits.COMPONENT_VALUE:.0e}", domain.span)
        if low > high:
            raise error(f"the domain {low}..{high} is empty", domain.span, "write the lower end first")
        return low, high, ()


def _is_rescaled(expression: Expression) -> bool:
    """`mttf(up) / 8760` is meant in years, so the model's time unit must not be printed beside it."""
    if not isinstance(expression, Operation):
        return False
    if expression.operator in ("*", "inv"):
        for factor in expression.arguments:
            if isinstance(factor, Constant) and factor.value != 1 and factor.text[-1:].isdigit():
                return True
    return any(_is_rescaled(part) for part in expression.arguments if part.uses or part.size < 20)


def _is(declaration: Declaration, keyword: str) -> bool:
    return isinstance(declaration, Definition) and declaration.keyword == keyword


def _name(declaration: Declaration) -> str:
    return "" if isinstance(declaration, Setting) else declaration.name.text
