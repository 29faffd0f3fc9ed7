/** JSON lets a later key replace an earlier one without a word. In a file that a person wrote, that is a mistake. */

const TOKEN = /\/\/.*|\/\*[^]*?\*\/|"(?:[^"\\]|\\[^])*"|'(?:[^'\\]|\\[^])*'|[{}:]|[^\s{}[\]:,"'/]+/g;

/** The first key that stands twice in one object of valid JSON5 text, and the line of its second place. */
export function findRepeatedKey(text: string): { key: string; line: number } | undefined {
  const objects: Set<string>[] = [];
  let previous = "";

  for (const { 0: token, index } of text.matchAll(TOKEN)) {
    if (token.startsWith("/")) continue;

    if (token === "{") objects.push(new Set());
    if (token === "}") objects.pop();

    if (token === ":") {
      const key = previous.replace(/^["']|["']$/g, "");
      if (objects.at(-1)?.has(key)) return { key, line: text.slice(0, index).split("\n").length };
      objects.at(-1)?.add(key);
    }

    previous = token;
  }

  return undefined;
}
