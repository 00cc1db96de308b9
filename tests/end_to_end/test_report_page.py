"""The page in Chromium, on a planted result: three square parcels in a row, 100 m each."""

import re
import shutil
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from geoadjust_db.arrays import distinct, pair_keys, pairs_of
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

MARKUP = "</script><script>document.title='ran'</script><img src=x><!--\"'&amp;"
ORIGIN = np.array([-75_000.0, 222_000.0])
NOON = datetime(2024, 1, 31, 12, tzinfo=UTC)
PUBLISHED = {"version_id": 3, "published_by": "anna", "published_at": NOON}

expect.set_options(timeout=30_000)  # only keeps a failure from hanging


def planted(text="1969", **run_fields):
    """The run moves the second inner boundary 5 cm east. Point by point bends one line."""
    xy = ORIGIN + [(east, north) for north in (0, 100) for east in (0, 100, 200, 300)]
    rings = np.array([[k, k + 1, k + 5, k + 4, k] for k in range(3)])
    parcels = Outlines(rings.ravel(), np.full(3, 5), np.arange(3), np.ones(3, bool))
    shift, baseline = np.zeros((2, 8, 2))
    shift[[2, 6], 0] = 0.05
    baseline[0, 1] = 0.04
    draft = DraftMap(
        xy=xy,
        shift=shift,
        drafted=np.ones(8, bool),
        edges=pairs_of(distinct(pair_keys(np.c_[rings[:, :-1].ravel(), rings[:, 1:].ravel()]))),
        straights=np.array([[0, 1, 2], [1, 2, 3], [4, 5, 6], [5, 6, 7]]),
        straightened=np.zeros(4, bool),
        kept=np.ones(4, bool),
        faces=parcels,
        face_categories=np.array([0, 1, 1]),
        parcels=parcels,
        parcel_numbers=np.array([text, "12/2", None], object),
        legal=np.array([False, True, False]),
    )
    control = [ControlPoint(text, text, *(ORIGIN + np.array([250, 75])), 1, 0, 0.9, True, False)]
    findings = [
        Findings("tied", 40, [Place("Tied here", *(ORIGIN + np.array([120, 20])))]),
        Findings("large_shift", 1, [Place(text, *(ORIGIN + np.array([30, 20])))]),
    ]
    settings = Settings(control_power=2).model_dump(mode="json")
    run = RunRecord(7, text, 31256, 2, text, NOON, settings, [], reason=text)
    return Content(replace(run, **run_fields), draft, control, findings, baseline)


def linked(text="gnss"):
    """Links start at the two western corners. The errors grow by 0.1 m per parcel to the east."""
    content = planted(link_table=text)
    xy = content.map.xy
    links = [
        Link(f"{text}/1", *xy[4], 0.3, 0.4, 0.25, 0.6, missed=True, held_by="a straight"),
        Link(f"{text}/2", *xy[0], 0.1, 0, 0.002, None, sigma=0.02),
    ]
    accuracy = AccuracyFigures(
        links=links,
        cross_validated_error=0.123,
        advice=text,
        trend="similarity",
        accurate_nodes=12,
        errors=PositionErrors(np.tile([0, 0.12, 0.22, 0.32], 2), np.arange(8) % 4 == 0),
        to_measure=[Place(f"Point {text}", *xy[3], 0.32)],
    )
    return replace(content, control=[], accuracy=accuracy)


@pytest.fixture(scope="module")
def browser():
    assert shutil.which("chromium"), "Install Chromium, as `scripts/setup dev` does."
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture(scope="module")
def html():
    return render(planted())


@pytest.fixture
def show(browser, tmp_path, monkeypatch):
    """Opens a page from a file. It must ask for nothing else, and report no error."""
    # They are slow, and the module's `html` has them.
    monkeypatch.setattr("geoadjust_db.report.page.histograms", lambda _: [])
    path = tmp_path / "report.html"
    page = browser.new_page(viewport={"width": 1280, "height": 900}, has_touch=True, offline=True)
    requests, errors = set(), []
    page.on("request", lambda request: requests.add(request.url))
    page.on("pageerror", lambda error: errors.append(error.message))
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))

    def opened(html):
        path.write_bytes(html.encode())
        page.goto(path.as_uri())
        expect(page.locator("#map-status")).to_be_hidden()
        return page

    yield opened
    page.close()
    assert (requests, errors) == ({path.as_uri()}, [])


def pixel(page, east, north):
    """Where a place is while the whole map shows: its 300 m fill 92 % of the width."""
    page.locator("canvas").scroll_into_view_if_needed()
    box = page.locator("canvas").bounding_box()
    scale = 0.92 * box["width"] / 301
    middle_x, middle_y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    return middle_x + (east - 150) * scale, middle_y - (north - 50) * scale


def tip_at(page, x, y):
    page.mouse.move(x + 1, y)
    page.mouse.move(x, y)
    return page.inner_text("#tip") if page.is_visible("#tip") else None


def colour_at(page, x, y):
    read = """(canvas, [x, y]) => {
        const box = canvas.getBoundingClientRect(), density = canvas.width / box.width;
        const at = [(x - box.x) * density, (y - box.y) * density];
        return [...canvas.getContext("2d").getImageData(...at, 1, 1).data].slice(0, 3);
    }"""
    return "rgb({}, {}, {})".format(*page.locator("canvas").evaluate(read, [x, y]))


def cells(page, table, row):
    """The figures of a row, with a star on the one that is marked as better."""
    found = page.locator("#comparison table", has_text=table).locator("tr", has_text=row)
    return [
        cell.inner_text() + "*" * ("better" in cell.get_attribute("class"))
        for cell in found.locator("td").all()
    ]


def test_each_figure_goes_to_the_method_that_earned_it(show, html):
    page = show(html)
    verdict = page.locator("section").first.inner_text()
    assert re.search("may be published.*41 places to look at", verdict, re.DOTALL)
    assert cells(page, "Straights", "Offset kept") == ["4 (100.0 %)*", "2 (50.0 %)"]
    assert cells(page, "Straights", "Largest bow") == ["0.0 mm*", "26.7 mm"]  # 4 cm × 2/3
    assert cells(page, "Straights", "Largest offset") == ["0.0 mm*", "20.0 mm"]
    assert cells(page, "Category 0", "Mean area") == ["0.000 m²*", "2.000 m²"]
    assert cells(page, "Category 1", "Mean area") == ["5.000 m²", "0.000 m²*"]
    assert cells(page, "Grenzkataster", "Largest area") == ["5.000 m²", "0.000 m²*"]
    assert cells(page, "Topology", "Broken") == ["0", "0"]
    assert cells(page, "Shifts", "mean") == ["50.0 mm", "40.0 mm"]
    assert "this run has 6, and point by point 4" in page.inner_text("#comparison")
    assert page.locator("#settings .changed > :not(.quiet)").all_inner_texts() == [
        "control_power",
        "2 default: 1",
    ]
    areas = page.locator("figure", has_text="change of area").get_by_role("img").first
    assert "≤ 0.01 m²: 1 against 2" in areas.get_attribute("aria-label")


def test_users_text_stays_text(show):
    page = show(render(planted(MARKUP, **PUBLISHED, blockers=[MARKUP], override_reason=MARKUP)))
    assert page.title().startswith(f"Run 7 to epoch {MARKUP}")
    for place in ("h1", "#reason", "#verdict li", "#verdict q", "#facts", "#epochs", ".detail"):
        assert MARKUP in page.locator(place).first.inner_text()
    assert tip_at(page, *pixel(page, 50, 80)).startswith(f"Parcel {MARKUP}\n")
    assert tip_at(page, *pixel(page, 250, 75)) == (
        f"Control point {MARKUP}\n"
        f"From {MARKUP}: 1000 mm east, 0 mm north, 900 mm off its neighbours, suspect"
    )
    assert (page.locator("script").count(), page.locator("img").count()) == (2, 0)


def test_parcels_have_the_legends_colours_and_tell_their_numbers(show, html):
    page = show(html)
    ramp = page.locator("#ramp span").evaluate_all("all => all.map(one => one.style.color)")
    assert page.locator("#ramp small").all_inner_texts()[:2] == ["−10", "−1"]
    colours = [colour_at(page, *pixel(page, east, 35)) for east in (70, 170, 270)]
    assert colours == [ramp[4], ramp[7], ramp[1]]
    grown = "Parcel 12/2\nArea 10,000 m², change +5.000 m²\nGrenzkataster"
    assert tip_at(page, *pixel(page, 199, 50)) == grown
    shrunk = "Parcel without a number\nArea 10,000 m², change −5.000 m²"
    assert tip_at(page, *pixel(page, 201, 50)) == shrunk
    assert tip_at(page, *pixel(page, 150, 105)) is None

    page.get_by_label("1969", exact=True).uncheck()
    assert tip_at(page, *pixel(page, 250, 75)) == shrunk


def test_an_arrow_points_the_way_of_the_shift_and_is_magnified(show, html):
    page = show(html)
    # At 2.6 pixels to the metre, 5 cm are drawn 200 times as long: 10 m.
    marked = """() => {
        const pen = CanvasRenderingContext2D.prototype, {fillText, lineTo} = pen;
        window.texts = []; window.ends = [];
        pen.fillText = function (...all) { texts.push(all[0]); fillText.apply(this, all); };
        pen.lineTo = function (...all) { ends.push(all); lineTo.apply(this, all); };
    }"""
    page.evaluate(marked)
    page.click("#zoom-all")
    expect(page.locator("canvas")).to_have_attribute("aria-busy", "false")
    assert {"20 m", "10 cm shift, drawn 200 ×"} <= set(page.evaluate("texts"))
    tip = np.array(pixel(page, 210, 100))
    box = page.locator("canvas").bounding_box()
    assert np.abs(np.add(page.evaluate("ends"), [box["x"], box["y"]]) - tip).sum(1).min() < 1


def test_the_map_follows_mouse_keys_and_touch(show, html):
    page = show(html)

    def finds(number, east):
        """What now lies where this place was, before the whole map is shown again."""
        found = tip_at(page, *pixel(page, east, 50))
        page.press("canvas", "0")
        return found.startswith(f"Parcel {number}\n")

    def touch(*gestures):
        session = page.context.new_cdp_session(page)
        for kind, easts in zip(
            ("touchStart", "touchMove", "touchEnd"), [*gestures, []], strict=True
        ):
            places = [pixel(page, east, 50) for east in easts]
            points = [{"x": x, "y": y, "id": finger} for finger, (x, y) in enumerate(places)]
            session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})

    assert finds("1969", 80)
    page.mouse.move(*pixel(page, 150, 50))
    page.mouse.down()
    page.mouse.move(*pixel(page, 80, 50), steps=3)
    page.mouse.up()
    assert finds("12/2", 80)
    for key in ("ArrowRight", "+"):
        page.press("canvas", key)
        assert finds("12/2", 80)
    page.mouse.move(*pixel(page, 150, 50))
    page.mouse.wheel(0, -240)
    assert finds("12/2", 80)
    for start, end in ([[150], [80]], [[130, 170], [110, 190]]):
        touch(start, end)
        assert finds("12/2", 80)
    assert finds("1969", 80)
    page.touchscreen.tap(*pixel(page, 170, 50))
    expect(page.locator("#tip")).to_contain_text("Parcel 12/2")


def test_a_finding_can_be_chosen_on_the_map_and_in_the_list(show, html):
    page = show(html)
    assert "40, of which 1" in page.inner_text("#findings")
    x, y = pixel(page, 120, 20)
    page.mouse.click(x + 15, y - 15)
    assert page.inner_text("[aria-current] .detail") == "Tied here"

    page.click(".finding >> text=east -74970.00, north 222020.00")
    assert page.inner_text("#tip") == "Place 1\n1969"
    x, y = pixel(page, 150, 50)  # the middle of the canvas
    assert tip_at(page, x, y).startswith("Parcel 1969")
    assert tip_at(page, x + 15, y - 15) == "Place 1\n1969"


def test_print_has_the_map_the_findings_and_a_place_to_sign_but_no_buttons(show, html):
    page = show(html)
    pdf = page.pdf(prefer_css_page_size=True)
    assert b"/Subtype /Image" in pdf and 2 <= pdf.count(b"/Type /Page\n") <= 4
    page.emulate_media(media="print")
    shown = [page.is_visible(part) for part in ("#signature", ".finding >> nth=1", "#zoom-in")]
    assert shown == [True, True, False]


def test_over_its_budget_the_map_keeps_the_largest_changes_and_says_so(show):
    content = planted()
    noise = np.random.default_rng(1).bytes(3000).hex()
    numbers = np.array([noise, "12/2", "12/3"], object)
    content = replace(content, map=replace(content.map, parcel_numbers=numbers))
    page = show(render(content, map_bytes=4000))
    assert len(page.text_content("#map-data")) <= 4000
    assert "Of 3 parcels, only the 2 whose area changes most" in page.inner_text("#map-notes")
    assert tip_at(page, *pixel(page, 50, 80)) is None
    assert tip_at(page, *pixel(page, 150, 80)).startswith("Parcel 12/2")


def test_without_a_baseline_the_page_says_why_and_shows_the_run_alone(show):
    page = show(render(replace(planted(), point_by_point="Too few points.")))
    assert "cannot be computed here. Too few points." in page.inner_text("#comparison")
    assert cells(page, "Category 1", "Mean area") == ["5.000 m²"]


def test_a_map_of_lines_alone_gives_a_page(show):
    content, nothing = planted(), np.empty(0, np.int64)
    none = content.map.faces.take(nothing)
    lines = replace(content.map, faces=none, parcels=none, face_categories=nothing)
    lines = replace(lines, parcel_numbers=nothing, legal=nothing > 0)
    page = show(render(replace(content, map=lines, control=[], findings=[])))
    assert "No place to look at" in page.inner_text("#verdict")
    assert cells(page, "Shifts", "Nodes moved") == ["2", "1"]


def test_a_missed_link_is_told_first_and_its_row_leads_to_its_place(show):
    page = show(render(linked()))
    assert page.get_attribute("#verdict", "class") == "caution"
    assert page.inner_text("#cautions") == "It misses 1 of 2 links, by up to 0.250 m."
    assert re.search(
        "error: 0.123 m. When one link is left out.*Trend: similarity.*nodes that stay: 12"
        ".*median 0.170 m, largest 0.320 m",
        page.inner_text("#accuracy"),
        re.DOTALL,
    )
    assert [row.split("\t") for row in page.locator("#links tbody tr").all_inner_texts()] == [
        ["gnss/1", "exact", "0.250 m", "0.600 m", "Missed: held by a straight."],
        ["gnss/2", "0.020 m", "0.002 m", "–", ""],
    ]
    assert colour_at(page, *pixel(page, 0, 100)) == "rgb(194, 47, 47)"
    assert tip_at(page, *pixel(page, 0, 0)) == "Link gnss/2\nLength 0.100 m\nResidual 0.002 m"
    assert "Control points in" not in page.inner_text("#map")
    assert cells(page, "Category 1", "Mean area") == ["5.000 m²", "0.000 m²"]

    page.click("#links >> text=gnss/1")
    expect(page.locator("#tip")).to_be_in_viewport()
    assert page.inner_text("#tip") == (
        "Link gnss/1\nLength 0.500 m\nResidual 0.250 m\nLeave-one-out error 0.600 m\n"
        "Missed: held by a straight"
    )
    assert tip_at(page, *pixel(page, 150, 50)).startswith("Link gnss/1")  # the canvas's middle


def test_position_errors_have_the_legends_colours_on_screen_and_in_print(show):
    page = show(render(linked()))

    def legends():
        shown = [page.is_visible(ramp) for ramp in ("#error-ramp", "#ramp")]
        page.emulate_media(media="print")
        assert shown == [page.is_visible(ramp) for ramp in ("#error-ramp", "#ramp")]
        page.emulate_media(media="screen")
        return shown

    ramp = page.locator("#error-ramp span").evaluate_all("all => all.map(one => one.style.color)")
    bounds = page.locator("#error-ramp small").all_inner_texts()
    assert bounds == ["0.05", "0.1", "0.15", "0.2", "0.25", "0.3", ""]
    assert [colour_at(page, *pixel(page, east, 100)) for east in (100, 200, 300)] == ramp[2::2]
    assert tip_at(page, *pixel(page, 200, 100)) == "Position error 0.220 m"
    plain = colour_at(page, *pixel(page, 70, 35))
    assert colour_at(page, *pixel(page, 170, 35)) == plain and legends() == [True, False]

    page.get_by_label("Change of area").check()
    assert colour_at(page, *pixel(page, 170, 35)) != plain and legends() == [False, True]


def test_a_place_to_measure_leads_to_the_map_and_its_number_stays_text(show):
    page = show(render(linked(MARKUP)))
    for place in ("h1", "#advice", "#to-measure .detail", "#links button"):
        assert MARKUP in page.locator(place).first.inner_text()
    assert tip_at(page, *pixel(page, 0, 0)).startswith(f"Link {MARKUP}/2\n")
    page.click("#to-measure button")
    assert page.inner_text("#tip") == f"Measure next: M1\nPoint {MARKUP}: 0.320 m"
    assert tip_at(page, *pixel(page, 150, 50)) == "Position error 0.320 m"
    assert (page.locator("script").count(), page.locator("img").count()) == (2, 0)


def test_without_position_errors_the_page_says_why_and_offers_no_such_map(show, html):
    page = show(html)
    assert "none of these nodes has been linked or measured" in page.inner_text("#accuracy")
    assert page.locator("#show-errors, #error-ramp, #to-measure, #links").count() == 0


def test_over_their_budgets_the_worst_links_and_largest_errors_stay(show, monkeypatch):
    monkeypatch.setattr("geoadjust_db.report.page.LISTED_LINKS", 1)
    monkeypatch.setattr("geoadjust_db.report.map_data._CONTROL_BUDGET", 1)
    monkeypatch.setattr("geoadjust_db.report.map_data._DOT_BUDGET", 1)
    page = show(render(linked()))
    assert page.locator("#links button").all_inner_texts() == ["gnss/1"]
    assert "geoadjust.run_links has all" in page.inner_text("#links")
    assert re.search("Of 2 links, 1 .* Of 8 position errors, the 1 ", page.inner_text("#map-notes"))
    assert tip_at(page, *pixel(page, 300, 0)) == "Position error 0.320 m"
