"""Working out the declarations of a `.sam` file, each when it is first needed."""

from collections.abc import Sequence
from functools import partial

from statemodel.diagnostics import Diagnostic
from statemodel.frontends.language import types
from statemodel.frontends.language.blocks import named
from statemodel.frontends.language.calls import is_reserved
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
    definitions,
)
from statemodel.frontends.language.types import Value, items_of
from statemodel.frontends.sam.forecast import check_ahead
from statemodel.frontends.sam.parts import Parts, like_a_parameter, value_names
from statemodel.frontends.sam.rules import add_component, event_rules
from statemodel.frontends.specification import Elaboration, Specification
from statemodel.model.blocks import Block
from statemodel.model.description import TRUTH_NAMES, Rule
from statemodel.model.expressions import MEASURE, TIME


class SamElaboration(Elaboration):
    def __init__(self, specification: Specification, scope: Scope) -> None:
        super().__init__(specification, scope)
        self._parts = Parts(self._declare)
        self._rules: dict[str, list[tuple[Rule, str]]] = {}  # Of each event, with their owners.

    def run(self, declarations: Sequence[Declaration], given: Sequence[Definition] | None) -> None:
        """`given` holds the measures that replace the file's."""
        self._read_settings(declarations)
        own, hidden = definitions(declarations, "measure"), {each.name.text for each in given or ()}
        replaced = [each for each in own if each.name.text in hidden]
        members = [each for each in declarations if not isinstance(each, Setting) and each not in replaced]
        members += given or ()
        for member in members:
            self._declare(self.resolver, member)
        self.scope.settle(each.name.text for each in definitions(members, "param"))
        # Components take their places in the state vector in the order of the file.
        self.scope.settle(self._parts.keys(members, (ComponentDeclaration, UseDeclaration)))
        self.settle()
        for event in self._parts.keys(members, (EventDeclaration,)):
            for rule, owner in self._rules[event]:
                self.builder.add_rule(rule, owner)
        if given is None and not own:
            self.add_standard_measures()
        else:
            self.builder.measures = [self.measures[each.name.text] for each in (own if given is None else given)]

    def _read_settings(self, declarations: Sequence[Declaration]) -> None:
        settings: dict[str, Setting] = {}
        for each in declarations:
            if (
                isinstance(each, Setting)
                and each.keyword != "import"
                and settings.setdefault(each.keyword, each) != each
            ):
                self.scope.faults.append(Diagnostic(f"`{each.keyword}` is given twice", each.value.span, "keep one"))
        if "model" in settings:
            self.builder.title = settings["model"].value.text

    def _declare(self, resolver: Resolver, member: Member) -> None:
        name, prefix = member.name, resolver.place.prefix
        if isinstance(member, EventDeclaration):
            self.scope.declare(event_key(prefix + name.text), name.span, partial(self._event, resolver, member))
        elif isinstance(member, PartDeclaration):
            self._parts.declare(resolver, member)
        elif isinstance(member, ComponentDeclaration):
            self.declare(name, partial(self._component, resolver, member), prefix)
            self.scope.value_names.update(value_names(member))
        elif isinstance(member, UseDeclaration):
            self.declare(name, partial(self._parts.use, resolver, member), prefix)
        elif member.value.kind == "function":
            self._function(resolver, member)
        else:
            self.declare(name, partial(self._definition, resolver, member), prefix)

    def _function(self, resolver: Resolver, definition: Definition) -> None:
        (_, name, span), prefix = definition.name, resolver.place.prefix
        if is_reserved(name.lower()):
            self.scope.faults.append(Diagnostic(f"`{name}` is a function of the language", span, "choose another name"))
        elif prefix + name not in self.scope.declared:
            self.scope.functions[prefix + name] = definition.value, resolver.place
        self.declare(definition.name, lambda: None, prefix)

    def _definition(self, resolver: Resolver, definition: Definition) -> None:
        check_ahead(resolver, definition)
        keyword, name, written, description = definition
        key, values = resolver.place.prefix + name.text, self.scope.values
        is_in_part = bool(resolver.place.prefix)
        if keyword == "measure":
            self.measure(definition)
        elif keyword == "param" and not is_in_part:
            self.parameter(definition)
        elif keyword == "param":
            values[key] = like_a_parameter(resolver.value(written))
        elif keyword == "let":
            values[key] = resolver.value(written)
            self._note_up(key, definition, values[key])
        elif keyword == "block":
            values[key] = named(resolver.value(written), key, written)
            items = (item.expression for item in items_of(values[key]))
            self.builder.blocks[key] = [each for each in items if isinstance(each, Block)]
        else:
            condition = resolver.unmeasured(resolver.condition(written), written.span, "a set of states")
            values[key] = types.condition(condition)
            if not is_in_part:
                self.builder.state_set(key, condition, description, name.span)

    def _event(self, resolver: Resolver, event: EventDeclaration) -> None:
        check_ahead(resolver, event)
        key = resolver.place.prefix + event.name.text
        self._rules[key] = list(event_rules(resolver, event))
        self.scope.events[key] = [rule for rule, _ in self._rules[key]]

    def _component(self, resolver: Resolver, declaration: ComponentDeclaration) -> None:
        key = resolver.place.prefix + declaration.name.text
        self.scope.values[key] = add_component(resolver, declaration)
        self._note_up(key, declaration, self.scope.values[key])

    def _note_up(self, key: str, declaration: Definition | ComponentDeclaration, value: Value) -> None:
        """A component or formula named `up` serves as that set, since the name cannot be declared again."""
        if key != "up" or isinstance(value, list):
            return
        if value.names == TRUTH_NAMES and not value.expression.uses & (TIME | MEASURE):
            self.builder.state_set("up", value.expression, declaration.description, declaration.name.span)
