// The built-in targets, as radio cards, and the paper's experiments.

import { upload } from "../api.js";
import { button, card, el, failure, field, fill, hint, pairs, select } from "../dom.js";
import { capital, isRegression, words } from "../format.js";
import { dropZone } from "./drop.js";
import { optionsForm } from "./options.js";
import { runForm } from "./run.js";

const SKETCHES = {
  banana: "M7 38Q24-14 41 38",
  ring: "M37 13a17 17 0 0 1 3 16M30 40a17 17 0 0 1-17-3",
  two_moons: "M14 11a17 17 0 0 0 0 26M34 11a17 17 0 0 1 0 26",
  wave: "M5 24q5-16 10 0t9 0 10 0 9 0",
  star: "M28 24h14M25 20l5-13M21 22 9 13M21 26 9 35M25 28l5 13",
  mixture: "m11 9 7 10m12 10 7 10",
  gaussian: "M24 24h.1M11 24a13 13 0 1 0 26 0 13 13 0 1 0-26 0",
  gaussian_mixture: "M6 29a7 7 0 1 0 14 0 7 7 0 1 0-14 0M28 19a7 7 0 1 0 14 0 7 7 0 1 0-14 0",
};

export function targetForm(catalogue, job) {
  const before = job?.request.target ?? { name: "star" };
  const entries = catalogue.targets.filter((entry) => !isRegression(entry) && entry.name !== "model");
  const [about, slot] = [el("div"), el("div")];
  let chosen, options;

  function choose(entry) {
    [chosen, options] = [entry, optionsForm(entry.options.properties, [], entry.name === before.name ? before : {})];
    fill(about, hint(entry.description));
    fill(slot, options.node).hidden = options.node.hidden;
    run.say(`${capital(words(entry.name))} is chosen.`);
  }
  const cards = entries.map((entry) => {
    const radio = el("input.unseen", { type: "radio", name: "target", checked: entry.name === before.name, onchange: () => choose(entry) });
    return el("label.target", {}, radio, sketch(entry.name), capital(words(entry.name)));
  });
  const run = runForm(catalogue, job, () => ({ name: chosen.name, ...options.values() }));
  choose(entries.find(({ name }) => name === before.name));
  const picker = card("A built-in target", el("div.targets", { role: "radiogroup", "aria-label": "Target" }, cards), about, slot);
  return el("div.stack", {}, el("div.stack", {}, picker, run.nodes), !job && presetCard(catalogue.presets, run.send));
}

function presetCard(presets, send) {
  const [about, data, labelSlot] = [el("div"), el("div.stack"), el("div.fields")];
  const preset = select(presets.map(({ name }) => [name, capital(words(name))]), { value: "star", onchange: changed });
  const [method, label] = [select([]), select([])];
  let dataset;
  const drop = dropZone("Drop the table for this experiment", "It is not shipped with the service", async (file) => {
    try {
      dataset = await upload(file, {});
      const names = dataset.columns.map(({ name }) => name);
      fill(label, [...select(pairs(names), { value: names.at(-1) }).children]);
      fill(labelSlot, field("Label", label));
    } catch (error) {
      fill(labelSlot, failure("The file could not be read", error));
    }
  });

  function changed() {
    const { description, methods, request } = presets[preset.selectedIndex];
    fill(about, hint(description));
    fill(method, Object.keys(methods).map((name) => new Option(name)));
    data.hidden = !isRegression(request.target);
  }
  function request() {
    if (!data.hidden && !dataset) throw new Error("This experiment needs its table. Drop it below.");
    return { preset: preset.value, target: data.hidden ? undefined : { dataset: dataset.id, label: label.value } };
  }
  changed();
  return card(
    "Or one of the paper’s experiments",
    el("div.fields", {}, field("Experiment", preset), field("With the paper’s settings for", method)),
    about,
    fill(data, drop.node, labelSlot),
    el(
      "div.row",
      {},
      button("Run the experiment", () => send(() => ["jobs", { ...request(), method: method.value }])),
      button("Compare its methods", () => send(() => ["comparisons", { ...request(), seeds: 2 }])),
    ),
  );
}

function sketch(name) {
  const [svg, path] = ["svg", "path"].map((tag) => document.createElementNS("http://www.w3.org/2000/svg", tag));
  svg.setAttribute("viewBox", "0 0 48 48");
  svg.ariaHidden = "true";
  path.setAttribute("d", SKETCHES[name] ?? SKETCHES.gaussian);
  svg.append(path);
  return svg;
}
