// Shows the view that the address names, and keeps it and the top bar current. Start reading here.

import { refreshAlerts } from "./alerts.js";
import { get, poll } from "./api.js";
import { showDetail } from "./detail.js";
import { $ } from "./dom.js";
import { showIndexSize, showSimilarities, showWorkerFigures } from "./figures.js";
import { refreshOutlets } from "./outlets.js";
import { NO_STORY, currentRoute, link, viewLink } from "./route.js";
import { adaptSearch } from "./search.js";
import { showSettings, showStatus } from "./status.js";
import { refreshStories } from "./stories.js";

const BACKLOG_MESSAGES = 10_000;
const VIEWS = { stories: refreshStories, outlets: refreshOutlets, service: () => worker !== null && refreshAlerts() };

let worker, stats, serviceError, storeError;
// Without a worker nobody keeps a history, so the page collects its own.
let sizes = [];

async function refreshWorker() {
  serviceError = await get("ui/worker").then((answer) => void (worker = answer), (error) => error);
  showStatus({ worker, serviceError, storeError });
  document.body.classList.toggle("store-only", worker === null);
  $("#no-worker").hidden = worker !== null;
  if (worker) {
    showWorkerFigures(worker.readings);
    showSimilarities(worker.similarities, stats?.settings);
  }
  showIndexSize(worker?.readings.map((reading) => [reading.time, reading.index_documents]) ?? sizes, stats);
}

async function refreshStats() {
  storeError = await get("api/stats").then((answer) => void (stats = answer), (error) => error);
  showStatus({ worker, serviceError, storeError });
  if (storeError) return;
  sizes = [...sizes.slice(-100), [Date.now() / 1000, stats.documents]];
  showSettings(stats);
  adaptSearch(stats.settings);
}

async function refreshView() {
  const route = currentRoute();
  if (!route.cluster) await VIEWS[route.view](route, stats?.settings);
}

let shown = null;
// Where the reader was before opening a story.
let wayBack = null;

/** Moves the focus and the scroll position as following a link to another page would. */
function switchView(name, route) {
  const previous = shown;
  shown = { name, offset: route.offset };
  if (name === previous?.name) return route.offset !== previous.offset && scrollTo(0, 0);
  if (name === "detail" && previous) wayBack = { name: previous.name, focus: document.activeElement, scroll: scrollY };
  for (const id of [...Object.keys(VIEWS), "detail"]) $(`#${id}`).hidden = id !== name;
  const back = previous?.name === "detail" && wayBack?.name === name ? wayBack : null;
  if (previous) (back?.focus.isConnected ? back.focus : $(`#${name} h1`)).focus({ preventScroll: true });
  scrollTo(0, back?.scroll ?? 0);
}

function showRoute() {
  const route = currentRoute();
  for (const tab of document.querySelectorAll(".top nav a")) {
    tab.href = viewLink(tab.dataset.view);
    tab.ariaCurrent = tab.dataset.view === route.view ? "page" : null;
  }
  $("#detail .back").href = link(NO_STORY);
  switchView(route.cluster ? "detail" : route.view, route);
  showDetail(route.cluster ? route : null, stats?.settings);
}

addEventListener("hashchange", () => {
  showRoute();
  refreshView();
});
addEventListener("keydown", (event) => {
  if (event.key === "Escape" && currentRoute().cluster) location.hash = link(NO_STORY);
});

poll(1, refreshWorker);
await refreshStats();
showRoute();
poll(2, refreshView, () => worker?.readings.at(-1).lag > BACKLOG_MESSAGES);
poll(3, refreshStats);
