"""Markov reliability models from structural-automaton rules."""

from statemodel.api.fitting import fit
from statemodel.api.graphs import BlockDiagram, StateGraph
from statemodel.api.library import examples
from statemodel.api.loading import load, loads
from statemodel.api.model import Model
from statemodel.api.results import MeasureResult, Result, Table
from statemodel.diagnostics import ModelError

__all__ = [
    "BlockDiagram",
    "MeasureResult",
    "Model",
    "ModelError",
    "Result",
    "StateGraph",
    "Table",
    "examples",
    "fit",
    "load",
    "loads",
]


def __dir__() -> list[str]:
    """Python would list the subpackages too, and those are internal."""
    return __all__
