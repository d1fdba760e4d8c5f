"""From a PRISM model, its properties and the values of its constants, to a model description."""

from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from functools import partial

from statemodel import limits
from statemodel.diagnostics import Diagnostic, ModelError, Span, error, suggestion
from statemodel.frontends.language import types
from statemodel.frontends.language.calls import new_resolver
from statemodel.frontends.language.overrides import overridden
from statemodel.frontends.language.resolver import Resolver
from statemodel.frontends.language.scope import event_key
from statemodel.frontends.language.syntax import Definition, Node, leaf, nodes_in
from statemodel.frontends.language.types import Typed, Value, operation
from statemodel.frontends.prism import commands, modules, syntax
from statemodel.frontends.prism.expressions import FUNCTIONS, Expressions, PrismScope
from statemodel.frontends.prism.properties import Properties, StateFormulas, require_one_value
from statemodel.frontends.prism.rounding import rounding_warnings
from statemodel.frontends.specification import Elaboration, Specification, Written, measure_of, unset_fault
from statemodel.model import numbers
from statemodel.model.description import TRUTH_NAMES, Component, Description, Measure, Rule, total_rate
from statemodel.model.evaluation import constant_value
from statemodel.model.expressions import Constant, Expression, Variable, parameters_in, walk

Asked = syntax.Property | Definition  # A property, or a measure in the `.sam` language.

_START = "initial state"


class PrismElaboration(Elaboration):
    """Labels, properties and rewards have keys such as `label up`, so their names clash with no others."""

    scope: PrismScope

    def __init__(
        self, specification: Specification, model: Sequence[syntax.Item], asked: Sequence[syntax.Item]
    ) -> None:
        """`asked` holds the items of the file of properties."""
        super().__init__(specification, PrismScope(specification.name))
        self._span, self._asked, items = Span(specification.source, 0, 0), asked, [*model, *asked]
        self._names: dict[str, syntax.Constant | syntax.Formula | syntax.Variable] = {}
        self._plain = Expressions(self.scope, self._names)
        self._structures = [item for item in items if isinstance(item, syntax.Rewards)]
        self._properties = Properties(self.scope, self._names, self._structures)
        self._components: dict[str, Component] = {}
        self._results: dict[str, Value] = {}  # Of the properties that are worked out, by name.
        self._unset: set[Diagnostic] = set()
        self._modules = modules.instances(items)
        self._labels = [item for item in items if isinstance(item, syntax.Label)]
        self._declare_names(items)
        if self.scope.faults:  # What a name that is declared twice stands for is not known.
            self.report(self.scope.faults)
        self._declare_commands()
        self.scope.warnings += modules.idle_renamings(items, [*self._names, *self._actions, *FUNCTIONS])
        self._declare_labels_and_rewards()

    def run(self, given: Sequence[Asked] | None) -> None:
        """`given` holds the measures that replace the file's."""
        scope, builder, wanted = self.scope, self.builder, self._declare_measures(given)
        is_standard = given is None and not wanted and "label up" in scope.declared
        needed = [f"label {each.name.text}" for each in self._labels] if is_standard else wanted
        scope.settle([*self._variables, _START, *map(event_key, self._events), *needed])
        is_short = bool(self._unset)
        scope.settle([key for key in scope.declared if is_short or key not in self._idle])
        # A constant needs no value if only what is not asked for uses it.
        self.report(fault for fault in scope.faults if is_short or fault not in self._unset)
        builder.list_in_order(self._names)
        for name in self._variables:
            builder.add_component(self._components[name])
        for rule in self._rules():
            builder.add_rule(rule)
        for (_, name, span), _ in self._labels:
            if isinstance(value := scope.values.get(f"label {name}"), Typed):
                builder.state_set(name, value.expression, "", span)
        builder.measures = [self.measures[key] for key in wanted]
        if is_standard:
            builder.standard_measures()
            self._results = {each.name: Typed(each.expression, (), each.dimension) for each in builder.measures}

    def resolver_for(self, node: Node, is_set: bool) -> Resolver:
        mentions = [each for each in nodes_in(node) if each.kind == "name"]
        self.scope.settle(each.text for each in mentions)
        if any(each.text in self.scope.failed for each in mentions):
            self.report(self.scope.faults)
        for each in mentions:
            if each.text in self._results and isinstance(self._names.get(each.text), syntax.Constant):
                raise error(f"`{each.text}` names both a constant and a property", each.span, "rename the property")
        # In a set of states, such as that of `--up`, a variable goes before a property of the same name.
        hidden = self._variables if is_set else {}
        return new_resolver(self.scope, {name: value for name, value in self._results.items() if name not in hidden})

    def description(self) -> Description:
        model = self.builder.build(name for name in self.builder.parameters if name not in self.scope.used)
        return replace(model, warnings=(*model.warnings, *rounding_warnings(model, self.scope, self._doubles)))

    def written(self) -> Written:
        return Written(self.parameters, set(self.scope.declared), self.builder.time_unit, self._doubles)

    @property
    def _doubles(self) -> frozenset[str]:
        constants = (each for each in self._names.values() if isinstance(each, syntax.Constant))
        return frozenset(each.name.text for each in constants if each.type == "double")

    def _declare_names(self, items: Sequence[syntax.Item]) -> None:
        scope, owned = self.scope, [(each, self._plain) for each in items if isinstance(each, syntax.Variable)]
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
                reader = StateFormulas(scope, self._names) if item in self._asked else self._plain
                self._declare(item, partial(reader.define, item.name.text, item.value))
        for slot, (variable, reader) in enumerate(owned):
            self._declare(variable, partial(self._variable, slot, variable, reader))

    def _declare(self, item: syntax.Constant | syntax.Formula | syntax.Variable, task: "partial[None]") -> None:
        self._names.setdefault(item.name.text, item)
        self.scope.declare(item.name.text, item.name.span, task)

    def _constant(self, constant: syntax.Constant) -> None:
        (_, name, span), is_condition, specification = constant.name, constant.type == "bool", self.specification
        names, written = TRUTH_NAMES if is_condition else (), constant.value or leaf("name", constant.name)
        own = self._plain.fixed(constant.value, is_condition, "a constant") if constant.value else Constant(span, 0)
        definition, value = Definition("param", constant.name, written, ""), Typed(own, names)
        if name in specification.unset:
            self._unset.add(fault := unset_fault(name, span))
            raise ModelError(fault)
        self.parameters[name] = definition, value
        if given := specification.overrides.get(name):
            found = overridden(self.scope, definition, value, given)
            assert isinstance(found, Typed)
            if (own := found.expression).uses:
                raise error("a constant can use only constants", given.span)
        if isinstance(exact := specification.values.get(name, ()), numbers.Number):
            own = Constant(span, exact)
        elif constant.type == "int" and numbers.whole(number := constant_value(own)) is None:
            message = f"`{name}` is an `int`, but this is {numbers.show(number)}"
            raise error(message, (given or written).span, "declare it as `const double`, or round it")
        side = self.scope.infinities.side(own)
        number = side * Decimal("Infinity") if side else constant_value(own)
        (reference,) = self.builder.parameter(name, number, [own], names=names, span=span)
        self.scope.values[name] = Typed(own if side else reference, names, None)
        if side:  # It acts through its formula, and no study can move it a little.
            self.scope.builder.sizing.add(name)

    def _variable(self, slot: int, variable: syntax.Variable, reader: Expressions) -> None:
        component = modules.component_of(variable, reader)
        self._components[component.name], self.scope.domains[slot] = component, (component.low, component.high)
        self.scope.values[component.name] = Typed(Variable(component.span, slot), component.names)

    def _start(self, block: syntax.Start | None) -> None:
        if block:
            condition, components = self._plain.condition(block.condition), self._all_components()
            self.scope.builder.sizing |= parameters_in([condition])
            self.scope.sizes += [each for each in walk([condition]) if not each.uses]
            state = modules.only_state(condition, components, block.span)
            for component, initial in zip(components, state, strict=True):
                self._components[component.name] = component._replace(initial=initial)
        self.scope.values[_START] = []

    def _declare_commands(self) -> None:
        """An action is an event, and so are each module's commands without one."""
        self._actions: dict[str, dict[int, list[syntax.Command]]] = {}
        for number, module in enumerate(self._modules):
            for command in (each for each in module.commands if each.action.text):
                action = self._readers[number].renamed(command.action.text)
                self._actions.setdefault(action, {}).setdefault(number, []).append(command)
        names = [each.name.text for each in self._modules]
        self._own_events = [f"{name}[]" if name in self._actions else name for name in names]
        self._events = [*self._own_events, *self._actions]
        for number, name in enumerate(self._own_events):
            self.scope.declare(event_key(name), self._span, partial(self._own_rules, number))
        for action in self._actions:
            self.scope.declare(event_key(action), self._span, partial(self._synchronised_rules, action))

    def _moves(self, number: int, command: syntax.Command) -> list[commands.Move]:
        writable = self._globals.union(each.name.text for each in self._modules[number].variables)
        return list(commands.moves_of(command, self._readers[number], writable))

    def _own_rules(self, number: int) -> None:
        name, rules = self._own_events[number], list[Rule]()
        for place, command in enumerate(self._modules[number].commands, 1):
            for move in self._moves(number, command) if not command.action.text else ():
                rules.append(commands.rule_of(name, (str(place),), [move], move.span))
        if len(rules) + sum(map(len, self.scope.events.values())) > limits.RULES:
            raise error(f"the model has more than {limits.RULES:,} rules", self._modules[number].name.span)
        self.scope.events[name] = rules

    def _synchronised_rules(self, action: str) -> None:
        moves = [
            [move for command in own for move in self._moves(number, command)]
            for number, own in self._actions[action].items()
        ]
        self.scope.events[action] = commands.synchronised(action, moves, self._all_components(), self.scope)

    def _all_components(self) -> list[Component]:
        for name in self._variables:
            self.scope.value(name, self._span)
        return [self._components[name] for name in self._variables]

    def _rules(self, events: Sequence[str] | None = None) -> list[Rule]:
        return [
            rule for name in (self._events if events is None else events) for rule in self.scope.rules(name, self._span)
        ]

    def _declare_labels_and_rewards(self) -> None:
        scope = self.scope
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
        self.scope.value(_START, self._span)
        tests = [
            operation("=", [Variable(self._span, slot), Constant(self._span, each.initial)], self._span)
            for slot, each in enumerate(self._all_components())
        ]
        self.scope.values["label init"] = types.condition(operation("and", tests, self._span))

    def _deadlock_label(self) -> None:
        sides = [total_rate(self._rules(), self._span), Constant(self._span, 0)]
        self.scope.values["label deadlock"] = types.condition(operation("=", sides, self._span))

    def _label(self, label: syntax.Label) -> None:
        condition = StateFormulas(self.scope, self._names).condition(label.value)
        self.scope.values[f"label {label.name.text}"] = types.condition(condition)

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
        self.scope.values[key] = Typed(operation("+", terms, structure.span))

    def _declare_measures(self, given: Sequence[Asked] | None) -> list[str]:
        """The keys of those that are wanted. Given ones replace the file's, which they may still use by name."""
        own: list[Asked] = [item for item in self._asked if isinstance(item, syntax.Property)]
        hidden = {each.name.text for each in given or () if each.name}
        kept = own if given is None else [each for each in own if each.name and each.name.text not in hidden]
        wanted = []
        for position, asked in [*enumerate(kept, 1), *enumerate(given or (), 1)]:
            name, span = asked.name[1:] if asked.name else (str(position), asked.value.span)
            is_reference = not asked.name and asked.value.kind == "string"
            if is_reference and f"property {asked.value.text}" in self.scope.declared:
                name = asked.value.text
            else:
                self.scope.declare(f"property {name}", span, partial(self._measure, name, asked))
            if given is None or any(asked is each for each in given):
                wanted.append(f"property {name}")
        self._idle |= {key for key in self.scope.declared if key.startswith("property ")}
        # In the `.sam` language, labels and properties go by their bare names.
        for kind in ("label ", "property "):
            for key in [key for key in self.scope.declared if key.startswith(kind)]:
                if (bare := key.removeprefix(kind)) not in self.scope.declared and bare != "t":
                    self.scope.declare(bare, self.scope.declared[key], partial(self._alias, bare, key))
                    self._idle.add(bare)
        return list(dict.fromkeys(wanted))

    def _alias(self, name: str, key: str) -> None:
        self.scope.values[name] = self.scope.value(key, self._span)

    def _measure(self, name: str, asked: Asked) -> None:
        if isinstance(asked, Definition):
            value, measure = measure_of(self.resolver, asked)
        else:
            value, span = self._properties.value(asked.value), asked.value.span
            require_one_value(value.expression, asked.value)
            result = self._properties.result(value.expression)
            measure = Measure(name, result, bool(value.names), None, " ".join(span.text.split()), span)
        self.scope.values[f"property {name}"] = self._results[name] = value
        self.measures[f"property {name}"] = measure
