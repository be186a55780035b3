// A place to drop a file, which is also a file chooser.

import { el } from "../dom.js";

const INVITATION = "Drop a table here, or choose a file";

export function dropZone(onFile) {
  const title = el("strong", {}, INVITATION);
  const mark = (name) => {
    title.textContent = name ?? INVITATION;
    node.classList.toggle("filled", name != null);
  };
  const take = (file) => {
    if (!file) return;
    mark(file.name);
    onFile(file);
    input.value = ""; // so that the same file, once corrected, can be chosen again
  };
  const hover = (over) => (event) => {
    event.preventDefault();
    node.classList.toggle("over", over);
    if (event.type === "drop") take(event.dataTransfer.files[0]);
  };
  const input = el("input.unseen", { type: "file", onchange: () => take(input.files[0]) });
  const node = el(
    "label.drop",
    { ondragover: hover(true), ondragleave: hover(false), ondrop: hover(false) },
    input,
    title,
    el("span.hint", {}, "CSV, Excel, Parquet, JSON or LIBSVM, with a yes/no column to explain"),
  );
  return { node, clear: () => mark(null) };
}
