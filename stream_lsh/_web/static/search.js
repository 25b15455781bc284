// The box that finds the matches of pasted content.

import { find, post } from "./api.js";
import { $, fill, rows, state } from "./dom.js";
import * as format from "./format.js";
import { storyLink } from "./route.js";

const form = $("#search form");
const body = $("#search .body");
const { content: box, scope: scopeBox } = form.elements;

function parseVector(pasted, metric) {
  if (metric === "hamming" && /^[01]+$/.test(pasted.trim())) return pasted.trim();
  const numbers = pasted.split(/[\s,[\]]+/).filter(Boolean).map(Number);
  if (!numbers.every(Number.isFinite)) throw new Error("A vector is numbers, separated by commas or spaces.");
  return numbers;
}

function parseSet(pasted) {
  if (pasted.trim().startsWith("[")) return JSON.parse(pasted);
  return pasted.split("\n").map((element) => element.trim()).filter(Boolean);
}

const KINDS = {
  text: { hint: "Paste a text to find the documents that it matches", parse: (pasted) => pasted },
  vector: { hint: "Paste a vector, such as [0.12, -0.5, 0.33]", parse: parseVector },
  set: { hint: "Paste a set: one element a line, or a JSON array", parse: parseSet },
};

let settings = { content: "text" };
let searches = 0;

/** The last search, for the side-by-side view. It lives in this tab only. */
export let lastSearch = null;

export function adaptSearch(indexSettings) {
  settings = indexSettings;
  box.placeholder = KINDS[settings.content].hint;
  scopeBox.hidden = !settings.scoped;
  scopeBox.required = settings.scoped;
}

async function search(pasted, scope) {
  const content = KINDS[settings.content].parse(pasted, settings.metric);
  const { matches } = await post("api/query", { [settings.content]: content, scope, top: 10 });
  if (!matches.length) return state("No matches", "No live document is close enough.");
  lastSearch = { text: settings.content === "text" ? pasted : null, matches };
  const documents = await Promise.all(matches.map(({ id }) => find("api/document", { id, scope, excerpt: true })));
  return rows(matches.map((match, place) => ({
    href: storyLink({ cluster: match.cluster_id, scope, match: match.id }),
    title: format.name(documents[place] ?? match),
    facts: [
      documents[place]?.outlet ?? format.visible(match.id),
      documents[place] && format.time(documents[place].timestamp),
    ],
    badge: format.score(match),
  })));
}

form.onsubmit = async (event) => {
  event.preventDefault();
  const searchNumber = ++searches;
  fill(body, state("Searching…"));
  const result = await search(box.value, settings.scoped ? scopeBox.value : null)
    .catch((error) => state("The search failed", error.message));
  if (searchNumber === searches) fill(body, result);
};

box.onkeydown = (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) form.requestSubmit();
};
