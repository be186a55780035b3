// How the sampling went: its checks, its trace, and the particles themselves.

import { get } from "../api.js";
import { card, el, facts, failure, fill, folded, hint } from "../dom.js";
import { count, metricName, number } from "../format.js";
import { tracePlot } from "../plots/curves.js";
import { marginalsPlot, pairPlot } from "../plots/marginals.js";
import { trajectoryPlayer } from "../plots/plane.js";

const CHECKS = ["r_hat", "ess", "divergences", "spread_ratio", "mean_error", "ksd", "mmd2", "energy_distance", "misfit", "log_weight_sd", "acceptance_rate"];
const TRACED = ["energy", "mmd2", "test_accuracy", "train_log_likelihood"];

export const isPlane = ({ data, metrics, summary }) => !data && (metrics.dimensions ?? summary.length) === 2;

export async function planeCard(path, signal) {
  const parts = await Promise.all(["density", "trajectory", "particles"].map((part) => get(`${path}/${part}`, signal)));
  return card("Particles", trajectoryPlayer(...parts));
}

export function samplingBody(path, { data, metrics, settings, timings, trace }, signal) {
  const seconds = Object.values(timings).reduce((sum, part) => sum + part);
  const traced = TRACED.find((key) => trace.filter((point) => point[key] != null).length > 1);
  const slot = el("div.stack");
  // The particles and the plotting library are large, so they are fetched only for those who look.
  async function ontoggle() {
    if (slot.hasChildNodes()) return;
    fill(slot, hint("Fetching the particles…"));
    try {
      const draws = await get(`${path}/particles`, signal);
      fill(slot, traced && tracePlot(trace, traced), marginalsPlot(draws), draws.parameters.length > 1 && pairPlot(draws));
    } catch (error) {
      fill(slot, failure("The particles could not be fetched", error));
    }
  }
  const shown = (key) => (Number.isInteger(metrics[key]) ? count(metrics[key]) : number(metrics[key], key === "r_hat" ? 4 : 2));
  return [
    facts([
      ["Method", settings.method.name],
      ["Particles", count(settings.particles)],
      ["Iterations", count(metrics.iterations)],
      ["Seconds", number(seconds, 2)],
      ...CHECKS.map((key) => [metricName(key), shown(key)]),
    ]),
    data && settings.choices.map(hint), // for other targets, the methods have them
    Object.assign(folded("Trace, histograms and pairs", slot), { ontoggle }),
    folded("Every setting used", el("pre", { tabindex: 0 }, JSON.stringify(settings, null, 2))),
  ];
}
