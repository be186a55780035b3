// Shows the view that the address names.

import { el, failure, fill } from "./dom.js";
import { forgetPlots } from "./plots/plot.js";
import { showComparison } from "./views/comparison.js";
import { showJob } from "./views/job.js";
import { showJobs } from "./views/jobs.js";
import { askForKey } from "./views/key.js";
import { showEditor, showStart } from "./views/start.js";

const VIEWS = [
  [/^#\/jobs\/(\w+)\/edit$/, showEditor],
  [/^#\/jobs\/(\w+)(?:\?(.*))?$/, showJob],
  [/^#\/comparisons\/(\w+)$/, showComparison],
  [/^#\/jobs$/, showJobs],
  [/^/, showStart],
];
const main = document.querySelector("main");
let visit = new AbortController();
let moved = false; // at first, the keyboard starts from the top of the page

async function route() {
  visit.abort();
  visit = new AbortController();
  const { signal } = visit;
  const show = (...content) => {
    signal.throwIfAborted();
    forgetPlots(main);
    fill(main, content);
    if (document.activeElement === document.body && moved) main.focus({ preventScroll: true });
    document.title = `${main.querySelector("h1, h2")?.textContent} · evi`;
  };
  const [pattern, view] = VIEWS.find(([each]) => each.test(location.hash));
  const [, id, parameters] = location.hash.match(pattern);
  const place = { "#/": showStart, "#/jobs": showJobs };
  for (const link of document.querySelectorAll(".top nav a")) link.ariaCurrent = place[link.getAttribute("href")] === view ? "page" : null;
  try {
    await view({ id, parameters: new URLSearchParams(parameters), show, signal });
  } catch (error) {
    if (signal.aborted) return;
    if (error.status === 401) return show(askForKey(route));
    const title = error.status === 404 ? "Not found" : "Something went wrong";
    const choices = [el("button", { onclick: route }, "Try again"), el("a.button", { href: "#/jobs" }, "See all jobs")];
    show(el("h1.unseen", {}, title), failure(title, error), el("div.row", {}, choices));
  }
}

addEventListener("hashchange", () => {
  moved = true;
  scrollTo(0, 0);
  main.focus({ preventScroll: true });
  route();
});
// A file that misses its drop zone must not replace the page.
for (const type of ["dragover", "drop"]) addEventListener(type, (event) => event.dataTransfer.types.includes("Files") && event.preventDefault());
route();
