import assert from "node:assert/strict";
import { isMessage } from "../../../transports/serial/line.ts";
import { DirectLine } from "../../support/device/direct_line.ts";
import { echoOn, siteTest } from "../../support/device/site.ts";

siteTest("of two whose handshakes a free board has answered, only the first to use its keys is served", (site) => {
  const board = site.newBoard({ x25519Ms: 50 });
  board.boot();

  const line = new DirectLine(site.clock, board.plugIn());
  site.clock.runUntil(() => line.hello !== undefined);

  // The first channel packet claims the board, so none gets through until both have a session on offer.
  const send = line.send.bind(line);
  line.send = (packet) => isMessage(packet) && send(packet);

  const links = [0, 1].map(() => {
    const link = site.peer({ setUp: (mesh) => line.join(mesh) }).dial(line.uri());
    site.clock.runUntil(() => link.state === "up");
    return link;
  });

  line.send = send;
  const transfers = links.map((link) => echoOn(link, 100));

  site.clock.runUntil(() => transfers.every(({ isClosed }) => isClosed));

  // The order matters: a board that let both in would end the first link in favour of the second.
  assert.deepEqual(transfers.map(({ received }) => received), [100, 0]);
});
