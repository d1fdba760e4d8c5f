"""The register of file formats, and the way from what a user calls a model to its specification."""

from pathlib import Path
from pkgutil import resolve_name
from typing import NamedTuple

from statemodel import bundled
from statemodel.diagnostics import command, error, suggestion, worded
from statemodel.frontends.specification import Specification


class Format(NamedTuple):
    """`reader` names a function of a path, and of the name by which messages cite it, that gives a `Specification`.

    It is imported when such a file is first read, which keeps the start-up short.
    """

    suffixes: tuple[str, ...]
    reader: str
    holds_only_models: bool = True  # If so, no result is ever written to a file of this kind.


PRISM_SUFFIXES = (".sm", ".prism", ".pm", ".nm")
_PROPERTY_SUFFIXES = (".props", ".csl", ".pctl")
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".xlsm")

# A file whose suffix is none of these is read as the first.
FORMATS = [
    Format((".sam",), "statemodel.frontends.sam.specification:SamSpecification.read"),
    Format(PRISM_SUFFIXES, "statemodel.frontends.prism.specification:PrismSpecification.read"),
    Format(_TABLE_SUFFIXES, "statemodel.frontends.tables.transition_tables:read", holds_only_models=False),
]


def model_suffixes() -> list[str]:
    """Those that mark a file as a model."""
    return [suffix for each in FORMATS if each.holds_only_models for suffix in each.suffixes]


def find_model(name: str, properties: Path | None = None) -> Specification:
    """Read the file with this path or, if there is none, the bundled example with this name."""
    path = _path(name)
    suffix = path.suffix.lower()
    if suffix in _PROPERTY_SUFFIXES:
        remedy = worded(f"write `MODEL.sm --properties {name}`", f'write `load("MODEL.sm", properties="{name}")`')
        raise error(f"{name} holds properties, not a model", help=remedy)
    reader = next((each for each in FORMATS if suffix in each.suffixes), FORMATS[0]).reader
    specification: Specification = resolve_name(reader)(path, name)
    return specification.with_properties(properties) if properties else specification


def _path(name: str) -> Path:
    path = Path(name)
    if _exists(path) and not path.is_dir():
        return path
    examples = bundled.examples()
    if name in examples or _exists(path):
        return examples.get(name, path)
    others = (path.parent.glob(f"*{suffix}*") for suffix in model_suffixes() if _exists(path.parent))
    nearby = sorted(str(other) for found in others for other in found)
    longer = (f"did you mean `{other}`?" for other in nearby if other.startswith(f"{path}."))
    remedy = next(longer, None) or suggestion(name, [*nearby, *examples])
    raise error(
        f"there is no file or bundled example `{name}`",
        help=remedy or f"{command('examples')} lists the bundled models",
    )


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except (OSError, ValueError):
        return False
