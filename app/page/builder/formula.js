// Edits a formula's text. The service is the judge of what it means; this only finds and changes whole terms.

const NAME = /`([^`]*)`|([\p{L}_][\p{L}\p{N}_.]*)(?![\p{L}\p{N}_.(])/gu;
const NUMBER = /(?<![\p{L}\p{N}_.`])[\d.]+[eE][-+]?\d+/gu;
// How a column can stand as a term of its own, with # for its name.
export const FORMS = { plain: "#", factor: "factor(#)", log: "log(#)", curve: "ns(#, 3)", group: "(1 | #)", offset: "offset(log(#))" };

export const quoted = (name) => (/^[A-Za-z_][\w.]*$/.test(name) ? name : `\`${name}\``);
export const written = (form, name) => FORMS[form].replace("#", () => quoted(name));
export const namesIn = (text) => [...text.replace(NUMBER, "0").matchAll(NAME)].map(([, ticked, bare]) => ticked ?? bare);
const squeezed = (text) => text.replace(/(`[^`]*`)|\s+/g, "$1");
const alike = (first, second) => squeezed(first) === squeezed(second);

/** Cuts before each of `signs` that stands outside brackets and backticks. */
export function split(text, signs) {
  const pieces = [""];
  let [depth, ticked] = [0, false];
  for (const letter of text) {
    if (letter === "`") ticked = !ticked;
    if (!ticked) depth += (letter === "(") - (letter === ")");
    if (!ticked && depth === 0 && signs.includes(letter)) pieces.push("");
    pieces[pieces.length - 1] += letter;
  }
  return pieces;
}

const addends = (text) => split(text, "+-").map((piece) => piece.replace(/^\s*\+/, "").trim()).filter(Boolean);
const factors = (term) => split(term, ":*").map((piece) => piece.replace(/^[:*]/, "").trim());

/** {slopes, bar, by} for a term such as (1 + x | g), and else null. */
export function asGroup(term) {
  const [left, ...rest] = /^\(.*\)$/s.test(term) ? split(term.slice(1, -1), "|") : [];
  return rest.length ? { slopes: addends(left), bar: "|".repeat(rest.length), by: rest.at(-1).slice(1).trim() } : null;
}

const groupText = ({ slopes, bar, by }) => `(${slopes.join(" + ") || "1"} ${bar} ${by})`;

export class Formula {
  constructor(text) {
    const [left, right = "~"] = split(text, "~");
    this.outcome = left.trim();
    this.terms = addends(right.slice(1)).filter((term) => term !== "1");
  }

  toString() {
    const sum = this.terms.map((term, i) => (i === 0 || term.startsWith("-") ? term : `+ ${term}`)).join(" ");
    return `${this.outcome} ~ ${sum || "1"}`;
  }

  uses(name) {
    const named = (removed) => this.terms.some((term) => term.startsWith("-") === removed && namesIn(term).includes(name));
    return named(false) || (this.terms.includes(".") && !named(true));
  }

  /** The key of FORMS in which the column stands; `other` if it is written in some other way. */
  form(name) {
    if (this.terms.some((term) => asGroup(term) && namesIn(asGroup(term).by).includes(name))) return "group";
    const own = this.ownTerms(name);
    if (own.length === 0) return "plain";
    return (own.length === 1 && Object.keys(FORMS).find((form) => alike(written(form, name), own[0]))) || "other";
  }

  ownTerms(name) {
    const isOwn = (part) => !part.startsWith("-") && !asGroup(part) && namesIn(part).length > 0 && namesIn(part).every((each) => each === name);
    return [...new Set(this.terms.flatMap(factors).filter(isOwn))];
  }

  /** The terms that could enter an interaction, or have a slope that varies. */
  get mainTerms() {
    return this.terms.filter((term) => factors(term).length === 1 && namesIn(term).length > 0 && !/^(-|\(|offset\()/.test(term));
  }

  get interactions() {
    return this.terms.filter((term) => !term.startsWith("-") && factors(term).length > 1);
  }

  add(term) {
    this.terms = this.terms.filter((each) => !alike(each, `-${term}`));
    if (!this.terms.some((each) => alike(each, term))) this.terms.push(term);
    this.terms.sort((a, b) => Boolean(asGroup(a)) - Boolean(asGroup(b)));
  }

  remove(term) {
    this.terms = this.terms.flatMap((each) => (each !== term ? [each] : split(each, "*").length > 1 ? factors(each) : []));
    this.terms = [...new Set(this.terms)];
  }

  /** Takes a column out of every term. */
  drop(name) {
    const without = (terms) => terms.filter((term) => !namesIn(term).includes(name));
    this.terms = this.terms.flatMap((term) => {
      const group = asGroup(term);
      if (group && !namesIn(group.by).includes(name)) return groupText({ ...group, slopes: without(group.slopes) });
      return split(term, "*").length > 1 ? without(split(term, "*").map((part) => part.replace(/^\*/, "").trim())).join(" * ") || [] : without([term]);
    });
    if (this.terms.includes(".")) this.terms.push(`- ${quoted(name)}`);
  }

  /** Writes a column in another form. Its interactions and varying slopes follow, where they can. */
  recast(name, form) {
    const [own, fresh] = [this.ownTerms(name), written(form, name)];
    if (own.length !== 1 || [form, this.form(name)].some((each) => each === "group" || each === "offset")) {
      this.drop(name);
      return this.add(fresh);
    }
    const swapped = (term) => split(term, ":*").map((piece) => (factors(piece).at(-1) === own[0] ? piece.replace(own[0], () => fresh) : piece)).join("");
    this.terms = this.terms.map((term) => (asGroup(term) ? groupText({ ...asGroup(term), slopes: asGroup(term).slopes.map(swapped) }) : swapped(term)));
  }

  setSlope(groupTerm, slope, on) {
    const group = asGroup(groupTerm);
    const slopes = [...group.slopes.filter((each) => each !== slope), ...(on ? [slope] : [])];
    this.terms = this.terms.map((term) => (term === groupTerm ? groupText({ ...group, slopes }) : term));
  }
}
