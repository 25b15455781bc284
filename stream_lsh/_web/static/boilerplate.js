// Where a document's boilerplate is, as the page shows it.

// A range can stop a word short of its paragraph's end, as that word's shingles run on into the story. This extends it.
const REST_OF_PARAGRAPH = /^ ?\S{0,16}(?=\r?\n\r?\n|\s*$)/;

/** Sorted ranges [start, end] of `text`. Converts the server's code points to JavaScript's UTF-16 offsets. */
export function boilerplateRanges({ text, boilerplate }) {
  if (!boilerplate?.length) return [];
  const offsets = [0];
  for (const character of text) offsets.push(offsets.at(-1) + character.length);
  return boilerplate.map((range) => {
    const [start, end] = range.map((place) => offsets[place] ?? text.length);
    return [start, end + (REST_OF_PARAGRAPH.exec(text.slice(end))?.[0].length ?? 0)];
  });
}
