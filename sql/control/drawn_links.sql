-- Links one by one, as lines that can be drawn and edited.

CREATE OR REPLACE FUNCTION _as_link(places float8[])
RETURNS run_link LANGUAGE plpgsql STABLE SET search_path FROM CURRENT AS $$
DECLARE
    typed run_link;  -- its column has the type and the SRID that QGIS looks for
BEGIN
    typed.geom := ST_SetSRID(
        ST_MakeLine(ST_MakePoint(places[1], places[2]), ST_MakePoint(places[3], places[4])), _srid());
    RETURN typed;
END $$;

CREATE OR REPLACE VIEW links AS
SELECT point_id AS id, (_as_link(places)).geom, p.name AS link, t.name AS link_table,
    CASE WHEN version_id IS NOT NULL THEN 'used' WHEN t.new_epoch_id = (SELECT _newest_epoch()) THEN 'waiting'
        ELSE 'superseded' END AS state,
    places[1] AS old_east, places[2] AS old_north, places[3] AS new_east, places[4] AS new_north, sigma,
    sqrt((places[3] - places[1]) ^ 2 + (places[4] - places[2]) ^ 2) AS length, version_id
FROM _links() JOIN link_table t ON t.id = table_id JOIN control_point p ON p.id = point_id;

COMMENT ON VIEW links IS
'Each link, as a line from the old place to the new. It can be edited until a published run has used it.';

-- A new link joins those that wait for a run, or else begins a table of its own.
CREATE OR REPLACE FUNCTION _name_new_link(OUT links link_table, OUT link text)
LANGUAGE plpgsql SET search_path FROM CURRENT AS $$
BEGIN
    links := _link_table_named(coalesce((
        SELECT name FROM link_table
        WHERE new_epoch_id = (SELECT max(id) FROM epoch) AND _frozen_by(new_epoch_id) IS NULL), 'drawn'));
    SELECT prefix || coalesce(max(substring(name FROM '-(\d{1,9})$')::integer), 0) + 1 INTO link
    FROM _drawn_prefix(links) prefix LEFT JOIN control_point ON starts_with(name, prefix) GROUP BY prefix;
END $$;

CREATE OR REPLACE FUNCTION _edit_links()
RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path FROM CURRENT AS $$
DECLARE
    own link_table;
    named record;
    drawn float8[];
    places float8[];
BEGIN
    PERFORM _hold_links();
    IF TG_OP = 'INSERT' THEN
        named := _name_new_link();
        own := named.links;
        NEW.link := named.link;
    ELSE
        SELECT * INTO own FROM link_table WHERE name = OLD.link_table;
        IF _frozen_by(own.new_epoch_id) IS NOT NULL THEN
            RAISE 'Link % cannot be changed or removed: version % has used it.', OLD.link, _frozen_by(own.new_epoch_id)
                USING HINT = 'To move the map further, add a new link from where it is now.';
        ELSIF TG_OP = 'DELETE' THEN
            DELETE FROM control_coordinate WHERE point_id = OLD.id AND epoch_id IN (own.old_epoch_id, own.new_epoch_id);
            RETURN OLD;
        END IF;
        PERFORM _require((NEW.link, NEW.link_table) = (OLD.link, OLD.link_table), 'A link keeps its name and its table.');
    END IF;

    PERFORM _require(NEW.geom IS NULL OR ST_NPoints(NEW.geom) = 2,
        'A link is a line of two points, from the old place to the new. This one has %s.', ST_NPoints(NEW.geom)::text);
    drawn := ARRAY(SELECT unnest(ARRAY[ST_X(geom), ST_Y(geom)]) FROM ST_DumpPoints(NEW.geom));
    -- A coordinate that was typed counts, and otherwise the line does.
    places := ARRAY(
        SELECT CASE WHEN typed IS DISTINCT FROM was THEN coalesce(typed, on_line) ELSE on_line END
        FROM unnest(ARRAY[NEW.old_east, NEW.old_north, NEW.new_east, NEW.new_north],
            ARRAY[OLD.old_east, OLD.old_north, OLD.new_east, OLD.new_north], drawn) axis(typed, was, on_line));
    PERFORM _require(bool_and(abs(place) < 1e8 IS true), 'A link needs a line, or all four coordinates in metres.')
    FROM unnest(places) place;
    PERFORM _check_link_sigmas(ARRAY[NEW.sigma], 1);

    PERFORM load_control(ARRAY[NEW.link, NEW.link],
        ARRAY(SELECT name FROM epoch WHERE id IN (own.old_epoch_id, own.new_epoch_id) ORDER BY id = own.new_epoch_id),
        ARRAY[places[1], places[3]], ARRAY[places[2], places[4]]);
    NEW.id := (SELECT id FROM control_point WHERE name = NEW.link);
    UPDATE control_coordinate SET sigma = nullif(NEW.sigma, 0)
    WHERE (point_id, epoch_id) = (NEW.id, own.new_epoch_id) AND sigma IS DISTINCT FROM nullif(NEW.sigma, 0);
    PERFORM _note_map_epochs(own);
    SELECT * INTO NEW FROM links WHERE id = NEW.id;
    RETURN NEW;
END $$;

CREATE OR REPLACE TRIGGER edit INSTEAD OF INSERT OR UPDATE OR DELETE ON links
FOR EACH ROW EXECUTE FUNCTION _edit_links();
