"""A model's block diagram."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from statemodel.api.values import whole_number
from statemodel.diagnostics import error
from statemodel.output.files import GRAPH_FORMATS, format_of, require_apart, write_file
from statemodel.output.phrases import counted

if TYPE_CHECKING:
    import graphviz

    from statemodel.engines.rbd.survey import Survey
    from statemodel.output.drawing.diagrams import Sheet


class BlockDiagram:
    """One block with all that is in it. Elements are given by name."""

    def __init__(self, survey: "Survey", /, inputs: Sequence[Path] = ()) -> None:
        self._survey, self._inputs = survey, inputs

    def cuts(self, limit: int = 1000) -> list[list[str]]:
        """The minimal cuts, from the smallest."""
        return self._sets(True, limit)

    def paths(self, limit: int = 1000) -> list[list[str]]:
        """The minimal paths, from the smallest."""
        return self._sets(False, limit)

    @property
    def importance(self) -> dict[str, float]:
        """Birnbaum's, from the greatest. The first of equally important copies stands for them all."""
        if isinstance(ranked := self._survey.importances, str):
            raise error(f"the elements cannot be ranked: {ranked}")
        return {each.name: each.birnbaum.nearest for each in ranked}

    def draw(self, path: str | os.PathLike[str], *, depth: int | None = None) -> None:
        """Write a `.svg`, `.png`, `.pdf` or `.dot` file."""
        require_apart([Path(path)], self._inputs)
        write_file(Path(path), self._drawing(format_of(Path(path), GRAPH_FORMATS), depth))

    def to_graphviz(self, *, depth: int | None = None) -> "graphviz.Graph":
        """What `draw` writes to a `.dot` file, to restyle and render with the `graphviz` package."""
        from statemodel.output.drawing.dot import sheet_graph

        return sheet_graph(self._sheet("dot", depth))

    def _sets(self, are_cuts: bool, limit: int) -> list[list[str]]:
        found = self._survey.minimal_sets(are_cuts, whole_number("limit", limit, 1))
        if found is None or len(found.smallest) < min(limit, found.total):
            raise error("the diagram is too intricate for its minimal sets to be listed")
        return found.smallest

    def _sheet(self, form: str, depth: int | None) -> "Sheet":
        from statemodel.output.drawing.diagrams import chosen_sheet

        return chosen_sheet([self._survey], form, None if depth is None else whole_number("depth", depth, 0))

    def _drawing(self, form: str, depth: int | None) -> bytes:
        from statemodel.output.drawing.pictures import diagram_drawing

        return diagram_drawing(self._sheet(form, depth), form)

    def _repr_svg_(self) -> str:
        return self._drawing("svg", None).decode()

    def __repr__(self) -> str:
        return f"<statemodel.BlockDiagram {self._survey.block.label!r}: {counted(self._survey.elements, 'element')}>"
