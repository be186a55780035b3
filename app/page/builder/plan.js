// The service's plan in words: what will be modelled on which rows, and each concern with its fix.

import { bullets, button, el, failure, withCode } from "../dom.js";
import { count, counted } from "../format.js";
import { FAMILIES, familyName } from "./outcome.js";

const SEPARATORS = { ",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces" };

export function planWords({ plan: { data, warnings, parameters }, dataset }) {
  const strong = (text) => el("strong", {}, text);
  const what =
    data.positive != null ? ["the probability that ", strong(`${data.label} is ${data.positive}`)]
    : data.outcome_levels ? ["the probability of each level of ", strong(data.label)]
    : data.family === "binomial" ? ["the probability of a success in ", strong(data.label)]
    : ["the mean of ", strong(data.label)];
  const rows = data.rows_used === dataset.rows ? `all ${count(dataset.rows)} rows` : `${count(data.rows_used)} of ${count(dataset.rows)} rows`;
  const groups = Object.entries(data.groups).map(([name, size]) => ` ${name} has ${counted(size, "level")}.`);
  return [
    el("p", {}, "This models ", what, " on ", strong(rows), `, with ${counted(parameters.length, "parameter")}.`, groups),
    el("div.hint", {}, warnings.length > 0 && bullets(warnings)),
  ];
}

export function summary({ plan, error, current, concerns, dataset }) {
  if (!current) return "Checking…";
  if (error) return "This cannot run yet.";
  const doubts = concerns.length ? counted(concerns.length, "concern") : "no concerns";
  return `${count(plan.data.rows_used)} of ${count(dataset.rows)} rows, ${doubts}.`;
}

export function problemNotice(error, onFamily) {
  const suited = error.field === "target.family" ? Object.keys(FAMILIES).filter((name) => new RegExp(`\\b${name}\\b`).test(error.message)) : [];
  const buttons = suited.map((family) => button(familyName(family), () => onFamily(family)));
  return failure("This cannot run yet", error, el("div.row", {}, buttons));
}

export function concernNotices({ concerns, error }, onFix) {
  return concerns.map(({ message, serious, fix, dismiss }) =>
    el(
      `div.notice.concern.${serious ? "caution" : "queued"}`,
      {},
      el("p", {}, message !== error?.message && withCode(message)),
      el("div.row", {}, fix && button(fix.description, () => onFix(fix), { class: "primary" }), dismiss && button(dismiss.description, () => onFix(dismiss))),
    ),
  );
}

export function readingWords({ rows, columns, read_as: read }) {
  const parts = [
    read.format.toUpperCase(),
    read.compression && `packed as ${read.compression}`,
    read.sheet && `sheet “${read.sheet}”`,
    read.encoding,
    read.separator && `separated by ${SEPARATORS[read.separator] ?? read.separator}`,
    read.decimal && `decimal ${read.decimal === "." ? "point" : "comma"}`,
    read.header_row != null && (read.header_row ? `header in row ${read.header_row}` : "no header"),
    ...[...read.missing, ...read.missing_in.map((each) => each.replace(/^(.*):(.*)$/s, "$2 in $1"))].map((code) => `${code} as missing`),
  ];
  return `${counted(rows, "row")}, ${counted(columns.length, "column")}. Read as ${parts.filter(Boolean).join(", ")}.`;
}
