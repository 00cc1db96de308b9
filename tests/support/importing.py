"""Ways into the map that take any of the import's options."""

from dataclasses import replace

from geoadjust_db.formats.vector.reading import read_layers
from geoadjust_db.progress import silent
from geoadjust_db.store.connection import Address, connect
from geoadjust_db.workflows.importing.options import ImportOptions
from geoadjust_db.workflows.importing.workflow import import_layers


def bring(site, path, stated=None, **options):
    """`stated` is what the source says of its layer."""
    layers = [replace(layer, **stated or {}) for layer in read_layers(path)[0]]
    with connect(Address.of(site.url)) as connection:
        chosen = ImportOptions(**options)
        done = import_layers(connection, layers, [], chosen, silent)
    assert site.db.verify() == []
    return done
