// The `model` target: its code, parameters and data, checked by the service as they are typed.

import { get, upload } from "../api.js";
import { button, card, el, failure, field, fill, folded, hint, pairs, select } from "../dom.js";
import { counted } from "../format.js";
import { dropZone } from "./drop.js";
import { codeEditor } from "./editor.js";
import { EXAMPLES } from "./examples.js";
import { lenient } from "./options.js";
import { TYPING_MILLISECONDS, planner } from "./planner.js";
import { runForm } from "./run.js";

const LANGUAGE = [
  "A line is `name = expression`, `expression ~ distribution(arguments)`, `target += expression`, or a `#` comment. Arithmetic works on whole vectors, and indices begin at 0.",
  "Distributions, with Stan’s arguments: `normal student_t cauchy double_exponential logistic lognormal exponential gamma inv_gamma weibull beta uniform bernoulli bernoulli_logit binomial binomial_logit poisson poisson_log neg_binomial_2`",
  "Functions: `exp log log1p expm1 sqrt abs sin cos tanh expit logit lgamma logaddexp logsumexp sum mean cumsum where`",
];
let draft = null; // what was last typed, which outlasts a visit to another view

export async function modelForm(catalogue, job, signal) {
  const editor = codeEditor({ id: "code", name: "code", "aria-describedby": "code-problem" });
  const data = el("textarea.code", { name: "data", rows: 6, spellcheck: "false" });
  const reported = el("input", { name: "report", autocomplete: "off" });
  const [rows, problem, tableNote] = [el("div.declarations"), el("div", { id: "code-problem" }), el("div.row")];
  const drop = dropZone("Or drop a table", "Its columns become names", (file) => useTable(upload(file, {})));
  const run = runForm(catalogue, job, target);
  const replan = planner(run.request, planned, signal);
  let dataset;

  function target() {
    const declared = [...rows.children].map((row) => row.declaration()).filter(([name]) => name);
    const twice = declared.find(([name], i) => declared.findIndex(([other]) => other === name) < i);
    if (twice) throw new Error(`The parameter ${twice[0]} is declared twice. Remove one.`);
    const report = reported.value.split(/[\s,]+/).filter(Boolean);
    const whole = { name: "model", code: editor.area.value, parameters: Object.fromEntries(declared), data: readData(data.value), dataset, report };
    if (!job) draft = whole;
    return whole;
  }

  function planned(plan, error) {
    const where = error?.line && el("div", {}, button(`Go to line ${error.line}`, () => editor.goToLine(error.line)));
    editor.mark(error?.line);
    fill(problem, error && failure("This cannot run yet", error, where));
    run.say(error ? "The model has a mistake." : `Ready: ${counted(plan.parameters.length, "value")} to report, by ${plan.method}.`);
  }

  async function useTable(reading) {
    try {
      const found = await reading;
      dataset = found?.id;
      const remove = button("Remove the table", () => (drop.clear(), useTable(null)));
      fill(tableNote, found && [hint(`${counted(found.rows, "row")} of ${found.columns.map(({ name }) => name).join(", ")}.`), remove]);
    } catch (error) {
      dataset = undefined;
      fill(tableNote, failure("The table could not be read", error));
    }
    replan();
  }

  function load({ code, parameters, data: given = {}, report = [], dataset: id }) {
    editor.set(code);
    const declared = Array.isArray(parameters) ? parameters.map((name) => [name, {}]) : Object.entries(parameters);
    fill(rows, declared.map(([name, limits]) => declarationRow(name, limits, removed)));
    data.value = Object.entries(given).map(([name, value]) => `${name} = ${JSON.stringify(value).replaceAll(",", ", ")}`).join("\n");
    reported.value = report.join(", ");
    drop.clear();
    return useTable(id && get(`/v1/datasets/${id}`, signal));
  }
  const add = button("Add a parameter", () => rows.appendChild(declarationRow("", {}, removed)).querySelector("input").focus());
  const headings = el("div.declarations.hint", { "aria-hidden": "true" }, el("div", {}, ["Name", "Size", "Lower", "Upper"].map((text) => el("span", {}, text))));
  const removed = () => (add.focus(), replan());
  const examples = select([["", "Choose one"], ...pairs(Object.keys(EXAMPLES))], { onchange: () => examples.value && load(EXAMPLES[examples.value]) });
  await load(job?.request.target ?? draft ?? Object.values(EXAMPLES)[0]);

  return el(
    "div.stack",
    { oninput: ({ target: changed }) => changed.closest(".bar") || replan(TYPING_MILLISECONDS) },
    el(
      "section.card",
      {},
      el("div.row.apart", {}, el("h2", {}, el("label", { for: "code" }, "Code")), el("label.inline", {}, "Start from an example", examples)),
      editor.node,
      problem,
      el("div.fields", {}, field("Also report", reported, "Names that the code assigns.")),
      folded("What can be written", LANGUAGE.map(hint)),
    ),
    el(
      "div.columns",
      {},
      card("Parameters", el("div.stack.close", {}, headings, rows), el("div", {}, add)),
      card("Data", field("Numbers, vectors and matrices", data, "One on each line, as in y = [1, 2, 3]; or a JSON object."), drop.node, tableNote),
    ),
    run.nodes,
  );
}

function declarationRow(name, limits, onRemoved) {
  const text = (label, value) => el("input", { "aria-label": label, value: value == null ? null : typeof value === "string" ? value : JSON.stringify(value), autocomplete: "off" });
  const [named, size, lower, upper] = [text("Name", name), text("Size", limits.size), text("Lower", limits.lower), text("Upper", limits.upper)];
  const ordered = el("input", { type: "checkbox", checked: limits.ordered });
  const remove = button("×", () => (row.remove(), onRemoved()), { class: "quiet", "aria-label": `Remove the parameter ${name}`.trim() });
  const row = el("div", { role: "group", "aria-label": `Parameter ${name}`.trim() }, named, size, lower, upper, el("label.check", {}, ordered, "Ordered"), remove);
  const given = ({ value }) => (value.trim() === "" ? undefined : Number.isFinite(Number(value)) ? Number(value) : lenient(value));
  row.declaration = () => [named.value.trim(), { size: given(size), lower: given(lower), upper: given(upper), ordered: ordered.checked }];
  return row;
}

function readData(text) {
  const parse = (json, what) => {
    try {
      return JSON.parse(json);
    } catch {
      throw new Error(`In the data, ${what} cannot be read. Write a number as 0.5, and a vector as [1, 2, 3].`);
    }
  };
  if (text.trim().startsWith("{")) return parse(text, "the JSON");
  // An entry runs on until the next line that has an equals sign.
  const entries = text.split(/\n(?=[^\n]*=)/).filter((entry) => entry.trim()).map((entry) => entry.split("="));
  return Object.fromEntries(entries.map(([name, ...value]) => [name.trim(), parse(value.join("="), name.trim().slice(0, 40))]));
}
