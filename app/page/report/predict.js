// Predictions for rows that are typed or dropped.

import { post, upload } from "../api.js";
import { button, caution, el, failure, field, fill, pairs, select } from "../dom.js";
import { number } from "../format.js";
import { dropZone } from "../forms/drop.js";
import { reportTable } from "./sections.js";

const TREATMENTS = [
  ["known", "As given"],
  ["new", "As a new level"],
  ["typical", "As the typical level"],
];
// How the training file was laid out says nothing of another file. What its cells mean does.
const isRule = ([, value]) => Array.isArray(value);

export function predictForm(path, { predictors, level, read_options: read, sections }) {
  const answer = el("div.stack", { "aria-live": "polite" });
  const inputs = predictors.map(input);
  const grouped = sections.some(({ name }) => name === "groups");
  const groups = select(TREATMENTS, { onchange: () => source && ask(source) });
  let typed = [];
  let source;

  async function ask(rows) {
    const mine = (source = rows);
    try {
      const { table, warnings } = await post(`${path}/report/predictions`, { ...(await rows), level, groups: groups.value });
      if (source === mine) fill(answer, warnings.map(caution), reportTable(table), el("div", {}, button("Clear", clear)));
      return true;
    } catch (error) {
      if (source === mine) fill(answer, failure("These rows cannot be predicted", error));
      return false;
    }
  }
  function clear() {
    [typed, source] = [[], null];
    drop.clear();
    fill(answer);
    submit.focus();
  }
  async function onsubmit(event) {
    event.preventDefault();
    drop.clear();
    const row = Object.fromEntries(predictors.map(({ column, levels }, i) => [column, cell(inputs[i].value, levels)]));
    if (await ask({ rows: [...typed, row] })) typed.push(row);
  }
  const rules = Object.fromEntries(Object.entries(read).filter(isRule));
  const drop = dropZone("Or drop a table of rows to predict", null, (file) => ask(upload(file, rules).then(({ id }) => ({ dataset: id }))));
  const submit = el("button.primary", {}, "Predict");
  const fields = predictors.map((each, i) => field(each.column, inputs[i], range(each)));
  return [
    el("p.prose", {}, "Each row that you predict is added to the table, so that cases can be set side by side."),
    predictors.length > 0 &&
      el("form.stack", { onsubmit }, el("div.fields.tight.scroll", {}, fields, grouped && field("Groups", groups)), el("div", {}, submit)),
    drop.node,
    answer,
  ];
}

function input({ required, levels, typical }) {
  if (levels && required) return select(pairs(levels), { value: typical });
  if (levels) return select([["", "A new one"], ...pairs(levels)]);
  return el("input", { type: "number", step: "any", value: typical, required });
}

const cell = (text, levels) => (text === "" ? null : levels ? text : Number(text));
const range = ({ least, greatest }) => least != null && `${number(least, 4, true)} to ${number(greatest, 4, true)} in the table`;
