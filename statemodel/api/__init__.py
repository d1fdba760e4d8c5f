"""The Python interface. `statemodel` exports its public part.

The names below are what the command line needs besides that part. They are internal, and may change.
"""

# mypy: implicit-reexport
# ruff: noqa: F401

from statemodel.api.arguments import ArgumentError
from statemodel.api.fitting import fit, offer_of
from statemodel.api.graphs import StateGraph, note_on_copies
from statemodel.api.library import copy_example, examples, examples_view
from statemodel.api.loading import opened
from statemodel.api.model import (
    Model,
    derived,
    drawn,
    export_formats,
    exported,
    files_of,
    overridden,
    parameter_names,
    planned_sweep,
    reported,
)
from statemodel.api.results import FORMS_OF_ENDINGS, Answer, joint_view, outcome_of
from statemodel.engines.symbolic.budget import DEFAULT_SECONDS, DEFAULT_TERMS
from statemodel.frontends.formats import model_suffixes
from statemodel.lifedata import LOGS, MOST_UNITS
from statemodel.model.units import find_unit
from statemodel.numerics.methods import OCCUPATION_METHODS, TRANSIENT_METHODS
from statemodel.output.drawing import LABELS
from statemodel.output.files import (
    GRAPH_FORMATS,
    PICTURE_FORMATS,
    REPORT_FORMATS,
    format_of,
    locked,
    require_apart,
    write_file,
)
from statemodel.output.report.sections import OPTIONAL as OPTIONAL_SECTIONS
from statemodel.output.view import View
