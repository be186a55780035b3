// Methods side by side: their table, their curves and, in two dimensions, their particles.

import { get, isActive, persist } from "../api.js";
import { badge, card, el, field, fill, folded, heading, hint, notice, select, table } from "../dom.js";
import { asCsv, tableCaption } from "../exports.js";
import { metricName, number, subject, when } from "../format.js";
import { comparisonPlot } from "../plots/curves.js";
import { planePlot } from "../plots/plane.js";
import { forgetPlots } from "../plots/plot.js";
import { isPlane } from "../report/sampling.js";
import { progressCard } from "./progress.js";
import { recordCard } from "./record.js";

const COLUMNS = ["mmd2", "energy_distance", "test_accuracy", "train_log_likelihood", "spread_ratio", "cpu_seconds"];
const CURVES = ["mmd2", "test_accuracy", "train_log_likelihood", "energy", "test_log_likelihood"];
const CLOCKS = ["cpu_seconds", "gradient_evaluations", "iteration"];

export async function showComparison({ id, show, signal }) {
  const path = `/v1/comparisons/${id}`;
  let comparison = await get(path, signal);
  const title = heading(`${subject(comparison.request)}: methods compared`, when(comparison.created_at));
  if (isActive(comparison)) {
    const [progress, slot] = [progressCard(path), el("div")];
    show(title, progress.node, slot);
    await persist(async () => {
      progress.update(comparison);
      fill(slot, card("Jobs", jobTable(comparison)));
      comparison = await get(`${path}?wait=0.3`, signal);
      return !isActive(comparison);
    }, signal);
  }
  const failures = comparison.jobs.filter(({ error }) => error).map(({ method, error }) => `${method}: ${error.detail}`);
  show(
    title,
    comparison.status === "cancelled" && notice("cancelled", "Cancelled", ["Only the runs that had ended are shown."]),
    failures.length > 0 && notice("error", "Some runs failed", [...new Set(failures)]),
    tableCard(comparison.table),
    curvesCard(comparison.curves),
    await particlesCard(comparison.jobs, signal),
    folded("Its jobs", jobTable(comparison)),
    recordCard("comparisons", comparison, [["Table and curves as JSON", path, `comparison-${id}.json`]]),
  );
}

function tableCard(methods) {
  const keys = COLUMNS.filter((key) => methods.some(({ metrics }) => metrics[key]));
  const cell = (value) => value ? [number(value.mean), value.sd != null && el("span.hint", {}, ` ± ${number(value.sd, 2)}`)] : "–";
  const rows = methods.map(({ method, verdicts, metrics }) => [
    method,
    Object.keys(verdicts).map((verdict) => [" ", badge(verdict)]),
    ...keys.map((key) => cell(metrics[key])),
  ]);
  const csv = asCsv([
    ["method", "verdicts", ...keys.flatMap((key) => [key, `${key}_sd`])],
    ...methods.map(({ method, verdicts, metrics }) => [method, Object.keys(verdicts).join(" "), ...keys.flatMap((key) => [metrics[key]?.mean, metrics[key]?.sd])]),
  ]);
  const title = "Mean ± sd over seeds";
  return card("Scores", el("figure.table", {}, tableCaption(title, csv), table(title, ["Method", "Verdicts", ...keys.map(metricName)], rows, 2)));
}

function curvesCard(curves) {
  const keys = CURVES.filter((key) => curves.some(({ mean }) => mean[key]));
  if (keys.length === 0) return null;
  const slot = el("div");
  const [measure, clock] = [keys, CLOCKS].map((list) => select(list.map((key) => [key, metricName(key)]), { onchange: draw }));
  function draw() {
    forgetPlots(slot);
    fill(slot, comparisonPlot(curves, clock.value, measure.value));
  }
  draw();
  return card("Curves", el("div.fields", {}, field("Measure", measure), field("Against", clock)), slot);
}

async function particlesCard(jobs, signal) {
  const firsts = jobs.filter((job) => job.status === "succeeded" && job.seed === jobs[0].seed);
  const fetchPart = (job, part) => get(`/v1/jobs/${job.id}/${part}`, signal);
  if (firsts.length === 0 || !isPlane(await fetchPart(firsts[0], "diagnostics"))) return null;
  const [density, ...draws] = await Promise.all([fetchPart(firsts[0], "density"), ...firsts.map((job) => fetchPart(job, "particles"))]);
  const panels = firsts.map((job, i) => planePlot(`Particles of ${job.method}`, density, draws[i], 260).node);
  return card("Particles", hint(`For seed ${jobs[0].seed}.`), el("div.panels", {}, panels));
}

function jobTable({ jobs }) {
  const rows = jobs.map(({ id, method, seed, status }) => [el("a", { href: `#/jobs/${id}` }, method), seed, badge(status)]);
  return table("Jobs", ["Method", "Seed", "Status"], rows);
}
