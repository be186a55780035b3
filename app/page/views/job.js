// One job: its progress while it runs, and then how it ended.

import { events, get, isActive, persist } from "../api.js";
import { el, heading, notice } from "../dom.js";
import { subject, when } from "../format.js";
import { progressCard } from "./progress.js";
import { recordCard } from "./record.js";
import { resultSections } from "./result.js";

export async function showJob({ id, show, signal }) {
  const path = `/v1/jobs/${id}`;
  let job = await get(path, signal);
  const comparison = job.comparison && [" · ", el("a", { href: `#/comparisons/${job.comparison}` }, "its comparison")];
  const title = heading(subject(job.request), [`${when(job.created_at)} · seed ${job.request.seed}`, comparison]);

  if (isActive(job)) {
    const progress = progressCard(path);
    progress.update(job);
    show(title, progress.node);
    job = await persist(async () => {
      for await (const event of events(`${path}/events`, signal)) progress.update(event);
      const now = await get(path, signal);
      return !isActive(now) && now;
    }, signal);
  }

  if (job.status === "succeeded") {
    const downloads = ["csv", "json", "npy"].map((format) => [
      `Particles as ${format.toUpperCase()}`,
      `${path}/particles?format=${format}`,
      `particles-${id}.${format}`,
    ]);
    downloads.push(["Diagnostics", `${path}/diagnostics`, `diagnostics-${id}.json`]);
    show(title, await resultSections(path, signal), recordCard("jobs", job, downloads));
  } else {
    const ending = job.error
      ? notice("error", "The job failed", [job.error.detail])
      : notice("cancelled", "Cancelled", ["The job was stopped before it had a result."]);
    show(title, ending, recordCard("jobs", job));
  }
}
