"""The grammars and example models: inside the package in a wheel, beside it in a checkout."""

from pathlib import Path


def folder(name: str) -> Path:
    package = Path(__file__).parent
    return package / name if (package / name).is_dir() else package.parent / name


def examples() -> dict[str, Path]:
    return {path.stem: path for path in sorted(folder("models").glob("*.sam"))}
