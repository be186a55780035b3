// The first view: pick a target or drop a file, and press Run.

import { get, post, upload } from "../api.js";
import { el, failure, fill, folded, heading, hint } from "../dom.js";
import { advancedForm } from "../forms/advanced.js";
import { datasetForm } from "../forms/dataset.js";
import { dropZone } from "../forms/drop.js";
import { optionsForm } from "../forms/options.js";
import { targetPicker } from "../forms/targets.js";

export async function showStart({ show, signal }) {
  const paths = ["/v1/targets", "/v1/methods", "/openapi.json"];
  const [targets, methods, openapi] = await Promise.all(paths.map((path) => get(path, signal)));
  const regression = targets.find(({ name }) => name === "logistic_regression");
  const readParameters = openapi.paths["/v1/datasets"].post.parameters;

  const [datasetSlot, problemSlot] = [el("div.stack", { hidden: true }), el("div", { hidden: true })];
  const advanced = advancedForm(methods, openapi.components.schemas.JobRequest.properties);
  const run = el("button.primary", {}, "Run");
  let target; // a function that gives the request's target
  let latest; // the choice whose answer is still wanted

  function choose(entry, values, ...content) {
    target = values && (() => ({ name: entry.name, ...values() }));
    run.disabled = !values;
    advanced.setTarget(entry);
    fill(datasetSlot, content).hidden = content.length === 0;
    problemSlot.hidden = true;
  }

  async function read(file, options) {
    const mine = (latest = Symbol());
    const again = el("button", { type: "button", onclick: () => read(file, options) }, "Read it again");
    const overrides = folded("Read the file differently", options.node, el("div", {}, again));
    picker.clear();
    choose(regression, null, el("section.card", { role: "status" }, `Reading ${file.name}…`));
    try {
      const form = datasetForm(await upload(file, options.values()));
      if (latest === mine) choose(regression, form.values, form.node, overrides);
    } catch (error) {
      if (latest === mine) choose(regression, null, failure("The file could not be read", error), overrides);
    }
  }

  async function submit(collection, body) {
    run.disabled = true;
    try {
      location.hash = `#/${collection}/${(await post(`/v1/${collection}`, body)).id}`;
    } catch (error) {
      fill(problemSlot, failure("This cannot run yet", error)).hidden = false;
      problemSlot.scrollIntoView({ block: "nearest" });
      run.disabled = !target;
    }
  }

  const readOptions = () => optionsForm(Object.fromEntries(readParameters.map((p) => [p.name, p.schema])));
  const drop = dropZone((file) => read(file, readOptions()));
  const picker = targetPicker(targets.filter((entry) => entry !== regression), (entry) => {
    latest = null;
    drop.clear();
    choose(entry, () => ({}));
  });
  const onsubmit = (event) => {
    event.preventDefault();
    submit(...advanced.request(target()));
  };
  const rerun = () => submit("comparisons", { preset: "star", seeds: 2 });
  show(
    heading("A posterior you can report", "Fit a Bayesian logistic regression to your table, or watch particles find a target."),
    el(
      "form.stack",
      { onsubmit },
      el(
        "div.columns",
        {},
        el("section.card.source", {}, el("h2", {}, "Your data"), drop.node),
        el("section.card", {}, el("h2", {}, "Or a built-in target"), picker.node),
      ),
      datasetSlot,
      advanced.node,
      problemSlot,
      el(
        "div.row",
        {},
        run,
        el("button", { type: "button", onclick: rerun }, "Compare the paper’s methods on the star"),
      ),
    ),
    hint("Every result comes with a verdict on how far to trust it."),
  );
  picker.pick("star");
}
