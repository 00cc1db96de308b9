"""A measurement is used once, so it must not close a gap that a later run closes again."""

import numpy as np
import pytest
import shapely
from support.blocks import block
from support.maps import shift_field, write_csv
from support.observations import at

from geoadjust_db import GeoAdjustError

KEEP = {"epochs": "keep"}
COORDINATES = "point,east,north,sigma,epoch"


def epochs_of_nodes(site):
    query = """
        SELECT coalesce(e.name, '') FROM geoadjust.node n
        LEFT JOIN geoadjust.survey s ON s.id = survey_id
        LEFT JOIN geoadjust.epoch e ON e.id = s.epoch_id ORDER BY n.id"""
    return np.array(site.column(query))


def publish(site, **how):
    """Returns what the run says of the measurements that it left out."""
    run = site.db.run(**how, publish=True, workers=1)
    query = "SELECT detail FROM geoadjust.run_findings WHERE run_id = %s AND kind = 'left_out'"
    return site.column(query, run.run_id)


def test_measurements_wait_for_the_run_after_which_they_stay_true(village, tmp_path):
    old, epochs = village.nodes(), epochs_of_nodes(village)
    truth = old + shift_field(old) * (epochs != "1982")[:, None]
    surveyed, graphic = (np.flatnonzero(epochs == epoch)[40] for epoch in ("1969", ""))
    ends = next(ends for ends in village.edges() if set(epochs[ends]) == {"1969", "1982"})
    taped = np.linalg.norm(np.subtract(*truth[ends]))
    points = [(at(old[node]), *truth[node], 0.001, "") for node in (surveyed, graphic)]
    tape = [("distance", *map(at, old[ends]), taped, 0.001)]
    village.db.load_measurements(
        write_csv(tmp_path / "gnss.csv", COORDINATES, points),
        write_csv(tmp_path / "tape.csv", "kind,from,to,value,sigma", tape),
    )
    said = " ".join(publish(village, settings=KEEP))
    assert said.count("name no epoch") == 2 and "stay in the epochs 1969 and 1982" in said
    (said,) = publish(village, area=shapely.Point(old[graphic]).buffer(40))
    assert "nearby stays in epoch 1969" in said
    assert publish(village) == []
    new = village.nodes()
    assert new[[surveyed, graphic]] == pytest.approx(truth[[surveyed, graphic]], abs=0.001)
    assert np.linalg.norm(np.subtract(*new[ends])) == pytest.approx(taped, abs=0.001)


@pytest.mark.parametrize("epoch", ["1969", "1982"])
def test_graphic_nodes_are_in_the_epoch_of_all_surveys(village, tmp_path, epoch):
    village.sql(
        "UPDATE geoadjust.survey SET epoch_id = (SELECT id FROM geoadjust.epoch WHERE name = %s)",
        epoch,
    )
    node = np.flatnonzero(epochs_of_nodes(village) == "")[40]
    old = village.nodes()[node]
    rows = [(at(old), *(old + 0.03), 0.001, epoch)]
    village.db.load_measurements(write_csv(tmp_path / "m.csv", COORDINATES, rows))
    assert publish(village, settings=KEEP) == []
    assert village.nodes()[node] == pytest.approx(old + 0.03, abs=0.001)


def test_homogenising_changes_no_epoch(village):
    with pytest.raises(GeoAdjustError, match="would blur the control shifts"):
        village.db.run(settings={"preset": "homogenise"}, workers=1)


def test_a_corrected_sigma_or_epoch_is_not_passed_over(village, tmp_path):
    old = village.nodes()[0]

    def load(*more):
        rows = [(at(old), *old, *more)]
        return village.db.load_measurements(write_csv(tmp_path / "m.csv", COORDINATES, rows))

    assert (load(0.02, "").added, load(0.02, "").added) == (1, 0)
    for more in ((0.02, 1982), (0.2, "")):
        with pytest.raises(GeoAdjustError, match="line 2: Measurement 1 is the same but for"):
            load(*more)


def test_a_correction_still_waits_when_the_reverted_version_returns(empty, tmp_path):
    empty.db.import_features(block(tmp_path / "block.gpkg"))
    empty.sql("SELECT geoadjust.add_measurement('distance', '{11, 21}', 0.01, 30.1)")
    publish(empty)
    empty.db.revert(1)
    empty.sql("UPDATE geoadjust.measurement SET value = 30.2")
    empty.db.revert(2)
    assert [one.state for one in empty.db.measurements()] == ["waiting"]
