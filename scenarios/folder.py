"""Replace the results in a folder, whole or not at all, and touch nothing else there.

summary.json lists the files that cornerkit wrote. Only those are ever replaced or removed.
"""

import hashlib
import json
import os
import shutil
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

from ..models.inputs import InputError

FORMAT = 1
SUMMARY = "summary.json"
REPORT = "report.html"


def check_folder(folder: Path) -> dict[str, str]:
    """Refuse a folder that cannot take results. Gives the hashes of the earlier ones, by name."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest}: is a file, so results cannot go in it. Name a folder.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{nearest}: you may not write here. Choose another folder with --out.")
    earlier = _earlier(folder / SUMMARY)
    _refuse_foreign(folder, [REPORT], earlier)
    return earlier


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def is_among(path: Path, others: Iterable[Path]) -> bool:
    """Whether it is one of these files, under whatever name or link."""
    return path.exists() and any(other.exists() and path.samefile(other) for other in others)


def sort_out(
    folder: Path, names: Collection[str], inputs: Collection[Path]
) -> tuple[dict[str, str], list[str]]:
    """Of the earlier results that `names` do not replace: those to keep, and those to remove.

    A fit or a solution is kept, as a later command may need it. A table is stale, unless it has
    become an input or been edited, and so is now the user's own.
    """
    earlier = check_folder(folder)
    for name in names:
        if is_among(folder / name, inputs):
            raise InputError(
                f"{folder / name}: is an input of this scenario, and a result has the same name. "
                "Choose another folder with --out."
            )
    _refuse_foreign(folder, names, earlier)
    left = [name for name in earlier if name not in names and (folder / name).is_file()]
    tables = [name for name in left if name.endswith(".csv")]
    unread = [name for name in tables if not is_among(folder / name, inputs)]
    stale = [name for name in unread if file_hash(folder / name) == earlier[name]]
    return {name: earlier[name] for name in left if name not in tables}, stale


@contextmanager
def staged(folder: Path, stale: Collection[str]) -> Iterator[Path]:
    """A scratch folder. If all goes well, its files then move to `folder`, and `stale` ones go."""
    scratch = folder / f".cornerkit-{uuid4().hex}"
    new, old = scratch / "new", scratch / "old"
    try:
        new.mkdir(parents=True)
        old.mkdir()
        yield new
        _swap(folder, new, old, stale)
    except BaseException:
        # If even putting the earlier files back has failed, they are here and nowhere else.
        if not any(old.glob("*")):
            shutil.rmtree(scratch, ignore_errors=True)
        raise
    shutil.rmtree(scratch, ignore_errors=True)


def _swap(folder: Path, new: Path, old: Path, stale: Collection[str]) -> None:
    """The summary leaves first and arrives last, so it never stands beside another run's files."""
    names = sorted((path.name for path in new.iterdir()), key=SUMMARY.__eq__)
    for name in names:
        with (new / name).open("rb+") as file:
            os.fsync(file.fileno())  # Some file systems report a full disk only now.
    leaving = [name for name in (*reversed(names), *stale) if os.path.lexists(folder / name)]
    moves = [(folder / name, old / name) for name in leaving]
    moves += [(new / name, folder / name) for name in names]
    begun = []
    try:
        for origin, target in moves:
            begun.append((origin, target))
            origin.replace(target)
    except BaseException:
        for origin, target in reversed(begun):
            if not os.path.lexists(origin):
                target.replace(origin)
        raise


def _earlier(path: Path) -> dict[str, str]:
    if not path.exists():
        return {}
    try:
        summary = json.loads(path.read_bytes())
        newer = summary["format"] > FORMAT
        outputs = {} if newer else dict(summary["outputs"])
    except (ValueError, KeyError, TypeError, IsADirectoryError):
        raise _foreign(path) from None
    if newer:
        raise InputError(
            f"{path}: has format {summary['format']}, from a newer cornerkit. Upgrade cornerkit, "
            "or choose another folder with --out."
        )
    return {name: outputs[name] for name in outputs if Path(name).name == name}


def _refuse_foreign(folder: Path, names: Iterable[str], earlier: Collection[str]) -> None:
    for name in names:
        if (folder / name).is_dir() or (
            name not in (*earlier, SUMMARY) and os.path.lexists(folder / name)
        ):
            raise _foreign(folder / name)


def _foreign(path: Path) -> InputError:
    return InputError(
        f"{path}: exists, and is not a result of cornerkit's, so it is not replaced. Move it, or "
        "choose another folder with --out."
    )
