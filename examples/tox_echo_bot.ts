/**
 * A Tox bot that befriends whoever asks, and sends back every message and file.
 *
 *     deno run -A examples/tox_echo_bot.ts PROFILE HOST:PORT:KEY...
 *     deno run -A examples/tox_echo_bot.ts PROFILE --public
 */

import { openTox } from "hashmesh/tox";

const [profile, ...nodes] = Deno.args;
const tox = await openTox(nodes[0] === "--public" ? { profile, public: true } : { profile, nodes });

tox.name = "Echo";
tox.on("request", ({ publicKey }) => tox.addFriend(publicKey));
tox.on("message", ({ friend, text, action }) => friend.send(text, { action }));

tox.on("file", ({ friend, file }) => {
  const isAvatar = file.kind !== 0;
  if (isAvatar) return file.cancel();

  return friend.sendFile({ name: file.name, size: file.size, source: (offset) => file.accept({ offset }) }).done
    .finally(() => file.cancel());
});

Deno.addSignalListener("SIGINT", () => tox.close().then(() => Deno.exit()));
console.log(tox.id);
