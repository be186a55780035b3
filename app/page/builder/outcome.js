// What is to be explained: the outcome, its family, and its event or the order of its levels.

import { button, el, field, pairs, select } from "../dom.js";

export const FAMILIES = {
  bernoulli: "Yes or no",
  binomial: "Successes out of trials",
  gaussian: "A measurement",
  student_t: "A measurement with outliers",
  poisson: "A count",
  negative_binomial: "A count with extra spread",
  ordinal: "Ordered levels",
  categorical: "Unordered levels",
};
export const familyName = (family) => (family in FAMILIES ? `${FAMILIES[family]} (${family})` : family);

/** `change(action)` makes a handler that gives the control's value to `action`, and plans again. */
export function outcomeFields(draft, families, change) {
  const { target, dataset, outcome } = draft;
  const names = dataset.columns.map(({ name }) => name);
  const data = draft.error ? null : draft.plan?.data;
  const family = target.family ?? data?.family;
  const column = dataset.columns.find(({ name }) => name === outcome);
  const found = data?.outcome_levels ?? column?.declared_levels ?? column?.levels ?? [];
  const asked = (target.levels?.[outcome] ?? []).map(String);
  const levels = [...asked, ...found.filter((level) => !asked.includes(level))];
  const choose = (option, options, value = target[option] ?? "") =>
    select(options, { name: option, value, onchange: change((chosen) => draft.set({ [option]: chosen || null })) });
  const automatic = target.family || !data ? "From the outcome" : familyName(data.family);
  const others = names.filter((name) => name !== outcome);
  const setTrials = (name) => (name && draft.edit((formula) => formula.drop(name)), draft.set({ trials: name || null }));
  return [
    el(
      "div.fields",
      {},
      field("Outcome", select(column ? pairs(names) : [["", draft.formula.outcome], ...pairs(names)], { name: "outcome", value: outcome, onchange: change((name) => draft.setOutcome(name)) })),
      field(
        "Family",
        select([["", automatic], ...families.filter((each) => target.family || each !== data?.family).map((each) => [each, familyName(each)])], {
          name: "family",
          value: target.family ?? "",
          onchange: change((chosen) => setFamily(draft, chosen)),
        }),
      ),
      family === "bernoulli" && field("Event", choose("positive", [...(data ? [] : [["", "From the outcome"]]), ...pairs(levels)], String(data?.positive ?? target.positive ?? ""))),
      family === "binomial" && field("Trials", select([["", "Choose a column"], ...pairs(others)], { name: "trials", value: target.trials ?? "", onchange: change(setTrials) })),
      ["bernoulli", "binomial"].includes(family) && field("Link", choose("link", [["", "logit"], ["probit", "probit"]])),
      family === "categorical" && field("Baseline", select(pairs(levels), { onchange: change((level) => draft.setEntry("levels", outcome, [level])), value: levels[0] })),
    ),
    el("div", { hidden: family !== "ordinal" }, family === "ordinal" && order(levels, change((_, moved) => draft.setEntry("levels", outcome, moved)), draft.error)),
  ];
}

export function setFamily(draft, family) {
  if (!["ordinal", "categorical"].includes(family)) draft.setEntry("levels", draft.outcome, null);
  draft.set({ family: family || null, link: null, positive: null, trials: family === "binomial" ? draft.target.trials : null });
}

function order(levels, onOrder, unsettled) {
  const chips = levels.map((level, i) => {
    const earlier = (event) => {
      const chips = event.target.closest("ol").children;
      onOrder(event, levels.toSpliced(i - 1, 2, level, levels[i - 1]));
      (chips[i - 1].querySelector("button") ?? chips[i].querySelector("button")).focus();
    };
    return el("li.chip", {}, i > 0 && button("←", earlier, { "aria-label": `Move ${level} earlier` }), level);
  });
  const confirm = unsettled && button("Use this order", (event) => onOrder(event, levels));
  return el("div.row", {}, el("span.label", {}, "From lowest to highest"), el("ol.chips", {}, chips), confirm);
}
