import { renderUnicodeCompact } from "uqr";

const WHITE_ON_BLACK = "\x1b[97;40m";
const USUAL_COLOURS = "\x1b[0m";

/** Draws a QR code in block characters. On a terminal it sets its own colours, as a light theme would invert it. */
export function drawQrCode(text: string, { hasColour }: { hasColour: boolean }): string {
  const drawing = renderUnicodeCompact(text, { border: 2 });
  return hasColour ? drawing.replace(/^.+$/gm, `${WHITE_ON_BLACK}$&${USUAL_COLOURS}`) : drawing;
}
