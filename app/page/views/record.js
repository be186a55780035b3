// What a job and a comparison both end with: downloads, the request as a curl line, and deletion.

import { download, hasKey, remove } from "../api.js";
import { card, el, failure, fill } from "../dom.js";
import { curlLine } from "../format.js";

/** `downloads` are [button text, path, file name]. */
export function recordCard(collection, { id, request }, downloads = []) {
  const problem = el("div", { hidden: true });
  const button = (text, action) => {
    const onclick = () => action().catch((error) => (fill(problem, failure("That did not work", error)).hidden = false));
    return el("button", { onclick }, text);
  };
  const erase = async () => {
    if (!confirm("Delete this and its results for good?")) return;
    await remove(`/v1/${collection}/${id}`);
    location.hash = "#/jobs";
  };
  const buttons = downloads.map(([text, path, name]) => button(text, () => download(path, name)));
  return card(
    downloads.length ? "Download or repeat" : "The request",
    el("pre", { tabindex: 0 }, curlLine(`/v1/${collection}`, request, hasKey())),
    el("div.row.apart", {}, el("div.row", {}, buttons), button("Delete", erase)),
    problem,
  );
}
