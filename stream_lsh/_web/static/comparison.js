// Two documents side by side, with what they share, what differs and what is boilerplate marked.

import { find } from "./api.js";
import { boilerplateRanges } from "./boilerplate.js";
import { compare } from "./diff.js";
import { $, details, fill, html, sourceLink, state } from "./dom.js";
import * as format from "./format.js";
import { lastSearch } from "./search.js";

const SHOWN_CHARACTERS = 100_000;
const body = $("#comparison .body");
const verdict = $("#comparison .verdict");

const matchOf = (document) => document.duplicate_of ?? document.related_to;

/** The two sides that a route asks for, the earlier on the left. A removed one's `document` is null. */
export async function loadPair({ scope, document: chosenId, match }, timeline) {
  const load = async (id) => ({ id, document: await find("api/document", { id, scope, boilerplate: true }) });
  const pasted = lastSearch?.matches.find((found) => found.id === match);
  if (pasted) {
    const yours = { role: "Pasted", document: { title: "Your text", text: lastSearch.text } };
    return { sides: [{ role: "In the index", ...(await load(match)) }, yours], score: format.score(pasted) };
  }
  const chosen = await load(chosenId ?? match);
  if (!chosen.document) return { sides: [chosen] };

  // The document that it was judged against, or failing that the earliest other one of its story.
  const matched = matchOf(chosen.document) != null && (await load(matchOf(chosen.document)));
  const earliest = timeline.find(({ id }) => id !== chosen.id);
  const other = matched.document ? matched : earliest ? await load(earliest.id) : matched;
  if (!other) return { sides: [chosen] };
  if (!other.document) {
    return { sides: [{ role: "Its match", ...other }, chosen], score: format.score(chosen.document) };
  }

  const judged = other === matched ? chosen : matchOf(other.document) === chosen.id && other;
  const gap = format.secondsBetween(other.document.timestamp, chosen.document.timestamp);
  const [earlier, later] = gap > 0 || (gap === 0 && chosen.id !== timeline[0]?.id) ? [other, chosen] : [chosen, other];
  earlier.role = earlier.id === timeline[0]?.id ? "First" : "Earlier";
  later.role = gap ? `${format.duration(Math.abs(gap))} later` : "At the same time";
  return { sides: [earlier, later], score: judged && format.score(judged.document) };
}

function shownText({ document }) {
  if (document?.text == null) return null;
  const stored = document.text.slice(0, SHOWN_CHARACTERS);
  // Wire copy is wrapped at a fixed width; a line break inside a sentence becomes a space, to fit any column.
  // Every replacement keeps the length, so that the ranges of boilerplate still hold.
  const text = stored
    .replace(/[\0-\x08\x0e-\x1f\x7f]/g, " ")
    .replace(/(?<=[\p{L}\p{N},;>)-])\r?\n(?=\S)/gu, (lineBreak) => " ".padStart(lineBreak.length, "\u200b"));
  const cut = document.text_truncated || document.text.length > SHOWN_CHARACTERS;
  return { text, cut, boilerplate: boilerplateRanges({ ...document, text: stored }) };
}

function mark(kind, side, text) {
  if (kind === "boilerplate") return html("span", { class: "boilerplate" }, text);
  return html(kind === "shared" ? "mark" : side ? "ins" : "del", {}, text);
}

function marked({ text, cut }, passages, side) {
  const parts = passages.flatMap(({ kind, start, end }, place) =>
    [text.slice(passages[place - 1]?.end ?? 0, start), mark(kind, side, text.slice(start, end))]);
  return html("p", { class: "text", dir: "auto" }, parts, text.slice(passages.at(-1)?.end ?? 0), cut && "…");
}

function legend(passages) {
  const has = (kind, ...sides) => sides.some((side) => passages[side].some((passage) => passage.kind === kind));
  const key = (kind, label) => html("span", { class: `key ${kind}` }, label);
  return html("p", { class: "legend quiet" },
    has("shared", 0, 1) && key("shared", "In both"),
    has("different", 0) && key("removed", "Left out"),
    has("different", 1) && key("added", "Added"),
    has("boilerplate", 0, 1) && key("set-aside", "Boilerplate, set aside"));
}

function whyNoText(document, settings) {
  if (!document) return state("No longer in the index", "It was deleted or has expired.");
  if (settings && settings.content !== "text") return state("No text to show", "This index does not hold texts.");
  return state("No text was stored", "Run with --store-text excerpt or full to compare wording.");
}

function column({ role, id, document }, content) {
  return html("article", {},
    html("header", {},
      html("p", { class: "role" }, role, document?.outlet && html("bdi", { class: "chip" }, document.outlet)),
      document?.title && html("h3", { dir: "auto" }, document.title),
      details([
        id != null && format.visible(id),
        document?.timestamp && format.time(document.timestamp),
        sourceLink(document?.url, "Open ↗"),
      ])),
    html("div", {}, content));
}

export function showPair({ sides, score }, settings) {
  const texts = sides.map(shownText);
  const passages = texts[0] && texts[1] ? compare(...texts) : null;
  const columns = sides.map((side, place) => column(side, texts[place]
    ? marked(texts[place], passages?.[place] ?? [], place)
    : whyNoText(side.document, settings)));
  const differences = passages?.flat().filter(({ kind }) => kind === "different").length;
  const cut = texts.some((text) => text?.cut);
  const same = cut ? "Same beginning" : "Same words";
  const summary = differences ? format.count(differences, "passage differs", "passages differ") : same;
  fill(verdict,
    passages && html("span", { class: "quiet" }, summary),
    score && html("span", { class: "badge" }, score));
  const excerpts = sides.some(({ document }) => document?.text_truncated);
  fill(body,
    passages && legend(passages),
    html("div", { class: "sides" }, columns),
    cut && html("p", { class: "quiet cut" },
      "Only the beginning is shown; the score covers the whole text.",
      excerpts && " Run with --store-text full to keep all of it."));
}

export function showNoPair(headline, advice) {
  fill(verdict);
  fill(body, state(headline, advice));
}
