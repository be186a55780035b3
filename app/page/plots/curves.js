// Line plots: a run's trace, and several methods' traces.

import { metricName } from "../format.js";
import { axis, colour, faded, label, plot } from "./plot.js";

// After Okabe and Ito, less the two that vanish on a light or a dark page.
const PALETTE = ["#2f7fd1", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#8c8c8c"];
const scaleOf = (key) => (key === "mmd2" ? { type: "log", dtick: 1, exponentformat: "power" } : {});

export function tracePlot(trace, key) {
  const points = trace.filter((point) => point[key] != null);
  return plot(`${metricName(key)} by iteration`, 280, () => ({
    data: [
      {
        x: points.map((point) => point.iteration),
        y: points.map((point) => point[key]),
        mode: points.length > 30 ? "lines" : "lines+markers",
        line: { color: colour("accent") },
        hovertemplate: "%{y:.5g}<extra></extra>",
      },
    ],
    layout: { xaxis: axis("Iteration", points.at(-1).iteration < 8 ? { dtick: 1 } : {}), yaxis: axis(metricName(key), scaleOf(key)) },
  })).node;
}

export function comparisonPlot(curves, clock, key) {
  const data = curves.flatMap(({ method, iteration, mean, sd }, position) => {
    if (!mean[key]) return [];
    const [x, y, color] = [clock === "iteration" ? iteration : mean[clock], mean[key], PALETTE[position % PALETTE.length]];
    const edge = (sign) => y.map((value, i) => value + sign * sd[key][i]);
    const band = {
      x: [...x, ...x.toReversed()],
      y: [...edge(1), ...edge(-1).reverse()],
      mode: "none",
      fill: "toself",
      fillcolor: faded(color, 0.13),
      showlegend: false,
      legendgroup: method,
      hoverinfo: "skip",
    };
    const line = { x, y, name: label(method), legendgroup: method, mode: "lines", line: { color } };
    return key === "mmd2" ? [line] : [band, line]; // a band can reach below zero, which a logarithm cannot show
  });
  return plot(`${metricName(key)} of each method`, 380, () => ({
    data,
    layout: { showlegend: true, xaxis: axis(metricName(clock), { type: "log", dtick: 1 }), yaxis: axis(metricName(key), scaleOf(key)) },
  })).node;
}
