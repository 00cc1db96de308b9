"""The jobs of a standing worker: those of runs, and edits that were requested in SQL."""

from geoadjust_db.progress import silent
from geoadjust_db.store.connection import Connection
from geoadjust_db.store.graph import user_tables
from geoadjust_db.worker.jobs import Task
from geoadjust_db.worker.run_life import RUN_TASKS
from geoadjust_db.workflows.attached.syncing import sync
from geoadjust_db.workflows.importing.options import ImportOptions, layer_choices
from geoadjust_db.workflows.importing.sources import layer_of
from geoadjust_db.workflows.importing.workflow import import_layers, remove_features


def carry_out_edit(connection: Connection, request_id: int) -> None:
    with connection.transaction():
        request = user_tables.take_request(connection, request_id)
        if request is None:
            return
        asked = request.arguments
        if request.kind == "removal":
            remove_features(connection, [], asked["ids"], None, request.reason, silent)
        elif request.kind == "sync":
            attachment_id = asked.get("attachment_id")
            sync(
                connection, request.reason, asked["join_moved"], silent, attachment_id=attachment_id
            )
        else:
            layer = layer_of(user_tables.requested_rows(connection, request_id, request))
            error = asked.get("position_error")  # release 0.1.0 queued no such key
            options = ImportOptions(
                tolerance=float(asked["tolerance"]),
                replace=asked["replace"],
                join_moved=asked["join_moved"],
                district=asked["district"],
                reason=request.reason,
                position_error=None if error is None else float(error),
                **layer_choices(layer.name, asked),
            )
            import_layers(connection, [layer], [], options, silent)
        user_tables.end_request(connection, request_id, None)


ALL_TASKS = {**RUN_TASKS, "edit": Task("Edit", carry_out_edit, user_tables.end_request)}
