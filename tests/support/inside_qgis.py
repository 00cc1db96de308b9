"""Runs in the QGIS desktop, and does there what a person would. See support/qgis.py."""

import faulthandler
import json
import os
import sys
import time
import traceback

from qgis import core
from qgis.PyQt import QtWidgets as widgets
from qgis.PyQt.QtCore import QEvent, QEventLoop, QPointF, Qt, QTimer, QVariant
from qgis.PyQt.QtGui import QMouseEvent, QTextDocument
from qgis.utils import iface

project, canvas = core.QgsProject.instance(), iface.mapCanvas()
complaints = []


def layer(title):
    (found,) = project.mapLayersByName(title)
    return found


def plain(value):
    return None if isinstance(value, QVariant) else value


def pause(seconds):
    loop = QEventLoop()
    QTimer.singleShot(int(1000 * seconds), loop.quit)
    loop.exec()


def open_project(path):
    """Whether each layer is valid, by its title."""
    canvas.setRenderFlag(False)
    assert project.read(path)
    return {one.name(): one.isValid() for one in project.mapLayers().values()}


def close_project():
    project.clear()


def rows(title, box=None):
    request = core.QgsFeatureRequest()
    if box:
        request.setFilterRect(core.QgsRectangle(*box))
    names = layer(title).fields().names()
    return [
        {name: plain(row[name]) for name in names} | {"wkt": row.geometry().asWkt()}
        for row in layer(title).getFeatures(request)
    ]


def source(title):
    return layer(title).source()


def is_editable(title):
    can = layer(title).startEditing()
    layer(title).rollBack()
    return can


def tick(*titles):
    for title in titles:
        project.layerTreeRoot().findLayer(layer(title)).setItemVisibilityChecked(True)


def look_at(east, north, scale):
    canvas.setCenter(core.QgsPointXY(east, north))
    canvas.zoomScale(scale)


def drawn():
    """The titles of the layers that put anything on the map, and all the labels."""
    seen, labels = [], []
    pause(0.05)
    complaints.clear()
    for one in canvas.layers():
        settings = core.QgsMapSettings(canvas.mapSettings())
        settings.setLayers([one])
        context = core.QgsExpressionContext()
        context.appendScope(core.QgsExpressionContextUtils.mapSettingsScope(settings))
        settings.setExpressionContext(context)
        job = core.QgsMapRendererSequentialJob(settings)
        job.start()
        job.waitForFinished()
        complaints.extend(error.message for error in job.errors())
        picture = job.renderedImage()
        blank = picture.copy()
        blank.fill(settings.backgroundColor())
        if picture != blank:
            seen.append(one.name())
        results = job.takeLabelingResults()
        labels += [label.labelText for label in results.allLabels()] if results else []
    pause(0.05)
    assert not complaints, complaints  # a query that fails only leaves a line in the log
    return {"layers": seen, "labels": labels}


def fill_in(dialog, values):
    """The widgets are found by the words beside them, and a choice by its first words."""
    for words, value in values.items():
        (label,) = [
            one for one in dialog.findChildren(widgets.QLabel) if one.text().startswith(words)
        ]
        widget = label.buddy()
        kinds = (widgets.QComboBox, widgets.QCheckBox, widgets.QSpinBox)
        kinds += (widgets.QLineEdit, widgets.QPlainTextEdit, widgets.QTextEdit)
        widget = widget if isinstance(widget, kinds) else widget.findChild(kinds)
        assert widget.isEnabled()
        if isinstance(widget, widgets.QComboBox):
            widget.setCurrentIndex(widget.findText(value, Qt.MatchFlag.MatchStartsWith))
            assert widget.currentIndex() >= 0, value
        elif isinstance(widget, widgets.QCheckBox):
            widget.setChecked(value)
        elif isinstance(widget, widgets.QSpinBox):
            widget.setValue(value)
        elif isinstance(widget, widgets.QLineEdit):
            widget.setText(str(value))
        else:
            widget.setPlainText(value)


def answering(values, act):
    """Fills in and confirms the dialog that `act` opens. Returns its texts and table rows."""
    seen, failures = [], []

    def answer():
        for dialog in widgets.QApplication.topLevelWidgets():
            if not isinstance(dialog, widgets.QDialog) or not dialog.isVisible():
                continue
            try:
                seen.extend(label.text() for label in dialog.findChildren(widgets.QLabel))
                seen.extend(text.toPlainText() for text in dialog.findChildren(widgets.QTextEdit))
                for table in dialog.findChildren(widgets.QTableWidget):
                    columns = range(table.columnCount())
                    seen.extend(
                        {
                            table.horizontalHeaderItem(j).text(): table.item(i, j).text()
                            for j in columns
                        }
                        for i in range(table.rowCount())
                    )
                fill_in(dialog, values)
                for buttons in dialog.findChildren(widgets.QDialogButtonBox):
                    ok = buttons.button(widgets.QDialogButtonBox.StandardButton.Ok)
                    if ok and ok.isVisible():
                        assert ok.isEnabled(), "The form refuses these values."
                        ok.click()
            except Exception as error:
                failures.append(error)
            dialog.close()

    timer = QTimer(interval=30, timeout=answer)
    timer.start()
    act()
    answer()
    timer.stop()
    if failures:
        raise AssertionError([str(text)[-900:] for text in seen]) from failures[0]
    return seen


def saved(title):
    """What QGIS shows if saving fails."""
    errors = [] if layer(title).commitChanges() else layer(title).commitErrors()
    layer(title).rollBack()
    return "\n".join(errors)


def click(east, north, button=Qt.MouseButton.LeftButton):
    pixel = canvas.getCoordinateTransform().transform(east, north).toQPointF()
    for kind in (
        QEvent.Type.MouseMove,
        QEvent.Type.MouseButtonPress,
        QEvent.Type.MouseButtonRelease,
    ):
        pressed = Qt.MouseButton.NoButton if kind == QEvent.Type.MouseMove else button
        event = QMouseEvent(kind, QPointF(pixel), pressed, pressed, Qt.KeyboardModifier.NoModifier)
        widgets.QApplication.sendEvent(canvas.viewport(), event)


def draw(title, clicks, values=None):
    """With the mouse, and so with snapping. Returns the errors of saving."""
    iface.setActiveLayer(layer(title))
    assert layer(title).startEditing()
    iface.actionAddFeature().trigger()
    canvas.snappingUtils().snapToMap(core.QgsPointXY(*clicks[0]))  # waits for its index

    def with_the_mouse():
        for place in clicks:
            click(*place)
        if layer(title).geometryType() != core.QgsWkbTypes.GeometryType.PointGeometry:
            click(*clicks[-1], Qt.MouseButton.RightButton)

    answering(values or {}, with_the_mouse)
    assert layer(title).isModified(), messages()
    return saved(title)


def only_row(title, where):
    (row,) = layer(title).getFeatures(where)
    return row


def edit(title, where, values):
    """In the row's form."""
    assert layer(title).startEditing()
    answering(values, lambda: iface.openFeatureForm(layer(title), only_row(title, where)))
    return saved(title)


def delete(title, where):
    assert layer(title).startEditing()
    layer(title).deleteFeature(only_row(title, where).id())
    return saved(title)


def select(title, where):
    layer(title).selectByExpression(where)


def messages():
    items = [item.text() for item in iface.messageBar().items()]
    iface.messageBar().clearWidgets()
    document = QTextDocument()
    return [document.setHtml(text) or document.toPlainText() for text in items]


def act(title, name, where="true", values=None):
    actions = layer(title).actions()
    (action,) = [one for one in actions.actions("Feature") if one.name() == name]
    row = only_row(title, where)
    messages()
    dialog = answering(values or {}, lambda: actions.doActionFeature(action.id(), row))
    assert not any("Traceback" in text for text in dialog), dialog[-1][-1500:]
    return {"dialog": dialog, "messages": messages()}


def is_told_of(title, statement):
    """Whether the layer hears that another client has changed the database."""
    heard = []
    layer(title).dataChanged.connect(lambda: heard.append(True))
    postgres = core.QgsProviderRegistry.instance().providerMetadata("postgres")
    postgres.createConnection(layer(title).source(), {}).executeSql(statement)
    deadline = time.monotonic() + 30
    while not heard and time.monotonic() < deadline:
        pause(0.05)
    return bool(heard)


def save_project(path):
    assert project.write(path)


def note(message, tag, level):
    if level in (core.Qgis.MessageLevel.Warning, core.Qgis.MessageLevel.Critical):
        complaints.append(f"{tag}: {message}")


def serve():
    iface.mainWindow().resize(1500, 1000)
    iface.mainWindow().findChild(widgets.QDockWidget, "Browser").hide()
    core.QgsApplication.messageLog().messageReceived.connect(note)
    with os.fdopen(int(os.environ["ANSWERS"]), "w") as answers, open(0) as requests:
        for line in requests:
            name, arguments, named = json.loads(line)
            # So that a dialog which nobody answers cannot make a test hang.
            faulthandler.dump_traceback_later(180, exit=True, file=sys.__stderr__)
            try:
                answer = {"result": globals()[name](*arguments, **named)}
            except Exception:
                answer = {"error": traceback.format_exc()}
            faulthandler.cancel_dump_traceback_later()
            print(json.dumps(answer, default=str), file=answers, flush=True)
    os._exit(0)


QTimer.singleShot(0, serve)
