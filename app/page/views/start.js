// Where a job begins: from a table, from a model's code, or from a built-in target. Also an old job, to be edited.

import { get } from "../api.js";
import { tableForm } from "../builder/table.js";
import { el, heading } from "../dom.js";
import { isRegression, subject } from "../format.js";
import { modelForm } from "../forms/model.js";
import { targetForm } from "../forms/targets.js";

const KINDS = [
  { hash: "#/", tab: "A table", form: tableForm, title: "From a table to a report", lead: "Check how your file was read, choose a model by clicking, and get the answer in plain sentences." },
  { hash: "#/model", tab: "Your own model", form: modelForm, title: "Sample your own model", lead: "A few lines of text, checked as you type. Nothing is compiled." },
  { hash: "#/targets", tab: "The paper’s targets", form: targetForm, title: "Watch particles find a target", lead: "The built-in distributions, and the paper’s experiments." },
];

async function catalogue(signal) {
  const paths = ["/v1/targets", "/v1/methods", "/v1/presets", "/openapi.json"];
  const [targets, methods, presets, openapi] = await Promise.all(paths.map((path) => get(path, signal)));
  const reading = Object.fromEntries(openapi.paths["/v1/datasets"].post.parameters.map(({ name, schema }) => [name, schema]));
  return { targets, methods, presets, reading, request: openapi.components.schemas.JobRequest.properties };
}

export async function showStart({ show, signal }) {
  const kind = KINDS.find(({ hash }) => hash === location.hash) ?? KINDS[0];
  const tabs = KINDS.map((each) => el("a", { href: each.hash, "aria-current": each === kind && "page" }, each.tab));
  const form = await kind.form(await catalogue(signal), null, signal);
  show(heading(kind.title, kind.lead), el("nav.tabs", { "aria-label": "What to sample" }, tabs), form);
}

export async function showEditor({ id, show, signal }) {
  const [job, known] = await Promise.all([get(`/v1/jobs/${id}`, signal), catalogue(signal)]);
  const { target } = job.request;
  const form = await (isRegression(target) ? tableForm : target.name === "model" ? modelForm : targetForm)(known, job, signal);
  const original = el("a", { href: `#/jobs/${id}` }, job.name || subject(job.request));
  show(heading("Edit and run again", ["This makes a new job, and leaves ", original, " as it is."]), form);
}
