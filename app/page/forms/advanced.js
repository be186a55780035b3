// The folded options: the target's, the method's, the run's, and the methods to compare with.

import { el, field, fill, folded, hint, select } from "../dom.js";
import { optionsForm } from "./options.js";

const CHOSEN_ELSEWHERE = ["dataset", "label", "positive", "features", "exclude"];

export function advancedForm(methods, requestProperties) {
  const [targetSlot, methodSlot] = [el("div.stack"), el("div.stack")];
  const method = select(methods.map(({ name }) => [name, name]), { name: "method", onchange: methodChanged });
  const runOptions = optionsForm(requestProperties, ["preset", "target", "method", "start", "trace"]);
  const rivals = methods.slice(1).map(({ name }) => el("input", { type: "checkbox", value: name }));
  let targetOptions, methodOptions;

  function methodChanged() {
    const entry = methods[method.selectedIndex];
    methodOptions = optionsForm(entry.options.properties);
    fill(methodSlot, hint(entry.description), methodOptions.node);
  }
  methodChanged();

  const node = folded(
    "Advanced options",
    targetSlot,
    el("h3", {}, "Method"),
    el("div.fields", {}, field("Name", method)),
    methodSlot,
    el("h3", {}, "Run"),
    runOptions.node,
    el("h3", {}, "Compare with"),
    el("div.row", {}, rivals.map((box) => el("label.check", {}, box, box.value))),
    hint("Each method that you tick runs from the same start, for three seeds or for the one you give."),
  );
  return {
    node,
    setTarget(entry) {
      targetOptions = optionsForm(entry.options.properties, CHOSEN_ELSEWHERE);
      targetSlot.hidden = targetOptions.node.hidden;
      fill(targetSlot, el("h3", {}, "Target"), targetOptions.node);
    },
    /** The collection to post to, and the body. */
    request(target) {
      const { seed, ...shared } = { target: { ...target, ...targetOptions.values() }, ...runOptions.values() };
      const chosen = { name: method.value, ...methodOptions.values() };
      const others = rivals.filter((box) => box.checked).map((box) => box.value);
      if (others.length === 0) return ["jobs", { ...shared, seed, method: chosen }];
      return ["comparisons", { ...shared, seeds: seed === undefined ? 3 : [seed], methods: [chosen, ...others] }];
    },
  };
}
