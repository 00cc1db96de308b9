"""Read the layers of a vector file, through GDAL."""

import json
import warnings
from collections.abc import Callable
from pathlib import Path

import pyarrow as pa
import pyogrio
from pyogrio.errors import CRSError, DataLayerError, DataSourceError

from geoadjust_db.errors import GeoAdjustError
from geoadjust_db.formats.vector.attributes import from_arrow
from geoadjust_db.formats.vector.folders import MapFile
from geoadjust_db.formats.vector.layer import Layer

MOST_FEATURES = 20_000_000

_GDAL_ERRORS = (DataSourceError, DataLayerError, pa.ArrowException, OSError, OverflowError)


def read_layers(path: Path) -> tuple[list[Layer], list[str]]:
    """The layers with geometry, and a note for each thing that was left out or is in doubt."""
    if not path.exists():  # also keeps GDAL from taking the name for a URL
        raise GeoAdjustError(f"Cannot read {path}: No such file or directory.")
    layers, notes = read_map_file(MapFile(path, str(path)))
    if not any(any(layer.wkb) for layer in layers):
        raise GeoAdjustError(f"{path} holds no polygons, lines or points.")
    return layers, notes


def read_map_file(
    file: MapFile, wanted: Callable[[str], bool] = lambda name: True, encoding: str | None = None
) -> tuple[list[Layer], list[str]]:
    """As `read_layers`, but there may be none. `encoding` is for a shapefile with no .cpg."""
    path, source, name = file.path.absolute(), file.shown, ""
    layers, notes = [], []
    try:
        _refuse_missing_index(file)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            warnings.filterwarnings("ignore", "Measured")  # the layer says so itself
            for name, geometry_type in pyogrio.list_layers(path):
                source = f"{file.shown}, layer {name}"
                if not wanted(name):
                    continue
                if geometry_type is None:
                    notes.append(f"{source} has no geometry, and was left out.")
                else:
                    layers.append(_read_layer(path, name, source, encoding))
                    notes += _missing_attributes(path, name, source)
    except UnicodeError:
        remedy = "Convert it to UTF-8."
        if shapefile := _shapefile(path, name):
            code_page = Path(_as_shown(file, shapefile)).with_suffix(".cpg")
            remedy = f"Write its encoding, such as CP1252, into {code_page}."
        raise GeoAdjustError(f"{source} has text that is not UTF-8. {remedy}") from None
    except _GDAL_ERRORS as error:
        cause = _as_shown(file, error).split("; It might help")[0].rstrip(".")
        cause = cause.removesuffix(": Success")  # GDAL appends errno, also where there is none
        if isinstance(error, CRSError) or cause.startswith("missing , or ]"):
            cause = f"its CRS is damaged, as by a .prj file that is cut short ({cause})"
        raise GeoAdjustError(f"Cannot read {source} as a map: {cause}.") from None
    said = (f"{file.shown}: {_as_shown(file, warning.message)}" for warning in caught)
    return layers, notes + list(dict.fromkeys(said))


def _as_shown(file: MapFile, said: object) -> str:
    return str(said).replace(str(file.path.absolute().parent), str(Path(file.shown).parent))


def _shapefile(path: Path, name: str) -> Path | None:
    files = [path / f"{name}.shp", path / f"{name}.SHP"] if path.is_dir() else [path]
    return next((file for file in files if file.suffix.lower() == ".shp" and file.is_file()), None)


def _lacks(shapefile: Path | None, ending: str) -> bool:
    return shapefile is not None and not any(
        shapefile.with_suffix(end).exists() for end in (ending, ending.upper())
    )


def _refuse_missing_index(file: MapFile) -> None:
    if _lacks(_shapefile(file.path, ""), ".shx"):
        raise GeoAdjustError(f"{file.shown} has no .shx file beside it, and needs one.")


def _missing_attributes(path: Path, name: str, source: str) -> list[str]:
    if _lacks(_shapefile(path, name), ".dbf"):
        return [f"{source} has no .dbf file beside it, so its features have no attributes."]
    return []


def _refuse_cut_shapefile(shapefile: Path, source: str) -> None:
    """GDAL would give the missing features no geometry or no attributes, and say nothing."""
    with shapefile.open("rb") as file:
        stated = 2 * int.from_bytes(file.read(28)[24:], "big")
    if (size := shapefile.stat().st_size) < stated:
        raise GeoAdjustError(f"{source} is damaged: {size} of its {stated} bytes are there.")
    for table in filter(Path.exists, map(shapefile.with_suffix, (".dbf", ".DBF"))):
        with table.open("rb") as file:
            head = file.read(12)
        rows, start, width = (
            int.from_bytes(part, "little") for part in (head[4:8], head[8:10], head[10:])
        )
        if table.stat().st_size < max(start + rows * width, 32):
            raise GeoAdjustError(f"{source} is damaged: its .dbf file is cut short.")


def _refuse_skipped_features(path: Path, source: str, count: int) -> None:
    """GDAL passes over an entry whose type is not just "Feature", and says nothing."""

    def outline(pairs: list[tuple[str, object]]) -> dict[str, object]:
        return {key.lower(): value for key, value in pairs if key.lower() in ("type", "features")}

    try:
        whole = json.loads(path.read_bytes(), object_pairs_hook=outline, strict=False)
    except (ValueError, RecursionError):  # GDAL is more lenient
        return
    entries = whole.get("features") if isinstance(whole, dict) else None
    if isinstance(entries, list) and len(entries) > count:
        kinds = [entry.get("type") if isinstance(entry, dict) else None for entry in entries]
        odd = next((rank for rank, kind in enumerate(kinds, 1) if kind != "Feature"), None)
        cause = f' Entry {odd} lacks "type": "Feature".' if odd else ""
        raise GeoAdjustError(
            f"{source}: only {count} of its {len(entries)} features can be read.{cause}"
        )


def _read_layer(path: Path, name: str, source: str, encoding: str | None) -> Layer:
    if shapefile := _shapefile(path, name):
        _refuse_cut_shapefile(shapefile, source)
    encoding = encoding if _lacks(shapefile, ".cpg") else None
    about = pyogrio.read_info(path, layer=name, encoding=encoding)
    if about["features"] > MOST_FEATURES:
        raise GeoAdjustError(
            f"{source} has more than {MOST_FEATURES:,} features. Import it in parts."
        )
    # A key column that the user named, such as OBJECTID, is one of the attributes.
    keyed = about["fid_column"].lower() not in ("", "fid", *map(str.lower, about["fields"]))
    meta, table = pyogrio.read_arrow(
        path, layer=name, encoding=encoding, return_fids=keyed, datetime_as_string=True
    )
    if table.num_rows < about["features"]:
        raise GeoAdjustError(
            f"{source} is damaged: {table.num_rows} of its {about['features']} features are there."
        )
    if about["driver"] == "GeoJSON":
        _refuse_skipped_features(path, source, table.num_rows)
    ogr_types = dict(zip(meta["fields"], meta["ogr_types"], strict=True))
    *named, geometry = zip(table.column_names, table.columns, strict=True)
    typed = {field: from_arrow(column, ogr_types.get(field, "")) for field, column in named}
    return Layer(
        name=name,
        source=source,
        crs=meta["crs"],
        wkb=geometry[1].to_pylist(),
        fields={field: kind for field, (kind, _) in typed.items()},
        columns={field: values for field, (_, values) in typed.items()},
    )
