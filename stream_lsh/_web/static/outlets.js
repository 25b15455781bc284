// Who copies whom: the picture, the table of all outlets, and the partners of a chosen one.

import { loadForAddress, showPager, showPeriod, showSpans } from "./controls.js";
import { $, fill, html, state } from "./dom.js";
import { flowChart } from "./flows.js";
import * as format from "./format.js";
import { apiSince, link, viewLink } from "./route.js";

const PAGE = 50;
const view = $("#outlets");
const picture = $("#flows .body");
const partners = $("#partners");

const COLUMNS = {
  "Outlet": null,
  "Published": "All its documents",
  "First": "Its documents that nobody had earlier",
  "Broke": "Those of them that another outlet picked up",
  "Copied": "Its documents that copy a story that another outlet had first",
  "Top source": "The outlet that was first most often in those",
  "Later by": "The median time from a story’s first document to this outlet’s copy",
};

const table = (columns, rows) =>
  html("table", {},
    html("thead", {}, html("tr", {}, Object.entries(columns).map(([name, title]) => html("th", { title }, name)))),
    html("tbody", {}, rows));

const tableRow = (cells, current) =>
  html("tr", { "aria-current": current ? "true" : null }, cells.map((cell) => html("td", {}, cell)));

const outletLink = (outlet) =>
  outlet == null ? "No outlet" : html("a", { href: link({ outlet }), title: outlet, dir: "auto" }, outlet);

function outletRow(figures, chosen) {
  const { outlet, documents, first, copied, copied_from, median_delay_seconds } = figures;
  const stories = (role) =>
    figures[role] ? html("a", { href: viewLink("stories", { outlet, role }) }, format.number(figures[role])) : "0";
  return tableRow([
    outletLink(outlet), format.number(documents), format.number(first), stories("broke"), stories("copied"),
    copied ? outletLink(copied_from[0].outlet) : "–", copied ? format.duration(median_delay_seconds) : "–",
  ], outlet === chosen);
}

function showPartners(chosen) {
  const list = (heading, copyings) => copyings.length > 0 &&
    table({ [heading]: null, "Copies": null, "Later by": "The median" }, copyings.map((each) =>
      tableRow([outletLink(each.outlet), format.number(each.copies), format.duration(each.median_delay_seconds)])));
  fill(partners, chosen && [list("It copies from", chosen.copied_from), list("It is copied by", chosen.copied_by)]);
  partners.hidden = !partners.hasChildNodes();
}

const flowsTo = ({ outlet: to, copied_from }) =>
  copied_from.map(({ outlet, copies }) => ({ from: outlet, to, copies }));
const flowsFrom = ({ outlet: from, copied_by }) =>
  copied_by.map(({ outlet, copies }) => ({ from, to: outlet, copies }));

function showPicture(route, page, chosen) {
  const chosenFlows = chosen ? [...flowsTo(chosen), ...flowsFrom(chosen)] : [];
  const flows = route.outlet ? chosenFlows : page.outlets.flatMap(flowsTo);
  const whose = page.outlets.length < page.total ? "Copies by the outlets in the table" : "Copies between outlets";
  fill($("#flows header"),
    html("h2", { dir: "auto" }, route.outlet ?? whose),
    route.outlet && html("a", { class: "more", href: link({ outlet: null }) }, "All outlets"));
  if (flows.length) fill(picture, flowChart(flows));
  else if (page.total) fill(picture, state("No copies between outlets", "Try a longer span."));
  else fill(picture, state("No outlets", "Documents name theirs through --outlet-field or --url-field."));
}

export async function refreshOutlets(route) {
  showSpans(view, route);
  if (!picture.hasChildNodes()) fill(picture, state("Loading…"));
  const since = apiSince(route);
  const all = await loadForAddress("api/outlets", { since, offset: route.offset, limit: PAGE });
  const isChosen = ({ outlet }) => outlet === route.outlet;
  const missing = all?.page && route.outlet && !all.page.outlets.some(isChosen);
  const loaded = missing ? await loadForAddress("api/outlets", { since, outlet: route.outlet }) : all;
  if (!loaded) return;
  const chosen = loaded.page?.outlets.find(isChosen);
  showPartners(chosen);
  $("#league").hidden = !(loaded.page && all.page.total);
  if (loaded.error) return fill(picture, state("Outlets are unavailable", loaded.error.message));
  const { page } = all;
  showPeriod(view, page);
  showPicture(route, page, chosen);
  fill($("#league .body"), table(COLUMNS, page.outlets.map((outlet) => outletRow(outlet, route.outlet))));
  fill($("#league footer span"),
    `${format.count(page.total, "outlet")} · A copy counts toward the outlet that had the story first.`);
  showPager($("#league .pages"), route, page, PAGE);
}
