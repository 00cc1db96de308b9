// The map on the page. Users' text reaches the document only through textContent.

const SLOW_MILLISECONDS = 40; // a picture that takes longer is redrawn only once the map rests
const byId = (id) => document.getElementById(id);
const isOn = (id) => Boolean(byId(id)?.checked);

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

class RunMap {
  constructor(data) {
    this.canvas = document.querySelector("#map canvas");
    this.backdrop = { canvas: document.createElement("canvas"), view: null, cost: 0 };
    this.view = new View(data.extent);
    this.parcels = new Parcels(data.parcels);
    this.arrows = new Arrows(data.arrows);
    this.errors = new ErrorDots(data.errors);
    this.links = data.links;
    this.findings = [...document.querySelectorAll(".finding")].map((button) => ({
      button,
      number: button.querySelector("b").textContent,
      toMeasure: button.parentElement.id === "to-measure",
      east: button.dataset.east - data.origin[0],
      north: button.dataset.north - data.origin[1],
    }));
    const epochs = [...new Set(data.control.map(({ epoch }) => epoch))].sort();
    this.epochColours = new Map(epochs.map((epoch, i) => [epoch, EPOCH_COLOURS[i % EPOCH_COLOURS.length]]));
    this.hiddenEpochs = new Set();
    this.allControl = data.control;
    this.chosen = null;

    this.groupControl();
    this.fillLegend();
    this.resize();
    this.listen();
  }

  listen() {
    steer(this.canvas, this.view, {
      moved: () => this.moved(),
      hovered: (x, y) => this.explain(this.thingAt(x, y) ?? this.chosen),
      clicked: (x, y) => this.choose(this.thingAt(x, y)),
      left: () => this.explain(this.chosen),
    });
    for (const finding of this.findings) {
      finding.button.addEventListener("click", () => this.visit(this.aboutFinding(finding)));
    }
    // The table lists the first of these links, in the same order.
    document.querySelectorAll("#links button").forEach((button, index) => {
      button.addEventListener("click", () => this.visit(aboutLink(this.links[index])));
    });
    byId("map").addEventListener("change", () => {
      this.groupControl();
      this.redraw();
    });
    new ResizeObserver(() => matchMedia("print").matches || this.resize()).observe(this.canvas);
  }

  visit(thing) {
    this.view.show(thing.east, thing.north, Math.max(this.view.scale, 4));
    this.redraw();
    this.choose(thing);
    this.canvas.scrollIntoView({ block: "nearest" });
  }

  fillLegend() {
    const fill = (ramp, colours, labels) => colours.forEach((colour, shade) => {
      ramp?.append(element("span", { style: `color: ${colour}` }, element("small", {}, labels[shade] ?? "")));
    });
    const bounds = [...CLASS_BOUNDS.map((b) => `−${b}`).reverse(), ...CLASS_BOUNDS.map((b) => `+${b}`)];
    fill(byId("ramp"), RAMP, bounds);
    fill(byId("error-ramp"), ERROR_RAMP, this.errors.bounds);
    for (const [epoch, colour] of this.epochColours) {
      const box = element("input", { type: "checkbox", checked: true });
      box.addEventListener("change", () => this.hiddenEpochs[box.checked ? "delete" : "add"](epoch));
      byId("epochs").append(element("label", {}, box, element("i", { style: `background: ${colour}` }), epoch));
    }
  }

  // A point's positions in its epochs lie centimetres apart, so they share one symbol.
  groupControl() {
    const points = new Map();
    for (const position of this.allControl) {
      if (this.hiddenEpochs.has(position.epoch)) continue;
      points.set(position.point, [...(points.get(position.point) ?? []), position]);
    }
    this.control = [...points.values()].reverse(); // suspects come first, and belong on top
  }

  get shownFindings() {
    return this.findings.filter(({ toMeasure }) => isOn(toMeasure ? "show-to-measure" : "show-findings"));
  }

  get shownLinks() {
    return isOn("show-links") ? this.links : [];
  }

  resize() {
    const { clientWidth: width, clientHeight: height } = this.canvas, view = this.view;
    if (!width || (width === view.width && height === view.height)) return;
    const whole = view.scale === undefined || view.scale === view.wholeScale;
    Object.assign(view, { width, height });
    if (whole) view.showAll();
    this.density = Math.max(2, devicePixelRatio); // sharp in print too
    for (const canvas of [this.canvas, this.backdrop.canvas]) {
      Object.assign(canvas, { width: width * this.density, height: height * this.density });
    }
    this.redraw();
  }

  moved() {
    this.canvas.ariaBusy = true;
    cancelAnimationFrame(this.frame);
    clearTimeout(this.rest);
    const slow = this.backdrop.cost > SLOW_MILLISECONDS;
    this.frame = requestAnimationFrame(() => (slow ? this.compose() : this.redraw()));
    if (slow) this.rest = setTimeout(() => this.redraw(), 150);
  }

  clearedPen(canvas) {
    const pen = canvas.getContext("2d");
    pen.setTransform(this.density, 0, 0, this.density, 0, 0);
    Object.assign(pen, { fillStyle: "#fff", font: "11px system-ui, sans-serif", textBaseline: "middle" });
    pen.lineJoin = "round";
    pen.fillRect(0, 0, this.view.width, this.view.height);
    return pen;
  }

  redraw() {
    const started = performance.now(), view = this.view, pen = this.clearedPen(this.backdrop.canvas);
    this.parcels.draw(pen, view, !isOn("show-errors"));
    if (isOn("show-errors")) this.errors.draw(pen, view);
    if (isOn("show-arrows")) this.arrows.draw(pen, view);
    const links = this.shownLinks.filter(({ east, north }) => view.shows(view.x(east), view.y(north)));
    this.linkSize = links.length > 3000 ? 1 : links.length > 200 ? 2.5 : 5;
    for (const link of links.reverse()) drawLink(pen, view, link, this.linkSize); // the worst on top
    const inSight = this.control.filter(([{ east, north }]) => view.shows(view.x(east), view.y(north)));
    for (const positions of inSight) {
      const [{ east, north }] = positions;
      drawControlPoint(pen, view.x(east), view.y(north), positions, this.epochColours, inSight.length > 300 ? 3 : 8);
    }
    this.backdrop.view = Object.assign(new View(), view);
    this.compose();
    this.backdrop.cost = performance.now() - started;
    this.canvas.ariaBusy = false;
  }

  // The last full picture, moved to where it now belongs, and the cheap things over it.
  compose() {
    const view = this.view, drawn = this.backdrop.view, pen = this.clearedPen(this.canvas);
    const [west, north] = drawn.place(0, 0), ratio = view.scale / drawn.scale;
    pen.drawImage(this.backdrop.canvas, view.x(west), view.y(north), drawn.width * ratio, drawn.height * ratio);
    if (this.chosen?.parcel !== undefined) {
      this.parcels.trace(pen, view, this.chosen.parcel);
      Object.assign(pen, { strokeStyle: INK, lineWidth: 2 }).stroke();
    }
    if (this.chosen?.link) drawLink(pen, view, this.chosen.link, 8);
    const chosen = this.chosen?.finding;
    for (const finding of [...this.shownFindings].reverse().concat(chosen ?? [])) {
      drawFinding(pen, view.x(finding.east), view.y(finding.north), finding, finding === chosen);
    }
    drawScales(pen, view, isOn("show-arrows") && this.arrows);
    this.explain(this.chosen);
  }

  thingAt(x, y) {
    const view = this.view;
    const within = (reach, { east, north }, dx = 0, dy = 0) =>
      Math.hypot(view.x(east) + dx - x, view.y(north) + dy - y) <= reach;
    const finding = this.shownFindings.find((f) => within(BADGE.radius + 2, f, BADGE.dx, BADGE.dy));
    if (finding) return this.aboutFinding(finding);
    const positions = this.control.findLast(([position]) => within(9, position));
    if (positions) return this.aboutControl(positions);
    const link = this.shownLinks.find((one) => within(one.missed || one.suspect ? 7 : this.linkSize + 1, one));
    if (link) return aboutLink(link);
    const [east, north] = view.place(x, y), dot = isOn("show-errors") && this.errors.at(east, north, view);
    if (dot) return dot;
    const parcel = this.parcels.at(east, north);
    return parcel === null ? null : { parcel, east, north, lines: this.parcels.describe(parcel) };
  }

  aboutFinding(finding) {
    const title = `${finding.toMeasure ? "Measure next:" : "Place"} ${finding.number}`;
    const lines = [title, finding.button.querySelector(".detail").textContent];
    return { finding, east: finding.east, north: finding.north, lines };
  }

  aboutControl(positions) {
    const millimetres = (metres) => `${Math.round(1000 * metres)} mm`;
    const lines = positions.map((p) =>
      [
        `From ${p.epoch}: ${millimetres(p.shift_east)} east`,
        `${millimetres(p.shift_north)} north`,
        p.residual !== null && `${millimetres(p.residual)} off its neighbours`,
        p.suspect && "suspect",
        p.excluded && "left out",
      ].filter(Boolean).join(", "));
    const [{ point, east, north }] = positions;
    return { east, north, lines: [`Control point ${point}`, ...lines] };
  }

  choose(thing) {
    this.chosen?.finding?.button.removeAttribute("aria-current");
    this.chosen = thing;
    const button = thing?.finding?.button;
    if (button) {
      button.setAttribute("aria-current", "true");
      const list = button.parentElement, top = button.offsetTop - list.scrollTop;
      if (top < 0 || top + button.offsetHeight > list.clientHeight) list.scrollTop += top - list.clientHeight / 2;
    }
    this.compose();
  }

  explain(thing) {
    const tip = byId("tip"), view = this.view;
    const x = thing && view.x(thing.east), y = thing && view.y(thing.north);
    tip.hidden = !thing || !view.shows(x, y);
    if (tip.hidden) return;
    tip.replaceChildren(...thing.lines.map((line) => element("div", { textContent: line })));
    const fitsBelow = y + 16 + tip.offsetHeight < view.height;
    tip.style.left = `${Math.max(4, Math.min(x + 12, view.width - tip.offsetWidth - 4))}px`;
    tip.style.top = `${fitsBelow ? y + 16 : y - 30 - tip.offsetHeight}px`;
  }
}

unpack(byId("map-data").textContent)
  .then((data) => {
    new RunMap(data);
    byId("map-status").hidden = true;
  })
  .catch((error) => {
    byId("map-status").textContent = `This browser cannot show the map: ${error.message}`;
  });
