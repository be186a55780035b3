// What goes beyond single columns: interactions, slopes that vary between groups, and priors of one's own.

import { button, checkbox, el, field, hint, pairs, select } from "../dom.js";
import { asGroup } from "./formula.js";

const MOST_SLOPES = 20;

const chip = (text, onRemove) => el("li.chip", {}, el("code", {}, text), button("×", onRemove, { "aria-label": `Remove ${text}` }));

/** `picked` keeps what is chosen in the controls, between one drawing and the next. */
export function interactionFields(draft, picked, change, redraw) {
  const { mainTerms, interactions } = draft.formula;
  const first = mainTerms.includes(picked.first) ? picked.first : mainTerms[0];
  const partners = mainTerms.filter((term) => term !== first);
  const second = partners.includes(picked.second) ? picked.second : partners[0];
  const chooser = (key, terms, value) => select(pairs(terms), { value, onchange: ({ target }) => ((picked[key] = target.value), redraw()) });
  const add = change(() => draft.edit((formula) => formula.add(`${first}:${second}`)));
  const remove = (term) => change(() => draft.edit((formula) => formula.remove(term)));
  return [
    el("h3", {}, "Interactions"),
    second
      ? el("div.row.ends", {}, field("Let the effect of", chooser("first", mainTerms, first)), field("depend on", chooser("second", partners, second)), button("Add interaction", add))
      : hint("An interaction needs two columns."),
    el("ul.chips", {}, interactions.map((term) => chip(term, remove(term)))),
  ];
}

export function groupFields(draft, change) {
  const { terms, mainTerms } = draft.formula;
  const rows = terms.filter(asGroup).map((term) => {
    const { slopes, by } = asGroup(term);
    const boxes = [...new Set([...mainTerms.slice(0, MOST_SLOPES), ...slopes.filter((slope) => !/^[-01]/.test(slope))])].map((slope) =>
      checkbox(slope, slopes.includes(slope), (on) => change(() => draft.edit((formula) => formula.setSlope(term, slope, on)))(), { "aria-label": `${slope} varies by ${by}` }),
    );
    return el("div.row", {}, el("span", {}, "Each ", el("code", {}, by), boxes.length ? " also has its own slope for" : " has its own level."), boxes);
  });
  const none = hint("If rows come in clusters, such as repeated measures of a person, use that column as a grouping.");
  return [el("h3", {}, "Groups"), el("div.choices", {}, rows.length ? rows : none)];
}

export function priorFields(draft, entered, change) {
  const { priors = {} } = draft.target;
  const names = (draft.plan?.parameters ?? []).filter((name) => !/^(sigma|nu|dispersion)$|^cut\[|\|/.test(name));
  const onsubmit = (event) => {
    event.preventDefault();
    const { coefficient, mean, sd } = event.target.elements;
    change(() => draft.setEntry("priors", coefficient.value, { mean: Number(mean.value), sd: Number(sd.value) }))();
  };
  const input = (name, attributes) => el("input", { name, type: "number", step: "any", required: true, ...attributes, oninput: ({ target }) => (entered[name] = target.value), value: entered[name] });
  const chooser = select(pairs(names), { name: "coefficient", value: entered.coefficient, onchange: ({ target }) => (entered.coefficient = target.value) });
  const chips = Object.entries(priors).map(([name, { mean, sd }]) => chip(`${name} ~ normal(${mean}, ${sd})`, change(() => draft.setEntry("priors", name, null))));
  return [
    hint("By default each coefficient has a wide normal prior, scaled to its column. Give one its own, in the data’s units."),
    el("form.row.ends", { onsubmit }, field("Coefficient", chooser), field("Mean", input("mean")), field("SD", input("sd", { min: 0 })), el("button", {}, "Set the prior")),
    el("ul.chips", {}, chips),
  ];
}
