// Each column's part in the model: whether it is used, as what, and against which baseline.

import { checkbox, el, pairs, select, table } from "../dom.js";
import { count, counted } from "../format.js";
import { namesIn, written } from "./formula.js";

const MOST_ROWS = 300;
const USES = {
  factor: "A factor",
  log: "Its logarithm",
  curve: "A smooth curve",
  group: "A grouping",
  offset: "An exposure",
  weights: "Frequencies",
};

export function columnTable(draft, wanted, change) {
  const { dataset, formula, target } = draft;
  const outcomes = namesIn(formula.outcome);
  const matching = dataset.columns.map((column, position) => ({ column, position })).filter(({ column }) => column.name.toLowerCase().includes(wanted.toLowerCase()));
  const rows = matching.slice(0, MOST_ROWS).map(({ column, position }) => {
    const { name } = column;
    const planned = draft.planned(name);
    const fixed = outcomes.includes(name) ? "The outcome" : target.trials === name && "The trials";
    const used = Boolean(fixed) || target.weights === name || (draft.current && !draft.error ? planned.role !== "unused" : formula.uses(name));
    const tick = (on) => change(() => (draft.release(name), draft.edit((each) => (on ? each.add(written("plain", name)) : each.drop(name)))))();
    const values = dataset.preview.slice(0, 3).map((row) => String(row[position] ?? "–").slice(0, 20));
    const notes = [column.caption, column.missing > 0 && `${count(column.missing)} missing`, used && planned?.rows_lost > 0 && `costs ${counted(planned.rows_lost, "row")}`];
    return [
      checkbox(name, used, tick, { disabled: Boolean(fixed) }),
      fixed ? el("span.role", {}, fixed) : used ? useChooser(draft, formula, column, change) : el("span.hint", {}, reason(draft, formula, name)),
      used && !fixed && planned?.baseline != null && baselineChooser(draft, planned, change),
      [el("span.hint", {}, `${values.join(", ")}, …`), el("span.gaps", {}, notes.filter(Boolean).join(" · "))],
    ];
  });
  const more = matching.length - rows.length;
  return [table("Columns", ["Column", "Used as", "Baseline", "First values"], rows), more > 0 && el("p.hint", {}, `Search to see the other ${count(more)}.`)];
}

function reason(draft, formula, name) {
  const why = (formula.uses(name) ? draft.planned(name)?.reason : draft.reasons.get(name))?.split(";")[0];
  return why ? `Not used: ${why}` : "Not used";
}

function useChooser(draft, formula, { name, type }, change) {
  const numeric = type === "number";
  const form = draft.target.weights === name ? "weights" : formula.form(name);
  const declared = draft.target.categorical?.includes(name) || name in (draft.target.levels ?? {});
  const now = numeric ? (form === "plain" && declared ? "factor" : form) : form === "factor" ? "plain" : form;
  const offered = numeric ? Object.keys(USES) : ["group"];
  const options = [["plain", numeric ? "A number" : "A factor"], ...offered.map((use) => [use, USES[use]])];
  if (!options.some(([use]) => use === now)) options.push([now, formula.ownTerms(name).join(", ")]);
  const onchange = change((use) => {
    draft.edit((each) => (use === "weights" ? each.drop(name) : each.recast(name, use)));
    draft.release(name);
    if (use === "weights") draft.set({ weights: name });
    if (numeric && use !== "factor") {
      draft.setEntry("levels", name, null);
      draft.set({ categorical: draft.target.categorical?.filter((each) => each !== name) });
    }
  });
  return select(options, { value: now, "aria-label": `Use ${name} as`, onchange });
}

function baselineChooser(draft, { name, levels, baseline }, change) {
  const onchange = change((level) => draft.setEntry("levels", name, [level, ...levels.filter((each) => each !== level)]));
  return el("label.inline", {}, el("span.narrow", {}, "against"), select(pairs(levels), { value: baseline, "aria-label": `Baseline of ${name}`, onchange }));
}
