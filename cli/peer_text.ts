/** People keep an invite by redirecting a command's output, so a file often holds more than the URI. */

/** Prose has spaces, which a wrapped part of a URI has not. `router --tox` prints HOST:PORT:KEY as its second line. */
const OTHER_LINE = /^[\s>]*[^\s>]+\s+[^\s\\]|:\d+:[\dA-F]{64}\s*$/i;

export function isFile(path: string): boolean {
  try {
    return !Deno.statSync(path).isDirectory;
  } catch {
    return false;
  }
}

/** Gives the one `link://` URI in the text, without the lines around it. Text with none is returned as it is. */
export function uriIn(text: string, source: string): string {
  const starts = [...text.matchAll(/\blink:\/\//gi)];

  if (starts.length === 0) return text;
  if (starts.length > 1) throw new SyntaxError(`Cannot read ${source}: it holds more than one URI. Keep one`);

  // A quotation mark ends it, as in the output of `--json`.
  const [first, ...rest] = text.slice(starts[0].index).split('"')[0].split("\n");
  const end = rest.findIndex((line) => OTHER_LINE.test(line));

  return [first, ...(end < 0 ? rest : rest.slice(0, end))].join("\n");
}

export function withoutComments(text: string): string {
  return text.replace(/^\s*(#|\/\/|```\w*$).*$/gm, "").trim();
}
