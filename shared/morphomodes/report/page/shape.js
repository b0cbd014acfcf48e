// An embryo that is no sphere of one size: where the chart's places lie on it, and the true size of the fields there.
// Its shape comes as a mode vector, whose "density" is the outward part of each ray, and whose "flux" is the rest.
"use strict";

const SHAPE_TEXTURE = 440; // pixels across, which also draw the outline
const DEPTH_SLACK = 0.04;

class Shape {
  /** `shape` has key frames to interpolate between. `grid` holds the fields of this frame, on the chart. */
  constructor({ lMax, modes, keys, thinning, relative, reach }, frame, grid) {
    const { rings, columns, step } = grid;
    const size = 3 * (lMax + 1) ** 2 - 2;
    const [early, late] = [Math.floor(keys[frame]), Math.ceil(keys[frame])];
    const blend = sequence(size, (i) => modes[early * size + i] + (keys[frame] - early) * (modes[late * size + i] - modes[early * size + i]));
    const directions = sequence(rings * columns, (node) => onSphere(Math.floor(node / columns) * step, (node % columns) * step));
    this.directions = directions;
    this.rays = fieldGrid(blend, lMax, rings);
    const rays = this.rays.values;
    directions.forEach((outward, node) => outward.forEach((part, k) => (rays[4 * node + 1 + k] += part * rays[4 * node])));
    this.fields = { ...grid, values: new Float64Array(grid.values.length) };
    this.normals = directions.map((outward, node) => {
      const east = [-Math.sin((node % columns) * step), Math.cos((node % columns) * step), 0];
      const north = cross(outward, east);
      const ring = Math.max(1, Math.min(rings - 2, Math.floor(node / columns))); // a pole borrows from the next ring
      const at = (down, right) => 4 * ((ring + down) * columns + (((node % columns) + right + columns - 1) % (columns - 1))) + 1;
      const slope = (ahead, behind, way) => [0, 1, 2].map((k) => (rays[ahead + k] - rays[behind + k]) / (2 * way));
      const eastward = slope(at(0, 1), at(0, -1), step * Math.sin(ring * step));
      const northward = slope(at(-1, 0), at(1, 0), step);
      const flux = grid.values.subarray(4 * node + 1, 4 * node + 4);
      const carried = eastward.map((part, k) => reach * thinning[frame] * (dot(flux, east) * part + dot(flux, north) * northward[k]));
      this.fields.values.set([grid.values[4 * node] * (relative ? 1 : thinning[frame]), ...carried], 4 * node);
      return unit(cross(eastward, northward));
    });
  }

  /** Within the unit ball. */
  place([x, y, z]) {
    return sampleGrid(this.rays, polarAngle(z), longitudeOf(x, y), [0, 0, 0, 0]).slice(1);
  }

  /** For each pixel: the depth of the nearest surface, the `level` of its fields, and how squarely it faces the eye. */
  render({ right, up, toward }, level) {
    const { rings, columns, values } = this.rays;
    const half = SHAPE_TEXTURE / 2;
    const corners = this.normals.map((normal, node) => {
      const ray = values.subarray(4 * node + 1, 4 * node + 4);
      const shown = level(this.fields.values.subarray(4 * node, 4 * node + 4), this.directions[node]);
      return [half * (1 + dot(ray, right)) - 0.5, half * (1 - dot(ray, up)) - 0.5, dot(ray, toward), shown, dot(normal, toward)];
    });
    this.seen = new Float32Array(3 * SHAPE_TEXTURE ** 2).fill(-Infinity);
    for (let node = 0; node < (rings - 1) * columns; node++) {
      if (node % columns === columns - 1) continue;
      this.fill(corners[node], corners[node + columns], corners[node + 1]);
      this.fill(corners[node + 1], corners[node + columns], corners[node + columns + 1]);
    }
    return this.seen;
  }

  fill(a, b, c) {
    const area = (b[0] - a[0]) * (c[1] - a[1]) - (c[0] - a[0]) * (b[1] - a[1]);
    if (area > -1e-9) return; // it faces away
    const [xs, ys] = [0, 1].map((k) => [Math.max(0, Math.ceil(Math.min(a[k], b[k], c[k]))), Math.min(SHAPE_TEXTURE - 1, Math.max(a[k], b[k], c[k]))]);
    for (let y = ys[0]; y <= ys[1]; y++) {
      for (let x = xs[0]; x <= xs[1]; x++) {
        const u = ((x - a[0]) * (c[1] - a[1]) - (c[0] - a[0]) * (y - a[1])) / area;
        const v = ((b[0] - a[0]) * (y - a[1]) - (x - a[0]) * (b[1] - a[1])) / area;
        const pixel = 3 * (y * SHAPE_TEXTURE + x);
        if (Math.min(u, v, 1 - u - v) < -1e-6 || a[2] + u * (b[2] - a[2]) + v * (c[2] - a[2]) < this.seen[pixel]) continue;
        for (let k = 2; k < 5; k++) this.seen[pixel + k - 2] = a[k] + u * (b[k] - a[k]) + v * (c[k] - a[k]);
      }
    }
  }

  /** Whether nothing hides a place, in the view that was rendered last. */
  shows(place, { right, up, toward }) {
    const [x, y] = [dot(place, right), -dot(place, up)].map((along) => Math.floor(((1 + along) * SHAPE_TEXTURE) / 2));
    const nearest = this.seen[3 * (y * SHAPE_TEXTURE + x)];
    return nearest > -Infinity && dot(place, toward) > nearest - DEPTH_SLACK;
  }
}
