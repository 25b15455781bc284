// Percent-encoding that carries any id. The built-in functions refuse lone surrogates; here they take three bytes.

const encode = (text) =>
  text.replace(/(\p{Surrogate})|\P{Surrogate}+/gu, (part, lone) => {
    if (!lone) return encodeURIComponent(part);
    const code = lone.charCodeAt(0);
    return [0xed, 0x80 | ((code >> 6) & 63), 0x80 | (code & 63)].map((byte) => `%${byte.toString(16)}`).join("");
  });

export const decode = (text) =>
  decodeURIComponent(text.replaceAll("+", " ").replace(/%ed%([ab][\da-f])%([89ab][\da-f])/gi, (_, high, low) =>
    String.fromCharCode(0xd000 | ((parseInt(high, 16) & 63) << 6) | (parseInt(low, 16) & 63))));

/** Null and empty values are left out. */
export const queryString = (parameters) =>
  Object.entries(parameters)
    .filter(([, value]) => value != null && value !== "")
    .map(([key, value]) => `${encode(key)}=${encode(String(value))}`)
    .join("&");
