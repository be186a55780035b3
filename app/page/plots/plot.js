// Plotly in the page's colours. It is large, so it is loaded when the first plot is drawn.

import { el } from "../dom.js";
import { figureCaption } from "../exports.js";

const dark = matchMedia("(prefers-color-scheme: dark)");
const drawn = new Map(); // each plot's node, and what stops its redrawing
// A saved plot is for white paper, whatever the page's colours.
const ON_PAPER = { card: "#ffffff", text: "#1a1f2b", muted: "#5b6475", line: "#e0e3ea", accent: "#3b5bdb", point: "#d9480f" };
let loading;
let saving = false;

function plotly() {
  loading ??= new Promise((resolve, reject) => {
    const onload = () => resolve(window.Plotly);
    document.head.append(el("script", { src: "static/plotly.min.js", onload, onerror: reject }));
  });
  return loading;
}

export const colour = (name) => (saving ? ON_PAPER[name] : getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim());

export function faded(hex, opacity) {
  return `rgba(${[1, 3, 5].map((start) => parseInt(hex.slice(start, start + 2), 16))},${opacity})`;
}

/** Plotly reads some HTML in its labels, so a user's text is escaped. It is broken into lines of `most` letters. */
export function label(text, most = 80) {
  const lines = text.match(new RegExp(`.{1,${Math.max(most, 4)}}`, "gsu")) ?? [];
  return lines.map((line) => line.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;")).join("<br>");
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

  function themed() {
    const { data, layout } = figure(node.clientWidth);
    const theme = {
      width: node.clientWidth,
      height: node.clientHeight,
      margin: { l: 8, r: 8, t: 8, b: 8 },
      paper_bgcolor: colour("card"),
      plot_bgcolor: colour("card"),
      font: { family: getComputedStyle(node).fontFamily, size: 12, color: colour("muted") },
      legend: { orientation: "h", y: 1, yanchor: "bottom" },
      showlegend: false,
      dragmode: false,
    };
    return { data, layout: { ...theme, ...layout }, config: { displayModeBar: false } };
  }
  async function draw() {
    const Plotly = await plotly();
    if (node.isConnected && node.clientWidth) await Plotly.react(node, themed());
  }
  async function asSvg() {
    const Plotly = await plotly();
    saving = true;
    const onPaper = themed();
    saving = false;
    return Plotly.toImage(onPaper, { format: "svg", width: node.clientWidth, height, imageDataOnly: true });
  }
  const observer = new ResizeObserver(draw);
  observer.observe(node);
  dark.addEventListener("change", draw);
  drawn.set(node, () => {
    observer.disconnect();
    dark.removeEventListener("change", draw);
  });
  return { node: el("figure.figure", {}, figureCaption(description, asSvg), node), draw };
}

export function forgetPlots(within) {
  for (const node of within.querySelectorAll(".plot")) {
    drawn.get(node)();
    drawn.delete(node);
    window.Plotly?.purge(node);
  }
}
