/** The lines in which the `tox` commands tell what friends say and do. */

import { writeAll } from "../../runtime/platform/files/atomic_write.ts";
import { encodeText } from "../../src/base/bytes.ts";
import { plainText } from "../../src/base/text.ts";
import type { Tox } from "../../src/tox/messenger/api.ts";
import type { Output } from "../output.ts";

/** This is more than any one packet holds, so that no text is cut. */
const MAX_TEXT_CHARACTERS = 4096;

type StandardStream = typeof Deno.stdout | typeof Deno.stderr;

/** As text, the line shows the event, the key, and the first of the details. */
export function describeEvent(event: string, publicKey: string, details: object = {}): [string, object] {
  const [shown = ""] = Object.values(details);
  const line = `${event} ${publicKey} ${plainText(String(shown), MAX_TEXT_CHARACTERS)}`;

  return [line.trimEnd(), { event, publicKey, ...details }];
}

/** Shows what friends send only once, on the first of the streams that takes it. */
export function showMessages(tox: Tox, output: Output, streams: StandardStream[]): void {
  function show(event: string, publicKey: string, details: object): void {
    writeOrExit(streams, output.format(...describeEvent(event, publicKey, details)));
  }

  tox.on("message", ({ friend, text, action }) => show(action ? "action" : "message", friend.publicKey, { text }));
  tox.on("conferenceInvite", ({ friend, kind }) => show("invite", friend.publicKey, { kind }));
  tox.on("call", ({ friend }) => show("call", friend.publicKey, {}));

  tox.on("conferenceMessage", ({ conference, peer, text, action }) => {
    show("conference", peer.publicKey, { text, action, conference: conference.id });
  });
}

/**
 * The receipt leaves as soon as this returns, so it waits for a slow reader where the log would leave lines out.
 * With nowhere to write, it ends the process on the spot, because even an orderly close would send the receipt.
 */
function writeOrExit(streams: StandardStream[], line: string): void {
  for (const stream of streams) {
    try {
      return writeAll(stream, encodeText(`${line}\n`));
    } catch {
      // Its reader has gone, or its disk is full.
    }
  }

  Deno.exit(1);
}
