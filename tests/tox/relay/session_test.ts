import assert from "node:assert/strict";
import { RelaySession } from "../../../src/tox/relay/session.ts";
import { SimulatedNetwork } from "../../../transports/simulated/network.ts";
import { nativeNacl } from "../../support/tox_world.ts";

const DATA = 16;

/** One end of a relay connection. `log` has the first byte of each payload that it takes, and its faults. */
function end() {
  const network = new SimulatedNetwork({ nacl: nativeNacl });
  const keys = { key: new Uint8Array(32).fill(7), sendNonce: new Uint8Array(24), receiveNonce: new Uint8Array(24) };
  const written = [];
  const log = [];

  const session = new RelaySession(network.host(), { queued: 0, write: (bytes) => written.push(bytes) }, keys, {
    onFrame: (_type, payload) => log.push(payload[0]),
    onFault: (fault) => log.push(fault),
  });

  function frameOf(byte) {
    session.send(DATA, Uint8Array.of(byte));
    network.clock.advance(1);
    return written.pop();
  }

  return { session, log, frameOf };
}

Deno.test("no two frames of a relay connection are sealed alike", () => {
  const { frameOf } = end();
  assert.notDeepEqual(frameOf(1), frameOf(1));
});

Deno.test("a relay frame that is replayed or changed is a fault", () => {
  const { frameOf } = end();
  const [first, second] = [frameOf(1), frameOf(2)];

  for (
    const [next, expected] of [[second, 2], [first, "relay_bad_frame"], [
      second.with(-1, ~second.at(-1)),
      "relay_bad_frame",
    ]]
  ) {
    const { session, log } = end();

    session.receive(first);
    session.receive(next);
    assert.deepEqual(log, [1, expected]);
  }
});
