// The built-in targets, as radio cards.

import { el, hint } from "../dom.js";
import { capital, words } from "../format.js";

const SKETCHES = {
  banana: "M7 38Q24-14 41 38",
  ring: "M37 13a17 17 0 0 1 3 16M30 40a17 17 0 0 1-17-3",
  two_moons: "M14 11a17 17 0 0 0 0 26M34 11a17 17 0 0 1 0 26",
  wave: "M5 24q5-16 10 0t9 0 10 0 9 0",
  star: "M28 24h14M25 20l5-13M21 22 9 13M21 26 9 35M25 28l5 13",
  mixture: "m11 9 7 10m12 10 7 10",
  gaussian: "M24 24h.1M11 24a13 13 0 1 0 26 0 13 13 0 1 0-26 0",
  gaussian_mixture: "M6 29a7 7 0 1 0 14 0 7 7 0 1 0-14 0M28 19a7 7 0 1 0 14 0 7 7 0 1 0-14 0",
};

export function targetPicker(entries, onPick) {
  const about = hint("");
  const cards = entries.map((entry) => {
    const onchange = () => {
      about.textContent = entry.description;
      onPick(entry);
    };
    const radio = el("input.unseen", { type: "radio", name: "target", value: entry.name, onchange });
    return el("label.target", {}, radio, sketch(entry.name), capital(words(entry.name)));
  });
  const group = el("div.targets", { role: "radiogroup", "aria-label": "Target" }, cards);
  return {
    node: el("div.stack", {}, group, about),
    pick: (name) => group.querySelector(`[value="${name}"]`).click(),
    clear() {
      for (const radio of group.querySelectorAll("input")) radio.checked = false;
      about.textContent = "";
    },
  };
}

function sketch(name) {
  const [svg, path] = ["svg", "path"].map((tag) => document.createElementNS("http://www.w3.org/2000/svg", tag));
  svg.setAttribute("viewBox", "0 0 48 48");
  svg.ariaHidden = "true";
  path.setAttribute("d", SKETCHES[name] ?? SKETCHES.gaussian);
  svg.append(path);
  return svg;
}
