"""The layers in the files, folders and zips that a user names."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from geoadjust_db.errors import GeoAdjustError, listing
from geoadjust_db.formats.dkm import layouts
from geoadjust_db.formats.vector.dxf_arcs import with_arcs
from geoadjust_db.formats.vector.folders import MapFile, map_files, without_companions
from geoadjust_db.formats.vector.layer import Layer
from geoadjust_db.formats.vector.national import with_parcels_known
from geoadjust_db.formats.vector.reading import read_map_file
from geoadjust_db.progress import Progress
from geoadjust_db.workflows.importing.enclosing import enclosed_faces
from geoadjust_db.workflows.importing.options import ImportOptions

if TYPE_CHECKING:
    from geoadjust_db.formats.dkm.drawing import Drawing


@dataclass
class _Choice:
    """The layers that were asked for, and those that were on offer."""

    asked: Sequence[str]
    offered: list[str] = field(default_factory=list)
    declined: list[str] = field(default_factory=list)

    def takes(self, name: str) -> bool:
        names = [name, *filter(None, [layouts.short_name(name)])]
        self.offered += names
        taken = not self.asked or any(map(self._is_asked, names))
        if not taken and name not in self.declined:
            self.declined.append(name)
        return taken

    def refuse_unknown(self) -> None:
        offered = {name.lower() for name in self.offered}
        if unknown := [name for name in self.asked if name.lower() not in offered]:
            raise GeoAdjustError(
                f"There is no layer {unknown[0]}. "
                f"The layers are: {listing(list(dict.fromkeys(self.offered)), 20)}."
            )

    def _is_asked(self, name: str) -> bool:
        return name.lower() in map(str.lower, self.asked)


def file_layers(options: ImportOptions, progress: Progress) -> tuple[list[Layer], list[str]]:
    """The layers, and notes on reading them. The option `layer` renames each path's only layer."""
    paths, name, only = options.paths, options.layer, options.only_layers
    choice, notes = _Choice(only), []
    sources: dict[str, list[Layer]] = {}
    with tempfile.TemporaryDirectory(prefix="geoadjust-") as scratch:
        found = {path: map_files(path, Path(scratch)) for path in without_companions(paths)}
        sheets, plans = _drawings([file for files, _ in found.values() for file in files], progress)
        for done, (path, (files, others)) in enumerate(found.items()):
            progress("Reading files", done, len(found))
            if any(file in sheets or _is_delivered(file) for file in files):
                # An order may come with lists of owners, in whichever format.
                others += [f.shown for f in files if f not in sheets and not _is_delivered(f)]
                read, said = _read(path, list(filter(_is_delivered, files)), choice, plans)
            else:
                read, said = _read(path, files, choice, plans)
                if not read and not (only and files):
                    raise _nothing_in(path, others)
            sources[str(path)] = read
            notes += said
            if others:
                notes.append(f"These files were not read: {listing(sorted(others), 20)}.")
    layers = with_parcels_known([one for read in sources.values() for one in read])
    layers, said = layouts.recognised_export(layers)
    notes += said
    rest = iter(layers)
    layers = [
        layer
        for shown, read in sources.items()
        for layer in _renamed(list(islice(rest, len(read))), name, shown)
    ]
    if sheets:
        from geoadjust_db.formats.dkm.sheets import sheet_layers

        read, said = sheet_layers(
            list(sheets.values()), partial(enclosed_faces, tolerance=options.tolerance)
        )
        read = [layer for layer in read if choice.takes(layer.name)]
        layers += _renamed(read, name, next(iter(sheets)).shown)
        notes += said
    choice.refuse_unknown()
    if choice.declined:
        notes.append(f"These layers were not asked for: {listing(choice.declined, 20)}.")
    if not any(any(layer.wkb) for layer in layers):
        raise _nothing_in(listing(paths), [])
    return layers, notes + [f"{one.source} is empty." for one in layers if not one.wkb]


def refuse_output_among(paths: Sequence[Path], output: Path) -> None:
    """It could replace an input, and the next import of the folder would take it for a map."""
    for path in paths:
        if path.resolve() in output.resolve().parents:
            raise GeoAdjustError(f"{output} lies in {path}, which is imported. Put it elsewhere.")


def _is_delivered(file: MapFile) -> bool:
    return layouts.delivered_name(file.path.stem) is not None and not _is_dxf(file)


def _is_dxf(file: MapFile) -> bool:
    return file.path.suffix.lower() == ".dxf"


def _drawings(
    files: Sequence[MapFile], progress: Progress
) -> "tuple[dict[MapFile, Drawing], dict[MapFile, Drawing]]":
    """The DKM sheets of the whole import, because they are joined to each other, and the rest."""
    files = list(filter(_is_dxf, files))
    if not files:
        return {}, {}
    from geoadjust_db.formats.dkm.drawing import read_drawing  # ezdxf is slow to load
    from geoadjust_db.formats.dkm.sheets import sheets_among

    drawings = []
    for done, file in enumerate(files):
        progress("Reading drawings", done, len(files))
        drawings.append(read_drawing(file))
    chosen = list(zip(files, drawings, sheets_among(drawings), strict=True))
    sheets = {file: drawing for file, drawing, is_sheet in chosen if is_sheet}
    return sheets, {file: drawing for file, drawing, is_sheet in chosen if not is_sheet}


def _read(
    path: Path, files: Sequence[MapFile], choice: _Choice, plans: "Mapping[MapFile, Drawing]"
) -> tuple[list[Layer], list[str]]:
    layers, notes = [], []
    for file in files:
        encoding = layouts.ENCODING if _is_delivered(file) else None
        read, said = read_map_file(file, choice.takes, encoding)
        notes += said
        if read and file in plans:
            read[0], said = with_arcs(read[0], plans[file].curved)
            notes += [
                f"{file.shown} is no DKM sheet, so no parcels were built from its lines.",
                *said,
            ]
            if others := plans[file].other_curves():
                notes.append(f"{file.shown}: these have chords for curves: {listing(others)}.")
        layers += read
    layers, said = layouts.interpreted(layers, str(path))
    return layers, notes + said


def _renamed(layers: list[Layer], name: str | None, shown: str) -> list[Layer]:
    if name is None:
        return layers
    names = list(dict.fromkeys(layer.name for layer in layers if not layer.further_geometry))
    if len(names) > 1:
        raise GeoAdjustError(
            f"{shown} has several layers ({listing(names)}), so --layer cannot name it. "
            "Choose one with --only-layer."
        )
    return [
        replace(layer, name="_".join(filter(None, [name, layer.further_geometry])))
        for layer in layers
    ]


def _nothing_in(source: object, others: Sequence[str]) -> GeoAdjustError:
    unread = f" These files are not taken for maps: {listing(others)}." if others else ""
    return GeoAdjustError(f"{source} holds no polygons, lines or points.{unread}")
