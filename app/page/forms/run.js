// What every form ends with: the folded options of the method and the run, and a bar with the name and Run.

import { post, query } from "../api.js";
import { el, failure, field, fill, folded, goTo, hint, pairs, select } from "../dom.js";
import { isRegression } from "../format.js";
import { optionsForm } from "./options.js";

/** `job` is the one that is being edited, if any. `target` gives the request's target, and may throw. */
export function runForm({ methods, request: schema }, job, target, ...targetOptions) {
  const before = job?.request ?? {};
  const methodSlot = el("div.stack");
  const method = select(pairs(methods.map(({ name }) => name)), { name: "method", value: before.method?.name, onchange: methodChanged });
  const runOptions = optionsForm(schema, ["preset", "target", "method", "start", "trace"], before);
  const rivals = methods.slice(1).map(({ name }) => el("input", { type: "checkbox", value: name }));
  const name = el("input", { name: "name", maxlength: 200, placeholder: "Name (optional)", "aria-label": "Name of the job", autocomplete: "off" });
  const [status, problem, run] = [el("p.status", { role: "status" }), el("div", { hidden: true }), el("button.primary", {}, "Run")];
  let methodOptions;

  function methodChanged() {
    const entry = methods[method.selectedIndex];
    methodOptions = optionsForm(entry.options.properties, [], entry.name === before.method?.name ? before.method : {});
    fill(methodSlot, hint(entry.description), methodOptions.node);
  }
  methodChanged();

  function request() {
    const chosen = { name: method.value, ...methodOptions.values() };
    return { start: before.start, trace: before.trace, target: target(), method: chosen, ...runOptions.values() };
  }

  /** `make` gives the collection to post to, and the body. */
  async function send(make) {
    if (run.ariaBusy) return;
    run.ariaBusy = "true";
    try {
      const [collection, body] = await make();
      const { id } = await post(`/v1/${collection}`, body);
      const rival = collection === "jobs" && job?.status === "succeeded" && isRegression(before.target) && before.target.dataset === body.target.dataset;
      location.hash = `#/${collection}/${id}${rival ? `?${query({ compare: job.id })}` : ""}`;
    } catch (error) {
      fill(problem, failure("This cannot run yet", error)).hidden = false;
      goTo(problem);
      run.ariaBusy = null;
    }
  }

  function submission() {
    const { seed, method: chosen, ...shared } = request();
    const others = rivals.filter((box) => box.checked).map((box) => box.value);
    if (others.length === 0) return ["jobs", { ...shared, seed, method: chosen, name: name.value.trim() || undefined }];
    return ["comparisons", { ...shared, seeds: seed === undefined ? 3 : [seed], methods: [chosen, ...others] }];
  }

  const advanced = folded(
    "Advanced options",
    targetOptions,
    el("h3", {}, "Method"),
    el("div.fields", {}, field("Method", method)),
    methodSlot,
    el("h3", {}, "Run"),
    runOptions.node,
    el("h3", {}, "Compare with other methods"),
    el("div.row", {}, rivals.map((box) => el("label.check", {}, box, box.value))),
    hint("Each method that you tick runs from the same start, for three seeds or for the one you give."),
  );
  const onsubmit = (event) => {
    event.preventDefault();
    send(submission);
  };
  return {
    nodes: [advanced, problem, el("form.bar", { onsubmit, "aria-label": "Run" }, status, name, run)],
    advanced,
    request,
    send,
    say(...words) {
      fill(status, words);
      problem.hidden = true;
    },
  };
}
