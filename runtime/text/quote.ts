/** Repeating what a user wrote in a message, safely. */

import { plainText } from "../../src/base/text.ts";

const MAX_QUOTED_CHARACTERS = 60;

/** The text in quotes, shortened and printable. A URI loses its query, where an invite keeps its secret. */
export function quote(text: string): string {
  return `"${plainText(text.replace(/\?.*=.*/s, "?…"), MAX_QUOTED_CHARACTERS)}"`;
}

/** ` Did you mean X?` for the nearest known word, or nothing if none is near. */
export function suggestion(word: string, known: string[], show = (match: string): string => `"${match}"`): string {
  const typed = word.toLowerCase().slice(0, MAX_QUOTED_CHARACTERS);
  const [best] = known
    .map((candidate) => ({ candidate, distance: editDistance(typed, candidate.toLowerCase()) }))
    .sort((left, right) => left.distance - right.distance);

  return best && best.distance <= Math.max(2, typed.length / 3) ? ` Did you mean ${show(best.candidate)}?` : "";
}

function editDistance(left: string, right: string): number {
  let above = Array.from({ length: right.length + 1 }, (_, column) => column);

  for (let row = 0; row < left.length; row++) {
    const current = [row + 1];

    for (let column = 0; column < right.length; column++) {
      const replaced = above[column] + (left[row] === right[column] ? 0 : 1);
      current.push(Math.min(replaced, above[column + 1] + 1, current[column] + 1));
    }

    above = current;
  }

  return above[right.length];
}
