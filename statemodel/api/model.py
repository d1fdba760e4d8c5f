"""Loading a model, varying its parameters, and solving it."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from decimal import Decimal
from numbers import Integral, Rational, Real
from typing import Any

import numpy as np

from statemodel import limits
from statemodel.api.graph import StateGraph
from statemodel.api.result import Result
from statemodel.explore.explorer import explore
from statemodel.explore.graph import Graph
from statemodel.explore.growth import too_many_states
from statemodel.language.decoding import text_source
from statemodel.language.grids import DEFAULT_TIMES, parse_time, parse_times
from statemodel.language.specification import Specification
from statemodel.measures.solving import solve
from statemodel.model.description import Description, Shown
from statemodel.present.solutions import parameter_value
from statemodel.solvers.accuracy import check_tolerance, parse_methods
from statemodel.symbolic.budget import DEFAULT_SECONDS, DEFAULT_TERMS


def load(path: str | os.PathLike[str]) -> "Model":
    """Read a `.sam` file, or the bundled example of that name."""
    return Model(Specification.find(os.fspath(path)))


def loads(text: str) -> "Model":
    """Read a model from its text."""
    return Model(Specification.of(text_source(text, "<text>")))


class Model:
    """A model with values for its parameters. It never changes; `load` and `loads` make one."""

    def __init__(self, specification: Specification) -> None:
        self._specification, self._description = specification, specification.describe()
        self._graph: Graph | None = None

    @property
    def time_unit(self) -> str:
        return self._description.time_unit.symbol

    @property
    def parameters(self) -> dict[str, Shown | float | list[Shown | float]]:
        """The values, in the model's time unit."""
        return {parameter.name: parameter_value(parameter) for parameter in self._description.parameters}

    def with_parameters(self, values: Mapping[str, object] | None = None, /, **named: object) -> "Model":
        """A copy with other values: numbers, lists, or text in the model's language such as `"4 h"`."""
        texts = {name: _written(value) for name, value in {**(values or {}), **named}.items()}
        return Model(self._specification.overriding(texts, "the value of {}"))

    def solve(
        self,
        times: str | float | Iterable[float | str] | None = None,
        *,
        measures: str | Iterable[str] | None = None,
        tolerance: float | None = None,
        method: str = "auto",
        max_states: int = limits.DEFAULT_STATES,
    ) -> Result:
        """Evaluate the model's measures, or those given as `"NAME = EXPR"`. Curves are given at `times`."""
        methods, model = parse_methods(method), self._with_measures(measures)
        if tolerance is not None:
            check_tolerance(tolerance)
        if times is None:
            grid = list(DEFAULT_TIMES)
        elif isinstance(times, str):
            grid = parse_times(times, model.time_unit, "times")
        else:
            grid = [
                parse_time(_written(t), model.time_unit, "times")
                for t in (times if isinstance(times, Iterable) else [times])
            ]
        return Result(solve(model, self._explored(max_states), grid, tolerance, methods))

    def symbolic(
        self,
        keep: str | Iterable[str] | None = None,
        *,
        measures: str | Iterable[str] | None = None,
        approximate: str | Iterable[str] = (),
        exact: bool = False,
        max_seconds: float = DEFAULT_SECONDS,
        max_terms: int = DEFAULT_TERMS,
    ) -> Mapping[str, Any]:
        """The measures as SymPy expressions. Asking for one that has no formula raises `ModelError`."""
        from statemodel.api.formulas import Formulas
        from statemodel.symbolic.formulas import Request, parameter_names
        from statemodel.symbolic.supervision import derivation

        if not (max_seconds > 0 and max_terms > 0):
            raise ValueError("max_seconds and max_terms must be positive")
        kept = parameter_names(keep) if keep is not None else () if exact else None
        request = Request(kept, parameter_names(approximate), exact, False, max_seconds, max_terms)
        graph = self._explored(limits.DEFAULT_STATES)
        return Formulas(
            derivation(solve(self._with_measures(measures), graph, DEFAULT_TIMES, None, ()), graph, request)
        )

    def graph(self, *, max_states: int = limits.DEFAULT_STATES) -> StateGraph:
        return StateGraph(self._explored(max_states))

    def __reduce__(self) -> tuple[type["Model"], tuple[Specification]]:
        return Model, (self._specification,)

    def __repr__(self) -> str:
        return f"<statemodel.Model {self._description.title or self._description.name!r}>"

    def _with_measures(self, measures: str | Iterable[str] | None) -> Description:
        if measures is None:
            return self._description
        return self._specification.describe([measures] if isinstance(measures, str) else list(measures), "measures")

    def _explored(self, max_states: int) -> Graph:
        if not 1 <= max_states <= limits.STATES:
            raise ValueError(f"max_states must lie between 1 and {limits.STATES:,}")
        if self._graph is None:
            self._graph = explore(self._description, int(max_states))
        if self._graph.size > max_states:
            raise too_many_states(replace(self._graph, packed=self._graph.packed[: int(max_states)]))
        return self._graph


def _written(value: object) -> str:
    """A Python value in the model's language. A float stands for its shortest decimal form, so 0.1 is a tenth."""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, str | Integral | Rational):
        return str(value)
    if isinstance(value, Real | Decimal):
        if not Decimal(str(value)).is_finite():
            raise ValueError(f"{value} is not a finite number")
        return str(value)
    if isinstance(value, list | tuple | range | np.ndarray):
        return "[" + ", ".join(map(_written, value)) + "]"
    raise TypeError(f"expected a number, text or a list, not {type(value).__name__}")
