// A form from a JSON Schema of options. A field left empty is not sent, so the service's default holds.

import { el, field, select } from "../dom.js";
import { capital, words } from "../format.js";

export function optionsForm(properties, skip = []) {
  const entries = Object.entries(properties).filter(([name]) => name !== "name" && !skip.includes(name));
  const controls = entries.map(([name, schema]) => ({ name, schema, input: control(name, schema) }));
  const fields = controls.map(({ name, schema, input }) =>
    field(capital(words(name)), input, schema.description?.replaceAll("`", "")),
  );
  const values = () => {
    const given = controls.filter(({ input }) => input.value.trim() !== "");
    return Object.fromEntries(given.map(({ name, schema, input }) => [name, parse(input.value.trim(), schema)]));
  };
  return { node: el("div.fields", { hidden: fields.length === 0 }, fields), values };
}

const kinds = (schema) => (schema.anyOf ?? [schema]).filter(({ type }) => type !== "null");

function control(name, schema) {
  const [kind] = kinds(schema);
  const given = schema.default?.length === 0 ? undefined : (schema.default ?? undefined);
  const usual = typeof given === "string" ? given : JSON.stringify(given);
  const choices = kind.type === "boolean" ? ["true", "false"] : kind.enum;
  if (!choices) return el("input", { name, placeholder: usual ?? "default", autocomplete: "off" });
  return select([["", usual ?? "default"], ...choices.filter((c) => c !== usual).map((c) => [c, c])], { name });
}

/** What does not parse is sent as it is, and the service says what is wrong with it. */
function parse(text, schema) {
  const [kind, other] = kinds(schema);
  if (kind.type === "string" && !other) return text;
  if (kind.items?.type === "string" && !text.startsWith("[")) return text.split(",").map((part) => part.trim());
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}
