// Histograms of single parameters, and a scatter matrix, each for a few at a time.

import { el, select } from "../dom.js";
import { axis, colour, faded, label, plot } from "./plot.js";

const MOST_POINTS = 1000;
const HEIGHT = 400;
const column = ({ particles }, position) => particles.map((row) => row[position]);
const suffix = (panel) => (panel ? panel + 1 : "");

/** A plot of `size` parameters, with a chooser if there are more. `figure` takes their positions. */
function paged(description, { parameters }, size, figure) {
  const starts = parameters.map((_, i) => i).filter((i) => i % size === 0);
  const firsts = starts.map((start) => Math.max(0, Math.min(start, parameters.length - size)));
  const options = firsts.map((first) => [first, `From ${parameters[first].slice(0, 30)}`]);
  const chooser = select(options, { "aria-label": "Parameters shown", onchange: () => draw() });
  const { node, draw } = plot(description, HEIGHT, (width) => {
    const first = Number(chooser.value);
    return figure(parameters.map((_, i) => i).slice(first, first + size), width);
  });
  return [node, firsts.length > 1 && el("div.field", {}, chooser)];
}

export function marginalsPlot(draws) {
  return paged("A histogram of each parameter", draws, 6, (positions, width) => {
    const rows = Math.ceil(positions.length / 2);
    const layout = { grid: { rows, columns: Math.min(2, positions.length), pattern: "independent", xgap: 0.12, ygap: 0.5 }, bargap: 0.08 };
    const data = positions.map((position, panel) => {
      layout[`xaxis${suffix(panel)}`] = axis(label(draws.parameters[position], Math.floor(width / 15)), { showgrid: false, nticks: 4 });
      layout[`yaxis${suffix(panel)}`] = { visible: false, fixedrange: true };
      const place = { xaxis: `x${suffix(panel)}`, yaxis: `y${suffix(panel)}` };
      return { type: "histogram", x: column(draws, position), nbinsx: 30, marker: { color: colour("accent") }, hoverinfo: "x", ...place };
    });
    return { data, layout };
  });
}

export function pairPlot(draws) {
  return paged("A scatter plot of each pair of parameters", draws, 4, (positions, width) => {
    const size = positions.length - 1;
    const name = (position) => label(draws.parameters[position], Math.floor(Math.min(width, HEIGHT) / size / 7));
    const [data, layout] = [[], {}];
    for (let i = 0; i < size; i++) {
      const [from, to] = [i / size + 0.015, (i + 1) / size - 0.015];
      layout[`xaxis${suffix(i)}`] = axis(name(positions[i]), { domain: [from, to], anchor: `y${suffix(size - 1)}`, nticks: 3 });
      layout[`yaxis${suffix(i)}`] = axis(name(positions[i + 1]), { domain: [1 - to, 1 - from], anchor: "x", nticks: 3 });
      for (let across = 0; across <= i; across++) {
        data.push({
          x: column(draws, positions[across]).slice(0, MOST_POINTS),
          y: column(draws, positions[i + 1]).slice(0, MOST_POINTS),
          xaxis: `x${suffix(across)}`,
          yaxis: `y${suffix(i)}`,
          mode: "markers",
          marker: { size: draws.particles.length > 300 ? 2.5 : 4.5, color: faded(colour("accent"), 0.45) },
          hoverinfo: "skip",
        });
      }
    }
    return { data, layout };
  });
}
