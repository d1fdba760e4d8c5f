"""What the methods of a model give: measures, tables, formulas and findings."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, overload

from statemodel.api.arguments import ArgumentError, FilePath
from statemodel.diagnostics import Diagnostic, ModelError, error
from statemodel.engines.results import Evaluated, Solution
from statemodel.output.files import PICTURE_FORMATS, format_of, require_apart, write_file
from statemodel.output.view import View
from statemodel.output.views.solutions import solution_view
from statemodel.text import plain_name

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from statemodel.engines.symbolic.formulas import Derivation, Form
    from statemodel.engines.symbolic.terms import Term
    from statemodel.output.views.checks import Checked

FORMS_OF_ENDINGS = {"tex": "latex", "py": "python", "txt": "table"}


class Outcome(NamedTuple):
    """All that a command prints of an answer. A failure is a value that was asked for and not obtained."""

    view: View
    warnings: Sequence[Diagnostic]
    failures: Sequence[Diagnostic] = ()


class Answer:
    """What all results share. `inputs` are the files that it was made from, which it never writes over."""

    _endings: ClassVar[tuple[str, ...]] = ("csv", "json", "xlsx")

    def __init__(self, inputs: Sequence[Path]) -> None:
        self._inputs = inputs

    @property
    def _outcome(self) -> Outcome:
        raise NotImplementedError

    @property
    def warnings(self) -> list[str]:
        """What the command would print beside this result: likely slips, and what could not be obtained."""
        return [each.summary for each in self._remarks]

    def save(self, path: FilePath) -> None:
        """Write the file that the command writes with `-o`.

        Args:
            path: Its ending chooses the format, among those that the class names.

        Raises:
            ModelError: If the format is not known, or the file is one that this result was made from.
        """
        require_apart([Path(path)], self._inputs)
        ending = format_of(Path(path), self._endings)
        self._outcome.view.save(Path(path), FORMS_OF_ENDINGS.get(ending, ending))

    def __repr__(self) -> str:
        return "\n".join([self._display.text().rstrip(), *map(str, self._remarks)])

    def _repr_html_(self) -> str:
        return self._display._replace(warnings=self._remarks).html()

    @property
    def _display(self) -> View:
        return self._outcome.view

    @property
    def _remarks(self) -> list[Diagnostic]:
        _, warnings, failures = self._outcome
        return [*warnings, *failures]


class Tabular(Answer):
    """An answer that has rows, and may have a picture."""

    def to_pandas(self) -> "pandas.DataFrame":
        """The rows of the command's CSV as a DataFrame. pandas is not installed with statemodel."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas needs pandas: pip install pandas") from None
        view = self._outcome.view
        return pandas.DataFrame(list(view.rows()), columns=list(view.header))

    @overload
    def plot(self, path: FilePath) -> None: ...

    @overload
    def plot(self, *, ax: "Axes | Sequence[Axes] | None" = None) -> "Figure": ...

    def plot(self, path: FilePath | None = None, *, ax: "Axes | Sequence[Axes] | None" = None) -> "Figure | None":
        """Draw the picture that the command draws with `--plot`.

        Args:
            path: A `.png`, `.svg` or `.pdf` file to write.
            ax: The matplotlib axes to draw on instead, or one for each panel of the picture.

        Returns:
            The matplotlib figure, unless a file is written.

        Raises:
            ModelError: If there is nothing to draw.
        """
        if path is None:
            return self._outcome.view.plot(ax)
        if ax is not None:
            raise ArgumentError("give only one of `path` and `ax=`")
        require_apart([Path(path)], self._inputs)
        write_file(Path(path), self._outcome.view.picture(format_of(Path(path), PICTURE_FORMATS)))
        return None


class Table(Tabular):
    """The result of a study, a simulation or a fit, or a list of states or transitions.

    Its rows are those that the command writes as CSV, and printing it gives the command's table. `save` writes
    `.csv`, `.json` or `.xlsx`.

    Example:
        ```python
        table = statemodel.load("duplex").sweep({"t_repair": [2, 4, 8]})
        print(table.rows[0]["A"])
        table.save("sweep.xlsx")
        ```
    """

    def __init__(self, view: View, inputs: Sequence[Path] = (), failures: Sequence[Diagnostic] = (), /) -> None:
        super().__init__(inputs)
        self._view, self._failures = view, failures

    @property
    def _outcome(self) -> Outcome:
        return Outcome(self._view, self._view.warnings, self._failures)

    @property
    def columns(self) -> list[str]:
        """The names of the columns, in order."""
        return list(self._view.header)

    @property
    def rows(self) -> list[dict[str, Any]]:
        """Each row as a dictionary by the names of the columns. A missing value is None."""
        return [dict(zip(self._view.header, row, strict=True)) for row in self._view.rows()]


@dataclass(frozen=True)
class MeasureResult:
    """One measure of a solved model. `float(measure)` is its value, if that is one number.

    Attributes:
        value: A number, or a truth value for a condition. For a curve it is a list that goes with `times`.
            A missing value is None.
        error: The estimated absolute error; the largest, for a curve.
        method: The numerical method that gave the value.
        times: The times of a curve in the model's time unit, or None if this is no curve.
        unit: The unit of the value, such as `h` or `1/h`; empty for a probability.
        description: The measure's description in the model, or else that of its function.
        reason: Why a value is missing, or None.
    """

    value: float | bool | list[float | bool | None] | None
    error: float | None
    method: str | None
    times: list[float] | None
    unit: str
    description: str
    reason: str | None

    def __float__(self) -> float:
        if isinstance(self.value, list):
            raise TypeError("this measure is a curve; its `value` is a list that goes with `times`")
        if self.value is None:
            raise error(f"this measure has no value: {self.reason}")
        return float(self.value)


class Result(Tabular, Mapping[str, MeasureResult]):
    """The measures of a solved model: a mapping from their names to `MeasureResult`s.

    Printing it gives the table of `statemodel solve`. `to_pandas` has a row for each measure and time, `plot` draws
    the curves, and `save` writes `.csv`, `.json` or `.xlsx`.

    Example:
        ```python
        result = statemodel.load("duplex").solve(times=[0, 100, "1 year"])
        print(float(result["A"]), result["A"].error)
        print(result["R"].times, result["R"].value)
        ```
    """

    def __init__(self, solution: Solution, inputs: Sequence[Path] = (), slips: Sequence[Diagnostic] = (), /) -> None:
        """`slips` are warnings about the call, not about the model."""
        super().__init__(inputs)
        self._solution, self._slips = solution, slips
        self._measures = {measure.name: _measure_result(measure) for measure in solution.measures}

    @property
    def _outcome(self) -> Outcome:
        return Outcome(solution_view([self._solution]), self._remarks, self._solution.failures)

    @property
    def _remarks(self) -> list[Diagnostic]:
        """Without the failures, since each measure has its own `reason`."""
        return [*self._slips, *self._solution.warnings]

    @property
    def states(self) -> int:
        """The number of states in the graph that was solved."""
        return self._solution.states

    @property
    def transitions(self) -> int:
        """The number of its transitions."""
        return self._solution.transitions

    def __getitem__(self, name: str) -> MeasureResult:
        if found := self._measures.get(plain_name(name) if isinstance(name, str) else name):
            return found
        raise KeyError(f"there is no measure `{name}`; there are {', '.join(self._measures) or 'none'}")

    def __iter__(self) -> Iterator[str]:
        return iter(self._measures)

    def __len__(self) -> int:
        return len(self._measures)


def _measure_result(measure: Evaluated) -> MeasureResult:
    times = None if measure.times is None else list(measure.times)
    value = measure.values[0] if times is None else measure.values
    method = str(measure.method) if measure.method else None
    return MeasureResult(value, measure.error, method, times, measure.unit, measure.description, measure.reason)


class Formulas(Answer, Mapping[str, Any]):
    """The closed forms of the measures: a mapping from their names to SymPy expressions in plain `Symbol`s.

    A curve that is known only by its Laplace transform is an unevaluated `InverseLaplaceTransform`. Asking for a
    measure that has no formula raises `ModelError` with the reason. `save` writes `.tex`, `.py`, `.json` or `.txt`.
    """

    _endings = ("tex", "py", "json", "txt")

    def __init__(self, derivation: "Derivation", inputs: Sequence[Path] = (), /) -> None:
        super().__init__(inputs)
        self._derivation = derivation
        self._formulas = {formula.name: formula for formula in derivation.formulas}

    @property
    def _outcome(self) -> Outcome:
        from statemodel.output.views.closed_forms import closed_form_view

        found = self._derivation
        failures = [found.complaint(formula) for formula in found.formulas if formula.is_failure]
        return Outcome(closed_form_view([found]), found.warnings, failures)

    @property
    def _remarks(self) -> list[Diagnostic]:
        return [*self._derivation.solution.warnings, *super()._remarks]

    def __getitem__(self, name: str) -> Any:
        from statemodel.output.formulas.closed_forms import shown_form

        formula = self._formulas[plain_name(name) if isinstance(name, str) else name]
        if (form := shown_form(formula)) is None:
            raise ModelError(self._derivation.complaint(formula))
        return _in_sympy(form, self._derivation.laplace_variable)

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and plain_name(name) in self._formulas

    def __iter__(self) -> Iterator[str]:
        return iter(self._formulas)

    def __len__(self) -> int:
        return len(self._formulas)

    @property
    def _display(self) -> View:
        from statemodel.output.views.closed_forms import formulas_view

        return formulas_view(self._derivation)


def _in_sympy(form: "Form", laplace_variable: str) -> Any:
    import sympy

    operators = {"+": sympy.Add, "*": sympy.Mul, "^": sympy.Pow}
    functions = {"exp": sympy.exp, "ln": sympy.log, "sqrt": sympy.sqrt, "cos": sympy.cos, "sin": sympy.sin}
    functions |= {"abs": sympy.Abs, "min": sympy.Min, "max": sympy.Max, "infinity": lambda: sympy.oo}

    def converted(term: "Term") -> Any:
        if term.kind == "symbol":
            return sympy.Symbol(term.name)
        if term.kind in ("number", "decimal"):
            return sympy.Float(term.name) if term.name else sympy.Rational(term.value.numerator, term.value.denominator)
        parts = map(converted, term.parts)
        if term.name in form.transforms:
            transform = converted(form.transforms[term.name])
            return sympy.InverseLaplaceTransform(transform, sympy.Symbol(laplace_variable), *parts, None)
        return (functions[term.name] if term.kind == "call" else operators[term.kind])(*parts)

    return converted(form.term)


class Findings(Answer):
    """What `Model.check` finds. Print it, or read its `warnings`; `save` writes `.json` or `.txt`."""

    _endings = ("json", "txt")

    def __init__(self, checked: "Checked", limit: int, inputs: Sequence[Path] = (), /) -> None:
        super().__init__(inputs)
        self._checked, self._limit = checked, limit

    @property
    def _outcome(self) -> Outcome:
        return Outcome(joint_view([self], as_list=False), self._checked[0].warnings)


class Equations(Answer):
    """The Kolmogorov equations, the balance equations and the generator. Print them; `save` writes `.tex` or `.txt`."""

    _endings = ("tex", "txt")

    def __init__(self, view: View, warnings: Sequence[Diagnostic], inputs: Sequence[Path] = (), /) -> None:
        super().__init__(inputs)
        self._view, self._warnings = view, warnings

    @property
    def _outcome(self) -> Outcome:
        return Outcome(self._view, self._warnings)


def outcome_of(answer: Answer) -> Outcome:
    return answer._outcome


def solution_of(result: Result) -> Solution:
    return result._solution


def joint_view(answers: Sequence[Answer], as_list: bool) -> View:
    """One view of the like answers of several models. With `as_list`, JSON is a list even of one."""
    if derivations := [each._derivation for each in answers if isinstance(each, Formulas)]:
        from statemodel.output.views.closed_forms import closed_form_view

        return closed_form_view(derivations, as_list)
    if findings := [each for each in answers if isinstance(each, Findings)]:
        from statemodel.output.views.checks import check_view

        return check_view([each._checked for each in findings], findings[0]._limit, as_list)
    return solution_view([each._solution for each in answers if isinstance(each, Result)], as_list)
