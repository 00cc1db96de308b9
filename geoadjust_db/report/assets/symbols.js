// What lies over the parcels: shift arrows, control points, findings and the scales.

const INK = "#1d2730";
const ALARM = "#c22f2f";
const EPOCH_COLOURS = ["#1b7f5c", "#e6b800", "#26323c", "#d667a3", "#49b6c4", "#8c6239", "#8fbf3f", "#9aa5ae"];
const ARROW_PIXELS = 26; // for a shift that is large in this run

// The greatest of 1, 2 or 5 times a power of ten that is not over the value.
function roundBelow(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([5, 2].find((digit) => digit * power <= value) ?? 1);
}

function lengthText(metres) {
  const [size, unit] = [[1000, "km"], [1, "m"], [0.01, "cm"]].find(([s]) => metres >= s) ?? [0.001, "mm"];
  return `${+(metres / size).toPrecision(3)} ${unit}`;
}

function traceArrow(pen, x, y, dx, dy) {
  const head = Math.min(4.5, Math.hypot(dx, dy) / 2), angle = Math.atan2(dy, dx);
  pen.moveTo(x, y);
  pen.lineTo(x + dx, y + dy);
  for (const side of [-0.45, 0.45]) {
    pen.moveTo(x + dx, y + dy);
    pen.lineTo(x + dx - head * Math.cos(angle + side), y + dy - head * Math.sin(angle + side));
  }
}

class Arrows {
  constructor(columns) {
    Object.assign(this, columns);
    const sizes = this.shiftEast.map((east, i) => Math.hypot(east, this.shiftNorth[i]));
    this.largestFirst = [...sizes.keys()].sort((a, b) => sizes[b] - sizes[a]);
    this.large = sizes[this.largestFirst[Math.floor(0.02 * sizes.length)]] ?? 0.001;
  }

  magnification(view) {
    return Math.max(1, roundBelow((1.5 * ARROW_PIXELS) / this.large / view.scale));
  }

  // One arrow per cell. The cells are fixed on the ground, so panning keeps the same arrows.
  draw(pen, view) {
    const pixels = this.magnification(view) * view.scale, cell = (1.2 * ARROW_PIXELS) / view.scale;
    const taken = new Set();
    pen.beginPath();
    for (const i of this.largestFirst) {
      const x = view.x(this.east[i]), y = view.y(this.north[i]);
      if (!view.shows(x, y)) continue;
      const key = `${Math.floor(this.east[i] / cell)} ${Math.floor(this.north[i] / cell)}`;
      if (taken.has(key)) continue;
      taken.add(key);
      traceArrow(pen, x, y, this.shiftEast[i] * pixels, -this.shiftNorth[i] * pixels);
    }
    pen.strokeStyle = "#2b3740";
    pen.lineWidth = 0.8;
    pen.stroke();
  }
}

// A triangle with a wedge for each epoch that the point is in.
function drawControlPoint(pen, x, y, positions, colours, radius) {
  const triangle = new Path2D(`M${x} ${y - radius}l${0.87 * radius} ${1.5 * radius}h${-1.74 * radius}z`);
  pen.strokeStyle = "#fff";
  pen.lineWidth = radius / 3;
  pen.stroke(triangle);
  pen.save();
  pen.clip(triangle);
  const wedge = (2 * Math.PI) / positions.length;
  positions.forEach(({ epoch }, rank) => {
    pen.beginPath();
    pen.moveTo(x, y);
    pen.arc(x, y, radius, rank * wedge - Math.PI / 2, (rank + 1) * wedge - Math.PI / 2);
    pen.fillStyle = colours.get(epoch);
    pen.fill();
  });
  pen.restore();
  drawDoubts(pen, x, y, positions.some(({ suspect }) => suspect), positions.some(({ excluded }) => excluded));
}

function drawDoubts(pen, x, y, suspect, excluded) {
  pen.lineWidth = 2;
  if (suspect) {
    pen.beginPath();
    pen.arc(x, y, 14, 0, 2 * Math.PI);
    pen.strokeStyle = ALARM;
    pen.stroke();
  }
  if (excluded) {
    pen.strokeStyle = INK;
    pen.stroke(new Path2D(`M${x - 8} ${y - 8}l16 16m0 -16l-16 16`));
  }
}

// The badge stands beside the place, so that it hides neither the node nor a control point.
const BADGE = { dx: 15, dy: -15, radius: 9 };

function drawFinding(pen, x, y, { number, toMeasure }, chosen) {
  const radius = BADGE.radius + (chosen ? 2 : 0);
  pen.strokeStyle = pen.fillStyle = chosen ? INK : toMeasure ? "#a85400" : "#7a3b8f";
  pen.lineWidth = 1.4;
  pen.stroke(new Path2D(`M${x} ${y}l${BADGE.dx} ${BADGE.dy}`));
  pen.beginPath();
  if (toMeasure) pen.rect(x + BADGE.dx - radius, y + BADGE.dy - radius, 2 * radius, 2 * radius);
  else pen.arc(x + BADGE.dx, y + BADGE.dy, radius, 0, 2 * Math.PI);
  pen.fill();
  pen.strokeStyle = pen.fillStyle = "#fff";
  pen.lineWidth = 1;
  pen.stroke();
  pen.textAlign = "center";
  pen.fillText(number, x + BADGE.dx, y + BADGE.dy + 0.5, 2 * BADGE.radius - 3);
}

// Drawn into the picture, so that they stay true however it is scaled for print.
function drawScales(pen, view, arrows) {
  const distance = roundBelow(90 / view.scale), bar = distance * view.scale;
  const rows = [[lengthText(distance), (x, y) => pen.rect(x, y - 2, bar, 4)]];
  if (arrows) {
    const times = arrows.magnification(view), shift = roundBelow(70 / (times * view.scale));
    rows.push([
      `${lengthText(shift)} shift, drawn ${times.toLocaleString("en")} ×`,
      (x, y) => traceArrow(pen, x, y, shift * times * view.scale, 0),
    ]);
  }
  const top = view.height - 18 * rows.length - 8;
  pen.fillStyle = "#ffffffe6";
  pen.fillRect(0, top, 116 + Math.max(...rows.map(([text]) => pen.measureText(text).width)), 50);
  pen.strokeStyle = pen.fillStyle = INK;
  pen.lineWidth = 1;
  pen.textAlign = "left";
  rows.forEach(([text, trace], row) => {
    pen.beginPath();
    trace(10, top + 13 + 18 * row);
    pen.stroke();
    pen.fillText(text, 108, top + 13 + 18 * row);
  });
}
