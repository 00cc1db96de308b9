"""Code that runs inside QGIS. The project file carries it, and nothing here imports it."""
