// The list of jobs and comparisons, newest first.

import { get, isActive, pause } from "../api.js";
import { badge, card, el, failure, fill, heading, hint, select, table } from "../dom.js";
import { capital, subject, when } from "../format.js";

const STATUSES = ["queued", "running", "succeeded", "failed", "cancelled"];
const REFRESH_MILLISECONDS = 2000;

export async function showJobs({ show, signal }) {
  const slot = el("div.stack");
  const report = (error) => signal.aborted || fill(slot, failure("The jobs could not be listed", error));
  const filter = select([["", "All statuses"], ...STATUSES.map((status) => [status, capital(status)])], {
    "aria-label": "Status",
    onchange: () => load().catch(report),
  });
  let changing = false;

  async function load(earlier = [], cursor = null) {
    const query = Object.entries({ status: filter.value, cursor }).filter(([, value]) => value);
    const page = await get(`/v1/jobs?${new URLSearchParams(query)}`, signal);
    const jobs = [...earlier, ...page.items];
    const more = el("button", { onclick: () => load(jobs, page.next_cursor).catch(report) }, "Show older jobs");
    fill(slot, jobs.length ? el("section.card.whole", {}, jobTable(jobs), page.next_cursor && el("div", {}, more)) : empty());
    changing = cursor === null && jobs.some(isActive);
  }

  const empty = () =>
    el(
      "section.card.empty",
      {},
      el("h2", {}, filter.value ? `No job is ${filter.value}` : "No jobs yet"),
      hint("A built-in target takes about a second."),
      el("a.button.primary", { href: "#/" }, "Run one"),
    );

  const [comparisons] = await Promise.all([get("/v1/comparisons?limit=10", signal), load()]);
  show(
    el("div.row.apart", {}, heading("Jobs", "Each has its own address."), el("div.field", {}, filter)),
    slot,
    comparisons.items.length > 0 && card("Latest comparisons", comparisonTable(comparisons.items)),
  );
  while (!signal.aborted) {
    await pause(REFRESH_MILLISECONDS);
    // Redrawing would take the focus from someone who is moving through the list by keyboard.
    if (changing && !slot.contains(document.activeElement)) await load().catch(report);
  }
}

function jobTable(jobs) {
  const rows = jobs.map((job) => [
    el("a", { href: `#/jobs/${job.id}` }, subject(job.request)),
    badge(job.status),
    job.verdict && badge(job.verdict),
    job.request.method.name,
    when(job.created_at),
  ]);
  return table(["Job", "Status", "Verdict", "Method", "Created"], rows);
}

function comparisonTable(comparisons) {
  const rows = comparisons.map(({ id, request, created_at: created }) => [
    el("a", { href: `#/comparisons/${id}` }, subject(request)),
    request.methods.map(({ name }) => name).join(", "),
    when(created),
  ]);
  return table(["Comparison", "Methods", "Created"], rows);
}
