import assert from "node:assert/strict";
import { concatBytes } from "../../../src/base/bytes.ts";
import { randomBytes } from "../../../src/base/random.ts";
import { generateKeyPair } from "../../../src/crypto/nacl.ts";
import { Handshakes } from "../../../src/tox/net_crypto/handshake.ts";
import { SharedKeys } from "../../../src/tox/shared_keys.ts";
import { SimulatedNetwork } from "../../../transports/simulated/network.ts";
import { nativeNacl as nacl } from "../../support/tox_world.ts";

const ECHO_ID = new Uint8Array(8).fill(1);

function setUp() {
  const network = new SimulatedNetwork({ nacl });
  const { clock, random } = network.host();

  const [alice, bob] = [0, 1].map(() => {
    const [keys, dhtKeys] = [0, 1].map(() => new SharedKeys(nacl, generateKeyPair(nacl, random)));
    const handshakes = new Handshakes({ clock, random, nacl, dhtKeys }, keys);
    return { handshakes, publicKey: keys.publicKey, dhtKey: dhtKeys.publicKey };
  });

  const offer = { baseNonce: randomBytes(random, 24), sessionKey: randomBytes(random, 32) };

  function askForCookie(expectedId = ECHO_ID) {
    const response = bob.handshakes.answerCookieRequest(alice.handshakes.sealCookieRequest(bob.dhtKey, ECHO_ID));
    return alice.handshakes.openCookieResponse(response, bob.dhtKey, expectedId);
  }

  return {
    clock: network.clock,
    askForCookie,
    handshakeWith: (cookie) => alice.handshakes.sealHandshake(bob, cookie, offer),
    isTaken: (packet, isWelcome = true) => bob.handshakes.openHandshake(packet, () => isWelcome) !== undefined,
  };
}

Deno.test("a recorded handshake is refused with a fresh cookie put in front of it", () => {
  const { askForCookie, handshakeWith, isTaken } = setUp();
  const recorded = handshakeWith(askForCookie());

  // Anybody can have a cookie made out to any long-term key.
  const fresh = askForCookie();

  assert.equal(isTaken(recorded), true);
  assert.equal(isTaken(concatBytes(recorded.subarray(0, 1), fresh, recorded.subarray(1 + fresh.length))), false);
});

Deno.test("a cookie lasts fifteen seconds", () => {
  const { clock, askForCookie, handshakeWith, isTaken } = setUp();
  const handshake = handshakeWith(askForCookie());

  clock.advance(15_000);
  assert.equal(isTaken(handshake), true);

  clock.advance(1);
  assert.equal(isTaken(handshake), false);
});

Deno.test("a cookie response counts only for the request that it echoes", () => {
  const { askForCookie } = setUp();

  assert.notEqual(askForCookie(), undefined);
  assert.equal(askForCookie(new Uint8Array(8)), undefined);
});

Deno.test("a sound handshake from a key that is not welcome is refused", () => {
  const { askForCookie, handshakeWith, isTaken } = setUp();
  const handshake = handshakeWith(askForCookie());

  assert.deepEqual([isTaken(handshake, false), isTaken(handshake, true)], [false, true]);
});
