"""Write a triangulation as the JSON file of PROJ's `tinshift` operation."""

import json
import re
import shutil
import tempfile
from pathlib import Path

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from geoadjust_db.arrays import Floats, Ints, length
from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.formats.crs.datum import north_first


def write_tinshift(
    path: Path, name: str, srid: int, old: Floats, new: Floats, triangles: Ints
) -> None:
    """The triangles run counter-clockwise. PROJ takes x as east, whatever the CRS's order."""
    content = {
        "file_type": "triangulation_file",
        "format_version": "1.0",
        "name": name,
        "input_crs": f"EPSG:{srid}",
        "output_crs": f"EPSG:{srid}",
        "transformed_components": ["horizontal"],
        "vertices_columns": ["source_x", "source_y", "target_x", "target_y"],
        "triangles_columns": ["idx_vertex1", "idx_vertex2", "idx_vertex3"],
        "vertices": np.hstack([old, new.round(6)]).tolist(),
        "triangles": _without_cracks(old, triangles).tolist(),
    }
    path.write_text(json.dumps(content, separators=(",", ":"), allow_nan=False) + "\n")


def pipeline_for(path: Path) -> str:
    name = str(path.absolute())
    if any(character.isspace() or character == '"' for character in name):
        name = '"{}"'.format(name.replace('"', '""'))
    return f"+proj=tinshift +file={name}"


def gdal_pipeline_for(path: Path, srid: int) -> str:
    """GDAL gives a pipeline the axes in the order in which the CRS defines them."""
    if not north_first(CRS.from_epsg(srid)):
        return pipeline_for(path)
    swap = "+step +proj=axisswap +order=2,1"
    return f"+proj=pipeline {swap} +step {pipeline_for(path)} {swap}"


def notes_on_name(path: Path) -> list[str]:
    """Even within quotes, PROJ starts a comment at #, splits at ; and drops some spaces."""
    if not re.search(r"[#;]|[,=]\s|\s[,=]|\s\s|[\t\r\n]", str(path.absolute())):
        return []
    return ["PROJ may misread this path. Give the file a plainer one before you use it."]


def errors_in_proj(path: Path, old: Floats, new: Floats) -> Floats:
    """How far from its new place PROJ puts each point; infinite if it finds no triangle."""
    try:
        with tempfile.TemporaryDirectory(prefix="geoadjust-") as folder:
            plainly_named = shutil.copyfile(path, Path(folder, "shifts.json"))
            transformer = Transformer.from_pipeline(pipeline_for(plainly_named))
            moved = np.column_stack(transformer.transform(*old.T))
    except ProjError as error:
        raise GeoAdjustError(
            f"PROJ cannot read the tinshift file of {path.stat().st_size / 2**20:,.0f} MB, so it "
            f"was not kept. Use `geoadjust apply`, or runs with smaller areas. PROJ said: {error}"
        ) from None
    return length(moved - new)


def _without_cracks(xy: Floats, triangles: Ints) -> Ints:
    """Start each triangle with the side that runs furthest north.

    PROJ allows for rounding on two sides of a triangle, but not on the first. A point on a side
    that is the first of both triangles could miss both. In the neighbour this side runs south.
    """
    north = xy[triangles, 1]
    first = (np.roll(north, -1, axis=1) - north).argmax(axis=1)
    return np.take_along_axis(triangles, (first[:, None] + np.arange(3)) % 3, axis=1)
