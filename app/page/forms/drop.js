// A place to drop a file, which is also a file chooser.

import { el } from "../dom.js";

export function dropZone(invitation, help, onFile) {
  const [title, below] = [el("strong", {}, invitation), el("span.hint", {}, help)];
  const mark = (name, more) => {
    title.textContent = name ?? invitation;
    below.textContent = name ? (more ?? "Drop or choose another") : help;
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
  const node = el("label.drop", { ondragover: hover(true), ondragleave: hover(false), ondrop: hover(false) }, input, title, below);
  return { node, mark, take, clear: () => mark(null) };
}
