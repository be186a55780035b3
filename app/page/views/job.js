// One job: its progress while it runs, and then how it ended.

import { events, get, isActive, persist } from "../api.js";
import { el, notice } from "../dom.js";
import { modelOf } from "../format.js";
import { jobHeader } from "./header.js";
import { progressCard } from "./progress.js";
import { recordCard } from "./record.js";
import { showResult } from "./result.js";

export async function showJob(visit) {
  const { id, show, signal } = visit;
  const path = `/v1/jobs/${id}`;
  let job = await get(path, signal);
  const header = () => jobHeader(job, modelOf(job.request));

  if (isActive(job)) {
    const progress = progressCard(path);
    progress.update(job);
    show(header(), progress.node);
    job = await persist(async () => {
      for await (const event of events(`${path}/events`, signal)) progress.update(event);
      const now = await get(path, signal);
      return !isActive(now) && now;
    }, signal);
  }

  if (job.status === "succeeded") {
    show(header(), el("section.card.waiting", { role: "status" }, "Writing up the result…"));
    return showResult(job, visit);
  }
  const ending = job.error
    ? notice("error", "The job failed", [job.error.detail])
    : notice("cancelled", "Cancelled", ["The job was stopped before it had a result."]);
  show(header(), ending, recordCard("jobs", job));
}
