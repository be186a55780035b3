// Builds elements. Text always goes in as text nodes, so nothing a user named can become markup.

export function el(tag, attributes = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  const node = document.createElement(name);
  node.classList.add(...classes);
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith("on")) node.addEventListener(key.slice(2), value);
    else if (value !== false && value != null) node.setAttribute(key, value === true ? "" : value);
  }
  return fill(node, ...children);
}

export function fill(node, ...children) {
  node.replaceChildren(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return node;
}

export const hint = (text) => el("p.hint", {}, text);
export const card = (title, ...content) => el("section.card", {}, el("h2", {}, title), content);
export const badge = (word) => el(`span.badge.${word}`, {}, word);
export const heading = (title, lead) => el("div", {}, el("h1", {}, title), el("p.lead", {}, lead));
export const folded = (title, ...content) =>
  el("details.card", {}, el("summary", {}, title), el("div.stack", {}, content));

/** The service puts an option's name between backticks. */
const withCode = (text) => text.split(/`([\w.?=,: ]+)`/).map((part, i) => (i % 2 ? el("code", {}, part) : part));

export function notice(tone, title, sentences) {
  const lines = sentences.map(withCode);
  const body = lines.length === 1 ? el("p", {}, lines) : el("ul", {}, lines.map((line) => el("li", {}, line)));
  return el(`section.notice.${tone}`, { role: tone === "error" && "alert" }, el("h2", {}, title), body);
}

export const failure = (title, error) => notice("error", title, [error.message]);
export const warnings = (lines) => lines.length > 0 && notice("warning", "Worth knowing", lines);

export function table(headings, rows, { numbers = false } = {}) {
  const head = el("thead", {}, el("tr", {}, headings.map((text) => el("th", { scope: "col" }, text))));
  const body = el("tbody", {}, rows.map((row) => el("tr", {}, row.map((cell) => el("td", {}, cell)))));
  return el("div.scroll", { tabindex: 0 }, el(numbers ? "table.numbers" : "table", {}, head, body));
}

export function facts(pairs) {
  const known = pairs.filter(([, value]) => value != null);
  return el("dl.facts", {}, known.map(([name, value]) => el("div", {}, el("dt", {}, name), el("dd", {}, value))));
}

export const field = (name, control, help) =>
  el("label.field", {}, name, control, help && el("span.hint", {}, help));

/** `options` are [value, text] pairs. */
export const select = (options, attributes = {}) =>
  el("select", attributes, options.map(([value, text]) => el("option", { value }, text)));
