// Hands figures and tables to the browser as files.

import { el } from "./dom.js";

const PNG_SCALE = 3;
const MOST_PIXELS = 16_000_000; // what every browser's canvas can hold
const MOST_SIDE = 16_000;

export const fileName = (title) => title.toLowerCase().replace(/[^\p{L}\p{N}]+/gu, "-").replace(/^-|-$/g, "").slice(0, 60) || "evi";

export function save(blob, name) {
  const link = el("a", { href: URL.createObjectURL(blob), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

async function asPng(svg) {
  const image = new Image();
  image.src = `data:image/svg+xml,${encodeURIComponent(svg)}`;
  await image.decode();
  const { width, height } = image;
  const scale = Math.min(PNG_SCALE, Math.sqrt(MOST_PIXELS / (width * height)), MOST_SIDE / Math.max(width, height));
  const canvas = el("canvas", { width: Math.round(scale * width), height: Math.round(scale * height) });
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  return new Promise((resolve) => canvas.toBlob(resolve));
}

function caption(title, makers) {
  const buttons = Object.entries(makers).map(([form, make]) => {
    const onclick = async () => save(await make(), `${fileName(title)}.${form.toLowerCase()}`);
    return el("button.export", { type: "button", "aria-label": `${title} as ${form}`, onclick }, form);
  });
  return el("figcaption", {}, el("h3", {}, title), buttons);
}

/** `svg` gives the figure's text. */
export const figureCaption = (title, svg) =>
  caption(title, { SVG: async () => new Blob([await svg()], { type: "image/svg+xml" }), PNG: async () => asPng(await svg()) });

/** The first character tells Excel that the file is UTF-8. */
export const tableCaption = (title, csv) => caption(title, { CSV: () => new Blob(["\ufeff", csv], { type: "text/csv" }) });

/** For the few tables that the page makes itself. An apostrophe keeps text from running as a formula. */
export function asCsv(rows) {
  const quoted = (text) => `"${text.replace(/^(?=\s*[=+\-@]|[\t\r])/, "'").replaceAll('"', '""')}"`;
  return rows.map((row) => `${row.map((cell) => (typeof cell === "string" ? quoted(cell) : (cell ?? "")))}\n`).join("");
}
