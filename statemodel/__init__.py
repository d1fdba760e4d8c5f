"""Markov reliability models from structural-automaton rules."""

from statemodel.api.graph import StateGraph
from statemodel.api.model import Model, load, loads
from statemodel.api.result import MeasureResult, Result
from statemodel.api.table import Table
from statemodel.diagnostics import ModelError

__all__ = ["MeasureResult", "Model", "ModelError", "Result", "StateGraph", "Table", "load", "loads"]
