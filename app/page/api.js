// The public API, with the key if the service needs one.

import { save } from "./exports.js";

const KEY = "evi-key";
const PROXY_LIMIT =
  "A proxy in front of the service refused this as too large. Compress the file, or have the proxy's limit raised " +
  "(client_max_body_size in nginx).";
// 502 and 504 are a proxy's words for a service that is restarting.
const PASSING = [502, 503, 504];

export class ApiError extends Error {
  constructor(detail, status, { field, line, concerns } = {}) {
    super(detail);
    Object.assign(this, { status, field, line, concerns });
  }
}

export const hasKey = () => sessionStorage.getItem(KEY) !== null;
export const setKey = (key) => sessionStorage.setItem(KEY, key);

/** A route's full address. It is relative to the page, which a proxy may serve under a path of its own. */
export const address = (path) => new URL(`.${path}`, location.href).href;

async function send(path, options = {}) {
  const headers = hasKey() ? { Authorization: `Bearer ${sessionStorage.getItem(KEY)}` } : {};
  let response;
  try {
    response = await fetch(address(path), { ...options, headers });
  } catch (error) {
    if (error.name === "AbortError") throw error;
    throw new ApiError("The service cannot be reached. Check that it is running, and try again.", 503);
  }
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  const unexplained = response.status === 413 ? PROXY_LIMIT : `The service answered ${response.status}.`;
  throw new ApiError(problem.detail ?? unexplained, response.status, problem);
}

export const get = async (path, signal) => (await send(path, { signal })).json();
export const post = async (path, body, signal) => (await send(path, { method: "POST", body: JSON.stringify(body), signal })).json();
export const amend = async (path, body) => (await send(path, { method: "PATCH", body: JSON.stringify(body) })).json();
export const remove = (path) => send(path, { method: "DELETE" });

/** A list becomes a repeated parameter, so an empty one is left out. */
export const query = (options) =>
  new URLSearchParams(Object.entries(options).flatMap(([name, value]) => [value].flat().map((each) => [name, each])));

export const upload = async (file, options) => (await send(`/v1/datasets?${query(options)}`, { method: "POST", body: file })).json();

/** A link could not carry the key, so the file is fetched and then handed to the browser. */
export const download = async (path, name) => save(await (await send(path)).blob(), name);

/** The data of each server-sent event. EventSource could not carry the key either. */
export async function* events(path, signal) {
  const reader = (await send(path, { signal })).body.pipeThrough(new TextDecoderStream()).getReader();
  let pending = "";
  for (;;) {
    const { value, done } = await reader.read().catch(() => ({ done: true }));
    if (done) return;
    const lines = (pending + value).split("\n");
    pending = lines.pop();
    for (const line of lines) if (line.startsWith("data: ")) yield JSON.parse(line.slice(6));
  }
}

export const isActive = ({ status }) => status === "queued" || status === "running";
export const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/** Repeats `step` until it returns something, also through a restart of the service. */
export async function persist(step, signal) {
  for (;;) {
    signal.throwIfAborted();
    try {
      const answer = await step();
      if (answer) return answer;
    } catch (error) {
      if (!PASSING.includes(error.status)) throw error;
    }
    await pause(700);
  }
}
