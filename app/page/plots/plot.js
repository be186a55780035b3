// Plotly in the page's colours. It is large, so it is loaded when the first plot is drawn.

import { el } from "../dom.js";

const dark = matchMedia("(prefers-color-scheme: dark)");
const drawn = new Map(); // each plot's node, and what stops its redrawing
let loading;

function plotly() {
  loading ??= new Promise((resolve, reject) => {
    const onload = () => resolve(window.Plotly);
    document.head.append(el("script", { src: "static/plotly.min.js", onload, onerror: reject }));
  });
  return loading;
}

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

export function faded(hex, opacity) {
  return `rgba(${[1, 3, 5].map((start) => parseInt(hex.slice(start, start + 2), 16))},${opacity})`;
}

/** Plotly reads some HTML in its labels, so a user's text is escaped, and cut to fit. */
export function label(text, most = 80) {
  const cut = text.length > most ? `${text.slice(0, most - 1)}…` : text;
  return cut.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

export const axis = (title, more = {}) => ({
  title: title && { text: title, standoff: 8 },
  gridcolor: colour("line"),
  zeroline: false,
  automargin: true,
  fixedrange: true,
  ...more,
});

/** `figure(width)` gives {data, layout}. It is called again when the width or the colour scheme changes. */
export function plot(description, height, figure) {
  const node = el("div.plot", { role: "img", "aria-label": description });
  node.style.height = `${height}px`;

  async function draw() {
    const Plotly = await plotly();
    if (!node.isConnected || !node.clientWidth) return;
    const { data, layout } = figure(node.clientWidth);
    const themed = {
      width: node.clientWidth,
      height: node.clientHeight,
      margin: { l: 8, r: 8, t: 8, b: 8 },
      paper_bgcolor: "rgba(0,0,0,0)",
      plot_bgcolor: "rgba(0,0,0,0)",
      font: { family: getComputedStyle(node).fontFamily, size: 12, color: colour("muted") },
      legend: { orientation: "h", y: 1, yanchor: "bottom" },
      showlegend: false,
      dragmode: false,
    };
    await Plotly.react(node, data, { ...themed, ...layout }, { displayModeBar: false });
  }
  const observer = new ResizeObserver(draw);
  observer.observe(node);
  dark.addEventListener("change", draw);
  drawn.set(node, () => {
    observer.disconnect();
    dark.removeEventListener("change", draw);
  });
  return { node, draw };
}

export function forgetPlots(within) {
  for (const node of within.querySelectorAll(".plot")) {
    drawn.get(node)();
    drawn.delete(node);
    window.Plotly?.purge(node);
  }
}
