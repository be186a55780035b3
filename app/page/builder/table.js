// From a file to a regression. The formula's text is the truth: clicks edit it, and the service says what it means.

import { address, get } from "../api.js";
import { button, el, failure, field, fill, folded, goTo, hint, notice, patch } from "../dom.js";
import { dropZone } from "../forms/drop.js";
import { optionsForm } from "../forms/options.js";
import { TYPING_MILLISECONDS, planner } from "../forms/planner.js";
import { runForm } from "../forms/run.js";
import { columnTable } from "./columns.js";
import { Draft } from "./draft.js";
import { outcomeFields, setFamily } from "./outcome.js";
import { concernNotices, planWords, problemNotice, readingWords, summary } from "./plan.js";
import { groupFields, interactionFields, priorFields } from "./terms.js";

const FORMATS = "CSV, Excel, SPSS, Stata, SAS, R, Parquet or JSON. You can also paste cells from a spreadsheet.";
const STEPS = [
  ["Check the plan", "See which rows and columns will be used. Where the file may be misread, one click puts it right."],
  ["Read the answer", "In sentences and curves, in your own units, with a verdict on how far to trust it."],
  ["Take the report", "One file, with figures, tables, a methods paragraph and the request that repeats it."],
];
const FOLDED_OPTIONS = ["prior_scale", "standardize", "test_fraction"];
const SEARCH_FROM_COLUMNS = 15;

export async function tableForm(catalogue, job, signal) {
  const [draft, picked] = [new Draft(), { mean: "0" }];
  const schema = catalogue.targets.find(({ name }) => name === "regression").options.properties;
  const families = schema.family.anyOf[0].enum;
  const options = optionsForm(Object.fromEntries(FOLDED_OPTIONS.map((name) => [name, schema[name]])), [], job?.request.target);
  const slot = (tag = "div.stack") => el(tag);
  const [fileProblem, reading, outcome, columns, terms, priors] = [slot(), slot(), slot(), slot("div.roles"), slot("div.terms"), slot()];
  const plan = el("div.plan", { "aria-live": "polite" });
  const text = el("textarea.code", { name: "formula", rows: 1, spellcheck: "false", autocapitalize: "off", oninput: typed });
  const search = el("input", { type: "search", placeholder: "Find a column", "aria-label": "Find a column", oninput: draw });
  const target = () => ({ ...draft.request, ...Object.fromEntries(FOLDED_OPTIONS.map((name) => [name, undefined])), ...options.values() });
  const run = runForm(catalogue, job, target, el("h3", {}, "Priors"), priors, options.node);
  const replan = planner(run.request, (...answer) => (draft.accept(...answer), draw()), signal);
  const drop = dropZone("Drop a table here, or choose a file", FORMATS, dropped);
  let awaited = null; // read options that wait for a file which this tab does not have
  let latest;

  const change = (action) => (event, ...more) => {
    action(event?.target.value, ...more);
    draw();
    replan();
  };

  function dropped(file) {
    if (draft.target && !awaited) draft.set({ accept: null }); // what was right of one file may not be of the next
    welcome.hidden = true;
    read(file, awaited ?? {});
  }

  function typed() {
    draft.set({ formula: text.value });
    run.say(summary(draft));
    replan(TYPING_MILLISECONDS);
  }

  function draw() {
    const focused = document.activeElement;
    if (text.value !== draft.target.formula) text.value = draft.target.formula;
    text.ariaInvalid = draft.error?.field === "target.formula" ? "true" : null;
    plan.ariaBusy = String(!draft.current);
    search.hidden = draft.dataset.columns.length < SEARCH_FROM_COLUMNS;
    const problem = draft.error && problemNotice(draft.error, (family) => change(() => setFamily(draft, family))());
    const words = !draft.error && draft.plan && planWords(draft);
    if (draft.current) patch(plan, el("div", {}, problem, words), concernNotices(draft, applyFix));
    patch(outcome, outcomeFields(draft, families, change));
    patch(columns, columnTable(draft, search.hidden ? "" : search.value, change));
    patch(terms, interactionFields(draft, picked, change, draw), groupFields(draft, change));
    patch(priors, priorFields(draft, picked, change));
    const look = draft.current && (draft.error || draft.concerns.length > 0) && button("Show", () => goTo(plan), { class: "quiet" });
    run.say(summary(draft), look);
    if (!focused.isConnected) text.focus({ preventScroll: true }); // its button has done its work and gone
  }

  function applyFix(fix) {
    if (!draft.current) return; // it was made for the model as it stood before
    draft.set(fix.target);
    draft.guessing = false;
    if (Object.keys(fix.read).length > 0) read(draft.source.file, { ...draft.source.read, ...fix.read });
    else change(() => {})();
  }

  async function read(file, how) {
    const mine = (latest = Symbol());
    awaited = file ? null : how;
    if (!file) {
      fill(fileProblem, notice("caution", "Choose the file again", ["The service keeps a table as it was read, and not the file. To read it in another way, it needs the file once more."]));
      return goTo(fileProblem), drop.node.querySelector("input").focus();
    }
    drop.mark(file.name, "Reading…");
    try {
      const take = await draft.read(file, how);
      if (latest !== mine) return;
      take();
      loaded(file.name, how);
    } catch (error) {
      if (latest !== mine) return;
      drop.mark(file.name);
      fill(fileProblem, failure("The file could not be read", error));
      offerReading(file, how, true);
      builder.hidden = true;
    }
  }

  function offerReading(file, how, open) {
    const form = optionsForm(catalogue.reading, [], how);
    const fold = folded("Read the file differently", form.node, el("div", {}, button("Read it again", () => read(file, form.values()))));
    fill(reading, Object.assign(fold, { open }));
  }

  function loaded(name, how) {
    drop.mark(name, readingWords(draft.dataset));
    fill(fileProblem);
    offerReading(draft.source.file, how, false);
    builder.hidden = false;
    change(() => {})();
  }

  const example = async () => drop.take(new File([await (await fetch(address("/static/trial.csv"))).blob()], "trial.csv"));
  const welcome = el(
    "div.stack",
    { hidden: Boolean(job) },
    el("p.centred", {}, "No file at hand? ", button("Try a made-up trial", example)),
    el("ol.steps", {}, STEPS.map(([title, words]) => el("li", {}, el("strong", {}, title), hint(words)))),
  );
  const none = change(() => draft.edit((formula) => (formula.terms = [])));
  const all = change(() => draft.guess(draft.outcome));
  const builder = el(
    "div.stack",
    { hidden: true },
    el("section.card", {}, el("h2", {}, "The plan"), outcome, field("Formula", text), plan),
    el(
      "section.card",
      {},
      el("div.row.apart", {}, el("h2", {}, "Columns"), el("div.row", {}, search, button("All that suit", all, { class: "quiet" }), button("None", none, { class: "quiet" }))),
      columns,
      terms,
    ),
    run.nodes,
  );
  options.node.oninput = () => (draft.set({}), replan(TYPING_MILLISECONDS));
  addEventListener("paste", (event) => pasted(event, drop.take), { signal });

  if (job) {
    draft.resume(job.request.target);
    try {
      draft.dataset = await get(`/v1/datasets/${job.request.target.dataset}`, signal);
      loaded(draft.source.file?.name ?? "The job’s table", draft.source.read);
    } catch (error) {
      if (error.status !== 404) throw error;
      awaited = job.status === "succeeded" ? (await get(`/v1/jobs/${job.id}/report?format=json&sections=methods`, signal)).read_options : {};
      fill(fileProblem, notice("caution", "Choose the file again", ["This job’s table is no longer stored. Its model is kept."]));
    }
  }
  return el("div.stack", {}, el("div.source", {}, drop.node, reading), fileProblem, builder, welcome);
}

function pasted({ target, clipboardData: clipboard }, take) {
  if (target.closest?.("textarea, input:not([type=file])")) return;
  const cells = clipboard.getData("text/plain");
  take(cells.trim().includes("\n") ? new File([cells], "Pasted cells") : clipboard.files[0]);
}
