import { address } from "./api.js";

/** With `bare`, zeros at the end are left off. */
export function number(value, digits = 3, bare = false) {
  if (value == null) return null;
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-4 || size >= 1e7)) return value.toExponential(digits - 1).replace("-", "−");
  return (size >= 10 ** digits ? count(Math.round(value)) : String(bare ? Number(value.toPrecision(digits)) : value.toPrecision(digits))).replace("-", "−");
}

export const count = (value) => value.toLocaleString("en");
export const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
export const words = (name) => name.replaceAll("_", " ");
export const capital = (text) => text[0].toUpperCase() + text.slice(1);
export const when = (time) => new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });

export const isRegression = ({ name }) => name.endsWith("regression");

export function subject({ target }) {
  if (isRegression(target)) return `Regression of ${target.label ?? target.formula.split("~")[0].replaceAll("`", "").trim()}`;
  return target.name === "model" ? "Your own model" : capital(words(target.name));
}

export function modelOf({ target, method }) {
  if (target.name === "model") return target.code.split("\n").findLast((line) => /^[^#]*(~|\+=)/.test(line))?.slice(0, 200) ?? "";
  if (!isRegression(target)) return `${target.name}, by ${method.name}`;
  const formula = target.formula ?? `${target.label} ~ ${target.features?.join(" + ") ?? "."}`;
  const shown = formula.length > 200 ? `${formula.slice(0, 120)} … ${formula.slice(-60)}` : formula;
  return target.family ? `${shown} (${target.family})` : shown;
}

const METRICS = {
  r_hat: "R-hat",
  ess: "Effective size",
  mmd2: "MMD²",
  ksd: "Stein discrepancy",
  cpu_seconds: "CPU seconds",
  train_log_likelihood: "Training log-likelihood",
  test_log_likelihood: "Test log-likelihood",
};
export const metricName = (key) => METRICS[key] ?? capital(words(key));

export function curlLine(path, request, keyed) {
  const body = JSON.stringify(request, (_, value) => value ?? undefined).replaceAll("'", "'\\''");
  return `curl ${keyed ? '-H "Authorization: Bearer $KEY" ' : ""}${address(path)} -d '${body}'`;
}
