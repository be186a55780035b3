// The list of jobs and comparisons, newest first.

import { get, isActive, pause, query } from "../api.js";
import { badge, button, card, el, failure, heading, hint, patch, select, table } from "../dom.js";
import { capital, isRegression, modelOf, subject, when } from "../format.js";

const STATUSES = ["queued", "running", "succeeded", "failed", "cancelled"];
const REFRESH_MILLISECONDS = 2000;

export async function showJobs({ show, signal }) {
  const [slot, ticked] = [el("div.stack"), new Set()];
  const reload = () => load().catch(report);
  const report = (error) => signal.aborted || patch(slot, failure("The jobs could not be listed", error));
  const search = el("input", { type: "search", placeholder: "Find by name", "aria-label": "Find by name", maxlength: 200, oninput: reload });
  const statuses = [["", "All statuses"], ...STATUSES.map((status) => [status, capital(status)])];
  const filter = select(statuses, { "aria-label": "Status", onchange: reload });
  const compare = button("Compare ticked", rank, { disabled: true });
  let [changing, latest] = [false, null];

  function rank() {
    const [first, ...others] = ticked;
    location.hash = `#/jobs/${first}?${query({ compare: others, ranking: "" })}`;
  }

  async function load(earlier = [], cursor = []) {
    const mine = (latest = Symbol());
    const page = await get(`/v1/jobs?${query({ status: filter.value || [], name: search.value.trim() || [], cursor })}`, signal);
    if (latest !== mine) return;
    const jobs = [...earlier, ...page.items];
    const more = page.next_cursor && el("div", {}, button("Show older jobs", () => load(jobs, page.next_cursor).catch(report)));
    patch(slot, jobs.length || more ? el("section.card", {}, el("ul.jobs", {}, jobs.map(entry)), more) : empty());
    changing = earlier.length === 0 && jobs.some(isActive);
  }

  function entry({ id, name, request, status, verdict, created_at: created }) {
    const title = name || subject(request);
    const onchange = ({ target }) => {
      ticked[target.checked ? "add" : "delete"](id);
      compare.disabled = ticked.size < 2;
    };
    const comparable = status === "succeeded" && isRegression(request.target);
    return el(
      "li",
      {},
      el("span", {}, comparable && el("input", { type: "checkbox", checked: ticked.has(id), "aria-label": `Compare ${title}`, onchange })),
      el("div", {}, el("a", { href: `#/jobs/${id}` }, title), el("p.formula", {}, modelOf(request))),
      el("div.row", {}, badge(verdict ?? status), el("span.hint", {}, when(created))),
    );
  }

  function empty() {
    const filtered = filter.value || search.value.trim();
    return el(
      "section.card.empty",
      {},
      el("h2", {}, filtered ? "No job fits that" : "No jobs yet"),
      hint(filtered ? "Only a job that was given a name can be found by it." : "A table becomes a report in a few seconds."),
      !filtered && el("a.button.primary", { href: "#/" }, "Start with a table"),
    );
  }

  const [comparisons] = await Promise.all([get("/v1/comparisons?limit=10", signal), load()]);
  show(
    el("div.masthead", {}, heading("Jobs", "Tick regressions of the same table to rank them."), el("div.row", { role: "search" }, search, filter, compare)),
    slot,
    comparisons.items.length > 0 && card("Latest comparisons of methods", comparisonTable(comparisons.items)),
  );
  while (!signal.aborted) {
    await pause(REFRESH_MILLISECONDS);
    // A new job would move the list under someone who is going through it by keyboard.
    if (changing && !slot.contains(document.activeElement)) await reload();
  }
}

function comparisonTable(comparisons) {
  const rows = comparisons.map(({ id, request, created_at: created }) => [
    el("a", { href: `#/comparisons/${id}` }, subject(request)),
    request.methods.map(({ name }) => name).join(", "),
    when(created),
  ]);
  return table("Comparisons", ["Comparison", "Methods", "Created"], rows);
}
