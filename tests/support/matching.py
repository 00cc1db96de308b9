"""Made-up maps whose true places are known, to be matched."""

import numpy as np
import shapely

from geoadjust_db.matching.drawing import Drawing
from support.maps import ORIGIN, write_csv, write_layer

NO_EDGES = np.empty((0, 2), np.int64)


def grid(columns, rows, side=30.0, scatter=0.0, seed=0):
    """Parcels whose corners lie up to `scatter` from a square grid, column by column."""
    rank = np.arange((columns + 1) * (rows + 1)).reshape(columns + 1, rows + 1)
    xy = ORIGIN + side * np.argwhere(rank >= 0)
    xy = xy + np.random.default_rng(seed).uniform(-scatter, scatter, xy.shape).round(2)
    sides = (rank[:-1], rank[1:]), (rank[:, :-1], rank[:, 1:])
    return Drawing(xy, np.vstack([np.column_stack([a.ravel(), b.ravel()]) for a, b in sides]))


def parcels_of(xy, rows):
    corners = xy.reshape(-1, rows + 1, 2)
    rings = [corners[:-1, :-1], corners[1:, :-1], corners[1:, 1:], corners[:-1, 1:]]
    return list(shapely.polygons(np.stack(rings, axis=2).reshape(-1, 4, 2)))


def bent(xy):
    """About 2 m off, and not by one transformation."""
    east, north = ((xy - ORIGIN) / 400).T
    return (xy + np.column_stack([1.5 + 0.5 * np.sin(north), np.cos(east + north) - 2])).round(3)


class OldMap:
    """Nine by seven skewed parcels. Every third corner has been measured."""

    def __init__(self, site, folder):
        self.site, self.db, self.folder = site, site.db, folder
        self.truth = grid(9, 7, scatter=8).xy
        self.drawn, self.measured = bent(self.truth), np.arange(0, len(self.truth), 3)

    def load(self, numbered=()):
        path = write_layer(self.folder / "old.gpkg", "parcels", parcels_of(self.drawn, 7))
        if len(numbered):
            points = shapely.points(self.drawn[list(numbered)])
            write_layer(path, "points", points, number=[f"P{one}" for one in numbered])
        self.db.import_features(path)
        return self

    def points(self, *more, name="gnss"):
        rows = [*self.truth[self.measured], *more]
        return write_csv(self.folder / f"{name}.csv", "east,north", rows)

    def node_id(self, corner):
        return self.site.value(
            "SELECT geoadjust.find_node(%s)", "{} {}".format(*self.drawn[corner])
        )

    def pairs(self, state):
        """By node id: where the partner lies."""
        query = """
            SELECT node_id, ST_X(ST_EndPoint(geom)), ST_Y(ST_EndPoint(geom)) FROM geoadjust.matches
            WHERE state = %s AND kind = 'node'"""
        return {node_id: tuple(xy) for node_id, *xy in self.site.sql(query, state)}

    def true_pairs(self, corners=None):
        ids = self.site.column("SELECT id FROM geoadjust.current_nodes ORDER BY id")
        nodes = np.linalg.norm(self.drawn[:, None] - self.site.nodes(), axis=2).argmin(axis=1)
        chosen = self.measured if corners is None else corners
        return {ids[nodes[one]]: tuple(self.truth[one]) for one in chosen}

    def drafted(self, run):
        """The corners in a run's draft."""
        nodes = np.linalg.norm(self.drawn[:, None] - self.site.nodes(), axis=2).argmin(axis=1)
        return self.site.draft(run.run_id)[nodes]
