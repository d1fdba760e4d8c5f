"""The options that several commands share, and what they do."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TextIO, TypeVar

import click

from statemodel import limits, progress
from statemodel.cli.terminal import status_line, tell
from statemodel.diagnostics import ModelError, warning
from statemodel.language.specification import Specification, plain_name
from statemodel.model.units import find_unit
from statemodel.present.files import format_of, replacing

_Command = TypeVar("_Command", bound=Callable[..., object])

FILE = click.Path(dir_okay=False, readable=False, path_type=Path)


def _settings(context: click.Context, option: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    settings: dict[str, str] = {}
    for setting in given:
        name, _, value = setting.partition("=")
        if not (name.strip() and value.strip()):
            raise click.BadParameter(f"`{setting}` is not of the form NAME=VALUE")
        if plain_name(name) in settings:
            raise click.BadParameter(f"`{name}` is set twice")
        settings[plain_name(name)] = value
    return settings


def _state_limit(context: click.Context, option: click.Parameter, given: float) -> int:
    if not 1 <= given <= limits.STATES:
        raise click.BadParameter(f"give a number from 1 to {limits.STATES}")
    return int(given)


set_option = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="NAME=VALUE",
    callback=_settings,
    help="Override a parameter. Repeatable.",
)
max_states_option = click.option(
    "--max-states",
    type=float,
    metavar="N",
    default=limits.DEFAULT_STATES,
    callback=_state_limit,
    help=f"Stop exploring past this many states. Default {limits.DEFAULT_STATES}.",
)
output_option = click.option("-o", "--output", type=FILE, help="Write to this file.")


def format_option(*formats: str) -> Callable[[_Command], _Command]:
    remark = f"Default: by the ending of -o, or else {formats[0]}."
    return click.option("--format", "form", type=click.Choice(formats), help=remark)


def specified(name: str, settings: dict[str, str]) -> Specification:
    return Specification.find(name).overriding(settings, "--set {}")


def each_specified(names: Sequence[str], settings: dict[str, str]) -> list[Specification | ModelError]:
    """Variants need not have the same parameters, so a setting is an error only if none of them has it."""
    found: list[Specification | ModelError] = []
    for name in names:
        try:
            found.append(Specification.find(name))
        except ModelError as failure:
            if find_unit(name):
                raise click.UsageError(
                    f'`{name}` stands alone; put a value with a unit in quotes: "t=30 {name}"'
                ) from None
            found.append(failure)
    known = {name for each in found if isinstance(each, Specification) for name in each.parameter_names}
    for number, each in enumerate(found):
        if isinstance(each, Specification):
            skipped = [name for name in settings if name in known and name not in each.parameter_names]
            tell(*(warning(f"{each.name} has no parameter `{name}`, so --set leaves it as it is") for name in skipped))
            found[number] = each.overriding({k: v for k, v in settings.items() if k not in skipped}, "--set {}")
    return found


def output_format(
    form: str | None, output: Path | None, models: Sequence[str], formats: Sequence[str] = ("json", "csv")
) -> str:
    """Checked before any work is done."""
    suffix = output.suffix.lower().lstrip(".") if output else ""
    if output and (suffix == "sam" or any(Path(model).resolve() == output.resolve() for model in models)):
        raise click.UsageError(f"{output} is the name of a model; choose another for the output")
    if not form and suffix in ("xlsx", "xls", "docx", "png", "svg", "pdf", "html"):
        raise click.UsageError(f"cannot write .{suffix} here; see --format")
    _check_folder(output)
    implied = {"tex": "latex", "py": "python"}.get(suffix, suffix)
    return form or (implied if implied in formats else "table")


def picture_format(path: Path, formats: Sequence[str]) -> str:
    _check_folder(path)
    try:
        return format_of(path, formats)
    except ModelError as failure:
        raise click.UsageError(f"{failure.diagnostics[0].message}; {failure.diagnostics[0].help}") from None


def _check_folder(path: Path | None) -> None:
    if path and not path.parent.is_dir():
        raise click.UsageError(f"cannot write {path}: there is no folder {path.parent}")


@contextmanager
def opened(output: Path | None, form: str) -> Iterator[TextIO]:
    status_line.clear()
    if output is None:
        with progress.listening(lambda status: None) if sys.stdout.isatty() else nullcontext():
            yield sys.stdout
        return
    # Excel reads a CSV file as UTF-8 only if it starts with a byte-order mark.
    with replacing(output) as scratch, scratch.open("w", encoding="utf-8-sig" if form == "csv" else "utf-8") as file:
        yield file
