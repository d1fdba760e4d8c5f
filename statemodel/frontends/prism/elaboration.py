"""From a PRISM model, its properties and the values of its constants, to a model description."""

from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from functools import partial
from typing import TYPE_CHECKING

from statemodel import limits
from statemodel.diagnostics import Diagnostic, ModelError, Source, Span, error, suggestion
from statemodel.frontends.language import types
from statemodel.frontends.language.overrides import overridden
from statemodel.frontends.language.parser import parse_model
from statemodel.frontends.language.resolver import Resolver
from statemodel.frontends.language.scope import event_key
from statemodel.frontends.language.syntax import Definition, leaf, nodes_in
from statemodel.frontends.language.types import Typed, Value, operation
from statemodel.frontends.prism import commands, modules, syntax
from statemodel.frontends.prism.expressions import FUNCTIONS, Expressions, PrismScope
from statemodel.frontends.prism.initial_state import only_state
from statemodel.frontends.prism.properties import Properties, StateFormulas, require_one_value
from statemodel.frontends.prism.rounding import rounding_warnings
from statemodel.frontends.sam.elaboration import measure_of, reported
from statemodel.frontends.sam.standard_measures import standard_measures
from statemodel.frontends.specification import Written, unset_fault
from statemodel.model import numbers
from statemodel.model.description import (
    TRUTH_NAMES,
    Component,
    Description,
    Measure,
    Parameter,
    Rule,
    StateSet,
    total_rate,
)
from statemodel.model.evaluation import constant_value
from statemodel.model.expressions import Constant, Expression, ParameterValue, Variable, parameters_in, walk
from statemodel.model.units import UNSTATED

if TYPE_CHECKING:
    from statemodel.frontends.prism.specification import PrismSpecification

Asked = syntax.Property | Definition  # A property, or a measure in the `.sam` language.

_START = "initial state"


class Elaboration:
    """Labels, properties and rewards have keys such as `label up`, so their names clash with no others."""

    def __init__(self, specification: "PrismSpecification", given: Sequence[Asked] | None) -> None:
        self._specification, self._scope = specification, PrismScope()
        self._span, items = Span(specification.source, 0, 0), [*specification.model, *specification.properties]
        self._names: dict[str, syntax.Constant | syntax.Formula | syntax.Variable] = {}
        self._plain = Expressions(self._scope, self._names)
        self._structures = [item for item in items if isinstance(item, syntax.Rewards)]
        self._properties = Properties(self._scope, self._names, self._structures)
        self._parameters: dict[str, Parameter] = {}
        self._written: dict[str, tuple[Definition, Value]] = {}
        self._components: dict[str, Component] = {}
        self._measures: dict[str, Measure] = {}
        self._unset: dict[Diagnostic, None] = {}
        self._modules = modules.instances(items)
        self._labels = [item for item in items if isinstance(item, syntax.Label)]
        self._declare_names(items)
        if self._scope.faults:  # What a name that is declared twice stands for is not known.
            raise reported(self._scope.faults)
        self._declare_commands()
        self._scope.warnings += modules.idle_renamings(items, [*self._names, *self._actions, *FUNCTIONS])
        self._declare_labels_and_rewards()
        self._wanted = self._declare_measures(given)

    def description(self, extra: Sequence[Definition]) -> Description:
        scope, specification = self._scope, self._specification
        scope.faults += specification.unknown_overrides
        scope.settle([*self._variables, _START, *map(event_key, self._events), *self._wanted])
        is_short = bool(self._unset)
        mentions = [node for each in extra for node in nodes_in(each.value) if node.kind == "name"]
        idle = self._idle - {node.text for node in mentions}
        scope.settle([key for key in scope.declared if is_short or key not in idle])
        # A constant needs no value if only what is not asked for uses it.
        if faults := [fault for fault in scope.faults if is_short or fault not in self._unset]:
            raise reported(faults)
        sets = [
            StateSet(name, value.expression, "", span)
            for (_, name, span), _ in self._labels
            if isinstance(value := scope.values.get(f"label {name}"), Typed)
        ]
        measures = [self._measures[key] for key in self._wanted]
        by_name: dict[str, Value] = {each.name: scope.values[key] for key, each in self._measures.items()}
        for node in mentions:
            if node.text in by_name and isinstance(self._names.get(node.text), syntax.Constant):
                raise error(f"`{node.text}` names both a constant and a property", node.span, "rename the property")
        # In a set of states, such as that of `--up`, a variable goes before a property of the same name.
        in_sets = {name: value for name, value in by_name.items() if name not in self._variables}
        for each in extra:
            is_set = (each.value.kind, each.value.text) == ("call", "probability")
            measures.append(measure_of(Resolver(scope, in_sets if is_set else by_name), each)[1])
        parameters, rules = [self._parameters[name] for name in self._names if name in self._parameters], self._rules()
        model = Description(
            name=specification.name,
            title="",
            time_unit=UNSTATED,
            parameters=tuple(parameters),
            components=tuple(self._components[name] for name in self._variables),
            rules=tuple(rules),
            sets=tuple(sets),
            measures=tuple(measures),
            sizing=frozenset(scope.sizing),
            shaping=frozenset(scope.sizing | parameters_in(each for rule in rules for each in rule.structure())),
            unused=tuple(each for each in parameters if each.name not in scope.used),
            warnings=tuple(scope.warnings),
        )
        return replace(model, warnings=(*model.warnings, *rounding_warnings(model, scope, self._doubles)))

    def written(self) -> Written:
        self.description(())
        return Written(self._written, set(self._scope.declared), self._doubles)

    @property
    def _doubles(self) -> frozenset[str]:
        return frozenset(name for name, each in self._names.items() if getattr(each, "type", "") == "double")

    def _declare_names(self, items: Sequence[syntax.Item]) -> None:
        scope, owned = self._scope, [(each, self._plain) for each in items if isinstance(each, syntax.Variable)]
        self._globals = {variable.name.text for variable, _ in owned}
        self._readers = [Expressions(scope, self._names, each.name.text, each.renaming) for each in self._modules]
        for module, reader in zip(self._modules, self._readers, strict=True):
            owned += [(variable, reader) for variable in module.variables]
        if len(owned) > limits.COMPONENTS:
            raise error(f"the model has more than {limits.COMPONENTS:,} variables", owned[-1][0].name.span)
        self._variables = {variable.name.text: variable for variable, _ in owned}
        scope.declare(_START, self._span, partial(self._start, modules.initial_block(items, self._variables.values())))
        for item in items:
            if isinstance(item, syntax.Constant):
                self._declare(item, partial(self._constant, item))
            elif isinstance(item, syntax.Formula):
                reader = StateFormulas(scope, self._names) if item in self._specification.properties else self._plain
                self._declare(item, partial(reader.define, item.name.text, item.value))
        for slot, (variable, reader) in enumerate(owned):
            self._declare(variable, partial(self._variable, slot, variable, reader))

    def _declare(self, item: syntax.Constant | syntax.Formula | syntax.Variable, task: "partial[None]") -> None:
        self._names.setdefault(item.name.text, item)
        self._scope.declare(item.name.text, item.name.span, task)

    def _constant(self, constant: syntax.Constant) -> None:
        (_, name, span), is_condition, specification = constant.name, constant.type == "bool", self._specification
        names, written = TRUTH_NAMES * is_condition, constant.value or leaf("name", constant.name)
        own = self._plain.fixed(constant.value, is_condition, "a constant") if constant.value else Constant(span, 0)
        definition, value = Definition("param", constant.name, written, ""), Typed(own, names)
        if name in specification.unset:
            self._unset[fault := unset_fault(name, span)] = None
            raise ModelError(fault)
        self._written[name] = definition, value
        if given := specification.overrides.get(name):
            found = overridden(self._scope, definition, value, given)
            assert isinstance(found, Typed)
            if (own := found.expression).uses:
                raise error("a constant can use only constants", given.span)
        if isinstance(exact := specification.values.get(name, ()), numbers.Number):
            own = Constant(span, exact)
        elif constant.type == "int" and numbers.whole(number := constant_value(own)) is None:
            message = f"`{name}` is an `int`, but this is {numbers.show(number)}"
            raise error(message, (given or written).span, "declare it as `const double`, or round it")
        side, rank = self._scope.infinities.side(own), len(self._parameters)
        number = side * Decimal("Infinity") if side else constant_value(own)
        self._parameters[name] = Parameter(name, number, names, None, "", span, (own,), rank)
        self._scope.values[name] = Typed(own if side else ParameterValue(span, name, None, number), names, None)
        if side:  # It acts through its formula, and no study can move it a little.
            self._scope.sizing.add(name)

    def _variable(self, slot: int, variable: syntax.Variable, reader: Expressions) -> None:
        component = modules.component_of(variable, reader)
        self._components[component.name], self._scope.domains[slot] = component, (component.low, component.high)
        self._scope.values[component.name] = Typed(Variable(component.span, slot), component.names)

    def _start(self, block: syntax.Start | None) -> None:
        if block:
            condition, components = self._plain.condition(block.condition), self._all_components()
            self._scope.sizing |= parameters_in([condition])
            self._scope.sizes += [each for each in walk([condition]) if not each.uses]
            for component, initial in zip(components, only_state(condition, components, block.span), strict=True):
                self._components[component.name] = component._replace(initial=initial)
        self._scope.values[_START] = []

    def _declare_commands(self) -> None:
        """An action is an event, and so are each module's commands without one."""
        self._actions: dict[str, dict[int, list[syntax.Command]]] = {}
        for number, module in enumerate(self._modules):
            for command in (each for each in module.commands if each.action.text):
                action = self._readers[number].renamed(command.action.text)
                self._actions.setdefault(action, {}).setdefault(number, []).append(command)
        self._own_events = [each.name.text + "[]" * (each.name.text in self._actions) for each in self._modules]
        self._events = [*self._own_events, *self._actions]
        for number, name in enumerate(self._own_events):
            self._scope.declare(event_key(name), self._span, partial(self._own_rules, number))
        for action in self._actions:
            self._scope.declare(event_key(action), self._span, partial(self._synchronised_rules, action))

    def _moves(self, number: int, command: syntax.Command) -> list[commands.Move]:
        writable = self._globals.union(each.name.text for each in self._modules[number].variables)
        return list(commands.moves_of(command, self._readers[number], writable))

    def _own_rules(self, number: int) -> None:
        name, rules = self._own_events[number], list[Rule]()
        for place, command in enumerate(self._modules[number].commands, 1):
            for move in self._moves(number, command) if not command.action.text else ():
                rules.append(commands.rule_of(name, (str(place),), [move], move.span))
        if len(rules) + sum(map(len, self._scope.events.values())) > limits.RULES:
            raise error(f"the model has more than {limits.RULES:,} rules", self._modules[number].name.span)
        self._scope.events[name] = rules

    def _synchronised_rules(self, action: str) -> None:
        moves = [
            [move for command in own for move in self._moves(number, command)]
            for number, own in self._actions[action].items()
        ]
        self._scope.events[action] = commands.synchronised(action, moves, self._all_components(), self._scope)

    def _all_components(self) -> list[Component]:
        for name in self._variables:
            self._scope.value(name, self._span)
        return [self._components[name] for name in self._variables]

    def _rules(self, events: Sequence[str] | None = None) -> list[Rule]:
        return [
            rule
            for name in (self._events if events is None else events)
            for rule in self._scope.rules(name, self._span)
        ]

    def _declare_labels_and_rewards(self) -> None:
        scope = self._scope
        scope.declare("label init", self._span, self._initial_label)
        scope.declare("label deadlock", self._span, self._deadlock_label)
        self._idle = {"label init", "label deadlock"}  # What is worked out only if it is used.
        for label in self._labels:
            if f"label {label.name.text}" in ("label init", "label deadlock"):
                raise error(f'`"{label.name.text}"` is a built-in label', label.name.span, "choose another name")
            scope.declare(f"label {label.name.text}", label.name.span, partial(self._label, label))
        for position, structure in enumerate(self._structures):
            if structure.name:
                scope.declare(f"rewards {structure.name.text}", structure.name.span, lambda: None)
            for kind in ("state", "all"):
                key = f"{kind} rewards {position}"
                scope.declare(key, structure.span, partial(self._reward, key, structure, kind == "all"))

    def _initial_label(self) -> None:
        self._scope.value(_START, self._span)
        tests = [
            operation("=", [Variable(self._span, slot), Constant(self._span, each.initial)], self._span)
            for slot, each in enumerate(self._all_components())
        ]
        self._scope.values["label init"] = types.condition(operation("and", tests, self._span))

    def _deadlock_label(self) -> None:
        sides = [total_rate(self._rules(), self._span), Constant(self._span, 0)]
        self._scope.values["label deadlock"] = types.condition(operation("=", sides, self._span))

    def _label(self, label: syntax.Label) -> None:
        condition = StateFormulas(self._scope, self._names).condition(label.value)
        self._scope.values[f"label {label.name.text}"] = types.condition(condition)

    def _reward(self, key: str, structure: syntax.Rewards, with_transitions: bool) -> None:
        """A transition's reward is earned at its rate, self-loops included."""
        terms: list[Expression] = [zero := Constant(structure.span, 0)]
        for action, guard, value in (each for each in structure.items if with_transitions or not each.action):
            earned = self._plain.number(value)
            if action:
                if action.text and action.text not in self._actions:
                    remedy = suggestion(action.text, self._actions)
                    raise error(f"no command has the action `{action.text}`", action.span, remedy)
                rate = total_rate(self._rules([action.text] if action.text else self._own_events), value.span)
                flow = operation("*", [earned, rate], value.span)
                if earned.uses:  # It need have no value where the action cannot occur.
                    flow = operation("if", [operation(">", [rate, zero], value.span), flow, zero], value.span)
                earned = flow
            terms.append(operation("if", [self._plain.condition(guard), earned, zero], value.span))
        self._scope.values[key] = Typed(operation("+", terms, structure.span))

    def _declare_measures(self, given: Sequence[Asked] | None) -> list[str]:
        """The keys of those that are wanted. Given ones replace the file's, which they may still use by name."""
        own: list[Asked] = [item for item in self._specification.properties if isinstance(item, syntax.Property)]
        if given is None and not own and any(label.name.text == "up" for label in self._labels):
            given = self._standard()
        hidden = {each.name.text for each in given or () if each.name}
        kept = own if given is None else [each for each in own if each.name and each.name.text not in hidden]
        wanted = []
        for position, asked in [*enumerate(kept, 1), *enumerate(given or (), 1)]:
            name, span = asked.name[1:] if asked.name else (str(position), asked.value.span)
            is_wanted = given is None or any(asked is each for each in given)
            if (
                not asked.name
                and asked.value.kind == "string"
                and f"property {asked.value.text}" in self._scope.declared
            ):
                name = asked.value.text
            else:
                self._scope.declare(f"property {name}", span, partial(self._measure, name, asked))
            wanted += [f"property {name}"] * is_wanted
        self._idle |= {key for key in self._scope.declared if key.startswith("property ")}
        # In the `.sam` language, labels and properties go by their bare names.
        for kind in ("label ", "property "):
            for key in [key for key in self._scope.declared if key.startswith(kind)]:
                if (bare := key.removeprefix(kind)) not in self._scope.declared and bare != "t":
                    self._scope.declare(bare, self._scope.declared[key], partial(self._alias, bare, key))
                    self._idle.add(bare)
        return list(dict.fromkeys(wanted))

    def _alias(self, name: str, key: str) -> None:
        self._scope.values[name] = self._scope.value(key, self._span)

    def _standard(self) -> list[Asked]:
        names = [label.name.text for label in self._labels if label.name.text.isidentifier()]
        lines = standard_measures(names, {}).splitlines()
        text = "\n".join(line for line in lines if "year" not in line.partition("=")[2])
        self._standard_labels = names
        return [each for each in parse_model(Source("standard measures", text)) if isinstance(each, Definition)]

    def _measure(self, name: str, asked: Asked) -> None:
        if isinstance(asked, Definition):
            is_standard = asked.name.span.source.name == "standard measures"
            labels = self._standard_labels if is_standard else ()
            bound = {each: self._scope.value(f"label {each}", self._span) for each in labels}
            value, measure = measure_of(Resolver(self._scope, bound), asked)
        else:
            value, span = self._properties.value(asked.value), asked.value.span
            require_one_value(value.expression, asked.value)
            result = self._properties.result(value.expression)
            measure = Measure(name, result, bool(value.names), None, " ".join(span.text.split()), span)
        self._scope.values[f"property {name}"], self._measures[f"property {name}"] = value, measure
