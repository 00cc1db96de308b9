"""Put a tile's moved nodes on the register's grid, once all tiles agree."""

from dataclasses import replace

from geoadjust_db.adjustment.guard import collisions
from geoadjust_db.adjustment.rounding import rounded
from geoadjust_db.adjustment.straights import find_straights
from geoadjust_db.store.connection import Connection, snapshot
from geoadjust_db.store.runs import accuracy, drafts, tiles
from geoadjust_db.worker.findings import broken, large_shifts, shift_figures
from geoadjust_db.worker.neighbourhood import read_neighbourhood
from geoadjust_db.worker.observations import observations_among


def round_tile(connection: Connection, tile_id: int) -> None:
    tile = tiles.tile_in_state(connection, tile_id, "rounding")
    if tile is None or tile.settings.rounding is None:
        return
    settings = tile.settings
    with snapshot(connection):
        around = read_neighbourhood(connection, tile, tile.widenings)
        nodes, network = around.nodes, around.network
        before = accuracy.of_nodes(connection, nodes.ids)
        exact, after, flags = drafts.drafted(connection, tile.run_id, nodes.ids, nodes.xy, before)
        conditions = None
        if tile.has_observations:
            observations = observations_among(connection, tile.run_id, around.groups, nodes.ids)
            conditions = observations.conditions.wanted(nodes.xy)
    owned = tile.owns(nodes.xy)
    free = owned & (exact != nodes.xy).any(axis=1)
    straights = find_straights(network, settings.straight_threshold)
    if not (keeps := settings.straights != "off"):
        straights = straights[:0]
    step, threshold = tile.settings.rounding, settings.straight_threshold
    new = rounded(network, exact, free, straights, step, threshold, conditions, keeps)

    hits = collisions(replace(network, xy=exact), new - exact)
    positions = drafts.Positions(
        nodes.ids, nodes.survey_ids, flags, nodes.xy, new, owned, before, after
    )
    findings = [broken(hits.node), large_shifts(positions, settings)]
    drafts.save_rounded(connection, tile, positions, findings, shift_figures(positions))
