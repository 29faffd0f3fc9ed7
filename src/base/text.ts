/** Keeps text from peers harmless wherever it is shown. */

// Control characters, line separators, and the marks that reverse the direction of the text around them.
const UNSAFE_CHARACTERS = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

/** Returns one printable line, with unsafe characters spelt out as `\u001b`, cut to `limit` characters. */
export function plainText(text: string, limit = 200): string {
  const shortened = text.length > limit ? `${text.slice(0, limit)}…` : text;

  return shortened.toWellFormed().replace(
    UNSAFE_CHARACTERS,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}
