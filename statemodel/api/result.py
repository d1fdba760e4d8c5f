"""The measures of a solved model."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from statemodel.engines.results import Evaluated, Plain, Solution
from statemodel.output.files import PICTURE_FORMATS, format_of, require_apart, write_file
from statemodel.output.views.solutions import solution_view
from statemodel.text import plain_name


@dataclass(frozen=True)
class MeasureResult:
    """For a curve, `value` is a list that goes with `times`. A missing value is None, and `reason` says why."""

    value: Plain | list[Plain]
    error: float | None  # Absolute; the largest, for a curve.
    method: str | None
    times: list[float] | None
    unit: str
    description: str
    reason: str | None


class Result(Mapping[str, MeasureResult]):
    """The measures by name. Printing it gives the table of `statemodel solve`."""

    def __init__(self, solution: Solution, /, inputs: Sequence[Path] = ()) -> None:
        self._solution, self._inputs = solution, inputs
        self._measures = {measure.name: _public(measure) for measure in solution.measures}

    @property
    def states(self) -> int:
        return self._solution.states

    @property
    def transitions(self) -> int:
        return self._solution.transitions

    @property
    def warnings(self) -> list[str]:
        return [warning.summary for warning in self._solution.warnings]

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draw the curves into a `.png`, `.svg` or `.pdf` file."""
        require_apart([Path(path)], self._inputs)
        write_file(Path(path), solution_view([self._solution]).picture(format_of(Path(path), PICTURE_FORMATS)))

    def __getitem__(self, name: str) -> MeasureResult:
        if found := self._measures.get(plain_name(name) if isinstance(name, str) else name):
            return found
        raise KeyError(f"there is no measure `{name}`; there are {', '.join(self._measures) or 'none'}")

    def __iter__(self) -> Iterator[str]:
        return iter(self._measures)

    def __len__(self) -> int:
        return len(self._measures)

    def __repr__(self) -> str:
        return "\n".join([solution_view([self._solution]).text().rstrip(), *map(str, self._solution.warnings)])

    def _repr_html_(self) -> str:
        return solution_view([self._solution]).html()


def _public(measure: Evaluated) -> MeasureResult:
    times = None if measure.times is None else list(measure.times)
    value = measure.values[0] if times is None else measure.values
    method = str(measure.method) if measure.method else None
    return MeasureResult(value, measure.error, method, times, measure.unit, measure.description, measure.reason)
