"""The QGIS project, written as XML with no QGIS and no database.

`map_layers`, `draft_layers` and `input_layers` say what it shows. `style`, `layer` and `project`
put that into the format of QGIS 3.22, which later releases read too.
"""
