// A Mercator view that can be dragged and zoomed, with land, a graticule and a scale bar.
// Positions are [longitude, latitude]; the plane's unit is one degree of longitude.

const RADIANS = Math.PI / 180;
const KM_A_DEGREE = 111.195;
const SCALES = { least: 1.5, most: 200_000, fitted: 4000 };

const clamp = (value, low, high) => Math.min(high, Math.max(low, value));
const wrapped = (longitude) => longitude - 360 * Math.round(longitude / 360);
const southing = (latitude) => -Math.asinh(Math.tan(clamp(latitude, -85, 85) * RADIANS)) / RADIANS;
const latitudeAt = (y) => Math.atan(Math.sinh(-y * RADIANS)) / RADIANS;

/** The largest of 1, 2 or 5 times a power of ten that does not exceed `most`. */
function roundStep(most) {
  const power = 10 ** Math.floor(Math.log10(most));
  return power * [5, 2, 1].find((factor) => factor * power <= most * 1.0001);
}

async function countries() {
  const response = await fetch(new URL("countries-50m.json", import.meta.url));
  const { arcs, objects, transform: { scale, translate } } = await response.json();
  const lines = arcs.map((steps) => {
    let [x, y] = [0, 0];
    return steps.map(([dx, dy]) => [
      (x += dx) * scale[0] + translate[0],
      southing((y += dy) * scale[1] + translate[1]),
    ]);
  });
  const land = new Path2D();
  for (const { type, arcs: parts } of objects.countries.geometries) {
    for (const ring of type === "Polygon" ? parts : parts.flat()) {
      const points = ring.flatMap((arc) => (arc < 0 ? [...lines[~arc]].reverse() : lines[arc]));
      let east = points[0][0];
      land.moveTo(...points[0]);
      for (const [x, y] of points) land.lineTo((east += wrapped(x - east)), y);
    }
  }
  return land;
}

export class Basemap {
  x = 0;
  y = 0;
  scale = 3;
  /** Whether the visitor has chosen this view. */
  moved = false;

  /** `overlay` is called whenever the view has changed. */
  constructor(frame, overlay) {
    Object.assign(this, { frame, overlay, canvas: frame.querySelector("canvas") });
    countries().then((land) => Object.assign(this, { land }).redraw());
    new ResizeObserver(() => this.redraw()).observe(frame);
    frame.addEventListener("wheel", (event) => {
      event.preventDefault();
      const { left, top, width, height } = frame.getBoundingClientRect();
      const offset = [event.clientX - left - width / 2, event.clientY - top - height / 2];
      this.zoom(event.deltaY < 0 ? 1.25 : 0.8, ...offset);
    });
    let held;
    frame.addEventListener("pointerdown", (event) => (held = event));
    frame.addEventListener("pointermove", (event) => {
      if (!held || !event.buttons) return;
      this.x -= (event.clientX - held.clientX) / this.scale;
      this.y -= (event.clientY - held.clientY) / this.scale;
      held = event;
      this.moved = true;
      this.redraw();
    });
  }

  /** In pixels. Longitudes count from `near`, so that a shape may straddle the antimeridian. */
  project([longitude, latitude], near = longitude) {
    const east = wrapped(near - this.x) + wrapped(longitude - near);
    return [
      this.width / 2 + east * this.scale,
      this.height / 2 + (southing(latitude) - this.y) * this.scale,
    ];
  }

  zoom(factor, right = 0, down = 0) {
    const scale = clamp(this.scale * factor, SCALES.least, SCALES.most);
    this.x += right / this.scale - right / scale;
    this.y += down / this.scale - down / scale;
    Object.assign(this, { scale, moved: true }).redraw();
  }

  fit(positions) {
    if (positions.length) {
      const first = positions[0][0];
      const xs = positions.map(([longitude]) => first + wrapped(longitude - first));
      const ys = positions.map(([, latitude]) => southing(latitude));
      const [west, east] = [Math.min(...xs), Math.max(...xs)];
      const [north, south] = [Math.min(...ys), Math.max(...ys)];
      const { clientWidth, clientHeight } = this.frame;
      const scale = Math.min((0.55 * clientWidth) / (east - west), (0.85 * clientHeight) / (south - north));
      this.scale = clamp(scale, SCALES.least, SCALES.fitted);
      [this.x, this.y] = [(west + east) / 2, (north + south) / 2];
    }
    this.moved = false;
    this.redraw();
  }

  redraw() {
    this.pending ??= requestAnimationFrame(() => {
      this.pending = null;
      this.x = wrapped(this.x);
      this.y = clamp(this.y, -180, 180);
      [this.width, this.height] = [this.frame.clientWidth, this.frame.clientHeight];
      const view = [this.x, this.y, this.scale, this.width, this.height, !this.land].join();
      if (view !== this.painted) this.#paint();
      this.painted = view;
      this.overlay();
    });
  }

  #paint() {
    const { canvas, width, height, scale } = this;
    Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.fillStyle = "#d9e8f0";
    pen.fillRect(0, 0, width, height);
    for (const turn of this.land ? [-360, 0, 360] : []) {
      if (Math.abs(turn - this.x) - 200 > width / 2 / scale) continue;
      pen.save();
      pen.translate(width / 2 + (turn - this.x) * scale, height / 2 - this.y * scale);
      pen.scale(scale, scale);
      Object.assign(pen, { fillStyle: "#f6f4ee", strokeStyle: "#a9b4bd", lineWidth: 1 / scale });
      pen.fill(this.land);
      pen.stroke(this.land);
      pen.restore();
    }
    Object.assign(pen, { fillStyle: "#5a6775", font: "11px system-ui, sans-serif" });
    this.#graticule(pen);
    const kmAPixel = (KM_A_DEGREE * Math.cos(latitudeAt(this.y) * RADIANS)) / scale;
    const km = roundStep(140 * kmAPixel);
    pen.fillRect(width - 12 - km / kmAPixel, height - 26, km / kmAPixel, 3);
    pen.textAlign = "right";
    pen.fillText(`${+km.toPrecision(1)} km`, width - 12, height - 31);
  }

  #graticule(pen) {
    const { width, height, scale } = this;
    const step = roundStep(Math.min(50, 220 / scale));
    const named = (degrees, sides) => `${+Math.abs(degrees).toFixed(4)}° ${sides[+(degrees < 0)]}`;
    const from = (edge) => Math.ceil(edge / step) * step;
    Object.assign(pen, { strokeStyle: "#1c273314", lineWidth: 1 });
    for (let east = from(this.x - width / 2 / scale); east < this.x + width / 2 / scale; east += step) {
      const x = width / 2 + (east - this.x) * scale;
      pen.strokeRect(x, -1, 0, height + 2);
      pen.fillText(named(wrapped(east), "EW"), x + 3, height - 5);
    }
    const [top, bottom] = [-1, 1].map((side) => latitudeAt(this.y + (side * height) / 2 / scale));
    for (let north = from(bottom); north < Math.min(top, 85); north += step) {
      const [, y] = this.project([0, north]);
      pen.strokeRect(-1, y, width + 2, 0);
      pen.fillText(named(north, "NS"), 4, y - 3);
    }
  }
}
