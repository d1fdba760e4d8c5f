"""From a file's declarations, and the values that override it, to a model description."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

from statemodel import limits
from statemodel.diagnostics import Diagnostic, ModelError, Source, error, warning
from statemodel.frontends.language import lint, types
from statemodel.frontends.language.blocks import named
from statemodel.frontends.language.calls import built_in_functions
from statemodel.frontends.language.overrides import overridden, replaced
from statemodel.frontends.language.parser import parse_model
from statemodel.frontends.language.resolver import Resolver
from statemodel.frontends.language.scope import Scope, event_key
from statemodel.frontends.language.syntax import (
    ComponentDeclaration,
    Declaration,
    Definition,
    EventDeclaration,
    Member,
    PartDeclaration,
    Setting,
    UseDeclaration,
)
from statemodel.frontends.language.types import Instance, Typed, Value, depth_of, items_of, leaves_of, shaped_like
from statemodel.frontends.sam.components import RESERVED, add_component
from statemodel.frontends.sam.counting import clocks_and_copies
from statemodel.frontends.sam.forecast import check_ahead
from statemodel.frontends.sam.imports import time_unit_of
from statemodel.frontends.sam.parts import Parts, like_a_parameter, value_names
from statemodel.frontends.sam.rules import event_rules
from statemodel.frontends.sam.standard_measures import standard_measures
from statemodel.frontends.specification import Written
from statemodel.model.blocks import Block
from statemodel.model.description import (
    TRUTH_NAMES,
    Component,
    Description,
    Exact,
    Measure,
    Parameter,
    Rows,
    StateSet,
    places_in,
)
from statemodel.model.evaluation import constant_value
from statemodel.model.expressions import (
    MEASURE,
    STATE,
    TIME,
    Constant,
    Expression,
    Operation,
    ParameterValue,
    parameters_in,
)
from statemodel.model.numbers import Number

if TYPE_CHECKING:
    from statemodel.frontends.sam.specification import SamSpecification


def elaborate(
    specification: "SamSpecification", measures: Sequence[Definition] | None = None, extra: Sequence[Definition] = ()
) -> Description:
    """`measures` replace the file's, which they may still use by name. The `extra` ones follow them."""
    return _Elaboration(specification, measures).description(extra)


def written_parameters(specification: "SamSpecification") -> Written:
    elaboration = _Elaboration(specification, None)
    model, scope = elaboration.description(()), elaboration.scope
    files = {each.source.name for each in specification.imports if each.time_unit != model.time_unit}
    foreign = (each.name for each in model.parameters if each.span.source.name in files and not each.dimension)
    parameters = {each.name: elaboration.written[each.name] for each in model.parameters}
    return Written(parameters, {*scope.declared, *scope.value_names}, foreign=frozenset(foreign))


def measure_of(resolver: Resolver, definition: Definition) -> tuple[Typed, Measure]:
    (_, name, span), written = definition.name, definition.value
    value = resolver.single(written)
    is_condition = value.names == TRUTH_NAMES
    if not is_condition:
        types.require_number(value, written.span)
    if value.expression.uses & STATE:
        function = "probability" if is_condition else "expected"
        message = "a measure is one number for the model, but this depends on the state"
        raise error(message, written.span, f"put the part that uses components inside `{function}(…)`")
    resolver.scope.warnings += lint.doubtful_conversion(resolver, written, value)
    dimension = None if value.dimension and _is_rescaled(value.expression) else value.dimension
    return value, Measure(name, value.expression, is_condition, dimension, definition.description, span)


def reported(faults: list[Diagnostic]) -> ModelError:
    faults = sorted(faults, key=lambda fault: (fault.span.source.name, fault.span.start) if fault.span else ("", 0))
    return ModelError(*list(dict.fromkeys(faults))[: limits.REPORTED_ERRORS])


class _Elaboration:
    def __init__(self, specification: "SamSpecification", given: Sequence[Definition] | None) -> None:
        self.specification, self.overrides = specification, specification.overrides
        declarations = specification.declarations
        self.faults: list[Diagnostic] = []
        self.settings = self._settings(declarations)
        units = {each.source.name: each.time_unit for each in specification.imports}
        self.scope = Scope(time_unit_of(declarations), units, specification.attachments)
        self.scope.max_states = specification.max_states
        self.resolver, self.parts = Resolver(self.scope), Parts(self._declare)
        self.parameters: dict[str, Parameter] = {}
        self.written: dict[str, tuple[Definition, Value]] = {}
        self.components: list[Component] = []
        self.owners: dict[str, list[list[Instance]]] = {}  # Of each event's rules.
        self.sets: dict[str, StateSet] = {}
        self.blocks: dict[str, list[Block]] = {}
        self.measures: dict[str, Measure] = {}
        own = [d for d in declarations if isinstance(d, Definition) and d.keyword == "measure"]
        self.wanted = own if given is None else list(given)
        self.standard = given is None and not own
        hidden = {measure.name.text for measure in given or ()}
        kept = [d for d in declarations if not (_is(d, "measure") and _name(d) in hidden)]
        imported = [d for each in specification.imports for d in each.declarations]
        self.declarations = [d for d in [*imported, *kept, *(given or ())] if not isinstance(d, Setting)]

    def description(self, extra: Sequence[Definition]) -> Description:
        scope = self.scope
        for declaration in self.declarations:
            self._declare(self.resolver, declaration)
        self.faults += self.specification.unknown_overrides
        # Components take their places in the state vector in the order of the file.
        scope.settle(_name(d) for d in self.declarations if _is(d, "param"))
        scope.settle(self.parts.keys(self.declarations, (ComponentDeclaration, UseDeclaration)))
        scope.settle(list(scope.declared))
        if faults := self.faults + scope.faults:
            raise reported(faults)
        parameters = [self.parameters[key] for key in scope.declared if key in self.parameters]
        sets = [self.sets[key] for key in scope.declared if key in self.sets]
        measures = self._standard(sets) if self.standard else [self.measures[_name(d)] for d in self.wanted]
        measures += [measure_of(self.resolver, definition)[1] for definition in extra]
        for measure in measures:
            scope.plain_numbers.check_measure(measure.expression)
        events = self.parts.keys(self.declarations, (EventDeclaration,))
        owned = [pair for key in events for pair in zip(scope.events[key], self.owners[key], strict=True)]
        rules, copies = clocks_and_copies(self.components, owned, self.parts.arrays, scope.told_apart)
        structure = (expression for rule in rules for expression in rule.structure())
        return Description(
            name=self.specification.name,
            title=self.settings["model"].value.text if "model" in self.settings else "",
            time_unit=scope.time_unit,
            parameters=tuple(parameters),
            components=tuple(self.components),
            rules=tuple(rules),
            sets=tuple(sets),
            measures=tuple(measures),
            sizing=frozenset(scope.sizing),
            shaping=frozenset(scope.sizing | parameters_in(structure)),
            unused=tuple(
                p for p in parameters if p.name not in scope.used and p.span.source.name == self.specification.name
            ),
            warnings=tuple(dict.fromkeys([*scope.warnings, *self._idle_values(parameters)])),
            copies=tuple(copies) if self.specification.counts_copies else (),
            phases=self.specification.phases,
            blocks=tuple(dict.fromkeys(block for key in scope.declared for block in self.blocks.get(key, ()))),
            feeding=frozenset(scope.feeding),
            input_error=scope.input_error,
        )

    def _idle_values(self, parameters: list[Parameter]) -> Iterator[Diagnostic]:
        """Values that the user would expect to act, and that do not."""
        for name, span in ((each.name, each.span) for each in parameters):
            is_given, is_used = self._is_given(name), name in self.scope.used
            if (file := self.scope.unpassed.get(name)) and (is_given or not is_used):
                remedy = f"to pass it, add `{name} = {name}` to `markov`; if they are unrelated, rename one"
                yield warning(f"`{name}` does not reach {file}, which keeps its own", span, remedy)
            elif is_given and not is_used:
                yield warning(f"the parameter `{name}` is never used, so the value given for it has no effect", span)

    def _is_given(self, name: str) -> bool:
        return name in self.overrides or name in self.specification.values

    def _settings(self, declarations: Sequence[Declaration]) -> dict[str, Setting]:
        settings: dict[str, Setting] = {}
        for setting in (d for d in declarations if isinstance(d, Setting) and d.keyword != "import"):
            if settings.setdefault(setting.keyword, setting) is not setting:
                self.faults.append(Diagnostic(f"`{setting.keyword}` is given twice", setting.value.span, "keep one"))
        return settings

    def _declare(self, resolver: Resolver, declaration: Member) -> None:
        (_, name, span), scope = declaration.name, self.scope
        key = resolver.place.prefix + name
        if isinstance(declaration, EventDeclaration):
            scope.declare(event_key(key), span, partial(self._event, resolver, declaration))
            return
        if isinstance(declaration, PartDeclaration):
            self.parts.declare(resolver, declaration)
            return
        if meaning := RESERVED.get(name if name == "T" else name.lower()):
            self.faults.append(
                Diagnostic(f"`{name}` is {meaning}, and cannot be declared", span, "choose another name")
            )
        if isinstance(declaration, ComponentDeclaration):
            scope.declare(key, span, partial(self._component, resolver, declaration))
            scope.value_names.update(value_names(declaration))
        elif isinstance(declaration, UseDeclaration):
            scope.declare(key, span, partial(self.parts.use, resolver, declaration))
        elif declaration.keyword == "states":
            scope.declare(key, span, partial(self._set, resolver, declaration))
        elif declaration.keyword == "block":
            scope.declare(key, span, partial(self._block, resolver, declaration))
        elif declaration.value.kind == "function":
            self._function(resolver, declaration)
        elif declaration.keyword == "let" or key != name:
            scope.declare(key, span, partial(self._let, resolver, declaration))
        elif declaration.keyword == "param":
            scope.declare(key, span, partial(self._parameter, declaration))
        else:
            scope.declare(key, span, partial(self._measure, declaration))

    def _function(self, resolver: Resolver, definition: Definition) -> None:
        _, name, span = definition.name
        if name.lower() in built_in_functions():
            self.faults.append(Diagnostic(f"`{name}` is a function of the language", span, "choose another name"))
        elif (key := resolver.place.prefix + name) not in self.scope.declared:
            self.scope.functions[key] = definition.value, resolver.place
        self.scope.declare(resolver.place.prefix + name, span, lambda: None)

    def _parameter(self, definition: Definition) -> None:
        (_, name, span), written = definition.name, definition.value
        check_ahead(self.resolver, definition)
        value = self.resolver.value(written)
        self.written[name] = definition, value
        if given := self.overrides.get(name):
            written, value = given, overridden(self.scope, definition, value, given)
        if name in self.specification.values:
            value = replaced(value, self.specification.values[name], written.span)
        listed = isinstance(value, list)
        items, values, definitions = [], [], []
        for index, (item, place) in enumerate(zip(leaves_of(value), places_in(value), strict=True), 1):
            expression = types.require_value(item, written.span).expression
            definitions.append(self.resolver.unmeasured(expression, written.span, "a parameter", STATE | TIME))
            item = item._replace(expression=definitions[-1])
            values.append(constant_value(item.expression))
            reference = ParameterValue(span, name, index if listed else None, values[-1], place)
            self.scope.plain_numbers.note_parameter(reference, item, self._is_given(name))
            items.append(item._replace(expression=reference, dimension=item.dimension if item.units else None))
        self.scope.values[name] = shaped_like(value, items)
        dimensions = {item.dimension for item in items}
        self.parameters[name] = Parameter(
            name,
            _exact(value, values),
            items[0].names if items else (),
            dimensions.pop() if len(dimensions) == 1 else None,
            definition.description,
            span,
            tuple(definitions),
            len(self.parameters),
        )

    def _let(self, resolver: Resolver, definition: Definition) -> None:
        check_ahead(resolver, definition)
        key, value = resolver.place.prefix + _name(definition), resolver.value(definition.value)
        self.scope.values[key] = like_a_parameter(value) if definition.keyword == "param" else value
        self._note_up(key, definition, value)

    def _block(self, resolver: Resolver, definition: Definition) -> None:
        check_ahead(resolver, definition)
        key = resolver.place.prefix + _name(definition)
        self.scope.values[key] = value = named(resolver.value(definition.value), key, definition.value)
        items = items_of(value)
        self.blocks[key] = [item.expression for item in items if isinstance(item.expression, Block)]

    def _note_up(self, key: str, declaration: Definition | ComponentDeclaration, value: Value) -> None:
        """A component or formula named `up` serves as that set, since the name cannot be declared again."""
        if key != "up" or isinstance(value, list):
            return
        if value.names == TRUTH_NAMES and not value.expression.uses & (TIME | MEASURE):
            self.sets["up"] = StateSet("up", value.expression, declaration.description, declaration.name.span)

    def _set(self, resolver: Resolver, definition: Definition) -> None:
        check_ahead(resolver, definition)
        _, name, span = definition.name
        condition = resolver.unmeasured(resolver.condition(definition.value), definition.value.span, "a set of states")
        self.scope.values[resolver.place.prefix + name] = types.condition(condition)
        if not resolver.place.prefix:
            self.sets[name] = StateSet(name, condition, definition.description, span)

    def _measure(self, definition: Definition) -> None:
        check_ahead(self.resolver, definition)
        value, measure = measure_of(self.resolver, definition)
        self.scope.values[measure.name], self.measures[measure.name] = value, measure

    def _standard(self, sets: list[StateSet]) -> list[Measure]:
        text = standard_measures([each.name for each in sets], self._declared_blocks())
        definitions = parse_model(Source("standard measures", text))
        resolved = [measure_of(self.resolver, d) for d in definitions if isinstance(d, Definition)]
        for value, measure in resolved:
            self.scope.declared.setdefault(measure.name, measure.span)
            self.scope.values.setdefault(measure.name, value)
        return [measure for _, measure in resolved]

    def _declared_blocks(self) -> dict[str, Block]:
        single = (
            key for key in self.scope.declared if key in self.blocks and isinstance(self.scope.values[key], Typed)
        )
        return {key: self.blocks[key][0] for key in single if "." not in key and not self.components}

    def _event(self, resolver: Resolver, event: EventDeclaration) -> None:
        check_ahead(resolver, event)
        key, pairs = resolver.place.prefix + event.name.text, list(event_rules(resolver, event))
        self.scope.events[key], self.owners[key] = [rule for rule, _ in pairs], [owners for _, owners in pairs]

    def _component(self, resolver: Resolver, declaration: ComponentDeclaration) -> None:
        key = resolver.place.prefix + _name(declaration)
        self.scope.values[key] = add_component(resolver, declaration, self.components)
        self._note_up(key, declaration, self.scope.values[key])


def _exact(value: Value, leaves: list[Number]) -> Exact:
    if not isinstance(value, list):
        return leaves[0]
    return Rows.of(leaves, value) if depth_of(value) > 1 else tuple(leaves)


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
