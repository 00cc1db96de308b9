"""The jobs of a standing worker: those of runs, and edits that were requested in SQL."""

from geoadjust_db.progress import silent
from geoadjust_db.store.connection import Connection, audited
from geoadjust_db.store.graph import user_tables
from geoadjust_db.store.matching.pairs import hold_map
from geoadjust_db.worker.jobs import Task
from geoadjust_db.worker.run_life import RUN_TASKS
from geoadjust_db.workflows.attached.syncing import sync
from geoadjust_db.workflows.datum import to_map
from geoadjust_db.workflows.importing.options import ImportOptions, layer_choices
from geoadjust_db.workflows.importing.sources import layer_of
from geoadjust_db.workflows.importing.workflow import import_layers, remove_features
from geoadjust_db.workflows.matching.reference import reference_of
from geoadjust_db.workflows.matching.workflow import match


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
        elif request.kind == "match":
            _match(connection, request_id, request)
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


def _match(connection: Connection, request_id: int, request: user_tables.EditRequest) -> None:
    asked, layer = (
        request.arguments,
        layer_of(user_tables.requested_rows(connection, request_id, request)),
    )
    sigma, reach = asked["sigma"] and float(asked["sigma"]), float(asked["max_distance"])
    # The audit log names the worker's login, and `edits` the person behind this request.
    with audited(connection, ": ".join(filter(None, [f"Edit {request_id}", request.reason]))):
        hold_map(connection, sigma, reach)
        layers, notes = to_map(connection, [layer], crs=None, pipeline=None, grid=None)
        reference = reference_of(layer.name, layers, sigma, notes)
        match(connection, reference, reach, asked["accept"], silent)


ALL_TASKS = {**RUN_TASKS, "edit": Task("Edit", carry_out_edit, user_tables.end_request)}
