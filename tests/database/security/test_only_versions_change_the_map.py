"""Whatever a role may call or write, the map and its history change only with a new version.

A function that is not volatile and has only its caller's rights can do no more than the caller can.
Every other function that a role may call needs an entry here, and so does each table it may write.
"""

import psycopg
import pytest
from psycopg.rows import namedtuple_row

from geoadjust_db.store.connection import ROLES

# Each is aimed at the map, or at run 1 and its tile 1, which are published. Run 2 is a draft,
# and edit 1 is queued.
EDIT = "_begin_edit()"
NODES = f"{EDIT}; INSERT INTO staged_removal VALUES ('node', 1); SELECT _write_edited_nodes()"
FINISHED = f"{EDIT}, _write_edited_nodes(), _finish_edit('edit', NULL, '{{}}', '{{}}')"
LAYER = "_save_layer('parcels', 'point', '[]')"
MATCHING = "_begin_matching('gnss', 10, '{}')"
PAIR = """'[{"node_id": 1, "other_node_id": 1, "old_east": 0, "old_north": 0, "east": 0, "north": 1,
    "sigma": 0.02, "sure": true, "score": 1, "reason": ""}]'"""
CALLS = {
    "_add_conditions": ["_add_conditions('{}')"],
    "_add_epochs": ["_add_epochs('{2026}')"],
    "_add_matches": [f"_add_matches({MATCHING}, {PAIR})"],
    "_add_measurements": ["_add_measurements('{}')"],
    "_add_tiles": ["_add_tiles(1, '{}', '{}')", "_add_tiles(1, '{0,0,1,1}', '{0,0,1,1}')"],
    "_attach_table": ["_attach_table('node', 'id', NULL, NULL, '{}')"],
    "_auto_publish": ["_auto_publish(1)", "_auto_publish(2)"],
    "_begin_edit": [EDIT],
    "_begin_matching": [MATCHING],
    "_begin_run": ["_begin_run(1)"],
    "_claim_drawing": ["_claim_drawing(1, '{[1,99)}', '{[1,99)}')"],
    "_claim_riding": ["_claim_riding(1, '{}', '{0,0,1,1}')"],
    "_claim_rounding": ["_claim_rounding(1, '{}')"],
    "_claim_tile": ["_claim_tile(1, 0)"],
    "_copy_transformation_use": ["_copy_transformation_use(1, 2)"],
    "_decide_matches": ["_decide_matches('{1}', 'accepted')"],
    "_end_edit": ["_end_edit(1, NULL)"],
    "_end_matching": [f"_add_matches(id, {PAIR}), _end_matching(id, true) FROM {MATCHING} id"],
    "_fail_run": ["_fail_run(1, 'no')"],
    "_finish_edit": [FINISHED, f"{EDIT}, _finish_edit('edit', NULL, '{{}}', '{{}}')"],
    "_forget_table": ["_forget_table(1)"],
    "_hold_job": ["_hold_job(1)"],
    "_hold_map": ["_hold_map()"],
    "_load_entries": ["_load_entries('measurement', '[]', 0.01)"],
    "_note_assessment": ["_note_assessment(1, '[]', '[]')"],
    "_note_conditions": ["_note_conditions(1, '[]')"],
    "_note_links": ["_note_links(1, '[]')"],
    "_note_row_change": [],  # a trigger's
    "_note_rows": [f"{EDIT}, _stage_rows(NULL), _note_rows('{{}}', '{{}}', '{{}}', '{{}}')"],
    "_note_shift_fields": ["""_note_shift_fields(1, '{0}', '{x}', '{"tiles": 0}')"""],
    "_queue_edit": ["_queue_edit('removal', '{}', NULL)"],
    "_queue_rows": ["_queue_rows('match', 'current_faces', '{}', NULL)"],
    "_record_sheet_fit": [f"{EDIT}, _record_sheet_fit('{{}}', '[]')"],
    "_record_transformation": ["_record_transformation('c', 'p', NULL, NULL, NULL, '{}', '{}')"],
    "_recover_jobs": ["_recover_jobs()"],
    "_register_table": ["_register_table('node', 'id', NULL, NULL, '{}')"],
    "_review_finding": ["_review_finding(1, true, 'seen')"],
    "_save_layer": [LAYER, f"{EDIT}, {LAYER}", f"{FINISHED}, {LAYER}"],
    "_stage_rows": [f"{EDIT}, _stage_rows(NULL)"],
    "_stitch_run": ["_stitch_run(1)"],
    "_surveys_named": ["_surveys_named('{0-0}', '{elsewhere}')"],
    "_table_violations": ["_table_violations()"],
    "_take_edit": ["_take_edit(1)"],
    "_tile_drawn": ["_tile_drawn(1, '{}')"],
    "_tile_ridden": ["_tile_ridden(1)"],
    "_tile_solved": ["_tile_solved(1, '{0,0,1,1}', '{}', '{}')"],
    "_use_transformation": ["_use_transformation(1, '{}')"],
    "_why_tables_are_stale": ["_why_tables_are_stale(2)"],
    "_write_edited_nodes": [NODES, NODES.replace(EDIT, FINISHED)],
    "accept_conditions": ["accept_conditions()"],
    "accept_matches": ["accept_matches()"],
    "add_condition": ["add_condition('fixed', '{1}')"],
    "add_measurement": ["add_measurement('distance', '{1, 2}', 0.01, 30)"],
    "assign_surveys": ["assign_surveys('{0-1}', '{2026}')"],
    "attach_table": ["attach_table('node')"],
    "cancel_run": ["cancel_run(1)", "cancel_run(2), prune_drafts()"],
    "complete_epoch": ["complete_epoch('1982')"],
    "copy_epoch": ["copy_epoch('1982', '2026')"],
    "detach_table": ["detach_table('node')"],
    "load_control": ["load_control('{T0}', '{1982}', '{1}', '{1}')"],
    "load_links": ["load_links('links', '{0}', '{0}', '{1}', '{1}')"],
    "propose_right_angles": ["propose_right_angles()"],
    "propose_shapes": ["propose_shapes(noise => 0.1)"],
    "prune_drafts": ["prune_drafts()"],
    "publish_run": ["publish_run(1)", "publish_run(2)"],
    "reject_matches": ["reject_matches('{1}')"],
    "request_import": ["request_import('current_faces')"],
    "request_match": ["request_match('current_faces')"],
    "request_removal": ["request_removal('{1}')"],
    "request_run": ["request_run('1969')"],
    "request_sync": ["request_sync()"],
    "retry_run": ["retry_run(1)", "retry_run(2)"],
    "revert_to": ["revert_to(1)"],
    "set_control": ["set_control('T0', '2026', 1, 1)"],
    "undo_version": ["undo_version(2)", "undo_version(2, dry_run => true)"],
}
AUDITED = {"epoch", "control_point", "control_coordinate", "survey", "measurement", "condition"}
AUDITED |= {"run_rule"}
OF_DRAFTS = {"position_history", "edge", "drawing", "run_straight", "run_face", "run_finding"}
OF_DRAFTS |= {"run_legal_parcel"}

# The map, the history that versions have made, and the state that keeps a run's rows from pruning.
THE_MAP = [
    *("node", "_current_edges", "_current_drawings", "_current_faces", "face", "feature"),
    *("layer", "version"),
    *("retired_edge", "retired_face", "retired_feature", "layer_history", "survey_history"),
    *("graphic_epoch", "sheet_fit", "pass_point"),
    "(SELECT h.* FROM position_history h WHERE change_id < 0 OR change_id IN (TABLE published))",
    "(SELECT id, state, summary FROM run WHERE id IN (TABLE published))",
    "(SELECT id FROM tile WHERE run_id IN (TABLE published))",
]
DIGEST = "WITH published AS (SELECT run_id FROM version) SELECT " + ", ".join(
    f"(SELECT sum(hashtextextended(t::text, 0)) FROM {rows} t)" for rows in THE_MAP
)
GRANTED = """
    SELECT proname, role FROM pg_proc p, unnest(%s::text[]) role
    WHERE pronamespace = 'geoadjust'::regnamespace AND (provolatile = 'v' OR prosecdef)
        AND has_function_privilege(role, p.oid, 'EXECUTE')"""


def test_each_function_that_can_write_is_tried(empty):
    assert {name for name, _ in empty.sql(GRANTED, ROLES)} == CALLS.keys()


def test_no_call_changes_the_map_outside_a_version(village):
    village.db.run("1982", publish=True)
    village.sql("SELECT geoadjust.request_run('1982')")
    village.db.work(until_idle=True)
    village.sql("SELECT geoadjust.request_removal('{1}')")
    changed, versioned = [], set()
    with village.connect(options="-c search_path=geoadjust,public") as connection:
        before = connection.execute(DIGEST).fetchone()
        for name, role in village.sql(GRANTED, ROLES):
            for call in CALLS.get(name, []):
                try:
                    connection.execute(f"SET LOCAL ROLE {role}")
                    if role == "geoadjust_worker":
                        connection.execute("SELECT _take_edit(1)")
                    connection.execute(f"SELECT {call}; SET CONSTRAINTS ALL IMMEDIATE")
                except (psycopg.errors.RaiseException, psycopg.errors.InsufficientPrivilege):
                    pass
                else:
                    if connection.execute("SELECT current_version() > 2").fetchone()[0]:
                        versioned.add(name)
                    elif connection.execute(DIGEST).fetchone() != before:
                        changed.append((role, call))
                connection.rollback()
    assert changed == []
    assert versioned == {"_finish_edit", "publish_run", "revert_to", "undo_version"}


def test_roles_write_only_audited_tables_and_drafts(empty):
    query = """
        SELECT relname AS name, ARRAY(SELECT tgname FROM pg_trigger WHERE tgrelid = c.oid) triggers,
            bool_or(has_any_column_privilege(role, c.oid, 'UPDATE')
                OR has_table_privilege(role, c.oid, 'DELETE, TRUNCATE, TRIGGER')) AS beyond_insert
        FROM pg_class c, unnest(%s::text[]) role
        WHERE relnamespace = 'geoadjust'::regnamespace AND relkind IN ('r', 'v') AND (
            has_any_column_privilege(role, c.oid, 'INSERT, UPDATE')
            OR has_table_privilege(role, c.oid, 'DELETE, TRUNCATE, TRIGGER'))
        GROUP BY c.oid"""
    with empty.connect(row_factory=namedtuple_row) as connection:
        tables = {row.name: row for row in connection.execute(query, [ROLES])}
    views = {"control_points", "links", "matches", "run_findings"}
    assert tables.keys() == AUDITED | OF_DRAFTS | views | {"tile_seam"}
    assert all("audit" in tables[name].triggers for name in AUDITED)
    for name in OF_DRAFTS:
        assert "guard_draft" in tables[name].triggers and not tables[name].beyond_insert


def test_not_even_the_owner_changes_a_layer_by_hand(village):
    with pytest.raises(psycopg.Error, match="layer cannot be written directly"):
        village.sql("UPDATE geoadjust.layer SET role = 'point'")
