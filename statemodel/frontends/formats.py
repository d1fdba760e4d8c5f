"""From what a user calls a model to the reader for its kind of file."""

from pathlib import Path

from statemodel import bundled
from statemodel.diagnostics import command, error, option, suggestion, worded
from statemodel.frontends.sam.specification import SamSpecification
from statemodel.frontends.specification import Specification
from statemodel.text import read_source

PRISM_SUFFIXES = (".sm", ".prism", ".pm", ".nm")
_PROPERTY_SUFFIXES = (".props", ".csl", ".pctl")
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".xlsm")


def find_model(name: str, properties: Path | None = None) -> Specification:
    """Read the file with this path or, if there is none, the bundled example with this name."""
    path = _path(name)
    suffix = path.suffix.lower()
    if suffix in PRISM_SUFFIXES:
        from statemodel.frontends.prism.specification import PrismSpecification

        asked = read_source(properties, str(properties)) if properties else None
        return PrismSpecification.of(read_source(path, name), asked)
    if suffix in _PROPERTY_SUFFIXES:
        raise error(
            f"{name} holds properties, not a model",
            help=worded(f"write `MODEL.sm --properties {name}`", f'write `load("MODEL.sm", properties="{name}")`'),
        )
    if properties:
        raise error(
            f"{name} is not a PRISM model, so it takes no properties",
            help=f"give its measures by {option('--measure')}",
        )
    if suffix in _TABLE_SUFFIXES:
        from statemodel.frontends.tables.transition_tables import TableSpecification

        return TableSpecification.read(path)
    return SamSpecification.of(read_source(path, name), path)


def _path(name: str) -> Path:
    path = Path(name)
    if _exists(path) and not path.is_dir():
        return path
    examples = bundled.examples()
    if name in examples or _exists(path):
        return examples.get(name, path)
    others = (path.parent.glob(f"*{suffix}*") for suffix in (".sam", *PRISM_SUFFIXES) if _exists(path.parent))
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
