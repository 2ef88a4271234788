"""The bundled example scenarios."""

import shutil
from pathlib import Path

from ..models.inputs import InputError, suggest

FOLDER = Path(__file__).parent / "examples"
SCENARIO = "scenario.toml"


def examples() -> dict[str, str]:
    """Each bundled example's name, with its one-line description."""
    return {
        path.parent.name: path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
        for path in sorted(FOLDER.glob(f"*/{SCENARIO}"), key=lambda path: path.parent.name)
    }


def copy_example(name: str, folder: str | Path) -> Path:
    """Copy an example's files into `folder`, overwriting none. Returns the scenario's path."""
    if name not in examples():
        raise InputError(f'There is no example "{name}". {suggest(name, examples())}')
    folder = Path(folder)
    files = sorted(path for path in (FOLDER / name).iterdir() if path.is_file())
    for path in files:
        if (folder / path.name).exists():
            raise InputError(f"{folder / path.name} exists already. Choose another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for path in files:
        shutil.copyfile(path, folder / path.name)
    return folder / SCENARIO


def locate(scenario: str | Path) -> Path:
    """The file meant by a path, by a folder that holds scenario.toml, or by an example's name."""
    path = Path(scenario).expanduser()
    if (path / SCENARIO).is_file():
        return path / SCENARIO
    if path.exists() and not path.is_dir():
        return path
    if str(scenario) in examples():
        return FOLDER / scenario / SCENARIO
    if path.is_dir():
        raise InputError(f"{scenario}: is a folder with no {SCENARIO}. Name the scenario's file.")
    near = [*examples(), *map(str, path.parent.glob("*.toml"))]
    raise InputError(f'"{scenario}" is neither a file nor an example. {suggest(scenario, near)}')
