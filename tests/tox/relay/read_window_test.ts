import assert from "node:assert/strict";
import { Frame } from "../../../src/tox/relay/frames.ts";
import { READ_WINDOW_BYTES, READS_FREELY_PING, ReadWindow } from "../../../src/tox/relay/read_window.ts";
import { RelaySession } from "../../../src/tox/relay/session.ts";
import { SimulatedNetwork } from "../../../transports/simulated/network.ts";
import { nativeNacl } from "../../support/tox_world.ts";

/** Sends 100 frames to a relay that reads every 50 ms, and returns the most that it ever found waiting. */
function mostUnread(readsFreely: boolean): number {
  const network = new SimulatedNetwork({ nacl: nativeNacl });
  const host = network.host();
  const keys = () => ({ key: new Uint8Array(32), sendNonce: new Uint8Array(24), receiveNonce: new Uint8Array(24) });
  const unread = [];
  const received = [];

  const client = new RelaySession(host, { queued: 0, write: (bytes) => unread.push(bytes) }, keys(), { onFrame() {} });
  const relay = new RelaySession(host, { queued: 0, write: (bytes) => client.receive(bytes) }, keys(), {
    onFrame: (type, payload) => type === 16 && received.push(payload[0]),
  });

  client.window = new ReadWindow();
  if (readsFreely) relay.send(Frame.PING, READS_FREELY_PING);
  for (let number = 0; number < 100; number++) assert.ok(client.trySend(16, new Uint8Array(1200).fill(number)));

  let most = 0;

  for (let poll = 1; poll <= 10; poll++) {
    host.clock.after(50 * poll, () => {
      most = Math.max(most, unread.reduce((total, bytes) => total + bytes.length, 0));
      for (const bytes of unread.splice(0)) relay.receive(bytes);
    });
  }

  network.clock.advance(1000);
  assert.deepEqual(received, Array.from({ length: 100 }, (_, number) => number));
  return most;
}

Deno.test("a relay never has more than the window to read, unless it says that it needs none", () => {
  assert.ok(mostUnread(false) <= READ_WINDOW_BYTES);
  assert.ok(mostUnread(true) > 120_000);
});
