// One embryo on a 2D canvas: a coloured field, short streamlines, and defects.
// Densities come relative to an even spread of cells, and fluxes relative to the top of their colour scale.
"use strict";

const TEXTURE = 240; // pixels across the coloured disc, which the canvas then enlarges smoothly
const FILL = 0.94; // the share of the canvas that the sphere takes
const STRIDE = 0.035; // radians between the points of a streamline

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const cross = (a, b) => [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]];
const unit = (a, length = Math.sqrt(dot(a, a))) => a.map((part) => part / length);
const onSphere = (theta, phi) => [Math.sin(theta) * Math.cos(phi), Math.sin(theta) * Math.sin(phi), Math.cos(theta)];
const polarAngle = (z) => Math.acos(Math.max(-1, Math.min(1, z)));
const longitudeOf = (x, y) => Math.PI + Math.atan2(-y, -x);
const sequence = (count, make) => Array.from({ length: count }, (_, index) => make(index));

/** Each cap that was out of view is an axis and the cosine of its angle. */
const outOfView = (caps, point) => caps.some((cap) => dot(cap, point) > cap[3]);

const SEEDS = sequence(420, (i) => onSphere(Math.acos(1 - (2 * i + 1) / 420), i * Math.PI * (3 - Math.sqrt(5))));
const GRATICULE = [
  ...sequence(5, (i) => sequence(121, (j) => onSphere(((i + 1) * Math.PI) / 6, (j * Math.PI) / 60))),
  ...sequence(6, (i) => sequence(61, (j) => onSphere((j * Math.PI) / 60, (i * Math.PI) / 3))),
];

/** What is seen from above a latitude and longitude: the screen's axes, and the place under each texture pixel. */
function viewFrom(latitude, longitude) {
  const toward = onSphere(Math.PI / 2 - latitude, longitude);
  const up = onSphere(-latitude, longitude);
  const right = [-Math.sin(longitude), Math.cos(longitude), 0];
  const places = new Float32Array(TEXTURE * TEXTURE * 2);
  for (let pixel = 0; pixel < TEXTURE * TEXTURE; pixel++) {
    const u = (2 * (pixel % TEXTURE) + 1) / TEXTURE - 1;
    const v = 1 - (2 * Math.floor(pixel / TEXTURE) + 1) / TEXTURE;
    const w = Math.sqrt(Math.max(0, 1 - u * u - v * v));
    const along = (k) => u * right[k] + v * up[k] + w * toward[k];
    places[2 * pixel] = polarAngle(along(2));
    places[2 * pixel + 1] = longitudeOf(along(0), along(1));
  }
  return { right, up, toward, places };
}

class Globe {
  /** `look` holds the colours. */
  constructor(canvas, look) {
    this.canvas = canvas;
    this.look = look;
    this.pen = canvas.getContext("2d");
    this.texture = document.createElement("canvas");
  }

  /** Draw a moment, or a bare sphere for null. `shown` holds `field`, the top of the density scale, and whether to draw flow and defects. */
  draw(view, moment, shown) {
    const size = Math.round((this.canvas.clientWidth || 360) * Math.min(window.devicePixelRatio, 2));
    this.canvas.width = this.canvas.height = size;
    this.view = view;
    this.shape = moment?.shape;
    // From here on, the sphere is the unit disc.
    this.pen.setTransform((size * FILL) / 2, 0, 0, (size * FILL) / 2, size / 2, size / 2);
    this.pen.lineCap = this.pen.lineJoin = "round";
    if (moment) this.colour(moment, shown);
    for (const line of GRATICULE) this.stroke(line, "rgba(28, 37, 48, 0.13)", 0.004);
    if (moment && shown.flow) for (const seed of SEEDS) this.streamline(moment, seed);
    this.pen.beginPath();
    this.pen.arc(0, 0, 1, 0, 2 * Math.PI);
    if (!this.shape) Object.assign(this.pen, { strokeStyle: this.look.grey, lineWidth: 0.005 }).stroke();
    if (moment && shown.defects) for (const defect of moment.defects) if (!outOfView(moment.unseen, defect)) this.mark(defect);
    this.label([0, 0, 1], "+z");
    this.label([0, 0, -1], "−z");
    this.label([1, 0, 0], "+x");
    this.label([0, 1, 0], "+y");
  }

  screen(point) {
    const place = this.shape ? this.shape.place(point) : point;
    return [dot(place, this.view.right), -dot(place, this.view.up)];
  }

  faces(point) {
    return this.shape ? this.shape.shows(this.shape.place(point), this.view) : dot(point, this.view.toward) > 0;
  }

  colour({ grid, unseen }, { field, densityTop }) {
    const ramp = this.look[field];
    const levelOf = (at) => (field === "density" ? at[0] / densityTop : Math.sqrt(at[1] ** 2 + at[2] ** 2 + at[3] ** 2));
    const seen = this.shape?.render(this.view, (at, point) => (outOfView(unseen, point) ? NaN : levelOf(at)));
    const size = (this.texture.width = this.texture.height = seen ? SHAPE_TEXTURE : TEXTURE);
    const image = new ImageData(size, size);
    const { places } = this.view;
    const at = new Float64Array(4);
    for (let pixel = 0; pixel < size * size; pixel++) {
      if (seen && seen[3 * pixel] === -Infinity) continue;
      const hidden = !seen && unseen.length && outOfView(unseen, onSphere(places[2 * pixel], places[2 * pixel + 1]));
      const level = hidden ? NaN : seen ? seen[3 * pixel + 1] : levelOf(sampleGrid(grid, places[2 * pixel], places[2 * pixel + 1], at));
      const shade = seen ? 1 - 0.3 * (1 - seen[3 * pixel + 2]) ** 3 : 1; // only the rim darkens
      const rgb = Number.isNaN(level) ? this.look.unseen : level < 0 ? this.look.negative : ramp[Math.min(ramp.length - 1, Math.floor(level * ramp.length))];
      for (let k = 0; k < 3; k++) image.data[4 * pixel + k] = shade * rgb[k];
      image.data[4 * pixel + 3] = 255;
    }
    this.texture.getContext("2d").putImageData(image, 0, 0);
    this.pen.save();
    this.pen.beginPath();
    this.pen.arc(0, 0, 1, 0, 2 * Math.PI);
    this.pen.clip();
    this.pen.drawImage(this.texture, -1, -1, 2, 2);
    this.pen.restore();
  }

  stroke(points, colour, width) {
    this.pen.beginPath();
    points.forEach((point, index) => {
      if (!this.faces(point)) return;
      if (index && this.faces(points[index - 1])) this.pen.lineTo(...this.screen(point));
      else this.pen.moveTo(...this.screen(point));
    });
    Object.assign(this.pen, { strokeStyle: colour, lineWidth: width }).stroke();
  }

  streamline({ grid, emptyBelow, unseen }, seed) {
    if (outOfView(unseen, seed)) return;
    if (this.shape ? !this.faces(seed) : dot(seed, this.view.toward) < 0.1) return;
    const fieldsAt = ([x, y, z], of = grid) => sampleGrid(of, polarAngle(z), longitudeOf(x, y), [0, 0, 0, 0]);
    const [density] = fieldsAt(seed);
    const flux = fieldsAt(seed, this.shape?.fields).slice(1);
    const strength = Math.sqrt(Math.min(1, Math.hypot(...flux)));
    const advance = (point, stride) => {
      const heading = fieldsAt(point).slice(1);
      return unit(point.map((value, k) => value + (stride * heading[k]) / (Math.hypot(...heading) || 1)));
    };
    if (strength === 0) return;
    const stride = STRIDE * (this.shape ? 1.3 : 1) * (0.4 + 0.6 * strength);
    const [behind, ahead] = [advance(seed, -stride), advance(seed, stride)];
    const tip = advance(ahead, stride);
    const colour = density < emptyBelow ? this.look.faint : this.look.ink;
    this.stroke([advance(behind, -stride), behind, seed, ahead], colour, 0.003 + 0.007 * strength);
    if (this.shape && !this.faces(tip)) return;
    const [[x, y], [tipX, tipY]] = [this.screen(ahead), this.screen(tip)];
    this.pen.beginPath();
    this.pen.moveTo(tipX, tipY);
    this.pen.lineTo(x + 0.42 * (tipY - y), y - 0.42 * (tipX - x));
    this.pen.lineTo(x - 0.42 * (tipY - y), y + 0.42 * (tipX - x));
    Object.assign(this.pen, { fillStyle: colour }).fill();
  }

  mark([x, y, z, charge, amongCells]) {
    if (!this.faces([x, y, z])) return;
    const [u, v] = this.screen([x, y, z]);
    const size = amongCells ? 0.036 : 0.022;
    this.pen.beginPath();
    if (charge >= 0) this.pen.arc(u, v, size, 0, 2 * Math.PI);
    else for (const [du, dv] of [[1, 0], [0, 1], [-1, 0], [0, -1]]) this.pen.lineTo(u + 1.3 * size * du, v + 1.3 * size * dv);
    this.pen.closePath();
    if (amongCells) Object.assign(this.pen, { fillStyle: charge >= 0 ? "white" : this.look.saddle }).fill();
    Object.assign(this.pen, { strokeStyle: amongCells ? this.look.ink : this.look.grey, lineWidth: 0.009 }).stroke();
  }

  label(point, text) {
    if (!this.faces(point)) return;
    const [u, v] = this.screen(point);
    this.pen.save();
    this.pen.translate(u, v);
    this.pen.scale(0.005, 0.005); // browsers enlarge very small fonts, so the text is drawn large and scaled down
    Object.assign(this.pen, { font: "600 13px sans-serif", textAlign: "center", lineWidth: 3 });
    Object.assign(this.pen, { strokeStyle: "rgba(255, 255, 255, 0.85)", fillStyle: this.look.ink });
    this.pen.strokeText(text, 0, v < 0 ? 21 : -12);
    this.pen.fillText(text, 0, v < 0 ? 21 : -12);
    this.pen.restore();
  }
}
