// A job's name, which can be changed in place, and what can be done with it.

import { amend } from "../api.js";
import { button, el, failure, fill } from "../dom.js";
import { subject, when } from "../format.js";

export function jobHeader(job, model, ...actions) {
  const title = el("div.row");

  function showName() {
    const rename = button("Rename", editName, { class: "quiet" });
    fill(title, el("h1", {}, job.name || subject(job.request)), rename);
    return rename;
  }
  function editName() {
    const input = el("input", { value: job.name, maxlength: 200, "aria-label": "Name", placeholder: subject(job.request) });
    const leave = () => showName().focus();
    async function onsubmit(event) {
      event.preventDefault();
      try {
        job.name = (await amend(`/v1/jobs/${job.id}`, { name: input.value })).name;
        document.title = `${job.name || subject(job.request)} · evi`;
        leave();
      } catch (error) {
        title.append(failure("The name was not changed", error));
      }
    }
    const onkeydown = ({ key }) => key === "Escape" && leave();
    fill(title, el("h1.unseen", {}, "Rename"), el("form.row.rename", { onsubmit, onkeydown }, input, el("button", {}, "Save"), button("Cancel", leave)));
    input.focus();
    input.select();
  }
  showName();

  const comparison = job.comparison && [" · ", el("a", { href: `#/comparisons/${job.comparison}` }, "its comparison")];
  return el(
    "div.masthead",
    {},
    el("div", {}, title, model && el("p.formula", {}, model), el("p.hint", {}, `${when(job.created_at)} · seed ${job.request.seed}`, comparison)),
    el("div.row", {}, actions.slice(0, 1), el("a.button", { href: `#/jobs/${job.id}/edit` }, "Edit and run again"), actions.slice(1)),
  );
}
