"""Random histories of imports, edits, drafts, publishing, reverts and undos, judged by exports.

In some, the parcels are an attached table, which must then agree with each export.
GEOADJUST_HISTORIES sets how many are played, and GEOADJUST_SEED chooses other ones.
"""

import itertools
import os
import re
from collections import Counter
from contextlib import suppress

import numpy as np
import shapely
from hypothesis import Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)
from support.links import link
from support.maps import ORIGIN, read_layer, write_csv, write_layer
from support.site import Site

from geoadjust_db import GeoAdjustError

SHIFTS = st.tuples(st.sampled_from([20, -20, 3, -3, 0.3, -0.3]), st.sampled_from([0, 0.2, -6]))
# The gap to the block before, the width of a second parcel, the height, and the survey's epoch
BLOCKS = st.tuples(
    st.sampled_from([0.15, 0.02, 5.2, 12]),
    st.sampled_from([4.9, 0.3, 25]),
    st.sampled_from([30, 3, 150]),
    st.sampled_from([2000, 2001, 2002, 2020, None]),
)
SETTINGS = st.sampled_from([{}, {"tile_nodes": 10}, {"rounding": 0.01}, {"neighbours": "none"}])
CONTROL = ORIGIN + np.array([(-100, -100), (400, -100), (100, 300)])


class History(RuleBasedStateMachine):
    def __init__(self, site, folder, seen):
        super().__init__()
        self.site, self.db, self.seen = site, site.db, seen
        self.names = (folder / f"{site.name}_{rank}" for rank in itertools.count())
        self.parcels, self.exports, self.drafts = {}, {}, []

    def path(self, suffix):
        return next(self.names).with_suffix(suffix)

    def exported(self, version_id):
        self.db.export(path := self.path(".gpkg"), version_id=version_id)
        shapes, attributes = read_layer(path, "parcels")
        path.unlink()
        return dict(zip((one["number"] for one in attributes), shapes, strict=True))

    def judge(self, numbers):
        """After each change of the map, which must then have just these parcels."""
        version_id = self.site.value("SELECT geoadjust.current_version()")
        self.parcels = self.exports[version_id] = self.exported(version_id)
        shapes = list(self.parcels.values())
        assert set(self.parcels) == set(numbers) and shapely.is_valid(shapes).all()
        assert shapely.area(shapes).sum() - shapely.union_all(shapes).area < 1e-6
        if self.is_attached:
            rows = dict(self.site.sql("SELECT number, ST_AsBinary(geom) FROM parcels"))
            in_table = shapely.from_wkb([rows.pop(number) for number in self.parcels])
            assert not rows and (shapely.hausdorff_distance(in_table, shapes) <= 0.001).all()

    def import_blocks(self, blocks):
        west = max((one.bounds[2] for one in self.parcels.values()), default=ORIGIN[0])
        parcels, marks, surveys = [], [], {}
        for gap, width, height, epoch in blocks:
            south, north = ORIGIN[1] + np.array([-height, height]) / 2
            cuts = west + gap + np.array([0, 4, 4 + width])
            parcels += list(shapely.box(cuts[:2], south, cuts[1:], north))
            west, name = cuts[2], next(self.names).name
            if epoch is not None:
                surveys[name] = epoch
                marks += [(name, shapely.Point(x, y)) for x in cuts[:2] for y in (south, north)]
        numbers = [next(self.names).name for _ in parcels]
        path = self.path(".gpkg")
        if self.is_attached:
            insert = "INSERT INTO parcels SELECT * FROM unnest(%s::text[], %b::bytea[])"
            self.site.sql(insert, numbers, list(shapely.to_wkb(parcels)))
            self.db.sync()
        else:
            write_layer(path, "parcels", parcels, number=numbers)
        if marks:
            names, points = zip(*marks, strict=True)
            write_layer(path, "marks", points, survey=list(names))
        if path.exists():
            self.db.import_features(path)
        if marks:
            self.db.assign_surveys(write_csv(self.path(".csv"), "survey,epoch", surveys.items()))
        self.judge([*self.parcels, *numbers])

    @initialize(
        blocks=st.lists(BLOCKS, min_size=2, max_size=4),
        shifts=st.tuples(*[SHIFTS] * 3),
        attached=st.booleans(),
    )
    def start(self, blocks, shifts, attached):
        self.is_attached = attached
        if attached:
            self.site.sql("CREATE TABLE parcels (number text PRIMARY KEY, geom geometry)")
            self.db.attach("parcels")
        epochs = dict(enumerate(shifts, 2000)) | {2020: (0, 0)}
        rows = [
            (f"T{rank}", epoch, *(xy - shift))
            for epoch, shift in epochs.items()
            for rank, xy in enumerate(CONTROL)
        ]
        self.db.load_control(write_csv(self.path(".csv"), "point,epoch,east,north", rows))
        self.import_blocks(blocks)

    @rule(block=BLOCKS)
    def add_a_block(self, block):
        try:
            self.import_blocks([block])
        except GeoAdjustError as error:
            assert "revert to before the run" in str(error)  # it lies where the map once was
            self.seen["refused blocks"] += 1
            numbers = self.site.column("SELECT number FROM geoadjust.current_parcels")
            if self.is_attached:
                self.site.sql("DELETE FROM parcels WHERE number <> ALL (%s)", numbers)
            self.judge(numbers if self.is_attached else self.parcels)

    @precondition(lambda self: len(self.parcels) > 1)
    @rule(rank=st.integers(0, 20))
    def remove_a_parcel(self, rank):
        numbers = list(self.parcels)
        number = numbers.pop(rank % len(numbers))
        if self.is_attached:
            self.site.sql("DELETE FROM parcels WHERE number = %s", number)
            self.db.sync()
        else:
            self.db.remove_features(number)
        self.judge(numbers)

    @rule(rank=st.none() | st.integers(0, 20), more=SETTINGS, at_once=st.booleans())
    def run_to_the_epoch(self, rank, more, at_once):
        shapes = list(self.parcels.values())
        area = None if rank is None else shapes[rank % len(shapes)].buffer(0.001)
        self.run("2020", area, {"graphic_sigma": 20} | more, at_once)

    @rule(shifts=st.lists(SHIFTS, min_size=1, max_size=3), at_once=st.booleans())
    def run_by_links(self, shifts, at_once):
        places = np.unique(shapely.get_coordinates(list(self.parcels.values())), axis=0)
        starts = places[np.linspace(0, len(places) - 1, len(shifts)).astype(int)]
        with suppress(GeoAdjustError):
            link(self.site, self.path(".csv"), starts, starts + shifts)
        self.run(None, None, {}, at_once)

    def run(self, epoch, area, more, at_once):
        try:
            run = self.db.run(epoch, area=area, settings={"max_shift": 1000} | more)
        except GeoAdjustError as error:
            # A refusal is fine, but not a fault that the worker has caught.
            assert "Error" not in str(error) and "own equations" not in str(error)
            self.seen["refused: " + re.sub(r"\S*\d\S*", "N", str(error))[:70]] += 1
            return
        self.drafts.append(run)
        if at_once:
            self.publish(len(self.drafts) - 1)

    @precondition(lambda self: self.drafts)
    @rule(rank=st.integers(0, 5))
    def publish(self, rank):
        run = self.drafts.pop(rank % len(self.drafts))
        try:
            self.db.publish(run.run_id)
        except GeoAdjustError as error:
            self.seen["blocked" if "is blocked" in str(error) else "out of date"] += 1
        else:
            self.seen["published"] += 1
            self.seen["with ties"] += run.summary["nodes_tied"] > 0
        self.judge(self.parcels)

    @precondition(lambda self: len(self.exports) > 1)
    @rule(rank=st.integers(0, 20))
    def revert(self, rank):
        version_id = list(self.exports)[rank % (len(self.exports) - 1)]
        try:
            made = self.db.revert(version_id)
        except GeoAdjustError as error:
            assert self.is_attached and "We never insert or delete" in str(error)
            return
        self.seen["reverts"] += 1
        self.judge(self.parcels if self.is_attached else self.exports[version_id])
        assert made.summary["not_taken_back"] or self.parcels == self.exports[version_id]

    @precondition(lambda self: len(self.exports) > 1)
    @rule(back=st.integers(0, 2))
    def undo(self, back):
        """The parcels that the version brought go, and those that it removed come back."""
        version_id = max(self.site.value("SELECT geoadjust.current_version()") - back, 2)
        query = "SELECT number FROM geoadjust.parcels_at(%s)"
        before, after = (set(self.site.column(query, version_id - step)) for step in (1, 0))
        try:
            self.db.undo(version_id)
        except GeoAdjustError as error:
            assert "Database error" not in str(error)
            self.seen["refused undos"] += 1
        else:
            self.seen["undos"] += 1
            self.judge(self.parcels.keys() - (after - before) | (before - after))

    def teardown(self):
        try:
            assert self.db.verify() == []
            for version_id, parcels in self.exports.items():
                assert self.exported(version_id) == parcels
            self.seen["histories"] += 1
        finally:
            Site(self.site.server, "postgres").sql(f"DROP DATABASE {self.site.name}")


def test_no_history_publishes_an_overlap_or_changes_an_old_version(server, templates, tmp_path):
    seen, names = Counter(), (f"history_{rank}" for rank in itertools.count())

    def history():
        Site(server, "postgres").sql(f"CREATE DATABASE {(name := next(names))} TEMPLATE empty")
        return History(Site(server, name), tmp_path, seen)

    if chosen := os.environ.get("GEOADJUST_SEED"):
        history = seed(chosen)(history)
    count = int(os.environ.get("GEOADJUST_HISTORIES", "8"))
    # Shrinking would take many minutes, and seven steps can be read as they are.
    limits = settings(max_examples=count, stateful_step_count=7, phases=[Phase.generate])
    run_state_machine_as_test(history, settings=limits)
    print(dict(seen))
    assert seen["with ties"] > 0
