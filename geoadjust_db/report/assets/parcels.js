// The parcels: their colours, drawing them, and finding the one at a place.

// From shrunk to grown, in hues that colour-blind readers tell apart.
const RAMP = ["#b8651b", "#dd9c55", "#f0cd9c", "#f9ead3", "#f4f4f2", "#dce9f2", "#b0cee3", "#74a7cc", "#3a7ab0"];
const CLASS_BOUNDS = [0.01, 0.1, 1, 10];
const DOT_PIXELS = 4; // a parcel smaller than this is drawn as its box
const OUTLINED_PARCELS = 30000; // more outlines than this would only turn the map grey

class Parcels {
  constructor(columns) {
    Object.assign(this, columns);
    this.count = this.numbers.length;
    this.boxes = new Float64Array(4 * this.count);
    this.byClass = RAMP.map(() => []);
    for (let parcel = 0; parcel < this.count; parcel++) {
      this.boxes.set(this.box(parcel), 4 * parcel);
      const change = this.changes[parcel];
      const steps = CLASS_BOUNDS.filter((bound) => Math.abs(change) >= bound).length;
      this.byClass[CLASS_BOUNDS.length + Math.sign(change) * steps].push(parcel);
    }
  }

  box(parcel) {
    const box = [Infinity, Infinity, -Infinity, -Infinity];
    const end = this.firstVertex[this.firstRing[parcel + 1]];
    for (let v = this.firstVertex[this.firstRing[parcel]]; v < end; v++) {
      box[0] = Math.min(box[0], this.east[v]);
      box[1] = Math.min(box[1], this.north[v]);
      box[2] = Math.max(box[2], this.east[v]);
      box[3] = Math.max(box[3], this.north[v]);
    }
    return box;
  }

  meets(parcel, west, south, east, north) {
    const b = this.boxes, i = 4 * parcel;
    return b[i] <= east && b[i + 1] <= north && b[i + 2] >= west && b[i + 3] >= south;
  }

  draw(pen, view, coloured) {
    const [west, north] = view.place(0, 0), [east, south] = view.place(view.width, view.height);
    const visible = this.byClass.map((all) => all.filter((p) => this.meets(p, west, south, east, north)));
    const count = visible.reduce((sum, some) => sum + some.length, 0);
    pen.strokeStyle = "#6d777f";
    pen.lineWidth = count > 1500 ? 0.25 : 0.6;
    // The greatest changes come last, so that they show where many parcels share a pixel.
    const weight = (shade) => Math.abs(shade - CLASS_BOUNDS.length);
    for (const shade of [...RAMP.keys()].sort((a, b) => weight(a) - weight(b))) {
      pen.fillStyle = RAMP[coloured ? shade : CLASS_BOUNDS.length];
      for (const parcel of visible[shade]) this.drawOne(pen, view, parcel, count <= OUTLINED_PARCELS);
    }
    if (count <= 300) this.drawNumbers(pen, view, visible.flat());
  }

  drawOne(pen, view, parcel, outlined) {
    const b = this.boxes, i = 4 * parcel;
    const width = (b[i + 2] - b[i]) * view.scale, height = (b[i + 3] - b[i + 1]) * view.scale;
    if (!outlined && width < DOT_PIXELS && height < DOT_PIXELS) {
      pen.fillRect(view.x(b[i]), view.y(b[i + 3]), Math.max(width, 0.7), Math.max(height, 0.7));
      return;
    }
    this.trace(pen, view, parcel);
    pen.fill("evenodd");
    if (outlined) pen.stroke();
  }

  drawNumbers(pen, view, parcels) {
    pen.fillStyle = "#39444d";
    pen.textAlign = "center";
    for (const parcel of parcels) {
      const [west, south, east, north] = this.boxes.subarray(4 * parcel);
      const middle = [(west + east) / 2, (south + north) / 2], number = this.numbers[parcel] ?? "";
      const room = Math.sqrt(this.areas[parcel]) * view.scale;
      if (room > pen.measureText(number).width + 20 && this.contains(parcel, ...middle)) {
        pen.fillText(number, view.x(middle[0]), view.y(middle[1]));
      }
    }
  }

  trace(pen, view, parcel) {
    pen.beginPath();
    for (let ring = this.firstRing[parcel]; ring < this.firstRing[parcel + 1]; ring++) {
      const first = this.firstVertex[ring];
      pen.moveTo(view.x(this.east[first]), view.y(this.north[first]));
      for (let v = first + 1; v < this.firstVertex[ring + 1]; v++) {
        pen.lineTo(view.x(this.east[v]), view.y(this.north[v]));
      }
      pen.closePath();
    }
  }

  contains(parcel, east, north) {
    let inside = false;
    for (let ring = this.firstRing[parcel]; ring < this.firstRing[parcel + 1]; ring++) {
      const end = this.firstVertex[ring + 1];
      for (let v = this.firstVertex[ring], before = end - 1; v < end; before = v++) {
        if (this.north[v] > north === this.north[before] > north) continue;
        const along = (north - this.north[v]) / (this.north[before] - this.north[v]);
        if (east < this.east[v] + along * (this.east[before] - this.east[v])) inside = !inside;
      }
    }
    return inside;
  }

  at(east, north) {
    for (let parcel = 0; parcel < this.count; parcel++) {
      if (this.meets(parcel, east, north, east, north) && this.contains(parcel, east, north)) return parcel;
    }
    return null;
  }

  describe(parcel) {
    const change = this.changes[parcel];
    const area = this.areas[parcel].toLocaleString("en", { maximumFractionDigits: 1 });
    return [
      `Parcel ${this.numbers[parcel] ?? "without a number"}`,
      `Area ${area} m², change ${change < 0 ? "−" : "+"}${Math.abs(change).toFixed(3)} m²`,
      ...(this.legal[parcel] ? ["Grenzkataster"] : []),
    ];
  }
}
