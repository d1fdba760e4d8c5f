"""The options that several commands share, and the models that they specify."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from statemodel import limits
from statemodel.analysis.analysis import Analysis
from statemodel.cli.outputs import declare
from statemodel.cli.terminal import tell
from statemodel.diagnostics import ModelError, warning
from statemodel.frontends.formats import find_model
from statemodel.frontends.grids import parse_time
from statemodel.frontends.specification import Specification
from statemodel.model.description import Description
from statemodel.model.numbers import Number
from statemodel.model.units import find_unit
from statemodel.numerics.accuracy import OCCUPATION_METHODS, TRANSIENT_METHODS, check_tolerance, parse_methods
from statemodel.output.files import model_files
from statemodel.text import plain_name

if TYPE_CHECKING:
    from statemodel.engines.rbd.survey import Survey

_Command = TypeVar("_Command", bound=Callable[..., object])


class _File(click.Path):
    """An option of this type declares its file, so that no command can forget to."""

    def __init__(self, *, is_output: bool) -> None:
        super().__init__(dir_okay=False, readable=False, path_type=Path)
        self._is_output = is_output

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        path = Path(os.fsdecode(super().convert(value, param, ctx)))
        if self._is_output:
            declare(outputs=[path])
        else:
            declare(inputs=[path])
        return path


INPUT, OUTPUT = _File(is_output=False), _File(is_output=True)
COUNT = click.IntRange(1, limits.STATES)


def _settings(context: click.Context, option: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    settings: dict[str, str] = {}
    for setting in given:
        name, _, value = setting.partition("=")
        if not (name.strip() and value.strip()):
            raise click.BadParameter(f"`{setting}` is not of the form NAME=VALUE; with spaces it needs quotes")
        if plain_name(name) in settings:
            raise click.BadParameter(f"`{name}` is given twice")
        settings[plain_name(name)] = value
    return settings


def _state_limit(context: click.Context, option: click.Parameter, given: float) -> int:
    if not 1 <= given <= limits.STATES:
        raise click.BadParameter(f"give a number from 1 to {limits.STATES}")
    _remembered(context, option, int(given))
    return int(given)


def checked_share(context: click.Context, option: click.Parameter, given: str) -> float:
    try:
        share = float(given.strip().removesuffix("%")) / (100 if "%" in given else 1)
    except ValueError:
        share = 0
    if not (0.5 <= share < 1 if option.name == "confidence" else 0 < share < 1):
        raise click.BadParameter(f"give a share such as {option.default}")
    return share


def named_option(flag: str, name: str, metavar: str, meaning: str) -> Callable[[_Command], _Command]:
    return click.option(flag, name, multiple=True, metavar=metavar, callback=_settings, help=f"{meaning} Repeatable.")


def plot_option(meaning: str) -> Callable[[_Command], _Command]:
    return click.option("--plot", type=OUTPUT, help=f"{meaning} into a .png, .svg or .pdf file.")


def _remembered(context: click.Context, option: click.Parameter, given: object) -> None:
    context.meta[f"statemodel.{option.name}"] = given


def together(*options: Callable[[Any], Any]) -> Callable[[_Command], _Command]:
    """One decorator for several options, which `--help` lists in this order."""

    def decorate(command: _Command) -> _Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _kept_aside(*spellings: str, **settings: Any) -> Callable[[_Command], _Command]:
    """An option that no command sees, since `_found` applies it."""
    return click.option(*spellings, expose_value=False, callback=_remembered, **settings)


model_options = together(
    named_option("--set", "settings", "NAME=VALUE", "Override a parameter."),
    _kept_aside("--no-symmetry", is_flag=True, help="Tell interchangeable copies apart."),
    _kept_aside("--phases", type=click.IntRange(1), metavar="N", help="At least N for each fitted law."),
    _kept_aside("--properties", type=INPUT, help="The properties of a PRISM model."),
)
measure_option = click.option(
    "--measure",
    "measures",
    multiple=True,
    metavar='"NAME = EXPR"',
    help="Replace the file's measures; for a PRISM model also a property. Repeatable.",
)
times_option = click.option(
    "--times", metavar="TIMES", help="Times of curves: 1h,1day,1year or 0..1000h:101 or 1..1e5:50:log."
)
tolerance_option = click.option(
    "--tolerance", type=float, help="Relative error to meet. Default 1e-9, or 1e-7 above 1,000 states."
)
method_option = click.option(
    "--method", default="auto", help=f"Force a method: {', '.join(OCCUPATION_METHODS + TRANSIENT_METHODS)}."
)
max_states_option = click.option(
    "--max-states",
    type=float,
    metavar="N",
    default=limits.DEFAULT_STATES,
    callback=_state_limit,
    help=f"Stop exploring past this many states. Default {limits.DEFAULT_STATES}.",
)
up_option = click.option(
    "--up", metavar="CONDITION", help="The states that count as up. Default: the set `up`, or the measures' set."
)
block_option = click.option(
    "--block", metavar="NAME", help="The block to show. Default: those that are part of no other."
)
fold_option = click.option("--fold-phases", "fold", is_flag=True, help="Show each law as one transition.")
seed_option = click.option("--seed", type=click.IntRange(0), default=0, metavar="N", help="Default 0.")
confidence_option = click.option(
    "--confidence", default="95%", callback=checked_share, metavar="SHARE", help="Default 95%."
)
output_option = click.option("-o", "--output", type=OUTPUT, help="Write to this file.")


def format_option(*formats: str) -> Callable[[_Command], _Command]:
    remark = f"Default: by the ending of -o, or else {formats[0]}."
    return click.option("--format", "form", type=click.Choice(formats), help=remark)


def checked_methods(method: str, tolerance: float | None) -> tuple[str, ...]:
    try:
        check_tolerance(tolerance)
        return parse_methods(method)
    except ValueError as wrong:
        raise click.UsageError(str(wrong)) from None


def _found(name: str) -> Specification:
    given = click.get_current_context().meta
    declare(inputs=[Path(name)])  # Even if it cannot be read, the other models' results must not replace it.
    found = find_model(name, given["statemodel.properties"])
    declare(inputs=model_files(found))
    found = replace(found, counts_copies=not given["statemodel.no_symmetry"], phases=given["statemodel.phases"])
    return replace(found, max_states=given.get("statemodel.max_states", found.max_states))


def specified(name: str, settings: dict[str, str]) -> Specification:
    return _found(name).overriding(settings, "--set {}")


def each_specified(names: Sequence[str], settings: dict[str, str]) -> list[Specification | ModelError]:
    """Variants need not have the same parameters, so a setting is an error only if none of them has it."""
    found: list[Specification | ModelError] = []
    for name in names:
        try:
            found.append(_found(name))
        except ModelError as failure:
            _refuse_stray_word(name)
            found.append(failure)
    known = {name for each in found if isinstance(each, Specification) for name in each.parameter_names}
    for number, each in enumerate(found):
        if isinstance(each, Specification):
            skipped = [name for name in settings if name in known and name not in each.parameter_names]
            tell(*(warning(f"{each.name} has no parameter `{name}`, so --set leaves it as it is") for name in skipped))
            found[number] = each.overriding({k: v for k, v in settings.items() if k not in skipped}, "--set {}")
    return found


def _refuse_stray_word(word: str) -> None:
    """A piece of a setting is taken for a model's name."""
    if find_unit(word):
        raise click.UsageError(f'`{word}` stands alone; put a value with a unit in quotes: "t=30 {word}"')
    if re.fullmatch(r"\w+=.+", word) and not os.path.lexists(word):
        raise click.UsageError(f'`{word}` stands alone; write --set "{word}"')


def time_at(at: str | None, model: Description) -> Number | None:
    return None if at is None else parse_time(at, model.time_unit, "--at")


def surveys(model: Description, block: str | None, at: str | None) -> list["Survey"]:
    return Analysis(model).surveys(block and plain_name(block), time_at(at, model))
