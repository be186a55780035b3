// Asks the service what it would make of a request, a moment after the last change.

import { post } from "../api.js";

/** `onAnswer(plan, error)` hears only of the latest request. `request` may throw. */
export function planner(request, onAnswer, signal) {
  let timer, latest;
  async function ask(mine) {
    let [plan, problem] = [null, null];
    try {
      plan = await post("/v1/plans", request(), signal);
    } catch (error) {
      problem = error;
    }
    if (latest === mine && !signal.aborted) onAnswer(plan, problem);
  }
  return (delay = 0) => {
    clearTimeout(timer);
    timer = setTimeout(ask, delay, (latest = Symbol()));
  };
}

export const TYPING_MILLISECONDS = 400;
