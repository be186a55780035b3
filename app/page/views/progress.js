// A live bar with a cancel button, for a job or a comparison.

import { post } from "../api.js";
import { el } from "../dom.js";
import { capital, count } from "../format.js";

export function progressCard(path) {
  const [bar, state] = [el("progress", { max: 1, value: 0, "aria-label": "Progress" }), el("h2")];
  const cancel = el("button", { onclick }, "Cancel");

  async function onclick() {
    cancel.disabled = true;
    await post(`${path}/cancel`).catch(() => (cancel.disabled = false)); // it may have just ended
  }
  return {
    node: el("section.card", {}, el("div.row.apart", {}, state, cancel), bar),
    update({ status, stage, iteration, progress }) {
      bar.value = progress;
      const doing = capital(stage ?? status) + (iteration ? `, iteration ${count(iteration)}` : "");
      state.textContent = status === "queued" ? "Waiting for a worker" : doing;
    },
  };
}
