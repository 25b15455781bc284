// Names a story without a title by the beginning of its text, past the header that its outlet puts on everything.
// Finding boilerplate is too slow for a whole listing, so the names are looked up afterwards, one by one.

import { find } from "./api.js";
import { boilerplateRanges } from "./boilerplate.js";
import * as format from "./format.js";

const MOST_KEPT = 500;
const learned = new Map();

const keyOf = (story) => JSON.stringify([story.scope, story.first_id, story.excerpt]);

export const headline = (story) => (!story.title && learned.get(keyOf(story))) || format.name(story);

export async function learnHeadlines(stories, settings) {
  if (settings?.metric !== "coverage") return;
  if (learned.size > MOST_KEPT) learned.clear();
  const address = location.hash;
  for (const story of stories.filter((each) => !each.title && each.excerpt && !learned.has(keyOf(each)))) {
    if (address !== location.hash) return;
    const wanted = { id: story.first_id, scope: story.scope, boilerplate: true };
    const first = await find("api/document", wanted).catch(() => null);
    if (!first?.text) continue;
    const [start, end] = boilerplateRanges(first)[0] ?? [0, 0];
    const isHeader = !/[\p{L}\p{N}]/u.test(first.text.slice(0, start));
    const rest = first.text.slice(end).replace(/^[\s.,:;|–—-]*/, "");
    learned.set(keyOf(story), isHeader && end && rest ? format.name({ text: rest }) : null);
  }
}
