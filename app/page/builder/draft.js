// The regression that is being built: its file, its target, and the service's plan for it.

import { upload } from "../api.js";
import { Formula, namesIn, quoted } from "./formula.js";

const LIKELY_OUTCOME = /^(y|label|target|class|outcome|response)$/i;
// What is said of one outcome, and would be wrong for the next.
const OF_THE_OUTCOME = { family: null, link: null, positive: null, trials: null };
// The file and options behind each dataset of this tab, so that a job's table can be read again in another way.
const sources = new Map();

const withoutNulls = (object) => Object.fromEntries(Object.entries(object).filter(([, value]) => value != null));

export class Draft {
  dataset = null;
  target = null;
  plan = null; // the latest that the service gave
  error = null;
  current = false; // whether `plan` or `error` is about the target as it now is
  guessing = false; // whether the columns are still the service's guess
  reasons = new Map(); // why that guess left columns out

  get source() {
    const rules = Object.entries(this.dataset?.read_as ?? {}).filter(([name, value]) => value?.length > 0 && (Array.isArray(value) || name === "sheet"));
    return sources.get(this.dataset?.id) ?? { file: null, read: Object.fromEntries(rules) };
  }

  get request() {
    return { ...this.target, dataset: this.dataset.id };
  }

  /** Where the text leaves terms to be worked out, as `.` and `(a + b)^2` do, the plan has them written out. */
  get formula() {
    const settled = this.current && this.plan && !this.error;
    return new Formula(settled && !this.isPlain ? this.plan.formula : this.target.formula);
  }

  get isPlain() {
    const { terms, outcome } = new Formula(this.target.formula);
    const names = new Set(this.dataset.columns.map(({ name }) => name));
    return [outcome, ...terms].every((term) => !/^[-.]|[*/^]/.test(term) && namesIn(term).every((name) => names.has(name)));
  }

  get outcome() {
    return namesIn(this.formula.outcome)[0];
  }

  get concerns() {
    return (this.error ?? this.plan)?.concerns ?? [];
  }

  planned(name) {
    return this.plan?.columns.find((column) => column.name === name);
  }

  /** Reads a file. The model is kept if the table has its columns. */
  async read(file, read) {
    const dataset = await upload(file, read);
    sources.set(dataset.id, { file, read });
    return () => {
      const names = dataset.columns.map(({ name }) => name);
      const fits = this.target && namesIn(this.target.formula).every((name) => names.includes(name));
      this.dataset = dataset;
      if (!fits) [this.target, this.plan] = [{ name: "regression" }, null];
      if (!fits || this.guessing) this.guess(fits ? this.outcome : likelyOutcome(dataset.columns).name);
      this.current = false;
    };
  }

  /** Takes up an old job's target, however it was spelled. */
  resume({ dataset: _, label, features, intercept, ...target }) {
    const columns = features?.filter((name) => !target.exclude?.includes(name)).map(quoted).join(" + ") ?? ".";
    const spelled = label == null ? {} : { family: "bernoulli", formula: `${quoted(label)} ~ ${intercept === false ? "0 + " : ""}${columns || "1"}` };
    this.target = withoutNulls({ ...target, ...spelled, name: "regression" });
  }

  guess(outcome) {
    this.set({ formula: `${quoted(outcome)} ~ .`, exclude: null });
    this.guessing = true;
  }

  set(changes) {
    this.target = withoutNulls({ ...this.target, ...changes });
    this.guessing &&= !("formula" in changes);
    this.current = false;
  }

  edit(change) {
    const { formula } = this;
    change(formula);
    this.set({ formula: String(formula) });
  }

  /** Sets or removes one entry of an option such as `levels`. */
  setEntry(option, name, value) {
    this.set({ [option]: withoutNulls({ ...this.target[option], [name]: value }) });
  }

  setOutcome(name) {
    if (this.guessing) this.guess(name);
    else this.edit((formula) => (formula.drop(name), (formula.outcome = quoted(name))));
    this.set(OF_THE_OUTCOME);
  }

  /** Frees a column of every use. */
  release(name) {
    const { weights, trials, family } = this.target;
    if (weights === name) this.set({ weights: null });
    if (trials === name) this.set({ trials: null, family: family === "binomial" ? null : family });
  }

  accept(plan, error) {
    [this.plan, this.error, this.current] = [plan ?? this.plan, error, true];
    if (!plan || !this.guessing || !new Formula(this.target.formula).terms.includes(".")) return;
    this.reasons = new Map(plan.columns.map(({ name, reason }) => [name, reason]));
    // Very many names would pass the limit on a formula's length.
    if (plan.formula.length < 2000) this.target.formula = plan.formula;
  }
}

/** By its name; else the last column, if it has two values or is a measurement; else one that has two values. */
export function likelyOutcome(columns) {
  const named = (pattern) => columns.find(({ name }) => pattern.test(name));
  const isBinary = ({ levels }) => levels?.length === 2;
  // Only a few whole numbers may as well be codes.
  const isMeasured = ({ type, levels }) => type === "number" && (!levels || levels.some((level) => !Number.isInteger(Number(level))));
  const last = columns.at(-1);
  if (isBinary(last)) return named(LIKELY_OUTCOME) ?? last; // beside it, a score is as likely a predictor
  return named(LIKELY_OUTCOME) ?? named(/^score$/i) ?? (isMeasured(last) ? last : (columns.find(isBinary) ?? last));
}
