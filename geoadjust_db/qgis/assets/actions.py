# The actions of a GeoAdjust project. They use the layer's connection, and so the user's own role.
# This must run in Python 3.9, and with Qt 5 and 6.

import html
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from qgis.core import Qgis, QgsProject, QgsProviderRegistry
from qgis.PyQt import QtWidgets as widgets
from qgis.PyQt.QtCore import Qt
from qgis.utils import OverrideCursor, iface


class Refusal(Exception):
    pass


class Click(NamedTuple):
    title: str
    layer: Any
    key: str
    row_id: Any

    def ids(self) -> str:
        """As an array in SQL: the selection if the click was on it, or else that row alone."""
        selected = [feature[self.key] for feature in self.layer.selectedFeatures()]
        chosen = selected if self.row_id in selected else [self.row_id]
        return f"ARRAY{[int(one) for one in chosen]}::bigint[]"

    def query(self, statement: str) -> Any:
        postgres = QgsProviderRegistry.instance().providerMetadata("postgres")
        try:
            with OverrideCursor(Qt.CursorShape.WaitCursor):
                return postgres.createConnection(self.layer.source(), {}).executeSql(statement)
        except Exception as error:  # its class differs between the releases of QGIS
            raise Refusal(plain_message(str(error))) from None

    def require(self, function: str, role: str) -> None:
        """Before the user fills in a form."""
        query = f"SELECT has_function_privilege('geoadjust.{function}'::regproc, 'EXECUTE')"
        if not self.query(query)[0][0]:
            raise Refusal(f"Your database role may not do this. It needs the role {role}.")

    def say(self, message: str, level: Any = Qgis.MessageLevel.Success) -> None:
        seconds = 10 if level == Qgis.MessageLevel.Success else 0
        iface.messageBar().pushMessage(self.title, html.escape(message), level, seconds)

    def ask(self, about: str, inputs: dict[str, Any]) -> bool:
        dialog = widgets.QDialog(iface.mainWindow(), windowTitle=self.title, minimumWidth=520)
        layout = widgets.QFormLayout(dialog)
        layout.addRow(widgets.QLabel(about, textFormat=Qt.TextFormat.PlainText, wordWrap=True))
        for name, widget in inputs.items():
            layout.addRow(name, widget)
        kinds = widgets.QDialogButtonBox.StandardButton
        buttons = widgets.QDialogButtonBox(kinds.Ok | kinds.Cancel)
        buttons.accepted.connect(dialog.accept)
        buttons.rejected.connect(dialog.reject)
        layout.addRow(buttons)
        confirmed = bool(dialog.exec())
        for widget in inputs.values():
            widget.setParent(None)  # or it would go with the dialog, before it is read
        return confirmed

    def show_table(self, heads: list[str], rows: Any) -> None:
        dialog = widgets.QDialog(iface.mainWindow(), windowTitle=self.title)
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        table = widgets.QTableWidget(len(rows), len(heads))
        table.setHorizontalHeaderLabels(heads)
        table.verticalHeader().hide()
        table.setEditTriggers(widgets.QAbstractItemView.EditTrigger.NoEditTriggers)
        for rank, row in enumerate(rows):
            for column, cell in enumerate(row):
                table.setItem(rank, column, widgets.QTableWidgetItem(str(cell or "")))
        table.resizeColumnsToContents()
        widgets.QVBoxLayout(dialog).addWidget(table)
        dialog.resize(min(table.horizontalHeader().length() + 50, 1400), 260)
        dialog.show()


def text(value: str) -> str:
    """Text in SQL, whatever it holds and however the server reads backslashes."""
    return f"nullif(convert_from(decode('{value.strip().encode().hex()}', 'hex'), 'UTF8'), '')"


def plain_message(error: str) -> str:
    """The database's message and hint, without the statement and the calls that led to it."""
    parts = re.split(r"(?m)(?:^|\[)[A-Z]+ ?: +", error.rstrip("] \n"))[1:]
    return " ".join(part.strip() for part in parts if "PL/pgSQL" not in part) or error


def perform(action: Callable[[Click], None], title: str, layer_id: str, key: str, row: Any) -> None:
    click = Click(title, QgsProject.instance().mapLayer(layer_id), key, row)
    try:
        action(click)
    except Refusal as refusal:
        click.say(str(refusal), Qgis.MessageLevel.Critical)


def refresh() -> None:
    """The database's notice does this too, but QGIS cannot listen if the password was typed."""
    for layer in QgsProject.instance().mapLayers().values():
        if layer.isRefreshOnNotifyEnabled():
            layer.dataChanged.emit()
            layer.triggerRepaint()


def require_saved() -> None:
    for layer in QgsProject.instance().mapLayers().values():
        if layer.id().startswith("geoadjust_") and layer.isModified():
            raise Refusal(f"Save your edits of the layer {layer.name()} first.")


def request_run(click: Click, parcels: Any = None) -> None:
    click.require("request_run", "geoadjust_editor")
    require_saved()
    reason, goal = widgets.QLineEdit(), widgets.QComboBox()
    goal.addItem("The newest links or control points, and all measurements", "NULL")
    goal.addItem("Measurements and conditions only", """settings => '{"epochs": "keep"}'""")
    goal.addItem(
        "Measured coordinates, with the whole map fitted to them",
        """settings => '{"preset": "homogenise", "epochs": "keep"}'""",
    )
    for (epoch,) in click.query(
        "SELECT DISTINCT epoch FROM geoadjust_qgis.control_points ORDER BY 1"
    ):
        goal.addItem(f"The control points of epoch {epoch}", text(epoch))
    inputs = {"Follow": goal, "Reason": reason}
    margin = widgets.QSpinBox(minimum=1, maximum=5000, value=50, suffix=" m")
    if parcels:
        inputs["Surroundings"] = margin
    about = "A run makes a draft. The map changes only when that is published."
    if parcels:
        about += " Each survey that has a point in the surroundings moves as a whole."
    if not click.ask(about, inputs):
        return
    area = "NULL"
    if parcels:
        # NULL would mean the whole map, so a parcel that has gone gives an area that is refused.
        area = f"""(SELECT coalesce(ST_Buffer(ST_Collect(geom), {margin.value()}), 'POLYGON EMPTY')
            FROM geoadjust.current_parcels WHERE id = ANY ({parcels}))"""
    ((run_id, no_worker),) = click.query(f"""
        SELECT geoadjust.request_run({goal.currentData()},
            area => {area}, reason => {text(reason.text())}), geoadjust._no_worker_warning()""")
    show_newest(click)
    if no_worker:
        click.say(f"Run {run_id} is requested. {no_worker}", Qgis.MessageLevel.Warning)
    else:
        click.say(f"Run {run_id} is requested. Its draft shows as soon as it is ready.")


def request_run_around(click: Click) -> None:
    request_run(click, click.ids())


def publish(click: Click) -> None:
    click.require("publish_run", "geoadjust_publisher")
    require_saved()
    if click.row_id is None:
        raise Refusal("No run's draft is shown.")
    ((state, asked_for, out_of_date, blockers, unreviewed),) = click.query(f"""
        SELECT state, reason, out_of_date, array_to_string(blockers, ' '),
            (SELECT count(*) FROM geoadjust.run_findings WHERE run_id = r.id AND NOT reviewed)
        FROM geoadjust.runs r WHERE id = {click.row_id}""")
    if state != "solved":
        raise Refusal(f"Run {click.row_id} cannot be published: it is {state}.")
    if out_of_date:
        raise Refusal(f"Run {click.row_id} is out of date: {out_of_date}. Request it again.")
    reason, override = widgets.QLineEdit(asked_for or ""), widgets.QCheckBox("Publish all the same")
    about = f"The draft of run {click.row_id} becomes the map. Findings not reviewed: {unreviewed}."
    inputs = {"Reason": reason}
    if blockers:
        about, inputs["Override"] = f"{about}\n\nIt is blocked. {blockers}", override
    if not click.ask(about, inputs):
        return
    if not reason.text().strip():
        raise Refusal("Give a reason. It is kept in the history.")
    arguments = f"{click.row_id}, {text(reason.text())}, {override.isChecked()}"
    ((version_id,),) = click.query(f"SELECT geoadjust.publish_run({arguments})")
    refresh()
    click.say(f"Run {click.row_id} is published as version {version_id}.")


def show(click: Click, run_id: Any, version_id: Any) -> None:
    click.query(f"UPDATE geoadjust_qgis.shown SET run_id = {run_id}, version_id = {version_id}")
    refresh()


def show_newest(click: Click) -> None:
    show(click, "NULL", "NULL")


def show_run(click: Click) -> None:
    show(click, click.row_id, "NULL")


def show_version(click: Click) -> None:
    show(click, "NULL", click.row_id)


def choose(click: Click) -> None:
    choices = widgets.QComboBox()
    choices.addItem("Always the newest draft", ["NULL", "NULL"])
    for words, *ids in click.query("""
        (SELECT concat_ws(': ', 'Draft of run ' || id, left(reason, 60)), id::text, 'NULL'
         FROM geoadjust.runs WHERE state = 'solved' ORDER BY runs.id DESC)
        UNION ALL (SELECT concat_ws(': ', format('Version %s, %s of %s', id, kind, made_at::date),
            left(reason, 60)), 'NULL', id::text
         FROM geoadjust.versions ORDER BY versions.id DESC)"""):
        choices.addItem(words, ids)
    if click.ask("Your choice is kept for your database login.", {"Show": choices}):
        show(click, *choices.currentData())


def change(click: Click, statement: str, needs: str, done: str) -> None:
    """`needs` is a function that only those may call who may do this."""
    click.require(needs, "geoadjust_editor")
    ((count,),) = click.query(statement)
    click.layer.reload()
    refresh()
    click.say(f"{done}: {count}")


def accept_matches(click: Click) -> None:
    change(click, f"SELECT geoadjust.accept_matches({click.ids()})", "accept_matches", "Accepted")


def reject_matches(click: Click) -> None:
    change(click, f"SELECT geoadjust.reject_matches({click.ids()})", "reject_matches", "Rejected")


def accept_proposals(click: Click) -> None:
    statement = f"SELECT geoadjust.accept_conditions({click.ids()})"
    change(click, statement, "accept_conditions", "Accepted")


def reject_proposals(click: Click) -> None:
    statement = f"""WITH gone AS (
        DELETE FROM geoadjust.condition WHERE NOT accepted AND id = ANY ({click.ids()}) RETURNING id
    ) SELECT count(*) FROM gone"""
    change(click, statement, "accept_conditions", "Proposals removed")


def show_history(click: Click, heads: list[str], columns: str, rows_of: str) -> None:
    rows = click.query(f"""
        SELECT version_id::text, to_char(made_at, 'YYYY-MM-DD HH24:MI'), kind,
            {columns}, made_by, reason
        FROM {rows_of} = {click.row_id} ORDER BY own.version_id""")
    click.show_table(["Version", "When", "What", *heads, "Who", "Why"], rows)


def point_history(click: Click) -> None:
    metres = ("east", "north", "shift", "position_error")
    show_history(
        click,
        ["Number", "Survey", "East", "North", "Moved by (m)", "Position error (m)"],
        ", ".join(["number, survey", *(f"round({one}::numeric, 3)::text" for one in metres)]),
        "geoadjust.node_history own WHERE node_id",
    )


def parcel_history(click: Click) -> None:
    numbers = """(SELECT string_agg(DISTINCT coalesce(number, parcel_id::text), ', ')
        FROM geoadjust.parcel_history WHERE parcel_id = ANY (own.{}))"""
    show_history(
        click,
        ["Number", "Change", "Area (m²)", "Change of area (m²)", "Made from", "Went into"],
        "number, change, round(area::numeric, 2)::text, round(area_change::numeric, 2)::text, "
        f"{numbers.format('parents')}, {numbers.format('children')}",
        "geoadjust.parcel_history own WHERE parcel_id",
    )
