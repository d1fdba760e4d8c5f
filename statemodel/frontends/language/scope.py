"""The names of a model, each worked out when it is first needed."""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import NamedTuple, Protocol

from statemodel import limits
from statemodel.diagnostics import Diagnostic, ModelError, Span, error, faults_in
from statemodel.frontends.language.plain_numbers import PlainNumbers
from statemodel.frontends.language.syntax import Node
from statemodel.frontends.language.types import Instance, Typed, Value
from statemodel.model.blocks import PartsList
from statemodel.model.builder import ModelBuilder
from statemodel.model.description import Description, Rule
from statemodel.model.expressions import Expression
from statemodel.model.units import Unit

ITEMS_IN_A_TERM = 10  # Listing an item that is already worked out costs this much less than resolving one.
_SHOWN_CYCLE = 8  # Names of a circular definition.

FileKey = tuple[str, str]  # The file that names another, and that name as it is written there.


class _PendingError(Exception):
    """A declaration is needed that has not been worked out yet."""

    def __init__(self, key: str, span: Span) -> None:
        self.key, self.span = key, span


class AlreadyReportedError(Exception):
    """A declaration is needed whose own fault has been recorded."""


def event_key(name: str) -> str:
    """Events have names of their own, so `event repair` may stand beside `param repair`."""
    return f"event {name}"


class Submodel(Protocol):
    """A state model in a file of its own, which `markov` makes a block of."""

    def describe_block(self, up: Node, overrides: Mapping[str, Node], host: "Scope") -> tuple[Description, Expression]:
        """The model with these values for its parameters, and its working states. It keeps the host's limits."""


class Invariant(NamedTuple):
    """A constant in parentheses as it was last resolved. Most rounds of an inner loop leave it as it is."""

    node: Node
    words: frozenset[str]  # Those in it, among which are the loop variables that it depends on.
    context: list[object]
    value: Typed
    terms: int


class Scope:
    """The names of one model, and the builder that it is being put into."""

    def __init__(self, time_unit: Unit, name: str = "", file_units: Mapping[str, Unit] | None = None) -> None:
        self.time_unit, self.builder = time_unit, ModelBuilder(name, time_unit)
        self.plain_numbers = PlainNumbers(time_unit, file_units or {})
        self.faults: list[Diagnostic] = []
        self.warnings = self.builder.warnings
        # The names.
        self.declared: dict[str, Span] = {}
        self.values: dict[str, Value] = {}
        self.functions: dict[str, tuple[Node, Instance]] = {}  # Each with the place that declares it.
        self.events: dict[str, list[Rule]] = {}
        self.value_names: set[str] = set()  # Of all the enumerated components.
        self.used: set[str] = set()
        self.failed: set[str] = set()
        self._tasks: dict[str, Callable[[], None]] = {}
        self.under_way: Collection[str] = ()  # The declaration that is being worked out, and those that wait for it.
        self._positions: tuple[tuple[str, ...], dict[str, int]] = (), {}
        # What blocks need.
        self.submodels: Mapping[FileKey, Submodel] = {}
        self.parts_lists: Mapping[FileKey, PartsList] = {}  # With rates per hour.
        self.max_states = limits.DEFAULT_STATES
        self.phases: int | None = None
        self.full_graph = False
        self.block_values: dict[Expression, Expression] = {}
        self.unpassed: dict[str, str] = {}  # The parameters that a `markov` block leaves alone, with its file.
        # The size so far.
        self.nesting = 0  # Of the expression that is being resolved, with its functions put in.
        self.rule_count = 0
        self.invariants: dict[int, Invariant] = {}  # By the `id` of the node.
        self.terms, self._is_too_large = 0, False

    def declare(self, key: str, span: Span, task: Callable[[], None]) -> None:
        if key in self.declared:
            first = self.declared[key]
            message = f"`{span.text}` is declared twice; the first is on line {first.line}"
            if first.source.name != span.source.name:
                message += f" of {first.source.name}"
            remedy = "put its rules together in `{ … }`" if key.startswith(event_key("")) else "rename one of them"
            if (fault := Diagnostic(message, span, remedy)) not in self.faults:
                self.faults.append(fault)
        else:
            self.declared[key], self._tasks[key] = span, task

    def define(self, key: str, value: Value) -> None:
        """Declare a name whose value is known already."""
        self.declare(key, Span.of(self.builder.name, key), lambda: None)
        self.values[key] = value
        self.settle([key])

    def value(self, name: str, span: Span) -> Value:
        if name in self.functions:
            form = f"{span.text}({', '.join(each.text for each in self.functions[name][0].children[1:])})"
            raise error(f"`{span.text}` is a function, and needs its arguments", span, f"write `{form}`")
        self.used.add(name)
        self._need(name, span)
        return self.values[name]

    def names_in(self, prefix: str) -> list[str]:
        names = (key.removeprefix(prefix) for key in self.declared if key.startswith(prefix))
        return [name for name in names if " " not in name and "." not in name]

    def rules(self, event: str, span: Span) -> list[Rule]:
        self._need(event_key(event), span)
        return self.events[event]

    def remark(self, fault: Diagnostic | None) -> None:
        """Raise it if it is an error, and keep it if it is a warning."""
        if fault and fault.severity == "error":
            raise ModelError(fault)
        if fault and fault not in self.warnings:
            self.warnings.append(fault)

    def position(self, name: str, names: tuple[str, ...]) -> int | None:
        """A table of transitions has thousands of names, so the last list that was asked about is indexed."""
        if self._positions[0] is not names:
            self._positions = names, {each: at for at, each in enumerate(names)}
        return self._positions[1].get(name)

    def spend(self, terms: int, span: Span) -> None:
        self.terms += terms
        self.afford(0, span)

    def afford(self, terms: int, span: Span) -> None:
        self.foresee(self.terms + terms, span)

    def foresee(self, terms: int, span: Span) -> None:
        """The model has at least this many terms."""
        if terms > limits.UNROLLED_TERMS:
            raise self.too_large(f"the model unrolls to more than {limits.UNROLLED_TERMS:,} terms", span, "an array")

    def require_rules(self, count: int, span: Span) -> None:
        if count > limits.RULES:
            raise self.too_large(f"the model unrolls to more than {limits.RULES:,} rules", span, "an event for each")

    def too_large(self, message: str, span: Span, culprit: str) -> ModelError:
        """Nothing more is worked out after this."""
        self._is_too_large = True
        remedy = f"count like units in one component, such as `failed : 0..N`, in place of {culprit}"
        return error(message, span, remedy)

    def settle(self, keys: Iterable[str]) -> None:
        """Work these out. An explicit stack keeps a long chain of definitions clear of Python's recursion limit."""
        for key in keys:
            self.under_way = stack = {key: None}
            while stack and len(self.faults) < limits.REPORTED_ERRORS and not self._is_too_large:
                current = next(reversed(stack))
                if needed := self._attempt(current, stack):
                    stack[needed] = None
                else:
                    del stack[current]

    def _attempt(self, key: str, waiting: dict[str, None]) -> str | None:
        if key not in self._tasks:
            return None
        terms = self.terms
        try:
            self._tasks[key]()
        except _PendingError as pending:
            self.terms = terms
            if pending.key not in waiting:
                return pending.key
            cycle = list(waiting)[list(waiting).index(pending.key) :]
            path = " -> ".join(
                [*(cycle if len(cycle) <= _SHOWN_CYCLE + 1 else [*cycle[:_SHOWN_CYCLE], "…"]), pending.key]
            )
            self.faults.append(Diagnostic(f"`{pending.key}` is defined in terms of itself: {path}", pending.span))
            self.failed.add(key)
        except ModelError as failure:
            self.faults += [each for each in faults_in(failure) if each not in self.faults]
            self.failed.add(key)
        except AlreadyReportedError:
            self.failed.add(key)
        del self._tasks[key]
        return None

    def _need(self, key: str, span: Span) -> None:
        if key in self.failed:
            raise AlreadyReportedError
        if key in self._tasks:
            raise _PendingError(key, span)


class Context:
    """Where an expression stands: in a model or one of its parts, with values for the loop variables."""

    def __init__(self, scope: Scope, bound: Mapping[str, Value], place: Instance) -> None:
        self.scope, self.bound, self.place = scope, bound, place

    def key(self, name: str, spelling: Callable[[str], str] = str) -> str | None:
        """What a name means here: the part's own declaration, or else one around it."""
        place: Instance | None = self.place
        while place:
            if spelling(place.prefix + name) in self.scope.declared:
                return place.prefix + name
            place = place.outer
        return None

    def declares(self, name: str) -> bool:
        return name in self.bound or self.key(name) is not None
