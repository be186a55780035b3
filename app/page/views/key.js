import { hasKey, setKey } from "../api.js";
import { card, el, field, notice } from "../dom.js";

export function askForKey(retry) {
  const input = el("input", { type: "password", required: true, pattern: "[ -~]+", autocomplete: "off" });
  const onsubmit = (event) => {
    event.preventDefault();
    setKey(input.value.trim());
    retry();
  };
  requestAnimationFrame(() => input.focus());
  return el(
    "form",
    { onsubmit },
    el("h1.unseen", {}, "Key"),
    card(
      "This service needs a key",
      hasKey() && notice("error", "That key was not accepted", ["Check it with whoever runs the service."]),
      el("div.fields", {}, field("API key", input, "It is kept until you close this tab.")),
      el("div", {}, el("button.primary", {}, "Continue")),
    ),
  );
}
