"""The one way from a described model to its graphs and its answers."""

import math
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from statemodel import limits
from statemodel.analysis.engines import BY_PARTS, SIMULATION, SOLVERS, STATE_GRAPH, SYMBOLIC, chosen, obstacle
from statemodel.analysis.graphs import Graphs, with_rates_of
from statemodel.analysis.relay import solve_in_turn
from statemodel.diagnostics import Code, Diagnostic, ModelError, command, error, is_overflow, option, warning
from statemodel.engines.phase_type.expansion import expanded
from statemodel.engines.queries import Queries
from statemodel.engines.results import Solution
from statemodel.engines.solving import Task
from statemodel.model.blocks import BlockCall
from statemodel.model.description import Description, Measure
from statemodel.model.estimate import Estimate, NoValueError
from statemodel.model.evaluation import constant_value
from statemodel.model.numbers import Number
from statemodel.model.units import UNSTATED, Unit
from statemodel.numerics.accuracy import UnsolvedError
from statemodel.numerics.methods import Method
from statemodel.statespace.graph import Graph

if TYPE_CHECKING:
    from statemodel.engines.rbd.diagram_analysis import DiagramAnalysis
    from statemodel.engines.rbd.repair import Submodels
    from statemodel.engines.simulation.estimation import History, Simulated
    from statemodel.engines.simulation.experiments import Request
    from statemodel.engines.symbolic.formulas import Derivation
    from statemodel.engines.symbolic.formulas import Request as FormulaRequest

_QUICK_SEARCH = 10_000  # States. So many are simply searched, which also names a component that keeps growing.


class Analysis:
    """A model at one set of parameter values. It keeps the model's graphs, and chooses the engine for each question."""

    def __init__(
        self, model: Description, max_states: int = limits.DEFAULT_STATES, graphs: Graphs | None = None
    ) -> None:
        """Analyses may share `graphs` if their models differ in nothing but their measures and phases."""
        self.model, self.max_states, self.graphs = model, max_states, graphs or Graphs()
        self._too_large: dict[Hashable, bool] = {}

    def explore(self, variant: Description) -> Graph:
        """The graph of this model with its laws expanded into phases, or folded."""
        if self.is_too_large(variant):
            message = f"the parts of {variant.name} together have more than {self.max_states:,} states"
            remedy = f"{command('solve')} gives most measures without that graph; or raise {option('--max-states')}"
            raise ModelError(Diagnostic(message, help=remedy, code=Code.TOO_MANY_STATES))
        return self.graphs.of(variant, self.max_states)

    def is_too_large(self, variant: Description) -> bool:
        """Whether the model's parts show that it has no whole graph. That spares a long search."""
        if math.prod(each.size for each in variant.components) <= self.max_states:
            return False
        if (key := (variant.variant, variant.components, variant.copies)) not in self._too_large:
            from statemodel.engines.parts.split import least_states

            self._too_large[key] = False
            if BY_PARTS.can_answer(self.model):
                self._too_large[key] = not variant.variant and least_states(variant, self.max_states) > self.max_states
            elif self.max_states > _QUICK_SEARCH and not variant.full_graph:
                with suppress(ModelError):  # The search words it, for a state of the whole.
                    self._too_large[key] = least_states(variant, self.max_states) > self.max_states
        return self._too_large[key]

    @property
    def graph(self) -> Graph:
        """With the phases that the user asked for. A block diagram has one state."""
        return self.whole_graph(self.model)

    def whole_graph(self, model: Description) -> Graph:
        return self.explore(expanded(model))

    @property
    def fits(self) -> bool:
        """Whether its whole graph can be built."""
        try:
            return bool(self.graph)
        except ModelError as failure:
            if not is_overflow(failure):
                raise
            return False

    def rerated(self, model: Description) -> Graph | None:
        """This graph with the rates of the model at other values; None if its transitions are not the same there."""
        return with_rates_of(expanded(model), self.graph)

    def require_states(self) -> None:
        chosen(self.model, [STATE_GRAPH])

    def solve(
        self,
        times: Sequence[Number] = (),
        tolerance: float | None = None,
        methods: tuple[Method, ...] = (),
        measures: Sequence[Measure] | None = None,
    ) -> Solution:
        """The model's measures, or others over the same components, as numbers with errors."""
        model = self.model if measures is None else replace(self.model, measures=tuple(measures))
        blocks = partial(block_queries, model.time_unit, model.phases, methods, host=self)
        solve = partial(solve_in_turn, SOLVERS)
        task = Task(
            model,
            times,
            tolerance,
            methods,
            self.explore,
            self.whole_graph,
            blocks,
            solve,
            self.max_states,
            self.graphs.guesses,
        )
        answer = solve(task)
        warnings = [*model.warnings, *answer.warnings]
        if not model.measures:
            warnings.append(no_measures(model))
        states, transitions, parts, is_truncated = answer.size
        return Solution(
            model, states, transitions, answer.measures, tuple(warnings), answer.phases, parts, is_truncated
        )

    def simulate(self, times: Sequence[Number], request: "Request") -> "Simulated":
        from statemodel.engines.simulation.estimation import simulate

        model = replace(self.model, measures=tuple(each for each in self.model.measures if not each.is_optional))
        chosen(model, [SIMULATION])
        return simulate(model, times, request)

    def history(self, until: float, seed: int, limit: int) -> "History":
        """One simulated run."""
        from statemodel.engines.simulation.estimation import history

        chosen(replace(self.model, measures=()), [SIMULATION])
        return history(self.model, until, seed, limit)

    def formulas(self, solution: Solution, request: "FormulaRequest") -> "Derivation":
        """Closed forms for the measures of a solution of this model, each checked against its numbers."""
        from statemodel.engines.symbolic.formulas import Derivation

        if fault := obstacle(self.model, SYMBOLIC):
            return Derivation.refused(solution, request, fault.message)
        from statemodel.engines.symbolic.time_limit import derive

        return derive(solution, self.graph, request)

    def diagrams(self, name: str | None = None, time: Number | None = None) -> list["DiagramAnalysis"]:
        """Of the named block diagram, or else of each that is part of no other."""
        model = self.model
        if not (name or model.blocks or model.block_calls):
            return []
        from statemodel.engines.rbd.diagram_analysis import DiagramAnalysis, chosen_blocks

        blocks = chosen_blocks(model, name)
        return [DiagramAnalysis(model, block, time, _submodels(model.time_unit, model.phases)) for block in blocks]


def block_queries(
    time_unit: Unit,
    phases: int | None,
    methods: tuple[Method, ...] = (),
    tolerance: float | None = None,
    host: Analysis | None = None,
) -> Queries[BlockCall]:
    from statemodel.engines.rbd.queries import BlockQueries

    return BlockQueries(_submodels(time_unit, phases, methods, tolerance, host))


def block_value(call: BlockCall, time_unit: Unit, phases: int | None = None) -> Estimate:
    """For a call whose argument is a constant, and without whose value the model cannot be built."""
    try:
        argument = Estimate(constant_value(call.argument)) if call.argument else None
        return block_queries(time_unit, phases).answer(call, argument)
    except (NoValueError, UnsolvedError) as reason:
        raise error(f"this has no value: {reason}", call.span) from None


def _submodels(
    time_unit: Unit,
    phases: int | None,
    methods: tuple[Method, ...] = (),
    tolerance: float | None = None,
    host: Analysis | None = None,
) -> "Submodels":
    """A state model that is a block gets an analysis of its own. One that is made from blocks has the host's limits."""
    from statemodel.engines.rbd.repair import Submodels

    def analysis(model: Description, max_states: int) -> Analysis:
        full_graph = host.model.full_graph if host else model.full_graph
        return Analysis(replace(model, phases=phases or model.phases, full_graph=full_graph), max_states)

    return Submodels(time_unit, analysis, tolerance, methods, host.max_states if host else limits.DEFAULT_STATES)


def no_measures(model: Description) -> Diagnostic:
    if model.time_unit == UNSTATED:
        remedy = f"give them by {option('--properties', 'FILE')} or {option('--measure')}"
    elif model.blocks:
        remedy = f"add one such as `measure MTTF = mttf({model.blocks[-1].label})`"
    else:
        naming = "name the set of working states `up`" if model.sets else "add `states up : CONDITION`"
        remedy = f"{naming} to get the standard ones, or add `measure NAME = probability(CONDITION)`"
    return warning("the model has no measures", help=remedy)
