import { Downloads } from "../../runtime/messenger/downloads.ts";
import { messageOf } from "../../src/base/errors.ts";
import { plainText } from "../../src/base/text.ts";
import type { Friend, IncomingFile, Tox } from "../../src/tox/messenger/api.ts";
import { defineCommand, expectArguments, untilStopped } from "../command.ts";
import { list, value } from "../options.ts";
import type { Output } from "../output.ts";
import { parseText } from "../parsers.ts";
import { checkToxId, goOnline, ONLINE_OPTIONS } from "../tox/profile.ts";

/** This is more than any one packet holds, so that no text is cut. */
const MAX_TEXT_CHARACTERS = 4096;
const ORDINARY_FILE = 0;

export default defineCommand({
  usage: ["tox listen [--accept TOXID]... [--downloads DIR]"],
  description: "Stays online, and prints the Tox ID and then one line for each event: its name, the peer's key and " +
    "the details. Only friends can send anything, and files are refused unless there is a folder for them.",
  examples: ["hashmesh tox listen --public --accept TOXID --downloads inbox"],
  options: {
    ...ONLINE_OPTIONS,
    accept: list("TOXID", "Make this Tox ID or public key a friend, for good", checkToxId),
    downloads: value("DIR", "Save friends' files in this folder", parseText),
  },

  prepare(args, values) {
    expectArguments(args, []);

    return {
      async run(context) {
        const { output, signal } = context;
        const downloads = values.downloads === undefined ? undefined : new Downloads(values.downloads);
        await using tox = await goOnline(context, values);

        for (const id of values.accept ?? []) tox.addFriend(id);
        output.print(tox.id, { event: "ready", id: tox.id });

        printEvents(tox, output);
        tox.on("file", ({ friend, file }) => receiveFile(output, downloads, friend, file));

        await untilStopped(signal);
        await tox.close();
        await downloads?.idle();
      },
    };
  },
});

/** As text, the line shows the event, the key, and the first of the details. */
function printEvent(output: Output, event: string, publicKey: string, details: Record<string, unknown> = {}): void {
  const [shown = ""] = Object.values(details);
  const line = `${event} ${publicKey} ${plainText(String(shown), MAX_TEXT_CHARACTERS)}`;

  output.print(line.trimEnd(), { event, publicKey, ...details });
}

function printEvents(tox: Tox, output: Output): void {
  tox.on("request", ({ publicKey, text }) => printEvent(output, "request", publicKey, { text }));
  tox.on("online", ({ friend }) => printEvent(output, "online", friend.publicKey));
  tox.on("offline", ({ friend }) => printEvent(output, "offline", friend.publicKey));

  tox.on("presence", ({ friend: { publicKey, name, status, statusMessage } }) => {
    printEvent(output, "presence", publicKey, { name, status, statusMessage });
  });

  tox.on("message", ({ friend, text, action }) => {
    printEvent(output, action ? "action" : "message", friend.publicKey, { text });
  });

  tox.on("conferenceMessage", ({ conference, peer, text, action }) => {
    printEvent(output, "conference", peer.publicKey, { text, action, conference: conference.id });
  });
}

async function receiveFile(output: Output, downloads: Downloads | undefined, friend: Friend, file: IncomingFile) {
  const { name, size } = file;
  const report = (event: string, details: Record<string, unknown>) =>
    printEvent(output, event, friend.publicKey, details);

  // Tox apps offer their avatar at every meeting, which is not worth a line.
  if (file.kind !== ORDINARY_FILE) return file.cancel();

  if (!downloads) {
    file.cancel();
    return report("refused", { name, size });
  }

  try {
    const path = await downloads.save(friend.publicKey, file, (offset) => report("receiving", { name, size, offset }));
    report("file", { path, name, size: file.position });
  } catch (error) {
    report("failed", { name, reason: messageOf(error) });
    output.note(messageOf(error));
  }
}
