// The nodes' position errors, and the links.

// From light to dark, so that the order also shows in grey print. Red is for missed links.
const ERROR_RAMP = ["#e6eea0", "#b5e0a4", "#74c9b4", "#3bb0c1", "#1d89bb", "#2459a5", "#12276b"];

const metresText = (metres) => `${metres.toFixed(3)} m`;

class ErrorDots {
  constructor(columns) {
    Object.assign(this, columns);
    // The largest come last, so that they show where dots overlap.
    this.order = [...this.sizes.keys()].sort((a, b) => this.sizes[a] - this.sizes[b]);
    // A few outliers must not leave all other nodes in one class.
    const large = this.sizes[this.order[Math.floor(0.98 * this.order.length)]] ?? 0;
    const least = Math.max(large / ERROR_RAMP.length, 0.002), power = 10 ** Math.floor(Math.log10(least));
    const step = Math.ceil(least / power) * power;
    this.bounds = ERROR_RAMP.slice(1).map((_, rank) => +((rank + 1) * step).toPrecision(3));
  }

  draw(pen, view) {
    const inSight = this.order.filter((i) => view.shows(view.x(this.east[i]), view.y(this.north[i])));
    this.radius = Math.max(1.5, Math.min(6, 0.22 * Math.sqrt((view.width * view.height) / inSight.length)));
    for (const i of inSight) {
      pen.fillStyle = ERROR_RAMP[this.bounds.filter((bound) => this.sizes[i] > bound + 1e-9).length];
      pen.beginPath();
      pen.arc(view.x(this.east[i]), view.y(this.north[i]), this.radius, 0, 2 * Math.PI);
      pen.fill();
    }
  }

  at(east, north, view) {
    const reach = this.radius / view.scale;
    const i = this.order.findLast((i) => Math.hypot(this.east[i] - east, this.north[i] - north) <= reach);
    if (i === undefined) return null;
    return { east: this.east[i], north: this.north[i], lines: [`Position error ${metresText(this.sizes[i])}`] };
  }
}

// A diamond at the start, and a line to the end.
function drawLink(pen, view, link, size) {
  const x = view.x(link.east), y = view.y(link.north), radius = link.missed ? Math.max(5.5, size) : size;
  const dx = link.shift_east * view.scale, dy = -link.shift_north * view.scale;
  pen.strokeStyle = INK;
  pen.lineWidth = size / 4;
  if (Math.hypot(dx, dy) > radius) {
    pen.beginPath();
    traceArrow(pen, x, y, dx, dy);
    pen.stroke();
  }
  const diamond = new Path2D(`M${x} ${y - radius}l${radius} ${radius}l${-radius} ${radius}l${-radius} ${-radius}z`);
  if (link.missed) Object.assign(pen, { fillStyle: ALARM, strokeStyle: "#fff" }).fill(diamond);
  pen.stroke(diamond);
  drawDoubts(pen, x, y, link.suspect, link.excluded);
}

function aboutLink(link) {
  const lines = [
    `Link ${link.name}`,
    `Length ${metresText(Math.hypot(link.shift_east, link.shift_north))}`,
    link.residual === null ? "Outside the run's area" : `Residual ${metresText(link.residual)}`,
    link.leave_one_out_error !== null && `Leave-one-out error ${metresText(link.leave_one_out_error)}`,
    link.missed && `Missed: held by ${link.held_by}`,
    link.suspect && "Suspect",
    link.excluded && "Left out",
  ];
  return { link, east: link.east, north: link.north, lines: lines.filter(Boolean) };
}
