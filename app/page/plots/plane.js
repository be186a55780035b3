// Particles over a two-dimensional density, and a player for their trajectory.

import { el } from "../dom.js";
import { count } from "../format.js";
import { axis, colour, faded, label, plot } from "./plot.js";

const MOST_POINTS = 3000;
const PLAY_MILLISECONDS = 3000;

export function planePlot(title, { x, y, density }, { parameters, particles }, height) {
  let shown = particles;
  const z = density.map((row) => row.map(Math.sqrt)); // the root brings out the tails
  const { node, draw } = plot(title, height, () => {
    const points = shown.slice(0, MOST_POINTS);
    const contours = {
      type: "contour",
      x,
      y,
      z,
      colorscale: [[0, faded(colour("accent"), 0)], [1, faded(colour("accent"), 0.3)]],
      contours: { start: 0.1, end: 0.9, size: 0.2 },
      line: { width: 0.6, color: faded(colour("accent"), 0.5) },
      showscale: false,
      hoverinfo: "skip",
    };
    const dots = {
      x: points.map((point) => point[0]),
      y: points.map((point) => point[1]),
      mode: "markers",
      marker: { size: points.length > 500 || height < 300 ? 3 : 4.5, color: colour("point") },
      hovertemplate: "%{x:.3g}, %{y:.3g}<extra></extra>",
    };
    const [xaxis, yaxis] = [x, y].map((grid, i) =>
      axis(label(parameters[i]), { range: [grid[0], grid.at(-1)], showgrid: false }),
    );
    return { data: [contours, dots], layout: { xaxis, yaxis } };
  });
  const move = (points) => {
    shown = points;
    return draw();
  };
  return { node, move };
}

export function trajectoryPlayer(density, { snapshots }, draws) {
  const plane = planePlot("Particles over the target’s density", density, draws, Math.min(440, innerWidth - 50));
  const last = snapshots.length - 1;
  const caption = el("span.hint");
  const slider = el("input", { type: "range", min: 0, max: last, value: last, "aria-label": "Iteration", oninput: step });
  const button = el("button", { onclick: () => (timer ? stop() : play()) }, "Play");
  let timer = null;

  function step() {
    const { iteration, particles } = snapshots[slider.value];
    caption.textContent = `Iteration ${count(iteration)}`;
    plane.move(Number(slider.value) === last ? draws.particles : particles);
  }
  function stop() {
    clearInterval(timer);
    [timer, button.textContent] = [null, "Play"];
  }
  function play() {
    if (Number(slider.value) === last) slider.value = 0;
    step();
    button.textContent = "Pause";
    timer = setInterval(() => {
      slider.stepUp();
      step();
      if (Number(slider.value) === last || !slider.isConnected) stop();
    }, Math.min(Math.max(PLAY_MILLISECONDS / last, 90), 500));
  }
  step();
  return [plane.node, el("div.row", {}, button, slider, caption)];
}
