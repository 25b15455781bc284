// The front page: the stories of a span, ranked by their documents in it.

import { curve } from "./charts.js";
import { loadForAddress, showPager, showPeriod, showSpans, showSwitch } from "./controls.js";
import { $, details, fill, html, state } from "./dom.js";
import * as format from "./format.js";
import { headline, learnHeadlines } from "./headlines.js";
import { refreshLeaders } from "./leaders.js";
import { queryString } from "./query.js";
import { apiSince, link, storyLink } from "./route.js";

const PAGE = 20;
const OUTLETS_NAMED = 4;
const TYPING_PAUSE_MS = 250;
const ROLES = { "": "Carried", broke: "Broke", copied: "Copied" };
const view = $("#stories");
const body = $("#ranking .body");
const form = $("#ranking form");
const { q: wordsBox, outlet: outletBox } = form.elements;

let typingTimer = null;
let shownPage = null;

function applyFilterBoxes() {
  clearTimeout(typingTimer);
  typingTimer = null;
  const outlet = outletBox.value.trim();
  // Not a step in the history: Back should not undo typing letter by letter.
  location.replace(link({ q: wordsBox.value.trim(), outlet, offset: 0, ...(!outlet && { role: null }) }));
}

form.oninput = () => {
  clearTimeout(typingTimer);
  typingTimer = setTimeout(applyFilterBoxes, TYPING_PAUSE_MS);
};
form.onsubmit = (event) => {
  event.preventDefault();
  applyFilterBoxes();
};

const filters = (route) =>
  ({ since: apiSince(route), q: route.q, outlet: route.outlet, role: route.outlet && route.role, order: route.order });

function showControls(route) {
  showSpans(view, route);
  fill(view.querySelector("h1"), route.since === "all" ? "All stories" : "Spreading now");
  for (const box of typingTimer ? [] : [wordsBox, outletBox]) {
    if (box.value.trim() !== (route[box.name] ?? "")) box.value = route[box.name] ?? "";
  }
  if (route.outlet) outletBox.hidden = false;
  showSwitch($("#ranking .roles"), route, "role", route.outlet ? ROLES : {});
  showSwitch($("#ranking .orders"), route, "order", { largest: "Most copied", latest: "Latest" });
}

/** The outlets in the order in which they ran the story. */
function trail({ first_outlet, outlet_names, outlets }) {
  const named = outlet_names.slice(0, OUTLETS_NAMED);
  return html("span", { class: "trail" },
    named.map((name) => html("bdi", { class: name === first_outlet ? "chip first" : "chip" }, name)),
    outlets > named.length && html("span", { class: "quiet" }, `+${format.number(outlets - named.length)}`));
}

function entry(story, rank, span) {
  const lifetime = format.secondsBetween(story.first_seen, story.last_seen);
  const reach = [
    story.outlets && format.count(story.outlets, "outlet"),
    lifetime && `over ${format.duration(lifetime)}`,
  ];
  const href = storyLink({ cluster: story.cluster_id, scope: story.scope });
  return html("li", {}, html("a", { class: "story", href },
    html("span", { class: "rank" }, format.number(rank)),
    html("span", { class: "headline", dir: "auto" }, headline(story)),
    html("span", { class: "byline" },
      story.outlets > 0 && trail(story),
      details([
        format.nearTime(story.first_seen, span?.end ?? Date.now()),
        format.scope(story.scope),
        reach.filter(Boolean).join(" "),
      ])),
    curve(story.curve),
    html("span", { class: "tally" },
      html("strong", {}, format.number(story.in_span)),
      story.in_span < story.size ? ` of ${format.number(story.size)}` : " documents")));
}

function whyNone(route) {
  if (route.q) {
    return state("No stories match", "Only whole words of titles are searched. Try fewer, or a longer span.");
  }
  if (route.outlet) return state("No stories match", "Check the outlet’s name, or try a longer span.");
  if (route.since !== "all") return state("Nothing is spreading", "Try a longer span.");
  return state("No stories yet", "A story forms when a document gets its first copy.");
}

function showTotal(route, page) {
  const download = (kind, label) =>
    html("a", { href: `api/export?${queryString({ ...filters(route), format: kind })}`, download: "" }, label);
  fill($("#total"), page?.total > 0 && [
    `${format.count(page.total, "story", "stories")} · Export as `,
    download("csv", "CSV"), " or ", download("jsonl", "JSON Lines"),
  ]);
  showPager($("#ranking .pages"), route, page, PAGE);
  $("#ranking footer").hidden = !$("#ranking .pages").hasChildNodes();
}

function showList(route, page) {
  const entries = page.clusters.map((story, place) => entry(story, route.offset + place + 1, page.span));
  fill(body, entries.length ? html("ol", { class: "rows" }, entries) : whyNone(route));
}

export async function refreshStories(route, settings) {
  showControls(route);
  if (!body.hasChildNodes()) fill(body, state("Loading…"));
  const loaded = await loadForAddress("api/clusters", { ...filters(route), offset: route.offset, limit: PAGE });
  if (!loaded) return;
  const { page, error } = loaded;
  showTotal(route, page);
  if (error) return fill(body, state("Stories are unavailable", error.message));
  if (route.offset && route.offset >= page.total) return location.replace(link({ offset: 0 }));
  showPeriod(view, page);
  shownPage = page;
  showList(route, page);
  await refreshLeaders(route);
  await learnHeadlines(page.clusters, settings);
  if (shownPage === page && location.hash === loaded.address) showList(route, page);
}
