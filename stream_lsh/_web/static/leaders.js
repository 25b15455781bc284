// Beside the stories: the outlets that broke and copied the most, and the names that the outlet box offers.

import { meter } from "./charts.js";
import { loadForAddress } from "./controls.js";
import { $, fill, html } from "./dom.js";
import * as format from "./format.js";
import { apiSince, viewLink } from "./route.js";

const SHOWN = 8;
const card = $("#leaders");

function entry({ outlet, broke, copied }, most) {
  const side = (role, value) =>
    html("a", { class: role, href: viewLink("stories", { outlet, role }), "aria-label": `${outlet} ${role} ${value}` },
      meter(value / most[role]), html("span", {}, format.compact(value)));
  return html("li", {},
    side("broke", broke),
    html("a", { class: "name", href: viewLink("outlets", { outlet }), title: outlet, dir: "auto" }, outlet),
    side("copied", copied));
}

export async function refreshLeaders(route) {
  const outlets = (await loadForAddress("api/outlets", { since: apiSince(route) }))?.page?.outlets;
  if (!outlets) return;
  if (outlets.length) $("#ranking [name=outlet]").hidden = false;
  fill($("#outlet-names"), outlets.map(({ outlet }) => outlet).sort().map((value) => html("option", { value })));

  const shown = outlets.filter(({ broke, copied }) => broke + copied).slice(0, SHOWN);
  shown.sort((one, other) => other.broke - one.broke || one.copied - other.copied);
  const highest = (key) => Math.max(1, ...shown.map((outlet) => outlet[key]));
  const most = { broke: highest("broke"), copied: highest("copied") };
  card.hidden = !shown.length;
  card.querySelector(".more").href = viewLink("outlets");
  fill(card.querySelector(".body"),
    html("p", { class: "role" }, html("span", {}, "Stories broken"), html("span", {}, "Copies made")),
    html("ol", {}, shown.map((outlet) => entry(outlet, most))));
}
