"""The result of a study."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from statemodel.diagnostics import Diagnostic
from statemodel.output.files import PICTURE_FORMATS, format_of, require_apart, write_file

if TYPE_CHECKING:
    from statemodel.output.view import View


class Table:
    """The rows that the command writes as CSV. Printing it gives the command's table."""

    def __init__(self, view: "View", failures: Sequence[Diagnostic] = (), /, inputs: Sequence[Path] = ()) -> None:
        self._view, self._failures, self._inputs = view, failures, inputs

    @property
    def columns(self) -> list[str]:
        return list(self._view.header)

    @property
    def rows(self) -> list[dict[str, Any]]:
        """A missing value is None."""
        return [dict(zip(self._view.header, row, strict=True)) for row in self._view.rows()]

    @property
    def warnings(self) -> list[str]:
        return [each.summary for each in (*self._view.warnings, *self._failures)]

    def to_pandas(self) -> Any:
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas needs pandas: pip install pandas") from None
        return pandas.DataFrame(list(self._view.rows()), columns=self._view.header)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a `.csv`, `.json` or `.xlsx` file."""
        require_apart([Path(path)], self._inputs)
        self._view.save(Path(path), format_of(Path(path), ("csv", "json", "xlsx")))

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draw the command's picture into a `.png`, `.svg` or `.pdf` file."""
        require_apart([Path(path)], self._inputs)
        write_file(Path(path), self._view.picture(format_of(Path(path), PICTURE_FORMATS)))

    def __repr__(self) -> str:
        return "\n".join([self._view.text().rstrip(), *map(str, (*self._view.warnings, *self._failures))])
