import { address } from "./api.js";

export function number(value, digits = 3) {
  if (value == null) return null;
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-4 || size >= 1e7)) return value.toExponential(digits - 1).replace("-", "−");
  return (size >= 10 ** digits ? count(Math.round(value)) : value.toPrecision(digits)).replace("-", "−");
}

export const count = (value) => value.toLocaleString("en");
export const words = (name) => name.replaceAll("_", " ");
export const capital = (text) => text[0].toUpperCase() + text.slice(1);
export const when = (time) => new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });

export function subject({ target }) {
  return target.label ? `Regression of ${target.label}` : capital(words(target.name));
}

const METRICS = {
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
