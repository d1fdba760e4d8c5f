"""The formats of `export`, and the files that each stands for. A new one needs its function and a line in `FORMATS`."""

import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple

from scipy import io, sparse

from statemodel.analysis.analysis import Analysis
from statemodel.analysis.engines import EXPORT, chosen
from statemodel.diagnostics import Diagnostic, ModelError, error, option, warning
from statemodel.engines.phase_type.expansion import phase_counts
from statemodel.export import explicit
from statemodel.export.chain import Chain, ClockedChain
from statemodel.export.expressions import UntranslatableError
from statemodel.export.names import ascii_text
from statemodel.export.properties import Properties, asked_times
from statemodel.export.rules import translated
from statemodel.frontends.formats import model_suffixes
from statemodel.frontends.specification import Specification
from statemodel.model.description import Description
from statemodel.model.numbers import Number
from statemodel.model.queries import Reward
from statemodel.model.units import UNSTATED
from statemodel.output.files import format_of, replacing
from statemodel.statespace.graph import Graph
from statemodel.text import read_source

_Content = Callable[[BinaryIO], object]
_SIGNATURE = "Exported by statemodel"
_LONG_TEXT = 10_000  # States. From here on, reading a command for each takes PRISM and Storm long.


class Export(NamedTuple):
    files: dict[Path, _Content]
    warnings: list[Diagnostic]

    def write(self) -> None:
        """No file is replaced until all are complete."""
        with ExitStack() as stack:
            for path, content in self.files.items():
                with stack.enter_context(replacing(path)).open("wb") as file:
                    content(file)


class _Job(NamedTuple):
    specification: Specification
    analysis: Analysis
    path: Path
    times: Sequence[Number]
    is_explicit: bool

    @property
    def model(self) -> Description:
        return self.analysis.model

    def graph(self) -> Graph:
        self.analysis.require_states()
        chosen(self.model, [EXPORT])
        if not self.model.components:
            raise error(f"{self.model.name} has no components, and so no chain")
        return self.analysis.graph


def planned(
    specification: Specification, analysis: Analysis, path: Path, times: Sequence[Number], is_explicit: bool
) -> Export:
    """The path's ending gives the format. Curves get a property for each of the times. Nothing is written yet."""
    plan = FORMATS[format_of(path, list(FORMATS))]
    _require_replaceable(path, specification)  # Before the work, too.
    files, remarks = plan(_Job(specification, analysis, path, times, is_explicit))
    for each in files:
        _require_replaceable(each, specification)
    return Export(files, [*analysis.model.warnings, *remarks])


class _CheckerFiles:
    """What the formats of the model checkers share: the chain, its heading, and the file of its properties."""

    def __init__(self, job: _Job) -> None:
        self._job, self._props = job, job.path.with_suffix(".props")
        if job.model.measures:
            _require_replaceable(self._props, job.specification)
        graph = job.graph()
        self._cautions = _phase_cautions(job.model, graph)  # How the chain differs from the model.
        if graph.schedule.opening or len(graph.initial) > 1:
            self.chain: Chain = ClockedChain(graph, asked_times(job.model, job.times), job.analysis.max_states)
            edges = self.chain.rates.nnz
            self._cautions.append(_clock_caution(graph))
        else:
            self.chain, edges = Chain(graph), len(graph.targets)
        size = f"States: {self.chain.size}. Transitions between different states: {edges}."
        self.heading = [f"// {ascii_text(line)}" for line in [*_origin(job), size, *map(_sentence, self._cautions)]]

    def export(self, files: dict[Path, Iterable[str]], properties: Properties, remarks: list[Diagnostic]) -> Export:
        # Properties left from an earlier export could be asked of the wrong labels.
        if self._job.model.measures or _is_signed(self._props):
            files = files | {self._props: [*self.heading, "", properties.text]}
        skipped = [warning(f"`{name}` has no property: {reason}") for name, reason in properties.skipped.items()]
        renamed = [warning(f"`{name}` is called {new}, to tell it apart") for name, new in properties.renamed.items()]
        contents = {path: _text(lines) for path, lines in files.items()}
        return Export(contents, [*self._cautions, *remarks, *skipped, *renamed])


def _prism_text(job: _Job) -> Export:
    shared, remarks = _CheckerFiles(job), []
    chain, translation = shared.chain, None
    if not (job.is_explicit or isinstance(chain, ClockedChain)):
        try:
            translation = translated(job.model, chain, job.times)
        except UntranslatableError as reason:
            remarks.append(warning(f"the chain is written state by state, with fixed numbers, since {reason}"))
    lines: Iterable[str]
    if translation:
        lines, properties = translation
    else:
        properties = Properties(job.model, chain, job.times)
        lines = explicit.prism_lines(chain, properties)
        if chain.size > _LONG_TEXT:
            message = f"PRISM and Storm are slow to read a command for each of {chain.size:,} states"
            remarks.append(warning(message, help="export a .drn file for Storm, or a .tra file for PRISM"))
    whole = itertools.chain(shared.heading, ["", "ctmc", ""], lines)
    return _for_prism(shared.export({job.path: whole}, properties, remarks), properties)


def _prism_explicit(job: _Job) -> Export:
    shared, path, remarks = _CheckerFiles(job), job.path, []
    properties = Properties(job.model, shared.chain, job.times)
    parts = explicit.PrismFiles(shared.chain, properties)
    by_ending = {".tra": parts.transitions(), ".sta": parts.states(), ".lab": parts.labels()}
    for number, reward in enumerate(properties.rewards, 1):
        by_ending[f"{number}.srew" if len(properties.rewards) > 1 else ".srew"] = parts.rewards(reward)
    files: dict[Path, Iterable[str]] = {
        path if end == path.suffix.lower() else path.with_name(path.stem + end): each for end, each in by_ending.items()
    }
    others = (each for each in path.parent.glob("*.srew") if each not in files)
    if stale := sorted(each.name for each in others if re.fullmatch(rf"{re.escape(path.stem)}\d*", each.stem)):
        remarks.append(warning(f"PRISM would also import {', '.join(stale)}, which this export did not write"))
    return _for_prism(shared.export(files, properties, remarks), properties)


def _for_prism(export: Export, properties: Properties) -> Export:
    remedy = "Storm reads it; for PRISM, take gains and costs as two measures, and subtract their results"
    for reward, name in properties.rewards.items():
        if reward.kind is Reward.VALUE and (properties.chain.values(reward) < 0).any():
            message = f'the reward "{name}" is negative in some states, which PRISM refuses'
            export.warnings.append(warning(message, reward.subject.span, remedy))
    return export


def _storm_explicit(job: _Job) -> Export:
    shared = _CheckerFiles(job)
    properties = Properties(job.model, shared.chain, job.times)
    lines = itertools.chain(shared.heading, explicit.drn_lines(shared.chain, properties))
    return shared.export({job.path: lines}, properties, [])


def _matrix_market(job: _Job) -> Export:
    graph, cautions = _generator_graph(job)
    lines = [*_origin(job), "The generator Q of dp/dt = p Q."]
    if len(graph.initial) == 1:
        lines.append("The initial state is the first.")
    comment = "\n".join(f" {ascii_text(line)}" for line in [*lines, *map(_sentence, cautions)])
    write = partial(io.mmwrite, a=graph.generator(), comment=comment, field="real", precision=17, symmetry="general")
    return Export({job.path: write}, cautions)


def _scipy_matrix(job: _Job) -> Export:
    graph, cautions = _generator_graph(job)
    return Export({job.path: partial(sparse.save_npz, matrix=graph.generator())}, cautions)


def _generator_graph(job: _Job) -> tuple[Graph, list[Diagnostic]]:
    """The graph, if its generator stands for the model, and what the matrix does not show."""
    if (graph := job.graph()).schedule.opening:
        due = next(rule for rule in job.model.rules if rule.calendar)
        remedy = "a .sm, .drn or .tra file can hold a chain with a clock for it"
        raise error("a model with calendar rules has no one generator matrix", due.span, remedy)
    cautions = _phase_cautions(job.model, graph)
    if len(graph.initial) > 1:
        cautions.append(warning(f"the start is random; the first states have the probabilities {graph.initial}"))
    return graph, cautions


def _sam_text(job: _Job) -> Export:
    return Export({job.path: _text([job.specification.sam_text().rstrip()])}, [])


FORMATS: dict[str, Callable[[_Job], Export]] = {
    **dict.fromkeys(("sm", "prism", "pm"), _prism_text),
    **dict.fromkeys(("tra", "sta", "lab"), _prism_explicit),
    "drn": _storm_explicit,
    "mtx": _matrix_market,
    "npz": _scipy_matrix,
    "sam": _sam_text,
}


def _require_replaceable(path: Path, specification: Specification) -> None:
    """What someone wrote by hand is never replaced, nor is anything that the model was read from."""
    remedy = "choose another name for the output"
    with suppress(OSError):  # Writing reports what is wrong with the path.
        if not (path.is_file() and path.stat().st_size):
            return
        if path.suffix.lower() in (".props", *model_suffixes()) and not _is_signed(path):
            raise error(f"{path} exists and may be someone's own work, so it is left as it is", help=remedy)
        text = None
        with suppress(ModelError):
            text = read_source(path, str(path)).text
        if text in specification.texts:
            raise error(f"{path} holds the model or its properties, so it is left as it is", help=remedy)


def _is_signed(path: Path) -> bool:
    start = f"// {_SIGNATURE}".encode()
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(len(start)) == start
    return False


def _phase_cautions(model: Description, graph: Graph) -> list[Diagnostic]:
    if not model.timer_rules:
        return []
    counts = "; ".join(f"{count} for {law}" for law, count in phase_counts(graph.model).items())
    remedy = f"`solve` comes closer to the laws, so its values differ; {option('--phases')} asks for more"
    return [warning(f"the exported phases only approximate the laws: {counts}", help=remedy)]


def _clock_caution(graph: Graph) -> Diagnostic:
    causes = {"the calendar": graph.schedule.opening, "the random start": len(graph.initial) > 1}
    message = (
        f"states are added to the model's {graph.size:,} for {' and '.join(filter(causes.get, causes))}; the exported "
        "properties hold, but one with a time bound, such as F<=T, would not be the model's"
    )
    return warning(message, help=f"for another time, export again with {option('--measure')} or {option('--times')}")


def _origin(job: _Job) -> list[str]:
    model, origin = job.model, f"{_SIGNATURE} from {Path(job.model.name).name}"
    settings = ", ".join(f"{name} = {value.span.text}" for name, value in job.specification.overrides.items())
    unit = "" if model.time_unit == UNSTATED else f"The time unit is {model.time_unit.symbol}."
    return [line for line in (f"{origin}, with {settings}." if settings else f"{origin}.", model.title, unit) if line]


def _sentence(caution: Diagnostic) -> str:
    return f"Caution: {caution.message}."


def _text(lines: Iterable[str]) -> _Content:
    return lambda file: file.writelines(f"{line}\n".encode() for line in lines)
