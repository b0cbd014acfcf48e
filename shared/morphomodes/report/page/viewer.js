// The controls around the globes: embryo, time, play, what to show, and turning by pointer and keyboard.
"use strict";

const PLAY_SECONDS = 12; // for the whole recording
const SLOWEST_FRAME = 500; // milliseconds
const KEY_TURNS = { ArrowLeft: [0, 1], ArrowRight: [0, -1], ArrowUp: [-1, 0], ArrowDown: [1, 0] };

const element = (id) => document.getElementById(id);
const decodeFloats = (text) => new Float32Array(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);

class Viewer {
  /** Each scene is one embryo, with one side for its data and perhaps one for the model. */
  constructor({ look, scenes }) {
    this.scenes = scenes;
    for (const scene of scenes) for (const part of [...scene.sides, scene.shape]) if (part) part.modes = decodeFloats(part.modes);
    this.globes = [...document.querySelectorAll("#viewer canvas")].map((canvas) => new Globe(canvas, look));
    this.slider = element("time");
    this.pending = false;
    this.timer = null;
    this.listen();
    this.chooseScene();
  }

  listen() {
    element("embryo").addEventListener("change", () => this.chooseScene());
    element("play").addEventListener("click", () => this.setPlaying(this.timer === null));
    this.slider.addEventListener("input", () => this.setPlaying(false));
    element("viewer").addEventListener("input", () => this.refresh());
    window.addEventListener("resize", () => this.refresh());
    for (const { canvas } of this.globes) {
      let last = null;
      canvas.addEventListener("pointerdown", (event) => {
        canvas.setPointerCapture(event.pointerId);
        last = event;
      });
      canvas.addEventListener("lostpointercapture", () => (last = null));
      canvas.addEventListener("pointermove", (event) => {
        if (last?.pointerId !== event.pointerId) return;
        const perPixel = 2.2 / canvas.clientWidth;
        this.turn((event.clientY - last.clientY) * perPixel, (last.clientX - event.clientX) * perPixel);
        last = event;
      });
      canvas.addEventListener("keydown", (event) => {
        if (!(event.key in KEY_TURNS)) return;
        event.preventDefault();
        this.turn(...KEY_TURNS[event.key].map((sign) => (sign * Math.PI) / 18));
      });
    }
  }

  chooseScene() {
    this.scene = this.scenes[element("embryo").selectedIndex];
    this.slider.max = this.scene.times.length - 1;
    this.slider.value = this.scene.opening;
    this.globes.forEach(({ canvas }, index) => (canvas.parentElement.hidden = index >= this.scene.sides.length));
    this.setPlaying(false);
    this.faceDensest(this.moment(this.scene.sides[0], this.scene.opening));
  }

  /** Look from a little above the equator, at the longitude that has the most cells, but not at a long end. */
  faceDensest({ grid: { values, rings, columns, step }, shape }) {
    const totals = new Float64Array(columns);
    for (let node = 0; node < rings * columns; node++) {
      totals[node % columns] += values[4 * node] * Math.sin(Math.floor(node / columns) * step);
    }
    if (shape) totals.forEach((_, column) => (totals[column] /= Math.hypot(...shape.place(onSphere(1.2, column * step))) ** 4));
    this.latitude = 0.35;
    this.longitude = totals.indexOf(Math.max(...totals)) * step;
    this.turn(0, 0);
  }

  setPlaying(playing) {
    clearInterval(this.timer);
    const count = this.scene.times.length;
    const advance = () => {
      this.slider.value = (this.slider.valueAsNumber + 1) % count;
      this.refresh();
    };
    this.timer = playing ? setInterval(advance, Math.min(SLOWEST_FRAME, (1000 * PLAY_SECONDS) / count)) : null;
    element("play").textContent = playing ? "Pause" : "Play";
  }

  turn(north, east) {
    this.latitude = Math.max(-Math.PI / 2, Math.min(Math.PI / 2, this.latitude + north));
    this.longitude += east;
    this.view = null;
    this.refresh();
  }

  /** Draw once before the browser next paints, however many events have asked. */
  refresh() {
    if (this.pending) return;
    this.pending = true;
    requestAnimationFrame(() => {
      this.pending = false;
      this.draw();
    });
  }

  /** The fields and defects of one side at a frame, or null if that side has no such frame. */
  moment(side, frame) {
    const index = frame - side.first;
    if (index < 0 || index >= side.defects.length) return null;
    if (side.latest?.index !== index) {
      const size = 3 * (side.lMax + 1) ** 2 - 2;
      const modes = side.modes.subarray(index * size, (index + 1) * size);
      const grid = fieldGrid(modes, side.lMax, Math.max(61, 4 * side.lMax + 1));
      const shape = this.scene.shape && new Shape(this.scene.shape, frame, grid);
      side.latest = { index, grid, shape, unseen: this.scene.unseen[frame], defects: side.defects[index], emptyBelow: side.emptyBelow[index] };
    }
    return side.latest;
  }

  draw() {
    const frame = this.slider.valueAsNumber;
    const shown = {
      field: element("field").value,
      densityTop: this.scene.densityTop,
      flow: element("flow").checked,
      defects: element("marks").checked,
    };
    this.view ??= viewFrom(this.latitude, this.longitude);
    this.scene.sides.forEach((side, index) => {
      const moment = this.moment(side, frame);
      const absence = frame < side.first ? ": starts later" : ": has diverged";
      const caveat = index === 0 ? this.scene.caveats[frame] : "";
      this.globes[index].draw(this.view, moment, shown);
      this.globes[index].canvas.nextElementSibling.textContent = side.label + (moment ? caveat : absence);
    });
    element("clock").textContent = this.scene.times[frame];
    this.slider.setAttribute("aria-valuetext", this.scene.times[frame]);
    const stops = this.globes[0].look[shown.field].filter((_, index) => index % 15 === 0).map((rgb) => `rgb(${rgb})`);
    element("ramp").style.background = `linear-gradient(to right, ${stops})`;
    element("ramp-top").textContent = this.scene.scales[shown.field];
    element("unseen").hidden = !this.scene.unseen[frame].length;
    element("negative").hidden = shown.field !== "density";
  }
}

const viewer = new Viewer(JSON.parse(element("globe-data").textContent));
