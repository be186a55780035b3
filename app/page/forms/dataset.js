// How an uploaded table was read, with the choice of its label and features.

import { card, el, field, fill, hint, select, table, warnings } from "../dom.js";
import { count } from "../format.js";

const SEPARATORS = { ",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces" };
const LIKELY_LABEL = /^(y|label|target|class|outcome)$/i;

export function datasetForm(dataset) {
  const { columns } = dataset;
  const binary = columns.filter((column) => column.levels?.length === 2);
  const ends = [columns.at(-1), columns[0]].filter((column) => binary.includes(column));
  const guess = binary.find(({ name }) => LIKELY_LABEL.test(name)) ?? ends[0] ?? binary[0] ?? columns.at(-1);
  const label = select(columns.map(({ name }) => [name, name]), { name: "label", onchange: labelChanged });
  const positive = select([], { name: "positive" });
  const boxes = columns.map(() => el("input", { type: "checkbox", checked: true }));

  function labelChanged() {
    const levels = columns[label.selectedIndex].levels ?? [];
    fill(positive, new Option("automatic", ""), levels.map((level) => new Option(level, level)));
    boxes.forEach((box, position) => (box.disabled = position === label.selectedIndex));
  }
  label.value = guess.name;
  labelChanged();

  const rows = columns.map((column, position) => [
    el("label.check", {}, boxes[position], column.name),
    column.levels && column.type === "text" ? `text, ${column.levels.length} levels` : column.type,
    count(column.missing),
    el("span.hint", {}, dataset.preview.slice(0, 5).map((row) => String(row[position] ?? "–").slice(0, 24)).join(",  ")),
  ]);
  const node = card(
    `${count(dataset.rows)} rows, ${count(columns.length)} columns`,
    hint(describe(dataset.read_as)),
    warnings(dataset.warnings),
    el(
      "div.fields",
      {},
      field("Label", label, "The yes/no column to explain."),
      field("Positive value", positive, "By default 1, true or yes."),
    ),
    table(["Use as a feature", "Type", "Missing", "First rows"], rows),
  );
  const values = () => ({
    dataset: dataset.id,
    label: label.value,
    positive: positive.value || undefined,
    exclude: columns.filter((_, i) => !boxes[i].checked && !boxes[i].disabled).map(({ name }) => name),
  });
  return { node, values };
}

function describe({ format, compression, encoding, separator, decimal, header_row: header, sheet }) {
  const parts = [
    format.toUpperCase(),
    compression && `packed as ${compression}`,
    sheet && `sheet “${sheet}”`,
    encoding,
    separator && `separated by ${SEPARATORS[separator] ?? separator}`,
    decimal && `decimal ${decimal === "." ? "point" : "comma"}`,
    header != null && (header ? `header in row ${header}` : "no header"),
  ];
  return `Read as ${parts.filter(Boolean).join(", ")}.`;
}
