"""The files that each format of `export` stands for."""

import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple

from scipy import io, sparse

from statemodel.analysis.analysis import Analysis
from statemodel.diagnostics import Diagnostic, ModelError, error, option, warning
from statemodel.engines.phase_type.expansion import phase_counts
from statemodel.export import explicit
from statemodel.export.chain import Chain
from statemodel.export.clock import ClockedChain
from statemodel.export.expressions import UntranslatableError
from statemodel.export.names import ascii_text
from statemodel.export.properties import Properties, asked_times
from statemodel.export.rules import translated
from statemodel.frontends.formats import PRISM_SUFFIXES, model_suffixes
from statemodel.frontends.specification import Specification
from statemodel.model.description import Description
from statemodel.model.numbers import Number
from statemodel.model.units import UNSTATED
from statemodel.output.files import EXPORT_FORMATS, format_of, replacing
from statemodel.statespace.graph import Graph
from statemodel.text import read_source

_Content = Callable[[BinaryIO], object]
_SIGNATURE = "Exported by statemodel"
_MATRIX_FORMATS = ("mtx", "npz")
_LONG_TEXT = 10_000


class Export(NamedTuple):
    files: dict[Path, _Content]
    warnings: list[Diagnostic]

    def write(self) -> None:
        """No file is replaced until all are complete."""
        with ExitStack() as stack:
            for path, content in self.files.items():
                with stack.enter_context(replacing(path)).open("wb") as file:
                    content(file)


def planned(
    specification: Specification,
    model: Description,
    path: Path,
    times: Sequence[Number],
    is_explicit: bool,
    max_states: int,
) -> Export:
    form = format_of(path, EXPORT_FORMATS)
    text = specification.sam_text() if form == "sam" else ""
    _require_replaceable(path, specification)  # Before the work, too.
    if form == "sam":
        return Export({path: _text([text.rstrip()])}, list(model.warnings))
    analysis = Analysis(model, max_states)
    analysis.require_states()
    if not model.components:
        raise error(f"{model.name} has no components, and so no chain")
    if model.measures and form not in _MATRIX_FORMATS:
        _require_replaceable(path.with_suffix(".props"), specification)
    graph, origin = analysis.graph, _origin(specification, model)
    if form in _MATRIX_FORMATS:
        return _matrix(model, graph, path, origin)
    is_clocked = graph.schedule.opening or len(graph.initial) > 1
    chain = ClockedChain(graph, asked_times(model, times), max_states) if is_clocked else Chain(graph)
    heading, cautions = _heading(origin, chain, model), _cautions(model, chain)
    files, properties, remarks = _chain_files(model, chain, path, heading, times, is_explicit)
    # Properties left from an earlier export could be asked of the wrong labels.
    if model.measures or _is_signed(path.with_suffix(".props")):
        files[path.with_suffix(".props")] = _text([*heading, properties.text])
    for each in files:
        _require_replaceable(each, specification)
    remarks += [warning(f"`{name}` has no property: {reason}") for name, reason in properties.skipped.items()]
    remarks += [warning(f"`{name}` is called {new}, to tell it apart") for name, new in properties.renamed.items()]
    remarks += _negative_rewards(chain, properties) if path.suffix.lower() != ".drn" else []
    return Export(files, [*model.warnings, *cautions, *remarks])


def _negative_rewards(chain: Chain, properties: Properties) -> list[Diagnostic]:
    remedy = "Storm reads it; for PRISM, take gains and costs as two measures, and subtract their results"
    return [
        warning(f'the reward "{name}" is negative in some states, which PRISM refuses', reward.subject.span, remedy)
        for reward, name in properties.rewards.items()
        if reward.kind == "value" and (chain.values(reward) < 0).any()
    ]


def _chain_files(
    model: Description, chain: Chain, path: Path, heading: list[str], times: Sequence[Number], is_explicit: bool
) -> tuple[dict[Path, _Content], Properties, list[Diagnostic]]:
    suffix, remarks = path.suffix.lower(), list[Diagnostic]()
    if suffix in PRISM_SUFFIXES and not is_explicit and not isinstance(chain, ClockedChain):
        try:
            lines, properties = translated(model, chain, times)
            return {path: _text([*heading, "ctmc", "", *lines])}, properties, []
        except UntranslatableError as reason:
            remarks.append(warning(f"the chain is written state by state, with fixed numbers, since {reason}"))
    properties = Properties(model, chain, times)
    if suffix in PRISM_SUFFIXES:
        if chain.size > _LONG_TEXT:
            message = f"PRISM and Storm are slow to read a command for each of {chain.size:,} states"
            remarks.append(warning(message, help="export a .drn file for Storm, or a .tra file for PRISM"))
        whole = itertools.chain(heading, ["ctmc", ""], explicit.prism_lines(chain, properties))
        return {path: _text(whole)}, properties, remarks
    if suffix == ".drn":
        return {path: _text(itertools.chain(heading[:-1], explicit.drn_lines(chain, properties)))}, properties, []
    parts = explicit.PrismFiles(chain, properties)
    named = {".tra": parts.transitions(), ".sta": parts.states(), ".lab": parts.labels()}
    for number, reward in enumerate(properties.rewards, 1):
        named[f"{number if len(properties.rewards) > 1 else ''}.srew"] = parts.rewards(reward)
    files = {path if end == suffix else path.with_name(path.stem + end): _text(each) for end, each in named.items()}
    others = (each for each in path.parent.glob("*.srew") if each not in files)
    if stale := sorted(each.name for each in others if re.fullmatch(rf"{re.escape(path.stem)}\d*", each.stem)):
        remarks.append(warning(f"PRISM would also import {', '.join(stale)}, which this export did not write"))
    return files, properties, remarks


def _matrix(model: Description, graph: Graph, path: Path, origin: list[str]) -> Export:
    if graph.schedule.opening:
        due = next(rule for rule in model.rules if rule.calendar)
        remedy = "a .sm, .drn or .tra file can hold a chain with a clock for it"
        raise error("a model with calendar rules has no one generator matrix", due.span, remedy)
    cautions = _cautions(model, Chain(graph))
    if len(graph.initial) > 1:
        cautions.append(warning(f"the start is random; the first states have the probabilities {graph.initial}"))
    if path.suffix.lower() == ".npz":
        return Export({path: partial(sparse.save_npz, matrix=graph.generator())}, [*model.warnings, *cautions])
    lines = [*origin, "The generator Q of dp/dt = p Q."]
    lines += ["The initial state is the first."] * (len(graph.initial) == 1) + list(map(_sentence, cautions))
    comment = "\n".join(f" {ascii_text(line)}" for line in lines)
    write = partial(io.mmwrite, a=graph.generator(), comment=comment, field="real", precision=17, symmetry="general")
    return Export({path: write}, [*model.warnings, *cautions])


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


def _cautions(model: Description, chain: Chain) -> list[Diagnostic]:
    """How the chain differs from the model. The files say it too."""
    found = []
    if model.fitted_rules:
        counts = "; ".join(f"{count} for {law}" for law, count in phase_counts(chain.graph.model).items())
        remedy = f"`solve` refines them further, so its values differ; {option('--phases')} asks for more"
        found.append(warning(f"the exported phases only approximate the laws: {counts}", help=remedy))
    if isinstance(chain, ClockedChain):
        causes = ["the calendar"] * bool(chain.graph.schedule.opening) + ["the random start"] * chain.is_random
        message = (
            f"states are added to the model's {chain.graph.size:,} for {' and '.join(causes)}; the exported properties "
            "hold, but one with a time bound, such as F<=T, would not be the model's"
        )
        found.append(
            warning(message, help=f"for another time, export again with {option('--measure')} or {option('--times')}")
        )
    return found


def _origin(specification: Specification, model: Description) -> list[str]:
    settings = ", ".join(f"{name} = {value.span.text}" for name, value in specification.overrides.items())
    lines = [f"{_SIGNATURE} from {Path(model.name).name}{f', with {settings}' * bool(settings)}.", model.title]
    return [*filter(None, lines), *[f"The time unit is {model.time_unit.symbol}."] * (model.time_unit != UNSTATED)]


def _heading(origin: list[str], chain: Chain, model: Description) -> list[str]:
    edges = chain.rates.nnz if isinstance(chain, ClockedChain) else len(chain.graph.targets)
    size = f"States: {chain.size}. Transitions between different states: {edges}."
    return [*(f"// {ascii_text(line)}" for line in [*origin, size, *map(_sentence, _cautions(model, chain))]), ""]


def _sentence(caution: Diagnostic) -> str:
    return f"Caution: {caution.message}."


def _text(lines: Iterable[str]) -> _Content:
    return lambda file: file.writelines(f"{line}\n".encode() for line in lines)
