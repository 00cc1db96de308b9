"""The QGIS project's file, and the views behind it. tests/end_to_end opens it in QGIS."""
