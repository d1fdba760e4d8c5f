"""What every front end offers: a model as its author gave it, which can be worked out for any parameter values.

A format that is a language (`.sam`, PRISM) derives from `Specification` and `Elaboration`. One that is plain data (a
table, a tree) derives from `DataSpecification`, and only has to fill a `ModelBuilder`.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import ClassVar, NamedTuple, Self

from statemodel import limits
from statemodel.diagnostics import (
    Diagnostic,
    ModelError,
    Source,
    Span,
    error,
    option,
    origin_of,
    parameter_hint,
    warning,
    worded,
)
from statemodel.frontends.language import lint, types
from statemodel.frontends.language.calls import new_resolver
from statemodel.frontends.language.overrides import overridden, replaced
from statemodel.frontends.language.parser import parse_measure, parse_value
from statemodel.frontends.language.resolver import Resolver
from statemodel.frontends.language.scope import Scope, event_key
from statemodel.frontends.language.syntax import RESERVED, Definition, Node, nodes_in
from statemodel.frontends.language.tokens import Word
from statemodel.frontends.language.types import Typed, Value, depth_of, leaves_of, shaped_like
from statemodel.model.blocks import Block
from statemodel.model.builder import ModelBuilder, check_measure
from statemodel.model.description import TRUTH_NAMES, Description, Exact, Measure, Rows
from statemodel.model.evaluation import constant_value
from statemodel.model.expressions import STATE, TIME, Expression, Variable
from statemodel.model.measure_units import is_rescaled
from statemodel.model.measures import MEASURE_FUNCTIONS, written_functions
from statemodel.model.units import HOUR, Unit
from statemodel.text import plain_name, text_source


class Written(NamedTuple):
    """What is needed to read values for a model's parameters."""

    parameters: dict[str, tuple[Definition, Value]]  # As the file has them.
    names: set[str]  # All that the model declares.
    time_unit: Unit
    fractional: frozenset[str] = frozenset()  # The parameters that are declared not to be whole numbers.
    foreign: frozenset[str] = frozenset()  # The plain ones from files with another time unit.


class ListedRule(NamedTuple):
    event: str
    condition: str
    timing: str
    outcomes: Sequence[tuple[str, str]]  # Each one's chance, such as `with c` or `otherwise`, and its changes.
    description: str = ""


class ListedName(NamedTuple):
    name: str
    kind: str
    definition: str
    description: str = ""


class Listing(NamedTuple):
    """The rules and other definitions in the author's words, for a report."""

    rules: Sequence[ListedRule] = ()
    names: Sequence[ListedName] = ()
    remark: str = ""  # On how the rules are to be read.


@dataclass(frozen=True)
class Specification(ABC):
    """The parsed file, and the parameter values that override it. It travels to worker processes whole."""

    source: Source
    _: KW_ONLY
    overrides: Mapping[str, Node] = field(default_factory=dict)
    # These take the place of the file's or the override's value with no check, and keep its units.
    values: Mapping[str, Exact] = field(default_factory=dict)
    open_names: frozenset[str] = frozenset()  # The parameters that the file gives no value.
    assumed: frozenset[str] = frozenset()  # Those of them whose override only stands in for a study's values.
    counts_copies: bool = True
    phases: int | None = None
    full_graph: bool = False
    max_states: int = limits.DEFAULT_STATES  # For the state models that stand as blocks.

    # Whether the events `name[1]`, `name[2]`, … are of one kind, so that a report may show them as one.
    has_like_events: ClassVar[bool] = True

    @property
    @abstractmethod
    def parameter_names(self) -> list[str]: ...

    @abstractmethod
    def elaborate(self, measures: Sequence[str] | None) -> "Elaboration":
        """Work the model out. Given measures replace the file's, which they may still use by name."""

    @property
    def name(self) -> str:
        return self.source.name

    @property
    def texts(self) -> list[str]:
        """All that the results depend on, besides the overrides. Sweep journals hold a digest of it."""
        return [self.source.text]

    @property
    def sources(self) -> list[Source]:
        """The texts that a report shows."""
        return [self.source]

    @property
    def named_files(self) -> list[str]:
        """The paths of the other files that the model names, and of those that they name."""
        return []

    def listing(self) -> Listing:
        return Listing()

    def sam_text(self) -> str:
        """The model for `export`, with the values that override its own."""
        raise error("only a table of transitions can be written as a `.sam` file")

    def with_properties(self, path: Path) -> Self:
        remedy = f"give its measures by {option('--measure')}"
        raise error(f"{self.name} is not a PRISM model, so it takes no properties", help=remedy)

    def describe(self, measures: Sequence[str] | None = None, extra: Sequence[tuple[str, str]] = ()) -> Description:
        """`extra` holds expressions and their origins. They become further measures, each named by its own text."""
        nodes = [parse_value(text_source(text, origin)) for text, origin in extra]
        elaboration = self.elaborate(measures)
        for node in nodes:
            elaboration.add_further_measure(node)
        return elaboration.description()

    def describe_with_set(
        self, measures: Sequence[str] | None, condition: str, origin: str
    ) -> tuple[Description, Expression]:
        """The model, and a set of its states that is given outside the file."""
        return self._with_set(measures, parse_value(text_source(condition, origin)))

    def describe_with_amount(self, formula: str, origin: str) -> tuple[Description, Typed]:
        """The model without measures, and a number that depends on its state, which is given outside the file."""
        node, elaboration = parse_value(text_source(formula, origin)), self.elaborate([])
        resolver = elaboration.resolver_for(node, is_set=True)
        amount = resolver.number(node)
        amount = amount._replace(expression=resolver.unmeasured(amount.expression, node.span, "a formula of the state"))
        return elaboration.description(), amount

    def describe_block(self, up: Node, overrides: Mapping[str, Node], host: Scope) -> tuple[Description, Expression]:
        """The model as `markov` takes it: without measures, and with its working states."""
        like_host = replace(self, max_states=host.max_states, phases=host.phases, full_graph=host.full_graph)
        return replace(like_host, overrides=overrides)._with_set([], up)

    def _with_set(self, measures: Sequence[str] | None, condition: Node) -> tuple[Description, Expression]:
        elaboration = self.elaborate(measures)
        states = elaboration.state_set(condition)  # It comes first, since it may tell copies apart.
        return elaboration.description(), states

    def written(self, measures: Sequence[str] | None = None) -> Written:
        return self.written_in(self.elaborate(None))

    def written_in(self, elaboration: "Elaboration") -> Written:
        return elaboration.written()

    @property
    def unset(self) -> frozenset[str]:
        return self.open_names - self.overrides.keys()

    @property
    def unknown_overrides(self) -> list[Diagnostic]:
        names = self.parameter_names
        unknown = (name for name in self.overrides if name not in names)
        return [
            Diagnostic(f"the model has no parameter `{name}`", help=parameter_hint(name, names)) for name in unknown
        ]

    def overriding(self, values: Mapping[str, str], origin: str) -> Self:
        """`origin` names the values in messages; `{}` in it stands for the parameter."""
        parsed = {
            plain_name(name): parse_value(text_source(text, origin.format(name))) for name, text in values.items()
        }
        for name in self.open_names & parsed.keys():
            if any((node.kind, node.text) == ("name", name) for node in nodes_in(parsed[name])):
                raise error(f"the file gives `{name}` no value to start from", parsed[name].span)
        return replace(self, overrides={**self.overrides, **parsed})

    def with_values(self, values: Mapping[str, Exact]) -> Self:
        return replace(self, values={**self.values, **values})


@dataclass(frozen=True)
class DataSpecification(Specification):
    """A format with no declarations of its own. Its parameters are set, and its measures asked for, like any other's.

    What `build` puts into the builder can be used by name in measures. If that has none, it gets the standard ones.
    """

    parameters: Mapping[str, Node] = field(default_factory=dict)  # With their values, from `parse_value`.
    time_unit: Unit = HOUR

    # True if `build` uses parameters only as the resolver's expressions, and never takes the number out of one. Only
    # then can a study put other values into the model that was built, or differentiate it.
    keeps_parameters: ClassVar[bool] = False

    @abstractmethod
    def build(self, model: ModelBuilder, resolver: Resolver) -> None:
        """Add the components, rules and sets. The resolver knows the parameters, and turns nodes into expressions."""

    @property
    def parameter_names(self) -> list[str]:
        return list(self.parameters)

    def elaborate(self, measures: Sequence[str] | None) -> "Elaboration":
        if unset := [unset_fault(name, None) for name in self.parameters if name in self.unset]:
            raise ModelError(*(replace(each, message=f"{self.name}: {each.message}") for each in unset))
        given = [given_measure(text) for text in measures or ()]
        work = Elaboration(self, Scope(self.time_unit, self.name))
        for name, value in self.parameters.items():
            word = Word("word", name, Span.of(self.name, name))
            work.declare(word, partial(work.parameter, Definition("param", word, value, "")))
        work.settle()
        self.build(work.builder, work.resolver)
        if not self.keeps_parameters:
            work.builder.sizing.update(self.parameters)
        work.name_contents()
        for each in given:
            work.declare(each.name, partial(work.measure, each))
        work.name_measures()
        work.settle()
        if measures is not None:
            work.builder.measures = [work.measures[each.name.text] for each in given]
        elif not work.builder.measures:
            work.add_standard_measures()
        return work


class Elaboration:
    """One working-out of a specification: the builder, and the names by which expressions reach what it holds."""

    def __init__(self, specification: Specification, scope: Scope) -> None:
        self.specification, self.scope, self.builder = specification, scope, scope.builder
        scope.max_states, scope.phases = specification.max_states, specification.phases
        scope.full_graph = specification.full_graph
        self.resolver = new_resolver(scope)
        self.parameters: dict[str, tuple[Definition, Value]] = {}  # As the file has them.
        self.measures: dict[str, Measure] = {}  # All that are declared. Those that are wanted go to the builder.

    def declare(self, name: Word, task: Callable[[], None], prefix: str = "") -> None:
        """The task gives the name its value when that is first needed."""
        if meaning := RESERVED.get(name.text if name.text == "T" else name.text.lower()):
            message = f"`{name.text}` is {meaning}, and cannot be declared"
            self.scope.faults.append(Diagnostic(message, name.span, "choose another name"))
        self.scope.declare(prefix + name.text, name.span, task)

    def settle(self) -> None:
        """Work out all that is declared, and report the faults together."""
        self.scope.settle(list(self.scope.declared))
        self.report(self.scope.faults)
        self.builder.list_in_order(self.scope.declared)

    def report(self, faults: Iterable[Diagnostic]) -> None:
        """Raise these if there are any, with the overrides of parameters that the model does not have."""
        found = list(dict.fromkeys([*self.specification.unknown_overrides, *faults]))
        found.sort(key=lambda fault: (fault.span.source.name, fault.span.start) if fault.span else ("", 0))
        if found:
            raise ModelError(*found[: limits.REPORTED_ERRORS])

    def parameter(self, definition: Definition) -> None:
        (_, name, span), written, scope = definition.name, definition.value, self.scope
        value = self.resolver.value(written)
        self.parameters[name] = definition, value
        if given := self.specification.overrides.get(name):
            written, value = given, overridden(scope, definition, value, given)
        if name in self.specification.values:
            value = replaced(value, self.specification.values[name], written.span)
        items = [self._without_state(item, written.span) for item in leaves_of(value)]
        dimensions = [item.dimension if item.units else None for item in items]
        references = self.builder.parameter(
            name,
            _exact(value, items),
            [item.expression for item in items],
            names=items[0].names if items else (),
            dimension=dimensions[0] if len(set(dimensions)) == 1 else None,
            description=definition.description,
            span=span,
        )
        leaves = []
        for item, reference, dimension in zip(items, references, dimensions, strict=True):
            scope.plain_numbers.note_parameter(reference, item, self._is_given(name))
            leaves.append(item._replace(expression=reference, dimension=dimension))
        scope.values[name] = shaped_like(value, leaves)

    def _without_state(self, item: Typed, span: Span) -> Typed:
        expression = types.require_value(item, span).expression
        return item._replace(expression=self.resolver.unmeasured(expression, span, "a parameter", STATE | TIME))

    def _is_given(self, name: str) -> bool:
        return name in self.specification.overrides or name in self.specification.values

    def measure(self, definition: Definition) -> None:
        name = definition.name.text
        self.scope.values[name], self.measures[name] = measure_of(self.resolver, definition)

    def add_standard_measures(self) -> None:
        blocks = self.builder.blocks
        single = (name for name in blocks if "." not in name and isinstance(self.scope.values[name], Typed))
        self.builder.standard_measures([] if self.builder.components else [blocks[name][0] for name in single])
        self.name_measures()

    def name_contents(self) -> None:
        """Let expressions use what was put into the builder directly."""
        scope, builder = self.scope, self.builder
        for slot, component in enumerate(builder.components):
            scope.define(component.name, Typed(Variable(component.span, slot), component.names))
            if component.names != TRUTH_NAMES:
                scope.value_names.update(component.names)
        for name, states in builder.sets.items():
            scope.define(name, types.condition(states.condition))
        for name, blocks in builder.blocks.items():
            scope.define(name, Typed(blocks[0]) if len(blocks) == 1 else [Typed(each) for each in blocks])
        for rule in builder.rules:
            scope.events.setdefault(rule.family, []).append(rule)
            scope.declared.setdefault(event_key(rule.family), rule.span)

    def name_measures(self) -> None:
        """Let expressions use the builder's measures, unless their names are taken."""
        for measure in self.builder.measures:
            if measure.name not in self.scope.declared:
                self.scope.define(measure.name, Typed(measure.expression, (), measure.dimension))
                self.scope.plain_numbers.note(measure.expression, measure.dimension)

    def resolver_for(self, node: Node, is_set: bool) -> Resolver:
        """For an expression that is given outside the file, once all that the file declares is worked out."""
        return self.resolver

    def add_further_measure(self, node: Node) -> None:
        function = MEASURE_FUNCTIONS.get(node.text) if node.kind == "call" else None
        resolver = self.resolver_for(node, is_set=bool(function and function.takes_a_set))
        definition = Definition("measure", Word("word", node.span.source.text, node.span), node, "")
        self.builder.measures.append(measure_of(resolver, definition)[1])

    def state_set(self, node: Node) -> Expression:
        resolver = self.resolver_for(node, is_set=True)
        value = resolver.single(node)
        if isinstance(value.expression, Block):
            raise error(f"`{node.span.text}` is a block there, but a set of states is needed", node.span)
        return resolver.unmeasured(types.require_condition(value, node.span).expression, node.span, "a set of states")

    def written(self) -> Written:
        parameters = {name: self.parameters[name] for name in self.builder.parameters}
        return Written(parameters, {*self.scope.declared, *self.scope.value_names}, self.builder.time_unit)

    def description(self) -> Description:
        scope, specification, unused = self.scope, self.specification, []
        for measure in self.builder.measures:
            scope.plain_numbers.check_measure(measure.expression)
        for name, parameter in self.builder.parameters.items():
            is_given, is_used, span = self._is_given(name), name in scope.used, parameter.span
            if (file := scope.unpassed.get(name)) and (is_given or not is_used):
                remedy = f"to pass it, add `{name} = {name}` to `markov`; if they are unrelated, rename one"
                scope.warnings.append(warning(f"`{name}` does not reach {file}, which keeps its own", span, remedy))
            elif is_given and not is_used:
                message = f"the parameter `{name}` is never used, so the value given for it has no effect"
                scope.warnings.append(warning(message, span))
            if not is_used and span.source.name == specification.name:  # An imported file may offer more.
                unused.append(name)
        model = self.builder.build(unused, specification.counts_copies, specification.phases)
        return replace(model, full_graph=specification.full_graph)


def given_measure(text: str) -> Definition:
    """`NAME = EXPRESSION`, as it is typed outside a file."""
    origin = origin_of("--measure")
    source = text_source(text, origin)
    if re.match(r'\s*(".*"\s*:)?\s*[PRS](min|max)?\s*(\{.*\})?\s*=\s*\?', source.text):
        remedy = "write a measure such as `A = availability(up)`, or export the model to PRISM"
        raise error(f"{origin}: a PRISM property goes with a PRISM model", help=remedy)
    if not re.match(r"\s*[^\s=(<>!]+\s*=(?!=)", source.text):
        meant = text.strip()
        if meant.lower() in written_functions():
            meant += "(up, t)" if MEASURE_FUNCTIONS[meant.lower()].argument == "time" else "(up)"
        raise error(f"{origin} needs a name", help=f"write `NAME = {meant}`")
    return parse_measure(source)


def measure_of(resolver: Resolver, definition: Definition) -> tuple[Typed, Measure]:
    (_, name, span), written = definition.name, definition.value
    value = resolver.single(written)
    is_condition = value.names == TRUTH_NAMES
    if not is_condition:
        types.require_number(value, written.span)
    dimension = None if value.dimension and is_rescaled(value.expression) else value.dimension
    measure = Measure(name, value.expression, is_condition, dimension, definition.description, span)
    check_measure(measure, written.span)
    resolver.scope.warnings += lint.doubtful_conversion(resolver, written, value)
    return value, measure


def unset_fault(name: str, span: Span | None) -> Diagnostic:
    example = worded(f"--set {name}=2", f"`with_parameters({name}=2)`")
    return Diagnostic(f"`{name}` has no value", span, f"give it one, as in {example}")


def _exact(value: Value, items: list[Typed]) -> Exact:
    numbers = [constant_value(item.expression) for item in items]
    if not isinstance(value, list):
        return numbers[0]
    return Rows.of(numbers, value) if depth_of(value) > 1 else tuple(numbers)
