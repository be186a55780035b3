// A form from a JSON Schema of options. A field left empty is not sent, so the service's default holds.

import { el, field, pairs, select } from "../dom.js";
import { capital, words } from "../format.js";

export function optionsForm(properties, skip = [], initial = {}) {
  const entries = Object.entries(properties).filter(([name]) => name !== "name" && !skip.includes(name));
  const controls = entries.map(([name, schema]) => ({ name, schema, input: control(name, schema, initial[name]) }));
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

function written(value) {
  if (value == null || (typeof value === "object" && Object.keys(value).length === 0)) return undefined;
  const plain = Array.isArray(value) && value.every((each) => typeof each === "string" && /^[^\s,[]([^,]*[^\s,])?$/.test(each));
  return plain ? value.join(", ") : typeof value === "string" ? value : JSON.stringify(value);
}

function control(name, schema, initial) {
  const [kind] = kinds(schema);
  const usual = written(schema.default);
  const value = written(initial) === usual ? undefined : written(initial);
  const choices = kind.type === "boolean" ? ["true", "false"] : kind.enum;
  if (!choices || (value && !choices.includes(value))) return el("input", { name, value, placeholder: usual ?? "default", autocomplete: "off" });
  return select([["", usual ?? "default"], ...pairs(choices.filter((choice) => choice !== usual))], { name, value });
}

/** What does not parse is sent as it is, and the service says what is wrong with it. */
function parse(text, schema) {
  const [kind, other] = kinds(schema);
  if (kind.type === "string" && !other) return text;
  if (kind.items?.type === "string" && !text.startsWith("[")) return text.split(",").map((part) => part.trim());
  return lenient(text);
}

export function lenient(text) {
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}
