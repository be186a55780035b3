// A text area with line numbers, which can mark the line at fault. Tab leaves it, as it does any field.

import { el, fill } from "../dom.js";

export function codeEditor(attributes) {
  // The lines lie invisibly beneath the text area and wrap as it does, so each number stays beside its line.
  const lines = el("div.lines", { "aria-hidden": "true" });
  const area = el("textarea", { spellcheck: "false", autocapitalize: "off", autocomplete: "off", ...attributes });
  const draw = () => fill(lines, area.value.split("\n").map((line) => el("div", {}, line || " ")));
  area.addEventListener("input", draw);
  return {
    node: el("div.editor", {}, lines, area),
    area,
    set(text) {
      area.value = text;
      draw();
    },
    mark(line) {
      [...lines.children].forEach((node, position) => node.classList.toggle("faulty", position + 1 === line));
      area.ariaInvalid = line ? "true" : null;
    },
    goToLine(line) {
      const all = area.value.split("\n");
      const start = all.slice(0, line - 1).reduce((sum, text) => sum + text.length + 1, 0);
      area.focus();
      area.setSelectionRange(start, start + (all[line - 1]?.length ?? 0));
    },
  };
}
