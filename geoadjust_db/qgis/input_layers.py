"""What editors draw and decide, for the next run to follow."""

from collections.abc import Callable

from geoadjust_db.observation_kinds import MEASUREMENT_KINDS
from geoadjust_db.qgis.actions import Action
from geoadjust_db.qgis.forms import Field, choice, hidden
from geoadjust_db.qgis.layer import Group, Layer
from geoadjust_db.qgis.style import CLEAR, Label, Rule, Symbol, arrow, at_end, line, marker

_PINK, _GREEN, _ORANGE, _GREY = "#e6007e", "#1a9850", "#e67800", "#909090"
_NAME = Field("name", "Name", editable=True)
_STATE = Field("state", "State")
_DEVIATION = Field("deviation", "The map is off by")


def _by_state(states: list[tuple[str, str, str]], draw: Callable[[str], Symbol]) -> list[Rule]:
    """Each state comes with its words and its colour."""
    return [Rule(words, draw(colour), f"\"state\" = '{state}'") for state, words, colour in states]


_LINKS = Layer(
    "links",
    "Links",
    ("geoadjust", "links"),
    "LineString",
    about="Draw a line from a boundary point to where it belongs, or type its new coordinates.",
    rules=[
        Rule("Waits for a run", arrow(_PINK, 0.4, 2.2), "\"state\" = 'waiting'"),
        Rule("Of an older table, and not used", line(_GREY, 0.3), "\"state\" = 'superseded'"),
        Rule("", at_end(marker(_PINK, 2)), "\"state\" = 'waiting'"),
    ],
    fields=[
        Field("link", "Link"),
        Field("old_east", "Old east (empty: as drawn)", editable=True),
        Field("old_north", "Old north (empty: as drawn)", editable=True),
        Field("new_east", "New east (empty: as drawn)", editable=True),
        Field("new_north", "New north (empty: as drawn)", editable=True),
        Field("sigma", "σ in m (empty: exact)", editable=True),
        Field("length", "Length (m)"),
        _STATE,
        *hidden("id", "link_table", "version_id"),
    ],
    called='"link"',
    where="version_id IS NULL",
    legend_entries=2,
)

_CONTROL_POINTS = Layer(
    "control_points",
    "Control points",
    ("geoadjust_qgis", "control_points"),
    "Point",
    about="One row for each point and epoch.",
    rules=[Rule("", marker("#ffffff", 2.8, "triangle", width=0.3))],
    labels=[Label('"point"', 2501, "above")],
    fields=[
        Field("point", "Point", editable=True, required=True),
        Field("epoch", "Epoch", editable=True, required=True),
        Field("east", "East (empty: as drawn)", editable=True),
        Field("north", "North (empty: as drawn)", editable=True),
        *hidden("id"),
    ],
    called="""concat("point", ' in ', "epoch")""",
    scales=(0, 100001),
)

_MEASUREMENT_STATES = [
    ("waiting", "Waits for a run", _PINK),
    ("used", "Used", _GREY),
    ("orphaned", "Has lost a node", _ORANGE),
]

_MEASURED_POINTS = Layer(
    "measured_points",
    "Measured coordinates",
    ("geoadjust_qgis", "measured_points"),
    "Point",
    about="Click on a boundary point, and type its measured coordinates.",
    rules=_by_state(_MEASUREMENT_STATES, lambda colour: marker(CLEAR, 2.8, "square", colour, 0.35)),
    fields=[
        Field("kind", widget="Hidden", default="'coordinates'"),
        _NAME,
        Field("east", "Measured east", editable=True, required=True),
        Field("north", "Measured north", editable=True, required=True),
        Field("sigma", "σ for each axis (m)", editable=True, required=True),
        Field("epoch", "Epoch (empty: the map's)", editable=True),
        _STATE,
        _DEVIATION,
        *hidden("id"),
    ],
    called='coalesce("name", "id")',
    scales=(0, 10001),
)

_MEASURED_LINES = Layer(
    "measured_lines",
    "Distances, angles and offsets",
    ("geoadjust_qgis", "measured_lines"),
    "LineString",
    about="Click on each node of the measurement, in the order that its kind names.",
    rules=_by_state(_MEASUREMENT_STATES, lambda colour: line(colour, 0.5, "dash")),
    labels=[Label("""concat("kind", ' ', "value")""", 1001, "on line", _PINK)],
    fields=[
        choice(
            "kind",
            "Kind",
            {
                name: f"{name} in {kind.unit}: {', '.join(kind.nodes)}"
                for name, kind in MEASUREMENT_KINDS.items()
                if "value" in kind.columns
            },
            "if(num_points($geometry) = 3, 'angle', 'distance')",
        ),
        _NAME,
        Field("value", "Value", editable=True, required=True),
        Field("sigma", "σ, in the same unit", editable=True, required=True),
        _STATE,
        _DEVIATION,
        *hidden("id"),
    ],
    called="""concat("kind", ' ', "value")""",
    scales=(0, 10001),
)

_CONDITION_STATES = [
    ("active", "Active", _GREEN),
    ("proposed", "Proposed", _PINK),
    ("orphaned", "Has lost a node", _ORANGE),
]
_CONDITION_FIELDS = [
    _NAME,
    choice("state", "State", {"active": "active", "proposed": "proposed"}, "'active'"),
    _DEVIATION,
    *hidden("id", "box"),
]

_POINT_CONDITIONS = Layer(
    "point_conditions",
    "Fixed points and areas",
    ("geoadjust_qgis", "point_conditions"),
    "Point",
    about="Click on a boundary point to fix it, or inside a parcel to give it an area.",
    rules=_by_state(_CONDITION_STATES, lambda colour: marker(colour, 3, "star")),
    labels=[Label("""if("kind" = 'area', "value" || ' m²', "kind")""", 1001, colour=_GREEN)],
    fields=[
        choice("kind", "Kind", {"fixed": "fixed point", "area": "area of the parcel"}, "'fixed'"),
        Field("value", "Area (m²)", editable=True),
        *_CONDITION_FIELDS,
    ],
    called='"kind"',
    box="box",
    scales=(0, 10001),
)

_LINE_CONDITIONS = Layer(
    "line_conditions",
    "Right angles, straights and parallels",
    ("geoadjust_qgis", "line_conditions"),
    "MultiLineString",
    about="Click on the three nodes of a right angle, or on both ends of each line in turn.",
    rules=_by_state(_CONDITION_STATES, lambda colour: line("#70" + colour[1:], 1.1)),
    fields=[
        choice(
            "kind",
            "Kind",
            {
                "right_angle": "right angle: from, corner, to",
                "parallel": "parallel edges: both ends of each",
                "bundle": "straight boundary, or parallel ones with gaps: both ends of each",
            },
            "CASE WHEN num_points($geometry) = 3 THEN 'right_angle' "
            "WHEN num_points($geometry) = 4 THEN 'parallel' ELSE 'bundle' END",
        ),
        Field("gaps", "Gaps between parallel boundaries (m)", True, "List"),
        *_CONDITION_FIELDS,
    ],
    actions=[
        Action("Accept this proposal", "accept_proposals"),
        Action("Reject this proposal", "reject_proposals"),
    ],
    called='"kind"',
    box="box",
    scales=(0, 2501),
)

_MATCH_STATES = [
    ("proposed", "Proposed", "#0050c8"),
    ("doubtful", "Doubtful", _ORANGE),
    ("accepted", "Accepted", _GREEN),
    ("rejected", "Rejected", _GREY),
]

_MATCHES = Layer(
    "matches",
    "Matches",
    ("geoadjust", "matches"),
    "LineString",
    about="Each leads from a node or a boundary to its partner in an accurate layer.",
    rules=[
        *_by_state(_MATCH_STATES, lambda colour: at_end(marker(colour, 2))),
        *_by_state(_MATCH_STATES, lambda colour: line(colour, 0.5)),
    ],
    fields=[
        choice("state", "State", {state: state for state, _, _ in _MATCH_STATES}),
        Field("score", "Score"),
        Field("reason", "Why", options={"IsMultiline": True}),
        Field("kind", "Pairs a"),
        Field("layer", "Accurate layer"),
        Field("number", "Its point"),
        Field("distance", "Distance (m)"),
        Field("sigma", "σ (m)"),
        *hidden("id", "node_id", "node_ids", "measurement_id", "matching_id"),
    ],
    actions=[
        Action("Accept this match", "accept_matches"),
        Action("Reject this match", "reject_matches"),
    ],
    called="""concat("state", ': ', "reason")""",
    scales=(0, 10001),
    legend_entries=len(_MATCH_STATES),
)

_UNMATCHED_POINTS = Layer(
    "unmatched_points",
    "Points with no partner",
    ("geoadjust", "unmatched_points"),
    "Point",
    rules=[Rule("", marker(_ORANGE, 2.2, "cross2", _ORANGE, 0.35))],
    called='"reason"',
    scales=(0, 10001),
    snapped_to=True,
)

GROUP = Group(
    "For the next run",
    [
        _LINKS,
        _CONTROL_POINTS,
        _MEASURED_POINTS,
        _MEASURED_LINES,
        _POINT_CONDITIONS,
        _LINE_CONDITIONS,
        _MATCHES,
        _UNMATCHED_POINTS,
    ],
)
