"""The bundled scenarios. Each is NAME.toml, whose first line describes it, beside its data."""

from pathlib import Path

_FOLDER = Path(__file__).parent


def paths() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_FOLDER.glob("*.toml"))}


def description(name: str) -> str:
    return paths()[name].read_text(encoding="utf-8").splitlines()[0].removeprefix("# ")


def data_files(name: str) -> list[Path]:
    text = paths()[name].read_text(encoding="utf-8")
    return [path for path in sorted(_FOLDER.glob("*.csv")) if f'"{path.name}"' in text]
