"""The options that several commands share, and the models that they name.

An option has the name of the Python argument that it stands for, so a command passes most of them on unread.
"""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from functools import wraps
from pathlib import Path
from typing import Any

import click

from statemodel import api, limits
from statemodel.cli.printing import Destination, declare, tell
from statemodel.diagnostics import ModelError, warning
from statemodel.text import plain_name

Decorator = Callable[[Any], Any]

SHEET_FORMATS = ("table", "csv", "json", "xlsx")


class _Command(click.Command):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except api.ArgumentError as wrong:
            raise click.UsageError(str(wrong), ctx) from None


def command(example: str) -> Callable[[Callable[..., object]], click.Command]:
    return click.command(cls=_Command, epilog=f"Example: statemodel {example}")


def together(*options: Decorator) -> Decorator:
    """One decorator for several options, which `--help` lists in this order."""

    def decorate(function: Any) -> Any:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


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


def results(*formats: str, plot: str = "") -> Decorator:
    """`--format`, `-o` and, with `plot` as its help, `--plot`. The command gets them as its `destination`."""

    def joined(function: Callable[..., object]) -> Callable[..., object]:
        @wraps(function)
        def call(form: str | None, output: Path | None, plot: Path | None = None, **others: object) -> object:
            return function(destination=Destination(formats, form, output, plot), **others)

        return call

    default = f"Default: by the ending of -o, or else {formats[0]}."
    options = [
        click.option("--format", "form", type=click.Choice(formats), help=default),
        click.option("-o", "--output", type=OUTPUT, help="Write to this file."),
    ]
    if plot:
        options.append(click.option("--plot", type=OUTPUT, help=f"{plot} into a .png, .svg or .pdf file."))
    return together(*options, joined)


def _by_name(context: click.Context, option: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    settings: dict[str, str] = {}
    for setting in given:
        name, _, value = setting.partition("=")
        if not (name.strip() and value.strip()):
            raise click.BadParameter(f"`{setting}` is not of the form NAME=VALUE; with spaces it needs quotes")
        if plain_name(name) in settings:
            raise click.BadParameter(f"`{name}` is given twice")
        settings[plain_name(name)] = value
    return settings


def named(flag: str, metavar: str, meaning: str) -> Decorator:
    """A repeatable `NAME=VALUE`, which comes as a dictionary."""
    return click.option(flag, multiple=True, metavar=metavar, callback=_by_name, help=f"{meaning} Repeatable.")


def share(flag: str, default: str, least: float, meaning: str = "") -> Decorator:
    """Typed as 0.95 or 95%."""

    def checked(context: click.Context, option: click.Parameter, given: str) -> float:
        try:
            value = float(given.strip().removesuffix("%")) / (100 if "%" in given else 1)
        except ValueError:
            value = 0
        if not (least <= value < 1 and value):
            raise click.BadParameter(f"give a share such as {default}")
        return value

    return click.option(flag, default=default, callback=checked, metavar="SHARE", help=f"{meaning}Default {default}.")


measure = click.option(
    "--measure",
    "measures",
    multiple=True,
    metavar='"NAME = EXPR"',
    callback=lambda context, option, given: given or None,
    help="Replace the file's measures; for a PRISM model also a property. Repeatable.",
)
times = click.option(
    "--times", metavar="TIMES", help="Times of curves: 1h,1day,1year or 0..1000h:101 or 1..1e5:50:log."
)
tolerance = click.option(
    "--tolerance", type=float, help="Relative error to meet. Default 1e-9; 1e-7 above 1,000 states; 1e-3 if truncated."
)
method = click.option(
    "--method",
    default="auto",
    help=f"Force a method: {', '.join(map(str, api.OCCUPATION_METHODS + api.TRANSIENT_METHODS))}.",
)
max_states = click.option(
    "--max-states",
    type=float,
    metavar="N",
    default=limits.DEFAULT_STATES,
    help=f"Hold no more states than this. Default {limits.DEFAULT_STATES}.",
)
up = click.option(
    "--up", metavar="CONDITION", help="The states that count as up. Default: the set `up`, or the measures' set."
)
block = click.option("--block", metavar="NAME", help="The block to show. Default: those that are part of no other.")
fold_phases = click.option("--fold-phases", is_flag=True, help="Show each law as one transition.")
seed = click.option("--seed", type=click.IntRange(0), default=0, metavar="N", help="Default 0.")
confidence = share("--confidence", "95%", least=0.5)


class Models:
    """The models that a command names, with the options that say how to read them."""

    def __init__(
        self,
        names: Sequence[str],
        settings: dict[str, str],
        no_symmetry: bool,
        phases: int | None,
        full_graph: bool,
        properties: Path | None,
    ) -> None:
        declare(inputs=list(map(Path, names)))  # Even if one cannot be read, the others' results must not replace it.
        self.names, self.settings, self.are_several = names, settings, len(names) > 1
        self._reading = properties, not no_symmetry, phases, full_graph

    def one(self) -> api.Model:
        return api.overridden(self._opened(self.names[0]), self.settings)

    def each(self) -> Iterator[tuple[str, api.Model]]:
        """Those that can be read, one by one, so that a model's graphs are freed before the next is solved."""
        found, faults = [], []
        for name in self.names:
            try:
                found.append((name, self._opened(name)))
            except ModelError as failure:
                _refuse_stray_word(name)
                faults.append((name, failure))
        for name, fault in faults:
            self.leave_out(name, fault)
        # Variants need not have the same parameters, so a setting is an error only if none of them has it.
        known = {parameter for _, model in found for parameter in api.parameter_names(model)}
        for name, model in found:
            skipped = [each for each in self.settings if each in known and each not in api.parameter_names(model)]
            tell(*(warning(f"{name} has no parameter `{each}`, so --set leaves it as it is") for each in skipped))
            yield name, api.overridden(model, {k: v for k, v in self.settings.items() if k not in skipped})

    def leave_out(self, name: str, failure: ModelError) -> None:
        """A faulty model loses no other."""
        if not self.are_several:
            raise failure
        tell(failure, f"  {name} is left out")

    def _opened(self, name: str) -> api.Model:
        model = api.opened(name, *self._reading)
        declare(inputs=api.files_of(model))
        return model


def _refuse_stray_word(word: str) -> None:
    """A piece of a setting is taken for a model's name."""
    if api.find_unit(word):
        raise click.UsageError(f'`{word}` stands alone; put a value with a unit in quotes: "t=30 {word}"')
    if re.fullmatch(r"\w+=.+", word) and not os.path.lexists(word):
        raise click.UsageError(f'`{word}` stands alone; write --set "{word}"')


def _models(argument: Decorator) -> Decorator:
    """The command gets the argument and these options as its `models`."""

    def joined(function: Callable[..., object]) -> Callable[..., object]:
        @wraps(function)
        def call(names: str | tuple[str, ...], **given: Any) -> object:
            reading = [given.pop(name) for name in ("set", "no_symmetry", "phases", "full_graph", "properties")]
            return function(models=Models([names] if isinstance(names, str) else names, *reading), **given)

        return call

    return together(
        argument,
        named("--set", "NAME=VALUE", "Override a parameter."),
        click.option("--no-symmetry", is_flag=True, help="Tell interchangeable copies apart."),
        click.option("--phases", type=click.IntRange(1), metavar="N", help="Fit each law with N or more."),
        click.option("--full-graph", is_flag=True, help="Never split or truncate a model that is too large."),
        click.option("--properties", type=INPUT, help="The properties of a PRISM model."),
        joined,
    )


one_model = _models(click.argument("names", metavar="MODEL"))
several_models = _models(click.argument("names", metavar="MODEL...", nargs=-1, required=True))
