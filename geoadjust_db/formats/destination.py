"""Output files, which appear whole or not at all, and replace others only when asked."""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from geoadjust_db.errors import GeoAdjustError


def check_suffix(path: Path, what: str, *suffixes: str) -> None:
    """`what` is the kind of file, such as "a report"."""
    if path.suffix.lower() not in suffixes:
        raise GeoAdjustError(f"Cannot write {path}: the name of {what} ends in {suffixes[0]}.")


@contextmanager
def new_file(
    path: Path,
    overwrite: bool,
    *,
    inputs: Sequence[Path] = (),
    companions: Callable[[Path], Iterable[Path]] = lambda _: (),
) -> Iterator[Path]:
    """A path to write to, with the same suffix. It takes the place of `path` if the block succeeds.

    An unfit place is refused before the block runs, and an `OSError` becomes a message. No file in
    `inputs` is ever replaced. Whatever else the block leaves in the same folder goes along.
    `companions` names the files that belong to a file, such as a shapefile's index: the old ones
    go with the old file.
    """
    try:
        target = Path(os.path.realpath(path))
        _refuse_existing(path, [target, *companions(target)], overwrite, inputs)
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".geoadjust-") as folder:
            new, old = Path(folder, "new"), Path(folder, "old")
            new.mkdir()
            old.mkdir()
            temporary_path = new / (target.stem + path.suffix)
            yield temporary_path
            moves = {file: target.with_name(file.name) for file in sorted(new.iterdir())}
            if temporary_path in moves:
                moves[temporary_path] = target
            places = [place for one in moves.values() for place in (one, *companions(one))]
            _refuse_existing(path, places, overwrite, inputs)
            _put_in_place(moves, list(dict.fromkeys(places)), old)
    except OSError as error:
        raise GeoAdjustError(f"Cannot write {path}: {error.strerror or error}.") from None


def _refuse_existing(
    path: Path, places: Sequence[Path], overwrite: bool, inputs: Sequence[Path]
) -> None:
    for place in filter(Path.exists, places):
        shown = path if place == Path(os.path.realpath(path)) else path.with_name(place.name)
        if any(source.exists() and place.samefile(source) for source in inputs):
            raise GeoAdjustError(f"{shown} is an input, and is never replaced. Name another file.")
        if not place.is_file():
            what = "Is a directory" if place.is_dir() else "Is no ordinary file"
            raise GeoAdjustError(f"Cannot write {shown}: {what}.")
        if not overwrite:
            raise GeoAdjustError(f"{shown} exists already. Pass --overwrite to replace it.")
        # SQLite would apply the old file's journal to the new file.
        if Path(f"{place}-wal").exists():
            raise GeoAdjustError(f"{shown} is open in another program. Close it there first.")


def _put_in_place(moves: dict[Path, Path], places: Sequence[Path], aside: Path) -> None:
    """One file takes one rename. Of several, all old ones go before a new one comes.

    So old and new files are never mixed, and a failure puts the old ones back.
    """
    for file, place in moves.items():
        with file.open("r+b") as written:  # Windows syncs no file that is only read
            os.fsync(written.fileno())
        if place.exists():
            shutil.copymode(place, file)
    steps = list(moves.items())
    if len(places) > 1:
        # Some file systems find one file under both out.dbf and out.DBF.
        old = {(one.name.lower(), one.lstat().st_ino): one for one in places if one.exists()}
        steps[:0] = [(place, aside / place.name) for place in old.values()]
    try:
        for source, destination in steps:
            source.replace(destination)
    except BaseException:
        if len(places) > 1:
            for source, destination in reversed(steps):
                if not source.exists():
                    destination.replace(source)
        raise
