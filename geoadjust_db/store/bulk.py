"""Binary transfer straight from and to arrays, with no Python loop per row.

A column to write is an Arrow binary array of values in PostgreSQL's wire format.
"""

import struct
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import shapely
from numpy.typing import NDArray
from psycopg import Cursor, adapters, pq, sql
from psycopg.adapt import Dumper
from psycopg.types.json import Jsonb

from geoadjust_db.arcs import Arcs
from geoadjust_db.arrays import NONE, Floats, Geometries, Ints, Mask, offsets_of, stretches
from geoadjust_db.store.connection import Connection
from geoadjust_db.topology.outlines import Outlines
from geoadjust_db.wkb import WkbType

Column: TypeAlias = pa.Array
Arrays = Mapping[str, NDArray[Any]]

_HEADER = b"PGCOPY\n\xff\r\n\0" + bytes(8)
_TRAILER = b"\xff\xff"
_ROWS_PER_WRITE = 50_000
_ELEMENT_OIDS = {"i4": 23, "i8": 20, "f8": 701}
_EWKB_WITH_SRID = 0x20000000
_ELEMENTS = "substr(array_send({}), 21)"  # what follows the header
_SENDERS = {
    "i": ("int8send({})", np.dtype([("value", ">i8")])),
    "f": ("float8send({})", np.dtype([("value", ">f8")])),
    "t": ("textsend({})", np.dtype([("value", "u1")])),
    "a": (_ELEMENTS, np.dtype([("width", ">i4"), ("value", ">i4")])),
    "A": (_ELEMENTS, np.dtype([("width", ">i4"), ("value", ">i8")])),
    "F": (_ELEMENTS, np.dtype([("width", ">i4"), ("value", ">f8")])),
}
ARC_COLUMNS = "coalesce(cardinality(arcs), 0)::bigint, arcs"
"""For `copy_out`, as the kinds iF: the counts and the values that `Arcs.from_stored` takes."""


def numbers(values: NDArray[Any], kind: str) -> Column:
    """`kind` is NumPy's name of the SQL type: i2, i4, i8, f8 or ?."""
    return _fixed_width(values.astype(f">{kind}"))


def ids(values: Ints, kind: str = "i8") -> Column:
    return null_where(values == NONE, numbers(values, kind))


def texts(values: Sequence[str | bytes | None] | NDArray[np.object_]) -> Column:
    return pa.array(values, pa.large_binary())


def cut_texts(characters: Ints, sizes: Ints) -> Column:
    """From a column of kind t of `copy_out`."""
    return _binary(characters.astype("u1"), offsets_of(sizes))


def json_texts(values: Sequence[str] | NDArray[np.object_]) -> Column:
    return _joined(b"\x01", texts(values))


def json_rows(columns: Arrays) -> Jsonb:
    """For a function that takes few rows. NaN stands for NULL."""
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return Jsonb(
        [
            {name: cell for name, cell in zip(columns, row, strict=True) if cell == cell}
            for row in rows
        ]
    )


def points(xy: Floats, srid: int) -> Column:
    ewkb = np.empty(len(xy), [("order", "u1"), ("type", "<u4"), ("srid", "<u4"), ("xy", "<f8", 2)])
    ewkb["order"], ewkb["type"] = 1, _EWKB_WITH_SRID | WkbType.POINT
    ewkb["srid"], ewkb["xy"] = srid, xy
    return _fixed_width(ewkb)


def edge_lines(ends: Floats, arcs: Arcs, srid: int) -> Column:
    """Line strings from (m, 2, 2) ends. `arcs` counts those one after another."""
    lines = segments(ends, srid)
    if len(arcs) == 0:
        return lines
    curved, pairs = arcs.ends // 2, np.full(len(arcs), 2)
    vertices, sizes = replace(arcs, ends=2 * np.arange(len(arcs)) + 1).drawn(
        ends[curved].reshape(-1, 2), pairs
    )
    header = struct.pack("<BII", 1, _EWKB_WITH_SRID | WkbType.LINESTRING, srid)
    drawn = _joined(header, *_counted_points(vertices, sizes))
    rows = np.arange(len(ends))
    rows[curved] = len(ends) + np.arange(len(arcs))
    return pa.concat_arrays([lines, drawn]).take(rows)


def stored_arcs(arcs: Arcs, vertex_counts: Ints, is_curved: Mask | bool = False) -> Column:
    """The column `arcs`. It is NULL for a row with none, unless that is of a curved type."""
    values, counts = arcs.stored(vertex_counts)
    return null_where((counts == 0) & ~np.asarray(is_curved), arrays(values, counts, "f8"))


def edge_arcs(counts: Ints, values: Floats) -> Arcs:
    """From the `ARC_COLUMNS` of edges, as `edge_lines` takes them."""
    return Arcs.from_stored(values, counts, np.full(len(counts), 2))


def segments(ends: Floats, srid: int) -> Column:
    """Straight ones."""
    header = [("order", "u1"), ("type", "<u4"), ("srid", "<u4"), ("count", "<u4")]
    ewkb = np.empty(len(ends), [*header, ("xy", "<f8", (2, 2))])
    ewkb["order"], ewkb["type"], ewkb["srid"] = 1, _EWKB_WITH_SRID | WkbType.LINESTRING, srid
    ewkb["count"], ewkb["xy"] = 2, ends
    return _fixed_width(ewkb)


def geometries(values: Geometries, srid: int) -> Column:
    return texts(shapely.to_wkb(shapely.set_srid(values, srid), include_srid=True))


def paths(outlines: Outlines, xy: Floats, kind: WkbType, srid: int) -> Column:
    """EWKB of polygons, multipolygons or multilines, far faster than through GEOS.

    For lines, each path is a shell.
    """

    def header(first: Mask, *words: Ints | int) -> Column:
        packed = np.ones(first.sum(), [("order", "u1"), ("words", "<u4", (len(words),))])
        packed["words"] = np.column_stack(np.broadcast_arrays(*words, np.flatnonzero(first))[:-1])
        return _binary(packed, offsets_of(first * packed.itemsize))

    shells, owners = outlines.shells, outlines.ring_owners
    vertices, sizes = outlines.drawn(xy)
    rings = np.diff(np.flatnonzero(shells), append=len(shells))
    with_srid, parts = _EWKB_WITH_SRID | kind, np.bincount(owners[shells])
    if kind == WkbType.POLYGON:
        headers = [header(shells, with_srid, srid, rings)]
    else:
        headers = [header(np.diff(owners, prepend=-1) != 0, with_srid, srid, parts)]
        if kind == WkbType.MULTIPOLYGON:
            headers.append(header(shells, WkbType.POLYGON, rings))
        else:
            headers.append(header(shells, WkbType.LINESTRING))
    each_path = _joined(*headers, *_counted_points(vertices, sizes))
    bounds = offsets_of(pc.binary_length(each_path).to_numpy())[offsets_of(np.bincount(owners))]
    return _binary(np.frombuffer(each_path.buffers()[2] or b"", "u1")[: bounds[-1]], bounds)


def ranges(ordered: Ints) -> str:
    """Sorted ids as an int8multirange."""
    first, last = stretches(ordered)
    return "{" + ",".join(map("[{},{}]".format, first.tolist(), last.tolist())) + "}"


def arrays(values: NDArray[Any], sizes: Ints, kind: str) -> Column:
    """One SQL array per entry of `sizes`, filled from `values` in turn."""
    header = np.zeros((len(sizes), 5), ">i4")
    header[:] = [1, 0, _ELEMENT_OIDS[kind], 0, 1]
    header[:, 3] = sizes
    elements = np.empty(len(values), [("width", ">i4"), ("value", f">{kind}")])
    elements["width"], elements["value"] = np.dtype(kind).itemsize, values
    return _joined(
        _binary(header, np.arange(len(sizes) + 1) * 20),
        _binary(elements, offsets_of(sizes) * elements.itemsize),
    )


def null_where(null: Mask, column: Column) -> Column:
    return pc.if_else(pa.array(null, pa.bool_()), None, column)


def copy_in(connection: Connection, table: str, columns: Mapping[str, Column]) -> None:
    count = len(next(iter(columns.values())))
    if count == 0:
        return
    statement = sql.SQL("COPY {} ({}) FROM STDIN (FORMAT binary)").format(
        sql.Identifier(*table.split(".")), sql.SQL(", ").join(map(sql.Identifier, columns))
    )
    with connection.cursor().copy(statement) as copy:
        copy.write(_HEADER)
        for start in range(0, count, _ROWS_PER_WRITE):
            pieces: list[Column | bytes] = [struct.pack(">h", len(columns))]
            for whole in columns.values():
                column = whole.slice(start, _ROWS_PER_WRITE)
                widths = pc.binary_length(column).fill_null(-1).to_numpy()
                pieces += [numbers(widths, "i4"), column.fill_null(b"")]
            rows = _joined(*pieces)
            copy.write(memoryview(rows.buffers()[2])[: pc.sum(pc.binary_length(rows)).as_py()])
        copy.write(_TRAILER)


def copy_out(
    connection: Connection, query: str, parameters: Sequence[object], kinds: str
) -> list[NDArray[Any]]:
    """One array per column, none of which may be NULL.

    `kinds` has i for each bigint and f for each float8; a for an integer[], A for a bigint[] and F
    for a float8[], whose elements come one after another, and which may be NULL; t for the bytes
    of texts. The server packs each column into one value, because COPY would cost the driver a
    call per row.
    """
    names = [f"c{rank}" for rank in range(len(kinds))]
    packed = [
        f"string_agg({_SENDERS[kind][0].format(name)}, '')"
        for name, kind in zip(names, kinds, strict=True)
    ]
    statement = f"SELECT count(*), {', '.join(packed)} FROM ({query}) AS q({', '.join(names)})"
    ((rows, *columns),) = execute(connection, statement, *parameters)
    columns = [
        np.frombuffer(data or b"", _SENDERS[kind][1])["value"].astype(
            "f8" if kind in "fF" else "i8"
        )
        for data, kind in zip(columns, kinds, strict=True)
    ]
    if any(len(one) != rows for one, kind in zip(columns, kinds, strict=True) if kind in "if"):
        raise TypeError(f"A column is NULL in: {query}")
    return columns


def copy_out_by_id(
    connection: Connection,
    table: str,
    key: str,
    ids: Ints,
    columns: str,
    kinds: str,
    where: str = "true",
) -> list[NDArray[Any]]:
    """As `copy_out`: those of these sorted ids whose rows meet the condition, and their columns.
    They come in any order.

    Neighbours have ids in a row, so this takes one search of the index per stretch. It also fixes
    the plan: the statistics know nothing of a new run, and the planner would scan all of it.
    """
    query = f"""
        SELECT found.* FROM unnest(%b, %b) stretch(first_id, last_id), LATERAL (
            SELECT {key}, {columns} FROM {table}
            WHERE {key} BETWEEN first_id AND last_id AND {where} OFFSET 0) found"""
    return copy_out(connection, query, list(map(IdArray, stretches(ids))), "i" + kinds)


class IdArray:
    """A parameter of type bigint[], for %b. The driver would adapt a list one by one."""

    def __init__(self, values: Ints) -> None:
        self.wire = arrays(values.ravel(), np.array([values.size]), "i8")[0].as_py()


class FloatArray:
    """Likewise, of type float8[]."""

    def __init__(self, values: Floats) -> None:
        self.wire = arrays(values.ravel(), np.array([values.size]), "f8")[0].as_py()


class _IdArrayDumper(Dumper):
    format = pq.Format.BINARY
    oid = adapters.types["int8"].array_oid

    def dump(self, obj: IdArray | FloatArray) -> bytes:
        return obj.wire


class _FloatArrayDumper(_IdArrayDumper):
    oid = adapters.types["float8"].array_oid


def execute(connection: Connection, statement: str, *parameters: object) -> Cursor[Any]:
    """With binary results, and with `IdArray` and `FloatArray` among the parameters."""
    cursor = connection.cursor(binary=True)
    cursor.adapters.register_dumper(IdArray, _IdArrayDumper)
    cursor.adapters.register_dumper(FloatArray, _FloatArrayDumper)
    return cursor.execute(statement, parameters or None)


def array_literal(values: NDArray[Any]) -> str:
    """Numbers of any type as one parameter."""
    return "{" + ",".join(map(repr, values.tolist())) + "}"


def _counted_points(vertices: Floats, sizes: Ints) -> tuple[Column, Column]:
    """What WKB has for each path."""
    return _fixed_width(sizes.astype("<u4")), _binary(
        vertices.astype("<f8"), 16 * offsets_of(sizes)
    )


def _fixed_width(values: NDArray[Any]) -> Column:
    return _binary(values, np.arange(len(values) + 1) * values.itemsize)


def _binary(data: NDArray[Any], offsets: Ints) -> Column:
    buffers = [None, pa.py_buffer(offsets.astype(np.int64)), pa.py_buffer(data.tobytes())]
    return pa.Array.from_buffers(pa.large_binary(), len(offsets) - 1, buffers)


def _joined(*pieces: Column | bytes) -> Column:
    typed = [pa.scalar(p, pa.large_binary()) if isinstance(p, bytes) else p for p in (*pieces, b"")]
    return pc.binary_join_element_wise(*typed)
