"""Each layout of the DKM, with its dirt, gives the result of the clean map."""

from types import SimpleNamespace

import numpy as np
import pytest
import shapely
from scipy.spatial import KDTree
from support.dkm import Cadastre
from support.maps import read_layer

LAYOUTS = {
    "today": ("GST", "SGG", "NFL"),
    "of_2008": ("ngr", "nno", "nnu"),
    "sheets": ("GST", "GP"),
}
SURVEYS = "SELECT name, district FROM geoadjust.survey"


def adjusted(site, folder, layers):
    """Each layer's vertices before and after a run, from the exports."""
    site.db.export(folder / "old.gpkg")
    site.db.export(folder / "new.gpkg", run_id=site.db.run("1982").run_id)
    return [
        [
            shapely.get_coordinates(read_layer(folder / name, layer)[0])
            for name in ("old.gpkg", "new.gpkg")
        ]
        for layer in layers
    ]


@pytest.fixture(scope="module")
def known():
    return {}


@pytest.fixture(params=["village", "orpund"])
def job(request, known, new_site, village_files, tmp_path_factory):
    """The map, and where the clean GeoPackage's vertices go with each survey's epoch given."""
    if request.param not in known:
        files = village_files.map, village_files.surveys, village_files.control
        if request.param == "orpund":
            folder = request.getfixturevalue("sample_data") / "orpund"
            files = folder / "map.gpkg", folder / "surveys.csv", folder / "control.csv"
        cadastre, folder = Cadastre(*files[:2]), tmp_path_factory.mktemp("dkm")
        template = "empty" if request.param == "village" else "template0"  # Orpund has its own CRS
        site = new_site(template)
        site.db.import_features(cadastre.clean(folder))
        site.db.load_control(files[2])
        site.db.assign_surveys(cadastre.surveys_file(folder))
        ((old, new),) = adjusted(site, folder, ["parcels"])
        assert np.linalg.norm(new - old, axis=1).max() > 0.2
        known[request.param] = SimpleNamespace(
            cadastre=cadastre, template=template, control=files[2], old=old, new=new
        )
    return known[request.param]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_dirty_delivery_is_adjusted_like_the_clean_map(
    job, layout, new_site, tmp_path, record_property
):
    cadastre, layers, site = job.cadastre, LAYOUTS[layout], new_site(job.template)
    crs = None if layout == "today" else cadastre.crs
    done = site.db.import_features(getattr(cadastre, layout)(tmp_path), crs=crs)
    assert done.features_added[layers[0]] == len(cadastre.parcels)
    assert done.features_added[layers[1]] == len(cadastre.all_points)
    assert set(site.sql(SURVEYS)) == {(vhw, kg) for vhw, kg, _ in cadastre.surveys.values()}
    legal = site.column("SELECT number FROM geoadjust.current_parcels WHERE legal")
    assert sorted(legal) == sorted(cadastre.numbers[cadastre.status == "G"])

    site.db.load_control(job.control)  # and no surveys file: each VHW's year gives its epoch
    parcels, points, *land_use = adjusted(site, tmp_path, layers)
    assert len(parcels[0]) == len(job.old)
    for name, (old, new) in zip(layers, [parcels, points, *land_use], strict=True):
        distance, vertex = KDTree(job.old).query(old)
        on_boundary = distance < 0.00003
        miss = np.linalg.norm(new - job.new[vertex], axis=1)[on_boundary]
        record_property(name, f"{miss.max():.1e} m at {len(miss)} vertices")
        assert on_boundary.mean() >= (1 if name == layers[0] else 0.5) and miss.max() < 0.001
