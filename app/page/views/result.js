// A result: the verdict and the answer first, then what they rest on, and what can be done with them.

import { download, get, query } from "../api.js";
import { button, caution, el, failure, field, fill, goTo, pairs, select } from "../dom.js";
import { fileName } from "../exports.js";
import { compareForm } from "../report/compare.js";
import { predictForm } from "../report/predict.js";
import { isPlane, planeCard, samplingBody } from "../report/sampling.js";
import { sectionBody, standingNotice } from "../report/sections.js";
import { jobHeader } from "./header.js";
import { recordCard } from "./record.js";

const LEVELS = [0.8, 0.9, 0.95, 0.99];
const MOST_CURVES = 12;

export async function showResult(job, { show, signal, parameters }) {
  const path = `/v1/jobs/${job.id}`;
  const options = { level: parameters.get("level") ?? [], compare: [], curves: [] };
  const [report, diagnostics] = await Promise.all([
    get(`${path}/report?${query({ ...options, format: "json" })}`, signal),
    get(`${path}/diagnostics`, signal),
  ]);
  const address = (more) => `#/jobs/${job.id}?${query({ level: options.level, compare: options.compare, ...more })}`.replace(/\?$/, "");
  const problem = el("div", { hidden: true });

  const part = (id, title, ...content) => el("section.card", { id }, el("h2", {}, title), content);
  const parts = report.sections.map((each) => part(each.name, each.title, sectionBody(each)));
  const methods = parts.pop();
  const paragraph = report.sections.at(-1).paragraphs[0];
  const copy = ({ target }) => navigator.clipboard.writeText(paragraph).then(() => (target.textContent = "Copied"));
  if (navigator.clipboard) methods.querySelector("p").after(el("div", {}, button("Copy the paragraph", copy)));

  let comparing;
  if (diagnostics.data) {
    const onRanked = (ids) => {
      options.compare = ids;
      history.replaceState(null, "", address());
    };
    comparing = compareForm(job, parameters.getAll("compare"), onRanked, signal);
    parts.push(part("predict", "Predict", predictForm(path, report)), part("compare", "Compare models", comparing.content));
    offerCurves(parts.find(({ id }) => id === "effects"), path, report, options);
  }
  if (isPlane(diagnostics)) parts.splice(1, 0, await planeCard(path, signal).catch(() => null));
  const files = ["csv", "json", "npy"].map((form) => [`Particles as ${form.toUpperCase()}`, `${path}/particles?format=${form}`, `particles-${job.id}.${form}`]);
  files.push(["Diagnostics", `${path}/diagnostics`, `diagnostics-${job.id}.json`]);
  parts.push(methods, part("sampling", "Sampling", samplingBody(path, diagnostics, signal)), recordCard("jobs", job, files));

  async function saveReport({ target }) {
    target.ariaBusy = "true";
    await comparing?.ready;
    const name = `${fileName(document.querySelector("h1").textContent)}.html`;
    await download(`${path}/report?${query(options)}`, name).catch((error) => (fill(problem, failure("The report could not be made", error)).hidden = false));
    target.ariaBusy = null;
  }
  const levels = [...new Set([...LEVELS, report.level])].map((level) => [level, `${+(100 * level).toFixed(1)}% intervals`]);
  const level = select(levels, { value: report.level, "aria-label": "Intervals", onchange: () => (location.hash = address({ level: level.value })) });
  const cure = (diagnostics.concerns ?? []).length > 0 && el("p", {}, el("a", { href: `#/jobs/${job.id}/edit` }, "Review the concerns about the table, and apply a fix"));
  const shown = parts.filter(Boolean);
  show(
    jobHeader(job, report.model, button("Download report", saveReport, { class: "primary" }), level),
    problem,
    el("div.beside", {}, contents(shown, signal), el("div.stack", {}, standingNotice(report.standing, cure), shown)),
  );
  if (parameters.has("ranking") && comparing) comparing.ready.then(() => signal.aborted || goTo(document.getElementById("compare")));
}

/** The list of parts, which marks the one in view. */
function contents(parts, signal) {
  const links = parts.map((part) => button(part.querySelector("h2").textContent, () => goTo(part)));
  function mark() {
    const current = Math.max(parts.findLastIndex((part) => part.getBoundingClientRect().top < innerHeight / 3), 0);
    links.forEach((link, position) => (link.ariaCurrent = position === current ? "true" : null));
  }
  addEventListener("scroll", mark, { passive: true, signal });
  links[0].ariaCurrent = "true";
  return el("nav.contents", { "aria-label": "Parts of the result" }, links);
}

/** Of many columns only the weightiest are drawn at first. The report draws the ones that are chosen here. */
function offerCurves(part, path, { predictors }, options) {
  const columns = predictors.filter(({ required }) => required).map(({ column }) => column);
  if (!part || columns.length <= MOST_CURVES) return;
  const body = el("div.stack", {}, [...part.children].slice(1));
  async function onchange({ target }) {
    const curves = target.value ? [...new Set([...options.curves, target.value])].slice(-MOST_CURVES) : [];
    try {
      const { sections } = await get(`${path}/report?${query({ level: options.level, curves, sections: "effects", format: "json" })}`);
      options.curves = curves;
      fill(body, sectionBody(sections[0]));
    } catch (error) {
      body.prepend(caution(error.message));
    }
  }
  part.append(el("div.fields", {}, field("Draw the curve of", select([["", "The twelve that matter most"], ...pairs(columns)], { onchange }))), body);
}
