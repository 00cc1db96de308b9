"""Runs in QGIS's own Python. Draws views of projects in turns, and prints the times as JSON."""

import json
import os
import sys
import time
from typing import Any

from qgis.core import (
    QgsApplication,
    QgsExpressionContext,
    QgsExpressionContextUtils,
    QgsMapRendererParallelJob,
    QgsMapSettings,
    QgsProject,
    QgsRectangle,
)
from qgis.PyQt.QtCore import QSize

WIDTH, HEIGHT, DOTS_PER_INCH = 1200, 870, 96


def window(project: Any, east: float, north: float, scale: float) -> Any:
    """With the layers that the project has switched on."""
    half_pixel = scale * 0.0254 / DOTS_PER_INCH / 2
    across, up = WIDTH * half_pixel, HEIGHT * half_pixel
    settings = QgsMapSettings()
    settings.setDestinationCrs(project.crs())
    settings.setOutputSize(QSize(WIDTH, HEIGHT))
    settings.setOutputDpi(DOTS_PER_INCH)
    settings.setExtent(QgsRectangle(east - across, north - up, east + across, north + up))
    settings.setLayers(project.layerTreeRoot().checkedLayers())
    context = QgsExpressionContext()
    context.appendScope(QgsExpressionContextUtils.mapSettingsScope(settings))
    settings.setExpressionContext(context)
    return settings


def seconds_to_draw(settings: Any) -> float:
    started, job = time.perf_counter(), QgsMapRendererParallelJob(settings)
    job.start()
    job.waitForFinished()
    if job.errors() or not all(layer.isValid() for layer in settings.layers()):
        sys.exit("A layer could not be drawn.")
    return time.perf_counter() - started


def main(views: dict[str, dict[str, Any]], samples: int) -> None:
    application = QgsApplication([], True)
    application.initQgis()
    projects = {name: QgsProject() for name in views}
    for name, project in projects.items():
        project.read(views[name].pop("project"))
    windows = {name: window(projects[name], **views[name]) for name in views}
    # The first round opens the connections, and is left out.
    rounds = [[seconds_to_draw(one) for one in windows.values()] for _ in range(samples + 1)]
    print(json.dumps(dict(zip(windows, zip(*rounds[1:], strict=True), strict=True))), flush=True)
    os._exit(0)  # QGIS's listeners do not survive Python's own way out


if __name__ == "__main__":
    main(json.loads(sys.argv[1]), int(sys.argv[2]))
