// Each parameter's median with its 50% and 95% intervals, as coefficients or odds ratios.

import { el, hint, select } from "../dom.js";
import { number } from "../format.js";
import { axis, colour, label, plot } from "./plot.js";

const MOST_ROWS = 150;
// Keeps exp() within what a logarithmic axis can draw.
const MAX_EXPONENT = 200;

export function forestPlot(summary) {
  const rows = summary.slice(0, MOST_ROWS);
  const regression = rows[0].odds_ratio != null;
  const scales = [["raw", "Coefficients"], ["odds", "Odds ratios"], ["sds", "In units of their own sd"]];
  const scale = select(scales, { "aria-label": "Scale", onchange: () => draw() });

  const { node, draw } = plot("Forest plot of the parameters", 70 + rows.length * (rows.length > 20 ? 20 : 32), (width) => {
    const odds = scale.value === "odds";
    const value = (row, key) => {
      if (odds) return Math.exp(Math.max(-MAX_EXPONENT, Math.min(row[key], MAX_EXPONENT)));
      return scale.value === "sds" ? row[key] / (row.sd || 1) : row[key];
    };
    const bars = (low, high, thickness) => ({
      x: rows.flatMap((row) => [value(row, low), value(row, high), null]),
      y: rows.flatMap((_, i) => [i, i, null]),
      mode: "lines+markers", // markers make Plotly leave a margin at the ends
      marker: { size: 1 },
      line: { width: thickness, color: colour("accent") },
      hoverinfo: "skip",
    });
    const medians = {
      x: rows.map((row) => value(row, "q50")),
      y: rows.map((_, i) => i),
      text: rows.map((row) => {
        const [middle, low, high] = ["q50", "q025", "q975"].map((key) => number(value(row, key)));
        return `${label(row.name)}<br>${middle} (${low} to ${high})`;
      }),
      mode: "markers",
      marker: { size: 8, color: colour("card"), line: { width: 2, color: colour("accent") } },
      hoverinfo: "text",
    };
    const none = Number(odds);
    const line = { color: colour("muted"), width: 1, dash: "dot" };
    const layout = {
      xaxis: axis(regression && scale.selectedOptions[0].text, { type: odds ? "log" : "linear" }),
      yaxis: axis(null, {
        tickvals: medians.y,
        ticktext: rows.map((row) => label(row.name, Math.floor(width / 20))),
        tickfont: { color: colour("text") },
        ticklabelstandoff: 8,
        range: [rows.length - 0.5, -0.5],
        showgrid: false,
      }),
      shapes: regression ? [{ type: "line", x0: none, x1: none, yref: "paper", y0: 0, y1: 1, line }] : [],
    };
    return { data: [bars("q025", "q975", 1.5), bars("q25", "q75", 5), medians], layout };
  });
  const cut = summary.length > MOST_ROWS ? ` The first ${MOST_ROWS} are drawn; the table has them all.` : "";
  const caption = hint(`Medians, with 50% and 95% credible intervals.${cut}`);
  return [node, el("div.row.apart", {}, caption, regression && el("div.field", {}, scale))];
}
