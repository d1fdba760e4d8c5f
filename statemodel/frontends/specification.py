"""A model as its author gave it, in any language: the parsed file, and the parameter values that override it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import NamedTuple, Self

from statemodel import limits
from statemodel.diagnostics import Diagnostic, Source, Span, error, parameter_hint, worded
from statemodel.frontends.language.parser import parse_value
from statemodel.frontends.language.syntax import Definition, Node, nodes_in
from statemodel.frontends.language.tokens import Word
from statemodel.frontends.language.types import Value
from statemodel.model.description import Description, Exact
from statemodel.model.expressions import Expression, MeasureCall
from statemodel.text import plain_name, text_source


class Written(NamedTuple):
    """What is needed to read values for a model's parameters."""

    parameters: dict[str, tuple[Definition, Value]]  # As the file has them.
    names: set[str]  # All that the model declares.
    fractional: frozenset[str] = frozenset()  # The parameters that are declared not to be whole numbers.
    foreign: frozenset[str] = frozenset()  # The plain ones from files with another time unit.


@dataclass(frozen=True)
class Specification(ABC):
    source: Source
    _: KW_ONLY
    overrides: Mapping[str, Node] = field(default_factory=dict)
    # These take the place of the file's or the override's value with no check, and keep its units.
    values: Mapping[str, Exact] = field(default_factory=dict)
    open_names: frozenset[str] = frozenset()  # The parameters that the file gives no value.
    assumed: frozenset[str] = frozenset()  # Those of them whose override only stands in for a study's values.
    counts_copies: bool = True
    phases: int | None = None
    max_states: int = limits.DEFAULT_STATES  # For the state models that stand as blocks.

    @property
    def name(self) -> str:
        return self.source.name

    @property
    @abstractmethod
    def texts(self) -> list[str]:
        """All that the results depend on, besides the overrides."""

    @property
    def named_files(self) -> list[str]:
        """The paths of the other files that the model names, and of those that they name."""
        return []

    @property
    @abstractmethod
    def parameter_names(self) -> list[str]: ...

    @abstractmethod
    def describe(self, measures: Sequence[str] | None = None, extra: Sequence[tuple[str, str]] = ()) -> Description:
        """`extra` holds expressions and their origins. They become further measures, each named by its own text."""

    @abstractmethod
    def written(self, measures: Sequence[str] | None = None) -> Written: ...

    def describe_with_set(
        self, measures: Sequence[str] | None, condition: str, origin: str
    ) -> tuple[Description, Expression]:
        """The model, and a set of its states that is given outside the file."""
        parse_value(text_source(condition, origin))
        model = self.describe(measures, extra=[(f"probability({condition})", origin)])
        if not isinstance(call := model.measures[-1].expression, MeasureCall):
            raise error(f"{origin} takes a condition on the states, not a block")
        return replace(model, measures=model.measures[:-1]), call.subject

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


def extra_measures(extra: Sequence[tuple[str, str]]) -> list[Definition]:
    """From the argument of `Specification.describe`."""
    return [unnamed_measure(parse_value(text_source(text, origin))) for text, origin in extra]


def unnamed_measure(value: Node) -> Definition:
    return Definition("measure", Word("word", value.span.source.text, value.span), value, "")


def unset_fault(name: str, span: Span | None) -> Diagnostic:
    example = worded(f"--set {name}=2", f"`with_parameters({name}=2)`")
    return Diagnostic(f"`{name}` has no value", span, f"give it one, as in {example}")
