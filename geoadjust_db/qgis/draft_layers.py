"""The draft or version that is shown."""

from dataclasses import replace

from geoadjust_db.qgis.actions import Action
from geoadjust_db.qgis.forms import Field, hidden
from geoadjust_db.qgis.layer import SHOWN, Group, Layer
from geoadjust_db.qgis.map_layers import POINT_HISTORY, by_position_error
from geoadjust_db.qgis.style import (
    CLEAR,
    Label,
    Rule,
    along,
    arrow,
    at_end,
    classes,
    fill,
    line,
    marker,
)

_OF_THE_RUN = "run_id = (SELECT shown.run_id FROM geoadjust_qgis.shown)"
_RED, _BLUE, _GREEN, _ORANGE = "#d7191c", "#0050c8", "#1a9850", "#e67800"
_PUBLISH = Action("Publish this draft", "publish")

# The usual shift is drawn 4 to 10 mm long at any scale, and never shorter than it is.
_MAGNIFICATION = """with_variable('wanted', max(1, @map_scale / 100 / coalesce("usual_shift", 1)),
    with_variable('power', 10 ^ floor(log10(@wanted)),
    @power * CASE WHEN @wanted >= 5 * @power THEN 5 WHEN @wanted >= 2 * @power THEN 2 ELSE 1 END))
"""
_ARROW = along(
    f"""with_variable('times', {_MAGNIFICATION}, make_line(
        translate($geometry, -"shift_east", -"shift_north"),
        translate($geometry, (@times - 1) * "shift_east", (@times - 1) * "shift_north")))""",
    arrow("#6a1b9a", 0.3, 1.8),
)
_EVERY_ARROW_UP_TO = 1250
_ARROW_NOTE = f"""CASE WHEN "usual_shift" > 0 THEN 'Arrows are ' || with_variable('times',
    {_MAGNIFICATION}, if(@times = 1, '', to_int(@times) || ' times ')) || 'as long as the shifts'
    || if(@map_scale > {_EVERY_ARROW_UP_TO}, ', at a sample of the nodes.', '.') END"""

CAPTION = Layer(
    SHOWN,
    "What is shown",
    ("geoadjust_qgis", "shown"),
    "Polygon",
    about="The draft or version that the project shows. Its actions choose, request and publish.",
    labels=[
        Label(
            f"""concat("title", '\\n' || nullif("figures", ''), '\\n' || {_ARROW_NOTE})""",
            None,
            "top left",
            size=10,
            priority=10,
            at="make_point(x_min(@map_extent), y_max(@map_extent))",
        ),
        Label(
            '"warnings"',
            None,
            "bottom left",
            _RED,
            size=10,
            priority=10,
            at="make_point(x_min(@map_extent), y_min(@map_extent))",
        ),
    ],
    fields=[
        Field("run_id", "Run", editable=True),
        Field("version_id", "Version", editable=True),
        Field("title", "Shown"),
        Field("figures", "Figures"),
        Field("warnings", "Warnings"),
        *hidden("id", "usual_shift"),
    ],
    actions=[
        Action("Choose a draft or a version", "choose"),
        Action("Request a run for the whole map", "request_run"),
        replace(_PUBLISH, key="run_id"),
    ],
    called='"title"',
    identifiable=False,
)

_FINDINGS = Layer(
    "findings",
    "Findings",
    ("geoadjust", "run_findings"),
    "Point",
    about="Places that a person should look at. Tick each off in its form.",
    rules=[
        Rule("To review", marker(CLEAR, 5, outline=_RED, width=0.7), 'NOT "reviewed"'),
        Rule("Reviewed", marker(CLEAR, 4, outline=_GREEN, width=0.4), '"reviewed"'),
    ],
    labels=[
        Label(
            """if("reviewed", "remark", concat("detail", '\\n' || "remark"))""",
            1001,
            colour=_RED,
            priority=9,
        )
    ],
    fields=[
        Field("kind", "Kind"),
        Field("detail", "What was found", options={"IsMultiline": True}),
        Field("size", "Size"),
        Field("reviewed", "Reviewed", True, "CheckBox"),
        Field("remark", "Remark", True, options={"IsMultiline": True}),
        Field("reviewed_by", "Last changed by"),
        Field("reviewed_at", "Last changed at"),
        *hidden("id", "run_id", "node_id"),
    ],
    called='"detail"',
    where=_OF_THE_RUN,
    expanded=True,
)

_LINK_RESIDUALS = Layer(
    "link_residuals",
    "Link residuals",
    ("geoadjust", "run_links"),
    "LineString",
    about="The links of the run, and by how much each end is missed.",
    rules=[
        Rule(label, at_end(marker(colour, size, "diamond")), where)
        for label, colour, size, where in [
            ("Reached", _GREEN, 2.4, "ELSE"),
            ("Missed", _RED, 3.6, '"missed"'),
            ("Does not fit the other links", _ORANGE, 3.6, '"suspect" AND NOT "missed"'),
            ("Left out", "#b0b0b0", 2.4, '"excluded"'),
        ]
    ],
    labels=[Label("""'off by ' || round(1000 * "residual") || ' mm'""", 1001, "on line")],
    fields=[
        Field("link", "Link"),
        Field("residual", "Missed by (m)"),
        Field("held_by", "Held by"),
        Field("leave_one_out_error", "From where the other links put it (m)"),
        *hidden("id", "run_id"),
    ],
    called='"link"',
    where=_OF_THE_RUN,
)

_MEASUREMENT_RESIDUALS = Layer(
    "measurement_residuals",
    "Measurement residuals",
    ("geoadjust", "run_measurements"),
    "Point",
    about="The measurements of the run. A residual is the adjusted value minus the measured one.",
    rules=[
        Rule("Fits", marker(_GREEN, 2, "square"), "ELSE"),
        Rule("Suspect", marker(_RED, 3, "square"), '"suspect"'),
    ],
    labels=[Label("""'residual ' || round("residual", 3)""", 1001)],
    fields=hidden("id", "run_id"),
    called='coalesce("name", "measurement_id")',
    where=_OF_THE_RUN,
    scales=(0, 25001),
    visible=False,
)

_SHIFT_FIELDS = [
    Field("number", "Point number"),
    Field("shift", "Shift (m)"),
    Field("shift_east", "Shift to the east (m)"),
    Field("shift_north", "Shift to the north (m)"),
    *hidden("usual_shift"),
]

_SHIFTS = Layer(
    "shifts",
    "Shifts",
    ("geoadjust_qgis", "shifts"),
    "Point",
    about="An arrow from the old place of each node. The caption gives the magnification.",
    rules=[Rule("", _ARROW, '"shift" > 0.0005')],
    fields=[
        *_SHIFT_FIELDS,
        Field("id", "Node"),
        Field("old_east", "Old east"),
        Field("old_north", "Old north"),
        Field("east", "New east"),
        Field("north", "New north"),
        Field("position_error", "Position error (m)"),
    ],
    actions=[POINT_HISTORY],
    called="""round("shift", 3) || ' m'""",
    scales=(0, _EVERY_ARROW_UP_TO),
)

# The squares of sql/qgis/changes.sql. Each size is used while it is 10 to 20 mm on the screen.
_SAMPLED_SHIFTS = replace(
    _SHIFTS,
    name="sampled_shifts",
    title="Shifts, at a sample of the nodes",
    view=("geoadjust_qgis", "sampled_shifts"),
    rules=[
        Rule("", _ARROW, f'"spacing" = {side} AND "shift" > 0.0005', (50 * side, 100 * side - 1))
        for side in (25 << level for level in range(14))
    ],
    fields=[*_SHIFT_FIELDS, *hidden("id", "box", "spacing")],
    actions=(),
    box="box",
    scales=None,
    legend_entries=1,
    identifiable=False,
)

_POSITION_ERRORS = replace(
    _SHIFTS,
    name="position_errors",
    title="Position errors",
    about="How far each node of the draft is likely to be from its true place.",
    rules=by_position_error(2),
    labels=[Label("""'± ' || round("position_error", 2) || ' m'""", 501)],
    scales=(0, 25001),
    visible=False,
)

MARKS = Group(
    "Draft",
    [
        _FINDINGS,
        _LINK_RESIDUALS,
        _MEASUREMENT_RESIDUALS,
        _SHIFTS,
        _SAMPLED_SHIFTS,
        _POSITION_ERRORS,
    ],
)

_NEW_BOUNDARIES = Layer(
    "new_boundaries",
    "New boundaries",
    ("geoadjust_qgis", "new_boundaries"),
    "MultiLineString",
    rules=[Rule("", line(_BLUE, 0.25))],
    fields=hidden("box"),
    called='"number"',
    box="box",
    scales=(0, 2501),
    identifiable=False,
)

BOUNDARIES = Group(
    "Draft: boundaries",
    [
        _NEW_BOUNDARIES,
        replace(
            _NEW_BOUNDARIES,
            name="old_boundaries",
            title="Old boundaries",
            view=("geoadjust_qgis", "old_boundaries"),
            rules=[Rule("", line(_ORANGE, 0.25))],
        ),
    ],
)

_AREA_COLOURS = ("#e6c48a", "#f1dfb8", "#faf3e0", CLEAR, "#e6f4f1", "#c3e6df", "#9bd3ca")
AREAS = Layer(
    "area_changes",
    "Draft: change of area",
    ("geoadjust_qgis", "area_changes"),
    "MultiPolygon",
    rules=[
        *classes("area_change", (-10, -2, -0.5, 0.5, 2, 10), list(map(fill, _AREA_COLOURS)), "m²"),
        Rule("New parcel", fill("#e6d5f0"), '"old_area" IS NULL'),
    ],
    labels=[
        Label(
            """if("area_change" > 0, '+', '') || nullif(round("area_change", 2), 0) || ' m²'""",
            1001,
            "inside",
            "#00695c",
            priority=6,
        )
    ],
    fields=[
        Field("layer", "Layer"),
        Field("number", "Parcel"),
        Field("legal", "Area is legally fixed"),
        Field("old_area", "Old area (m²)"),
        Field("area", "New area (m²)"),
        Field("area_change", "Change (m²)"),
        *hidden("id", "box"),
    ],
    called='"number"',
    box="box",
    scales=(0, 25001),
    expanded=True,
)

HISTORY = Group(
    "Runs and versions",
    [
        Layer(
            "runs",
            "Runs",
            ("geoadjust", "runs"),
            None,
            fields=hidden("area"),
            actions=[Action("Show this draft", "show_run"), _PUBLISH],
            called="""concat('Run ', "id", ', ', "state", ': ' || "reason")""",
        ),
        Layer(
            "versions",
            "Versions",
            ("geoadjust", "versions"),
            None,
            actions=[Action("Show this version", "show_version")],
            called="""concat('Version ', "id", ', ', "kind", ': ' || "reason")""",
        ),
    ],
    expanded=False,
)
