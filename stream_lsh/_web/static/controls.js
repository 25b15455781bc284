// What the lists of stories and of outlets share: the time span, the pager, and loading that drops stale answers.

import { get } from "./api.js";
import { fill, html } from "./dom.js";
import * as format from "./format.js";
import { link } from "./route.js";

const SPANS = { "1h": "Hour", "1d": "Day", "7d": "Week", all: "All" };

/** Links that set `key` of the address to each of `choices`, which maps values to labels. */
export function showSwitch(container, route, key, choices) {
  fill(container, Object.entries(choices).map(([value, label]) => {
    const current = value === (route[key] ?? "") ? "true" : null;
    return html("a", { href: link({ [key]: value, offset: 0 }), "aria-current": current }, label);
  }));
}

export function showSpans(view, route) {
  const choices = Object.hasOwn(SPANS, route.since) ? SPANS : { [route.since]: route.since, ...SPANS };
  showSwitch(view.querySelector(".spans"), route, "since", choices);
}

export function showPeriod(view, { span }) {
  const text = span ? format.period(span.start, span.end) : "Everything in the index";
  fill(view.querySelector(".period"), text);
}

export function showPager(container, route, page, size) {
  const step = (label, offset) => html("a", { class: "button", href: offset == null ? null : link({ offset }) }, label);
  const previous = route.offset ? Math.max(0, route.offset - size) : null;
  fill(container, (previous ?? page?.next) != null && [step("Previous", previous), step("Next", page?.next)]);
}

/** Resolves to {address, page} or {address, error}, or to null if the address has changed meanwhile. */
export async function loadForAddress(path, parameters) {
  const address = location.hash;
  const result = await get(path, parameters).then((page) => ({ page }), (error) => ({ error }));
  return address === location.hash ? { address, ...result } : null;
}
