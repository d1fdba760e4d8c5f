"""Reading a model from a file or from text."""

import os
from dataclasses import replace
from pathlib import Path

from statemodel.api.arguments import FilePath, optional_count
from statemodel.api.model import Model, checked
from statemodel.diagnostics import error
from statemodel.frontends.formats import find_model
from statemodel.frontends.sam.specification import SamSpecification
from statemodel.frontends.specification import Specification
from statemodel.output.files import anchored, model_files
from statemodel.text import text_source


def load(
    path: FilePath,
    *,
    properties: FilePath | None = None,
    symmetry: bool = True,
    phases: int | None = None,
    full_graph: bool = False,
) -> "Model":
    """Read a model from a file.

    Args:
        path: A `.sam` file, a PRISM model, a CSV or XLSX table of transitions, or the name of a bundled example.
        properties: The file with the properties of a PRISM model.
        symmetry: Count interchangeable copies, which makes the graph smaller. With False they are told apart.
        phases: Fit each distribution with at least so many phases, even where an exact method would do.
        full_graph: Build the whole state graph or refuse, and never split or truncate a model for its size.

    Raises:
        ModelError: If the file cannot be read, or the model has a fault.

    Example:
        ```python
        model = statemodel.load("duplex")
        print(model.solve())
        ```
    """
    if "\n" in os.fspath(path):
        raise error("`load` takes a path, and this has several lines", help="`loads` takes a model's text")
    return checked(opened(path, properties, symmetry, phases, full_graph))


def loads(text: str, *, symmetry: bool = True, phases: int | None = None, full_graph: bool = False) -> "Model":
    """Read a model from `.sam` text. The files that it names are sought from the working folder.

    Args:
        text: The model.
        symmetry: As in `load`.
        phases: As in `load`.
        full_graph: As in `load`.

    Raises:
        ModelError: If the model has a fault.
    """
    return checked(_model_of(SamSpecification.of(text_source(text, "<text>")), symmetry, phases, full_graph))


def opened(path: FilePath, properties: FilePath | None, symmetry: bool, phases: int | None, full_graph: bool) -> Model:
    """Parsed, but not yet checked, since other values or measures may mend it."""
    found = find_model(os.fspath(path), None if properties is None else Path(properties))
    return _model_of(found, symmetry, phases, full_graph, properties)


def _model_of(
    specification: Specification, symmetry: bool, phases: int | None, full_graph: bool, properties: object = None
) -> Model:
    files = anchored([*model_files(specification), properties])
    phases = optional_count("--phases", phases)
    return Model(replace(specification, counts_copies=symmetry, phases=phases, full_graph=bool(full_graph)), files)
