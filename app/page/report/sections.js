// Shows the parts of a report. The words, numbers and figures are the service's, and the same as in its HTML file.

import { bullets, caution, el, hint, table, withCode } from "../dom.js";
import { figureCaption, tableCaption } from "../exports.js";

export function standingNotice({ headline, tone, advice, reasons, warnings }, ...more) {
  const title = el("h2", {}, headline);
  return el(`section.notice.${tone}`, {}, title, el("p.advice", {}, advice), bullets([...reasons, ...warnings]), more);
}

export function sectionBody({ paragraphs, cautions, statements, figures, tables }) {
  return [
    paragraphs.map((text) => el("p.prose", {}, text)),
    cautions.map(caution),
    statements.length > 0 && el("ul.statements", {}, statements.map(statement)),
    figures.length > 0 && el("div.figures", {}, figures.map(figure)),
    tables.map(reportTable),
  ];
}

function statement({ text, emphasis, detail, trend }) {
  const start = text.lastIndexOf(emphasis);
  const words = emphasis ? [text.slice(0, start), el("strong", {}, emphasis), text.slice(start + emphasis.length)] : withCode(text);
  return el(`li.${trend ?? "plain"}`, {}, words, detail && el("span.hint", {}, ` ${detail}`));
}

function figure({ title, note, svg, narrow_svg: narrow }) {
  const drawing = (text) => el("div.drawing", {}, new DOMParser().parseFromString(text, "image/svg+xml").documentElement);
  const drawings = [svg, narrow].filter(Boolean).map(drawing);
  return el(narrow ? "figure.figure.wide" : "figure.figure", {}, figureCaption(title, () => svg), drawings, note && hint(note));
}

export function reportTable({ title, note, columns, rows, text_columns: textColumns, csv }) {
  return el("figure.table", {}, tableCaption(title, csv), table(title, columns, rows, textColumns), note && hint(note));
}
