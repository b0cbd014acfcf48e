// Density and flux from a mode vector: rho for l = 0..L, then j1 and j2 for l = 1..L, each with m from -l to l.
// Harmonics are real and orthonormal, with no Condon-Shortley phase: Y_l,m + i Y_l,-m = Q_lm(z) (x + i y)^m.
"use strict";

/** The polynomials Q[l][m] at height z, with Q[l][l + 1] = 0. */
function polynomials(lMax, z) {
  const q = Array.from({ length: lMax + 1 }, (_, l) => new Float64Array(l + 2));
  let start = Math.sqrt(1 / (4 * Math.PI));
  for (let m = 0; m <= lMax; m++) {
    if (m > 0) start *= Math.sqrt(((2 * m + 1) / (2 * m)) * (m === 1 ? 2 : 1));
    q[m][m] = start;
    let before = 0;
    for (let l = m + 1; l <= lMax; l++) {
      const a = Math.sqrt((4 * l * l - 1) / (l * l - m * m));
      q[l][m] = a * (z * q[l - 1][m] - (before ? q[l - 2][m] / before : 0));
      before = a;
    }
  }
  return q;
}

/** For each order m, the factors of cos(m phi) and sin(m phi) in the density and in the flux to the south and east. */
function fourierSeries(modes, lMax, theta) {
  const z = Math.cos(theta);
  const s = Math.sin(theta);
  const q = polynomials(lMax, z);
  const j1 = (lMax + 1) ** 2 - 1;
  const j2 = 2 * j1;
  return q.map((_, m) => {
    const sum = { rho: [0, 0], south: [0, 0], east: [0, 0] };
    for (let l = m; l <= lMax; l++) {
      const across = m ? m * q[l][m] * s ** (m - 1) : 0;
      const down = z * across - Math.sqrt(((l - m) * (l + m + 1)) / (m ? 1 : 2)) * q[l][m + 1] * s ** (m + 1);
      for (let part = 0; part < (m ? 2 : 1); part++) {
        const index = l * l + l + (part ? -m : m);
        sum.rho[part] += modes[index] * q[l][m] * s ** m;
        if (l === 0) continue;
        const turned = part ? across : -across; // the derivative of a cosine is minus a sine
        sum.south[part] += modes[j1 + index] * down;
        sum.east[1 - part] += modes[j1 + index] * turned;
        sum.east[part] += modes[j2 + index] * down;
        sum.south[1 - part] -= modes[j2 + index] * turned;
      }
    }
    return sum;
  });
}

/** The fields on rings from pole to pole, each from longitude 0 to 2 pi inclusive, as (rho, Jx, Jy, Jz) per node. */
function fieldGrid(modes, lMax, rings) {
  const columns = 2 * rings - 1;
  const step = Math.PI / (rings - 1);
  const cos = Float64Array.from({ length: columns - 1 }, (_, column) => Math.cos(column * step));
  const sin = Float64Array.from({ length: columns - 1 }, (_, column) => Math.sin(column * step));
  const values = new Float64Array(rings * columns * 4);
  for (let ring = 0, node = 0; ring < rings; ring++) {
    const series = fourierSeries(modes, lMax, ring * step);
    for (let column = 0; column < columns; column++, node += 4) {
      let rho = 0;
      let south = 0;
      let east = 0;
      for (let m = 0; m <= lMax; m++) {
        const turn = (m * column) % cos.length;
        const term = series[m];
        rho += term.rho[0] * cos[turn] + term.rho[1] * sin[turn];
        south += term.south[0] * cos[turn] + term.south[1] * sin[turn];
        east += term.east[0] * cos[turn] + term.east[1] * sin[turn];
      }
      const here = column % cos.length;
      values[node] = rho;
      values[node + 1] = south * cos[ring] * cos[here] - east * sin[here];
      values[node + 2] = south * cos[ring] * sin[here] + east * cos[here];
      values[node + 3] = -south * sin[ring];
    }
  }
  return { values, rings, columns, step };
}

/** Write (rho, Jx, Jy, Jz) at a polar angle and a longitude from 0 to 2 pi into `out`, by bilinear interpolation. */
function sampleGrid({ values, rings, columns, step }, theta, phi, out) {
  const ring = Math.min(Math.floor(theta / step), rings - 2);
  const column = Math.min(Math.floor(phi / step), columns - 2);
  const down = theta / step - ring;
  const right = phi / step - column;
  const upper = (ring * columns + column) * 4;
  const lower = upper + columns * 4;
  for (let k = 0; k < 4; k++) {
    const above = values[upper + k] + right * (values[upper + 4 + k] - values[upper + k]);
    const below = values[lower + k] + right * (values[lower + 4 + k] - values[lower + k]);
    out[k] = above + down * (below - above);
  }
  return out;
}
