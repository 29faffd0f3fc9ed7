/** Tells a hashname that was copied badly from the subjects that providers choose. */

/** The fewest characters that can be told from other ids, if they are the whole subject: half of a hashname. */
const MIN_CUT_LENGTH = 26;

/** No word is this long. Ids in mixed case have long stretches of capitals, so those need more than Entra's 43. */
const LONG_RUN = /[a-z2-7]{32,}|[A-Z2-7]{44,}|^[a-zA-Z2-7]{50,54}$/g;

const MIN_MISTYPED_LENGTH = 48;
const MAX_MISTYPED_CHARACTERS = 2;

const HEX = /^[\da-f]+$/i;
const EMAIL_ADDRESS = /@.+\./;
const COGNITO_CLIENT_ID = /^\d[\da-v]{25}$/;

/** Whether a `sub` that is no hashname was probably meant to be one. */
export function isNearlyHashname(subject: unknown): boolean {
  if (subject === undefined) return false;

  const text = (typeof subject === "string" ? subject : JSON.stringify(subject)).replace(/[\s\p{C}]/gu, "");

  // This is what a script makes of a variable that was never set.
  if (text === "" || subject === null) return true;

  if (text.match(LONG_RUN)?.some((run) => !HEX.test(run))) return true;
  if (HEX.test(text) || EMAIL_ADDRESS.test(text) || COGNITO_CLIENT_ID.test(text)) return false;

  const strays = Math.min(text.replace(/[a-z2-7]/g, "").length, text.replace(/[A-Z2-7]/g, "").length);
  if (text.length >= MIN_MISTYPED_LENGTH) return strays <= MAX_MISTYPED_CHARACTERS;

  return text.length >= MIN_CUT_LENGTH && strays === 0 && /\d/.test(text);
}
