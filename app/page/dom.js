// Builds elements. Text always goes in as text nodes, so nothing a user named can become markup.

const HANDLERS = ["onclick", "onchange", "oninput", "onsubmit"];

export function el(tag, attributes = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  const node = document.createElement(name);
  if (classes.length > 0) node.classList.add(...classes);
  for (const [key, value] of Object.entries(attributes)) {
    // A handler that returned false would cancel its event.
    if (key.startsWith("on")) node[key] = (event) => void value(event);
    else if (value !== false && value != null) node.setAttribute(key, value === true ? "" : value);
  }
  return fill(node, ...children);
}

export function fill(node, ...children) {
  node.replaceChildren(...children.flat(Infinity).filter((child) => child != null && child !== false && child !== ""));
  return node;
}

/** As `fill`, but it changes what is there, so that the focus, an open list and a scrolled table stay as they are. */
export function patch(node, ...children) {
  follow(node, [...fill(document.createDocumentFragment(), ...children).childNodes]);
  return node;
}

function follow(parent, wanted) {
  const present = [...parent.childNodes];
  for (const extra of present.slice(wanted.length)) extra.remove();
  wanted.forEach((fresh, position) => {
    const old = present[position];
    if (!old) parent.append(fresh);
    else if (old.nodeName !== fresh.nodeName) old.replaceWith(fresh);
    else if (old.nodeType === Node.TEXT_NODE) old.data = fresh.data;
    else become(old, fresh);
  });
}

function become(old, fresh) {
  const { value, checked } = fresh;
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const each of fresh.attributes) if (old.getAttribute(each.name) !== each.value) old.setAttribute(each.name, each.value);
  for (const name of HANDLERS) old[name] = fresh[name];
  follow(old, [...fresh.childNodes]);
  if (!old.matches("input, select")) return;
  if (old.type === "checkbox") old.checked = checked;
  else if (old.value !== value && (old.matches("select") || old !== document.activeElement)) old.value = value;
}

export const hint = (text) => el("p.hint", {}, withCode(text));
export const card = (title, ...content) => el("section.card", {}, el("h2", {}, title), content);
export const badge = (word) => el(`span.badge.${word}`, {}, word);
export const heading = (title, lead) => el("div", {}, el("h1", {}, title), el("p.lead", {}, lead));
export const button = (text, onclick, attributes = {}) => el("button", { type: "button", onclick, ...attributes }, text);
export const folded = (title, ...content) =>
  el("details.card", {}, el("summary", {}, title), el("div.stack", {}, content));

/** The service puts an option's name between backticks. */
export const withCode = (text) => text.split(/`([^`]+)`/).map((part, i) => (i % 2 ? el("code", {}, part) : part));
export const bullets = (lines) => el("ul", {}, lines.map((line) => el("li", {}, withCode(line))));

export function notice(tone, title, sentences, ...more) {
  const body = sentences.length === 1 ? el("p", {}, withCode(sentences[0])) : bullets(sentences);
  return el(`section.notice.${tone}`, { role: tone === "error" && "alert" }, el("h2", {}, title), body, more);
}

export const failure = (title, error, ...more) => notice("error", title, [error.message], more);
export const caution = (text) => el("p.notice.caution", {}, withCode(text));

/** The first `textColumns` hold words, and the others numbers. */
export function table(label, headings, rows, textColumns = headings.length) {
  const row = (tag, cells, attributes) =>
    el("tr", {}, cells.map((cell, i) => el(i < textColumns ? tag : `${tag}.number`, attributes, cell)));
  const grid = el("table", {}, el("thead", {}, row("th", headings, { scope: "col" })), el("tbody", {}, rows.map((cells) => row("td", cells))));
  return el("div.scroll", { tabindex: 0, role: "group", "aria-label": label }, grid);
}

export function facts(pairs) {
  const known = pairs.filter(([, value]) => value != null);
  return el("dl.facts", {}, known.map(([name, value]) => el("div", {}, el("dt", {}, name), el("dd", {}, value))));
}

export const field = (name, control, help) =>
  el("label.field", {}, name, control, help && el("span.hint", {}, help));

/** `options` are [value, text] pairs. */
export function select(options, { value: chosen, ...attributes } = {}) {
  return el("select", attributes, options.map(([value, text]) => el("option", { value, selected: value === chosen }, text)));
}

export const pairs = (values) => values.map((value) => [value, value]);

export function checkbox(text, checked, onchange, attributes = {}) {
  const box = el("input", { type: "checkbox", checked, onchange: ({ target }) => onchange(target.checked), ...attributes });
  return el("label.check", {}, box, text);
}

/** Moves the view and the focus, as a link within the page would if the address were not the router's. */
export function goTo(node) {
  node.tabIndex = -1;
  node.scrollIntoView();
  node.focus({ preventScroll: true });
}
