"""Keep a run's shift fields from its planning for its tiles, and read and note its links."""

import io
from collections.abc import Mapping
from dataclasses import astuple, dataclass, fields
from typing import Any

import numpy as np
import shapely
from psycopg.types.json import Jsonb

from geoadjust_db.arrays import NONE, Floats, Ints, Mask
from geoadjust_db.shift_field.collocation import ShiftField
from geoadjust_db.shift_field.correction import Correction
from geoadjust_db.shift_field.covariance import Covariance, Signal
from geoadjust_db.shift_field.trend import Basis, Trend
from geoadjust_db.store import bulk
from geoadjust_db.store.connection import Connection, records, value

_OF_THE_MAP = 0  # in place of an epoch
_BESIDE_THE_FIELD = [one.name for one in fields(Correction) if one.name != "field"]


@dataclass(frozen=True)
class Scope:
    """What a run is about."""

    changes_epoch: bool
    to_links: bool
    """Whether its target is a link table."""
    area: shapely.Geometry | None
    earlier_run_ids: list[int]
    """Those that have taken parts of the map to the same target."""


@dataclass(frozen=True)
class Links:
    point_ids: Ints
    node_ids: Ints
    """NONE for one that starts on no node."""
    starts: Floats
    """Of the node, where there is one."""
    ends: Floats
    sigmas: Floats
    errors: Floats
    """The position errors of their nodes before they moved; NaN if unknown."""
    excluded: Mask
    in_area: Mask


def scope(connection: Connection, run_id: int) -> Scope:
    query = """
        SELECT EXISTS (SELECT FROM run_epoch WHERE run_id = r.id) AS changes_epoch,
            _is_of_links(target_epoch_id) AS to_links, ST_AsBinary(area) AS area,
            ARRAY(SELECT id FROM _earlier_runs(r)) AS earlier_run_ids
        FROM run r WHERE id = %s"""
    (found,) = records(connection, query, run_id)
    return Scope(**found | {"area": shapely.from_wkb(found["area"])})


def links(connection: Connection, run_id: int) -> Links:
    query = f"""
        SELECT point_id::bigint, coalesce(was.node_id, {NONE}), ST_X(start), ST_Y(start),
            ST_X(ST_EndPoint(l.geom)), ST_Y(ST_EndPoint(l.geom)), coalesce(sigma, 0),
            coalesce(position_error, 'NaN'), excluded::integer::bigint, in_area::integer::bigint
        FROM run_link l LEFT JOIN LATERAL (
            SELECT node_id, geom, position_error FROM _history()
            WHERE node_id = l.node_id AND along IS NULL
                AND version_id <= (SELECT _linked_version(r) FROM run r WHERE id = %s)
            ORDER BY version_id DESC LIMIT 1) was ON true,
            coalesce(was.geom, ST_StartPoint(l.geom)) start
        WHERE run_id = %s ORDER BY point_id"""
    ids, node_ids, *axes, sigmas, errors, excluded, in_area = bulk.copy_out(
        connection, query, [run_id, run_id], "iiffffffii"
    )
    starts, ends = np.column_stack(axes[:2]), np.column_stack(axes[2:])
    return Links(ids, node_ids, starts, ends, sigmas, errors, excluded > 0, in_area > 0)


def note_links(connection: Connection, run_id: int, columns: bulk.Arrays) -> None:
    connection.execute("SELECT _note_links(%s, %s)", [run_id, bulk.json_rows(columns)])


def save(
    connection: Connection,
    run_id: int,
    fitted: Correction | Mapping[int, ShiftField],
    figures: Mapping[str, Any],
) -> None:
    """One correction, or a field for each epoch that nodes leave."""
    if isinstance(fitted, Correction):
        more = {name: getattr(fitted, name) for name in _BESIDE_THE_FIELD}
        packed = {_OF_THE_MAP: _packed(fitted.field, **more)}
    else:
        packed = {epoch_id: _packed(field) for epoch_id, field in fitted.items()}
    connection.execute(
        "SELECT _note_shift_fields(%s, %s::integer[], %b::bytea[], %s)",
        [run_id, list(packed), list(packed.values()), Jsonb(figures)],
    )


def correction(connection: Connection, run_id: int) -> Correction | None:
    if (arrays := _stored(connection, run_id, _OF_THE_MAP)) is None:
        return None
    return Correction(_field(arrays), *(arrays[name][()] for name in _BESIDE_THE_FIELD))


def epoch_field(connection: Connection, run_id: int, epoch_id: int) -> ShiftField | None:
    arrays = _stored(connection, run_id, epoch_id)
    return None if arrays is None else _field(arrays)


def _packed(field: ShiftField, **more: Any) -> bytes:
    """NumPy's npz, with plain arrays only."""
    file, trend = io.BytesIO(), field.trend
    np.savez(
        file,
        observed=np.column_stack([field.xy, field.shift, field.variance]),
        basis=np.append(trend.basis.centre, trend.basis.radius),
        trend=np.vstack([trend.coefficients, trend.covariance]),
        signals=np.array(list(map(astuple, field.covariance.signals))),
        noise=field.covariance.noise,
        **more,
    )
    return file.getvalue()


def _stored(connection: Connection, run_id: int, epoch_id: int) -> Mapping[str, Any] | None:
    query = "SELECT content FROM run_shift_field WHERE (run_id, epoch_id) = (%s, %s)"
    content = value(connection, query, run_id, epoch_id)
    return None if content is None else dict(np.load(io.BytesIO(content), allow_pickle=False))


def _field(arrays: Mapping[str, Any]) -> ShiftField:
    observed, (coefficients, *covariance) = arrays["observed"], arrays["trend"]
    basis = Basis(arrays["basis"][:2], float(arrays["basis"][2]), len(coefficients))
    signals = tuple(Signal(*row) for row in arrays["signals"].tolist())
    return ShiftField(
        observed[:, :2],
        observed[:, 2:4],
        observed[:, 4],
        Trend(basis, coefficients, np.array(covariance)),
        Covariance(signals, float(arrays["noise"])),
    )
