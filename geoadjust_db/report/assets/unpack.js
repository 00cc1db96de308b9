"use strict";
// Reads what map_data.py packed. Positions are metres east and north of the data's origin.

async function unpack(base64) {
  const text = atob(base64);
  const zipped = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) zipped[i] = text.charCodeAt(i);
  const stream = new Response(zipped).body.pipeThrough(new DecompressionStream("gzip"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());

  let at = bytes.indexOf(10) + 1;
  const header = JSON.parse(new TextDecoder().decode(bytes.subarray(0, at)));
  const columns = {};
  for (const [name, count] of Object.entries(header.columns)) {
    const column = (columns[name] = new Int32Array(count));
    for (let i = 0, p = at; i < count; i++, p++) {
      const zigzag =
        bytes[p] | (bytes[p + count] << 8) | (bytes[p + 2 * count] << 16) | (bytes[p + 3 * count] << 24);
      column[i] = (zigzag >>> 1) ^ -(zigzag & 1);
    }
    at += 4 * count;
  }

  const { steps, origin } = header;
  const scaled = (column, step) => new Float64Array(column).map((value) => value * step);
  const positions = (deltas) => scaled(runningSums(deltas).subarray(1), steps.xy);
  const placed = (point) => ({ ...point, east: point.east - origin[0], north: point.north - origin[1] });
  return {
    origin,
    extent: header.extent,
    control: header.control.map(placed),
    links: header.links.map(placed),
    errors: {
      east: positions(columns.dotEast),
      north: positions(columns.dotNorth),
      sizes: scaled(columns.errors, steps.error),
    },
    arrows: {
      east: positions(columns.arrowEast),
      north: positions(columns.arrowNorth),
      shiftEast: scaled(columns.shiftEast, steps.shift),
      shiftNorth: scaled(columns.shiftNorth, steps.shift),
    },
    parcels: {
      east: positions(columns.vertexEast),
      north: positions(columns.vertexNorth),
      firstVertex: runningSums(columns.ringSizes),
      firstRing: runningSums(columns.ringCounts),
      numbers: header.numbers,
      areas: scaled(columns.areas, steps.area),
      changes: scaled(columns.changes, steps.change),
      legal: columns.legal,
    },
  };
}

// One longer than its input, and starting with 0.
function runningSums(values) {
  const sums = new Int32Array(values.length + 1);
  for (let i = 0; i < values.length; i++) sums[i + 1] = sums[i] + values[i];
  return sums;
}
