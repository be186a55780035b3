// A result: the verdict first, then what suits its target.

import { get } from "../api.js";
import { card, el, facts, folded, hint, notice, table, warnings } from "../dom.js";
import { capital, count, metricName, number } from "../format.js";
import { calibrationPlot, tracePlot } from "../plots/curves.js";
import { forestPlot } from "../plots/forest.js";
import { marginalsPlot, pairPlot } from "../plots/marginals.js";
import { trajectoryPlayer } from "../plots/plane.js";

const CHECKS = ["spread_ratio", "mean_error", "ksd", "mmd2", "energy_distance", "misfit", "log_weight_sd", "acceptance_rate"];

export const isPlane = ({ data, summary }) => !data && summary.length === 2;

export async function resultSections(path, signal) {
  const [diagnostics, draws] = await Promise.all([get(`${path}/diagnostics`, signal), get(`${path}/particles`, signal)]);
  const { verdict, reasons, data, trace } = diagnostics;
  const traced = ["energy", "mmd2", "test_accuracy", "train_log_likelihood"].find(
    (key) => trace.filter((point) => point[key] != null).length > 1,
  );
  const curve = traced && card(`${metricName(traced)} along the run`, tracePlot(trace, traced, isPlane(diagnostics) ? 270 : 340));
  const opening = [notice(verdict, `Verdict: ${verdict}`, reasons), warnings(diagnostics.warnings)];

  if (isPlane(diagnostics)) {
    const [density, trajectory] = await Promise.all([get(`${path}/density`, signal), get(`${path}/trajectory`, signal)]);
    const plane = card("Particles over the target’s density", trajectoryPlayer(density, trajectory, draws));
    const beside = el("div.stack", {}, curve, summaryCard(diagnostics));
    return [opening, el("div.columns", {}, plane, beside), checksCard(diagnostics)];
  }
  const pair = draws.parameters.length > 1 && card("Pairs", pairPlot(draws));
  return [
    opening,
    card(
      data ? "Coefficients" : "Parameters",
      data && hint(`For the chance that ${data.label} is ${data.positive}, from ${count(data.rows_used)} rows.`),
      forestPlot(diagnostics.summary),
    ),
    summaryCard(diagnostics),
    el("div.columns", {}, card("Marginals", marginalsPlot(draws)), pair),
    el("div.columns", {}, data && fitCard(diagnostics.metrics), curve),
    checksCard(diagnostics),
  ];
}

function summaryCard({ summary, data }) {
  const rows = summary.map((row) => [
    row.name,
    ...[row.mean, row.sd, row.q025, row.q975].map((value) => number(value)),
    ...(data ? [row.probability_positive.toFixed(3), number(row.odds_ratio.q50) ?? "huge"] : []),
  ]);
  const headings = ["Parameter", "Mean", "SD", "2.5%", "97.5%", ...(data ? ["P(> 0)", "Odds ratio"] : [])];
  return el("div.whole", {}, card("Summary", table(headings, rows, { numbers: true })));
}

function fitCard({ train, test }) {
  const sets = Object.entries({ training: train, test }).filter(([, scores]) => scores);
  const rows = sets.map(([name, scores]) => [
    capital(name),
    ...[scores.accuracy, scores.auc, scores.log_likelihood, scores.brier].map((value) => number(value) ?? "–"),
  ]);
  return card(
    "Fit and calibration",
    table(["Rows", "Accuracy", "AUC", "Log-lik.", "Brier"], rows, { numbers: true }),
    calibrationPlot(sets),
    !test && hint("Training rows flatter a model. Set a test fraction under Advanced options."),
  );
}

function checksCard({ metrics, settings, timings }) {
  const seconds = Object.values(timings).reduce((sum, part) => sum + part);
  return [
    card(
      "The run and its checks",
      facts([
        ["Method", settings.method.name],
        ["Particles", count(settings.particles)],
        ["Iterations", count(metrics.iterations)],
        ["Seconds", number(seconds, 2)],
        ...CHECKS.map((key) => [metricName(key), number(metrics[key], 2)]),
      ]),
      settings.choices.map(hint),
    ),
    folded("Every setting used", el("pre", { tabindex: 0 }, JSON.stringify(settings, null, 2))),
  ];
}
