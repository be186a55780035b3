// Shows the view that the address names.

import { el, failure, fill } from "./dom.js";
import { forgetPlots } from "./plots/plot.js";
import { showComparison } from "./views/comparison.js";
import { showJob } from "./views/job.js";
import { showJobs } from "./views/jobs.js";
import { askForKey } from "./views/key.js";
import { showStart } from "./views/start.js";

const VIEWS = [
  [/^#\/jobs\/(\w+)$/, showJob],
  [/^#\/comparisons\/(\w+)$/, showComparison],
  [/^#\/jobs$/, showJobs],
  [/^/, showStart],
];
const main = document.querySelector("main");
let visit = new AbortController();

async function route() {
  visit.abort();
  visit = new AbortController();
  const { signal } = visit;
  const show = (...content) => {
    signal.throwIfAborted();
    forgetPlots(main);
    fill(main, content);
    document.title = `${main.querySelector("h1, h2")?.textContent} · evi`;
  };
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.getAttribute("href") === (location.hash || "#/") ? "page" : null;
  }
  const [pattern, view] = VIEWS.find(([each]) => each.test(location.hash));
  try {
    await view({ id: location.hash.match(pattern)[1], show, signal });
  } catch (error) {
    if (signal.aborted) return;
    if (error.status === 401) return show(askForKey(route));
    const title = error.status === 404 ? "Not found" : "Something went wrong";
    const choices = [el("button", { onclick: route }, "Try again"), el("a.button", { href: "#/jobs" }, "See all jobs")];
    show(failure(title, error), el("div.row", {}, choices));
  }
}

addEventListener("hashchange", () => {
  scrollTo(0, 0);
  main.focus({ preventScroll: true });
  route();
});
route();
