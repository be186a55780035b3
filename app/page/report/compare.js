// Ranks a regression beside others of the same table.

import { get, query } from "../api.js";
import { caution, checkbox, el, fill, hint } from "../dom.js";
import { modelOf, when } from "../format.js";
import { sectionBody } from "./sections.js";

/** `onRanked` is told the ids that a report should be asked to compare. */
export function compareForm(job, wanted, onRanked, signal) {
  const [choices, answer] = [el("div.choices", { role: "group", "aria-label": "Models to compare with" }), el("div.stack", { "aria-live": "polite" })];
  const chosen = new Set(wanted);
  let latest;

  async function rank() {
    const mine = (latest = [...chosen]);
    let [ranked, content] = [[], null];
    try {
      if (mine.length > 0) {
        const { sections } = await get(`/v1/jobs/${job.id}/report?${query({ format: "json", sections: "comparison", compare: mine })}`, signal);
        [ranked, content] = [mine, sectionBody(sections[0])];
      }
    } catch (error) {
      content = caution(error.message);
    }
    if (latest !== mine || signal.aborted) return;
    fill(answer, content);
    onRanked(ranked);
  }

  async function list() {
    const { items } = await get("/v1/jobs?status=succeeded&limit=100", signal);
    const alike = items.filter(({ id, request: { target } }) => chosen.has(id) || (target.dataset === job.request.target.dataset && !target.code));
    const older = await Promise.all(wanted.filter((id) => !alike.some((each) => each.id === id)).map((id) => get(`/v1/jobs/${id}`, signal).catch(() => (chosen.delete(id), null))));
    const others = [...alike, ...older].filter((each) => each && each.id !== job.id);
    const boxes = others.map((each) => {
      const words = el("span", {}, each.name && `${each.name}: `, el("code", {}, modelOf(each.request)), el("span.hint", {}, ` ${when(each.created_at)}`));
      return checkbox(words, chosen.has(each.id), (on) => (chosen[on ? "add" : "delete"](each.id), rank()));
    });
    fill(choices, boxes.length ? boxes : hint("No other model has been fitted to this table. Edit this one and run it again, and the two are ranked here."));
    await rank();
  }
  const ready = list().catch((error) => fill(answer, caution(error.message)));
  return { content: [choices, answer], ready };
}
