"""The size of the report on a made-up result of a million nodes, and how soon Chromium shows it.

Usage: python benchmarks/report_size.py [REPORT.html]    (the name keeps the file)
"""

import shutil
import sys
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

from geoadjust_db.arrays import Floats, distinct, pair_keys, pairs_of
from geoadjust_db.report.accuracy import weakest_nodes
from geoadjust_db.report.content import (
    AccuracyFigures,
    Content,
    ControlPoint,
    DraftMap,
    Findings,
    Link,
    Place,
    PositionErrors,
    RunRecord,
)
from geoadjust_db.report.page import render
from geoadjust_db.settings import Settings
from geoadjust_db.topology.outlines import Outlines

PARCELS_PER_SIDE = 707  # with a node at each corner and one on each east-west side
LINKS = 20_000
ALLOWED_BYTES = 15_000_000


def made_up_content(side: int) -> Content:
    """Irregular parcels in no order, so that they compress no better than real ones."""
    random = np.random.default_rng(1)
    grid = np.stack(np.meshgrid(*[np.arange(side + 1)] * 2, indexing="ij"), axis=-1)
    corners = 40.0 * grid + random.uniform(-12, 12, grid.shape) + [-75_000, 222_000]
    along = random.uniform(0.2, 0.8, (side, side + 1, 1))
    middles = (1 - along) * corners[:-1] + along * corners[1:]
    xy = np.vstack([corners.reshape(-1, 2), middles.reshape(-1, 2)]).round(3)
    corner, middle = np.split(np.arange(len(xy)).reshape(-1, side + 1), [side + 1])
    south = [corner[:-1, :-1], middle[:, :-1], corner[1:, :-1]]
    north = [corner[1:, 1:], middle[:, 1:], corner[:-1, 1:]]
    rings = random.permutation(np.stack([*south, *north, south[0]], axis=-1).reshape(-1, 7))
    count = len(rings)
    parcels = Outlines(rings.ravel(), np.full(count, 7), np.arange(count), np.ones(count, bool))
    sides = np.column_stack([rings[:, :-1].ravel(), rings[:, 1:].ravel()])

    shift = 0.2 * np.sin(xy[:, ::-1] / 900) + 0.1 * np.cos(xy / 400)
    draft = DraftMap(
        xy=xy,
        shift=shift,
        drafted=np.ones(len(xy), bool),
        edges=pairs_of(distinct(pair_keys(sides))),
        straights=rings[:, :3],
        straightened=np.zeros(count, bool),
        kept=np.ones(count, bool),
        faces=parcels,
        face_categories=random.integers(0, 3, count),
        parcels=parcels,
        parcel_numbers=np.array([f"{n // 20}/{n % 20}" for n in random.permutation(count)], object),
        legal=random.random(count) < 0.2,
    )
    control = [
        ControlPoint(
            f"T{node}",
            epoch,
            xy[node, 0],
            xy[node, 1],
            shift[node, 0],
            shift[node, 1],
            0.01,
            node % 97 == 0,
            False,
        )
        for node in corner[::15, ::15].ravel().tolist()
        for epoch in ("1950", "1969")
    ]
    places = [Place("Made up", *xy[node]) for node in random.integers(0, len(xy), 25)]
    run = RunRecord(1, "1982", 31256, 1, "nobody", datetime.now(UTC), Settings().model_dump(), [])
    baseline = shift + random.normal(0, 0.02, xy.shape)
    findings, accuracy = [Findings("tied", 4000, places)], made_up_accuracy(xy, shift)
    return Content(run, draft, control, findings, baseline, accuracy=accuracy)


def made_up_accuracy(xy: Floats, shift: Floats) -> AccuracyFigures:
    random = np.random.default_rng(2)
    linked = random.choice(len(xy), min(LINKS, len(xy)), replace=False)
    rows = np.hstack([xy[linked], shift[linked], random.uniform(0, [0.01, 0.2], (len(linked), 2))])
    links = [Link(f"links/{node}", *row) for node, row in zip(linked, rows.tolist(), strict=True)]
    sizes = 0.15 + 0.1 * np.sin(xy / 2000).prod(axis=1) + random.uniform(-0.03, 0.03, len(xy))
    errors = PositionErrors(sizes, np.isin(np.arange(len(xy)), linked))
    weakest = [Place("Made up", xy[n, 0], xy[n, 1], sizes[n]) for n in weakest_nodes(xy, errors)]
    return AccuracyFigures(links=links, errors=errors, to_measure=weakest)


def seconds_in_chromium(path: Path) -> tuple[float, float]:
    """Until the map is drawn, and until it is drawn anew after zooming in."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page()
        page.set_default_timeout(120_000)
        started = time.monotonic()
        page.goto(path.resolve().as_uri())
        page.wait_for_selector("#map-status", state="hidden")
        opened = time.monotonic()
        page.press("canvas", "+")
        page.wait_for_selector("canvas[aria-busy=false]")
        return opened - started, time.monotonic() - opened


def main() -> None:
    content = made_up_content(PARCELS_PER_SIDE)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(sys.argv[1]) if sys.argv[1:] else Path(folder) / "report.html"
        started = time.monotonic()
        size = path.write_bytes(render(content).encode())
        written = time.monotonic() - started
        opening, zooming = seconds_in_chromium(path)
    print(f"{len(content.map.xy):,} nodes, {len(content.map.parcels):,} parcels")
    print(f"{size / 1e6:.1f} MB of the {ALLOWED_BYTES / 1e6:.0f} MB allowed")
    print(f"written in {written:.1f} s, opened in {opening:.1f} s, zoomed in {zooming:.1f} s")


if __name__ == "__main__":
    main()
