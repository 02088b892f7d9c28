// The map: incidents over whatever ground the desk was given, to scale, with north up.

import { svg } from "./dom.js";

const METRES_PER_DEGREE = 111195;
const LEAST_SPAN_M = 2000;
const MAX_NAMED = 40;
const TONES = ["quiet", "minor", "major", "critical"]; // The last is drawn on top.

export class StreetMap {
  constructor(root, ground, onChoose) {
    Object.assign(this, { root, ground, marks: [], numbers: new Map(), chosen: null, moved: null });
    this.under = svg("g", {});
    this.over = svg("g", {});
    root.append(this.under, this.over);
    new ResizeObserver(() => this.draw()).observe(root);
    this.listen(onChoose);
  }

  show(marks, numbers, chosen) {
    if (chosen !== this.chosen) this.moved = null;
    Object.assign(this, { marks, numbers, chosen });
    this.draw();
  }

  zoom(factor, [x, y] = [0, 0]) {
    if (!this.view) return;
    const { east, south, scale } = this.view, next = Math.min(Math.max(scale * factor, 1e-5), 5);
    this.moveTo({ east: east + x / scale - x / next, south: south + y / scale - y / next, scale: next });
  }

  // With no view, it follows the incidents again.
  moveTo(view) {
    this.moved = view;
    this.draw();
  }

  showAll() {
    this.moveTo(this.chosen ? this.framing(this.root.clientWidth, this.root.clientHeight) : null);
  }

  listen(onChoose) {
    const { root } = this;
    const fromCentre = (event) => {
      const box = root.getBoundingClientRect();
      return [event.clientX - box.left - box.width / 2, event.clientY - box.top - box.height / 2];
    };
    let drag = null;
    root.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.zoom(event.deltaY < 0 ? 1.25 : 0.8, fromCentre(event));
    });
    root.addEventListener("pointerdown", (event) => {
      drag = this.view && { from: fromCentre(event), view: this.view, isFar: false };
      root.setPointerCapture(event.pointerId);
    });
    root.addEventListener("pointermove", (event) => {
      if (!drag) return;
      const [x, y] = fromCentre(event).map((pixels, axis) => pixels - drag.from[axis]);
      const { east, south, scale } = drag.view;
      drag.isFar ||= Math.hypot(x, y) > 6;
      if (drag.isFar) this.moveTo({ east: east - x / scale, south: south - y / scale, scale });
    });
    root.addEventListener("pointercancel", () => (drag = null));
    root.addEventListener("pointerup", (event) => {
      const mark = drag && !drag.isFar && this.markNear(fromCentre(event));
      drag = null;
      if (mark) onChoose(mark.id);
    });
  }

  markNear([x, y]) {
    let nearest = null, least = 2 * this.em();
    for (const mark of this.marks) {
      for (const [px, py] of [mark.place, ...mark.spots].map((place) => this.pixels(place))) {
        if (Math.hypot(px - x, py - y) < least) [nearest, least] = [mark, Math.hypot(px - x, py - y)];
      }
    }
    return nearest;
  }

  em() {
    return parseFloat(getComputedStyle(this.root).fontSize);
  }

  metres([lat, lon]) {
    const east = ((lon - this.origin[1] + 540) % 360) - 180;
    return [east * METRES_PER_DEGREE * Math.cos((this.origin[0] * Math.PI) / 180), (this.origin[0] - lat) * METRES_PER_DEGREE];
  }

  pixels(place) {
    const [east, south] = this.metres(place), { view } = this;
    return [(east - view.east) * view.scale, (south - view.south) * view.scale];
  }

  // The view of the chosen incident, or of every sensor, route and incident, or of the streets.
  framing(width, height, chosen) {
    const { sensors, routes, streets } = this.ground;
    let places = [...sensors, ...routes.flat(), ...this.marks.flatMap((mark) => [mark.place, ...mark.spots])];
    if (chosen) places = [chosen.place, ...chosen.spots];
    if (!places.length) places = streets.flat();
    if (!places.length) return null;
    if (!this.origin) this.layGround(places[0]);
    const points = places.map((place) => this.metres(place));
    const [[west, east], [north, south]] = [0, 1].map((axis) =>
      points.reduce(([low, high], point) => [Math.min(low, point[axis]), Math.max(high, point[axis])], [Infinity, -Infinity]));
    const room = (pixels, metres) => Math.max(pixels - 6 * this.em(), pixels / 2) / Math.max(metres, LEAST_SPAN_M);
    return { east: (west + east) / 2, south: (north + south) / 2, scale: Math.min(room(width, east - west), room(height, south - north)) };
  }

  layGround(origin) {
    this.origin = origin;
    const path = (lines) => lines.map((line) => `M${line.map((place) => this.metres(place).map(Math.round)).join("L")}`).join("");
    this.under.append(...["streets", "routes"].map((name) => svg("path", { class: name, d: path(this.ground[name]) })));
  }

  draw() {
    const { clientWidth: width, clientHeight: height } = this.root, em = this.em();
    if (!width || !height) return;
    this.root.setAttribute("viewBox", [-width / 2, -height / 2, width, height]);
    const view = (this.view = this.moved ?? this.framing(width, height, this.marks.find((mark) => mark.id === this.chosen)));
    if (!view) return this.over.replaceChildren(svg("text", { class: "blank" }, "Nothing that is open has a place."));
    this.under.setAttribute("transform", `scale(${view.scale}) translate(${-view.east} ${-view.south})`);
    const dots = (className, places) => svg("path", { class: `dots ${className}`, d: places.map((place) => `M${this.pixels(place)}h0`).join("") });
    const numbered = this.marks.filter((mark) => this.numbers.has(mark.id) || mark.id === this.chosen).reverse();
    this.over.replaceChildren(
      dots("sensors", this.ground.sensors),
      ...this.names(width, height, em, numbered),
      ...TONES.map((tone) => dots(tone, this.marks.filter((m) => m.tone === tone).flatMap((m) => [m.place, ...m.spots]))),
      ...numbered.map((mark) => this.pin(mark, em)),
      scaleBar(view.scale, -width / 2 + em, height / 2 - em, Math.min(width / 4, 9 * em)),
    );
  }

  pin(mark, em) {
    const [x, y] = this.pixels(mark.place), number = this.numbers.get(mark.id);
    const spokes = mark.spots.map((spot) => `M${x},${y}L${this.pixels(spot)}`).join("");
    return svg("g", { class: `pin ${mark.tone}${mark.id === this.chosen ? " chosen" : ""}`, "data-incident": mark.id },
      svg("path", { d: spokes }), svg("circle", { cx: x, cy: y, r: 0.85 * em }), svg("text", { x, y }, number ?? ""));
  }

  // Name the sensors in view, where there is room.
  names(width, height, em, pins) {
    const taken = pins.map((mark) => [...this.pixels(mark.place), em]), names = [];
    for (const sensor of this.ground.sensors) {
      const [x, dotY] = this.pixels(sensor), y = dotY + 1.6 * em, text = sensor[2].slice(0, 26), half = 0.21 * em * text.length;
      const isCrowded = taken.some(([tx, ty, theirs]) => Math.abs(ty - y) < 1.2 * em && Math.abs(tx - x) < half + theirs + em / 2);
      if (isCrowded || Math.abs(x) + half > width / 2 || Math.abs(y) + em > height / 2) continue;
      taken.push([x, y, half]);
      if (names.push(svg("text", { class: "name", x, y }, text)) >= MAX_NAMED) break;
    }
    return names;
  }
}

function scaleBar(scale, x, y, mostPixels) {
  const power = 10 ** Math.floor(Math.log10(mostPixels / scale));
  const metres = [5, 2, 1].map((step) => step * power).find((length) => length * scale <= mostPixels);
  return svg("g", { class: "scale" },
    svg("path", { d: `M${x},${y - 5}v5h${metres * scale}v-5` }),
    svg("text", { x: x + 6, y: y - 7 }, metres < 1000 ? `${metres} m` : `${metres / 1000} km`));
}
