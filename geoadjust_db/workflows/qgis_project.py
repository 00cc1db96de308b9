"""Write the QGIS project of a database."""

import re
from dataclasses import replace
from pathlib import Path

from geoadjust_db.errors import listing
from geoadjust_db.formats.destination import check_suffix, new_file
from geoadjust_db.qgis.elements import is_storable
from geoadjust_db.qgis.project import project_xml, zipped
from geoadjust_db.results import QgisProject
from geoadjust_db.store import qgis
from geoadjust_db.store.connection import Address, Connection, snapshot

_USE_A_SERVICE = "put that into a service, and write the project with service=NAME."


def write_project(
    connection: Connection, address: Address, path: Path, overwrite: bool
) -> QgisProject:
    check_suffix(path, "a QGIS project", ".qgz", ".qgs")
    with new_file(path, overwrite) as temporary_path:
        with snapshot(connection):
            content = qgis.content(connection, address)
        kept = [view for view in content.layers if is_storable(view.view_name)]
        xml = project_xml(replace(content, layers=kept))
        temporary_path.write_bytes(zipped(xml) if path.suffix.lower() == ".qgz" else xml)
    notes = [
        f"Layer {view.layer!r} is left out: its name has a control character."
        for view in content.layers
        if view not in kept
    ]
    if options := qgis.options_left_out(address):
        notes.append(
            f"A project has no place for the connection's {listing(options)}. "
            f"If QGIS cannot connect without, {_USE_A_SERVICE}"
        )
    if re.search(r"[\s\\]", host := content.connection.get("host", "")):
        notes.append(f"QGIS cannot connect through a folder named {host!r}, so {_USE_A_SERVICE}")
    return QgisProject(str(path), list(dict.fromkeys(view.layer for view in kept)), notes)
