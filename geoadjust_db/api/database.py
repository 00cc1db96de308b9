"""One map, with the methods of every topic."""

from geoadjust_db import results
from geoadjust_db.api.attached import AttachedMethods
from geoadjust_db.api.control import ControlMethods
from geoadjust_db.api.features import FeatureMethods
from geoadjust_db.api.matching import MatchingMethods
from geoadjust_db.api.observations import ObservationMethods
from geoadjust_db.api.outputs import OutputMethods
from geoadjust_db.api.runs import RunMethods
from geoadjust_db.api.tool_methods import ToolMethods
from geoadjust_db.progress import Progress, silent
from geoadjust_db.store import connection as connections
from geoadjust_db.store import status
from geoadjust_db.store.connection import Address


def connect(url: str | None = None, *, progress: Progress = silent) -> "Database":
    """The map at this URL, else at GEOADJUST_DATABASE_URL, else on the private server."""
    return Database(Address.of(url), progress)


class Database(
    FeatureMethods,
    AttachedMethods,
    ControlMethods,
    RunMethods,
    OutputMethods,
    ObservationMethods,
    MatchingMethods,
    ToolMethods,
):
    """One map. Get it from `connect`; it holds no connection between calls, so none is closed.

    A method that raises `GeoAdjustError` has left the map as it was.
    """

    def init(self, *, srid: int | None = None) -> results.Status:
        """Create the schema or upgrade it. Without `srid`, the first import sets the CRS."""
        from geoadjust_db.store.install import install

        if srid is not None:
            from geoadjust_db.formats.crs.map_crs import check_srid

            check_srid(srid)
        self._progress("Setting up the database", 0, 0)
        with connections.connect(self._address) as connection:
            install(connection, srid)
        return self.status()

    def status(self) -> results.Status:
        with self._connection() as connection:
            return status.status(connection, self._address.describe())

    def verify(self) -> list[results.Violation]:
        """Check the graph, that the history reproduces it, and that attached tables agree."""
        self._progress("Verifying", 0, 0)
        with self._connection() as connection:
            return status.violations(connection)
