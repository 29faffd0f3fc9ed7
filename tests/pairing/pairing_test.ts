import assert from "node:assert/strict";
import { decodeText, encodeHex } from "../../src/base/bytes.ts";
import { generateCode, parseCode } from "../../src/pairing/code.ts";
import { PairingGuest } from "../../src/pairing/guest.ts";
import { CODE_LIFE_MS, PairingHost } from "../../src/pairing/host.ts";
import { decodeMessage, encodeMessage, Kind, pointOf, startCpace } from "../../src/pairing/messages.ts";
import { SimulatedNetwork } from "../../transports/simulated/network.ts";
import { memoryMeetingPlace } from "../support/meeting_place.ts";

const INVITE = `link://192.0.2.7/?invite=${"secret".repeat(300)}`;

function world({ seed = 1, loss = 0 } = {}) {
  const network = new SimulatedNetwork({ seed });
  const place = memoryMeetingPlace(network, loss);
  const machine = network.host();
  const host = new PairingHost(machine, [place], INVITE);
  const outcomes = [];
  host.onOutcome = (outcome) => outcomes.push(outcome);

  function visit(code = host.code) {
    const guest = new PairingGuest(network.host(), [place], code);
    const result = { guest };
    guest.onInvite = (invite) => result.invite = invite;
    guest.onRefusal = (error) => result.refusal = error.message;
    return result;
  }

  function settle(result) {
    network.clock.runUntil(() => result.invite !== undefined || result.refusal !== undefined);
    return result;
  }

  return { network, place, machine, host, outcomes, visit, settle, wrong: { ...host.code, password: "zoo-zoo-zoo" } };
}

Deno.test("a code hands over the invite once, through loss and repeats", () => {
  for (let seed = 1; seed <= 5; seed++) {
    const { outcomes, visit, settle } = world({ seed, loss: 0.6 });

    assert.equal(settle(visit()).invite, INVITE);
    assert.match(settle(visit()).refusal, /has been used already/);
    assert.deepEqual(outcomes, ["paired"]);
  }
});

Deno.test("one wrong guess is told to both sides, and cancels the code", () => {
  const { outcomes, visit, settle, wrong } = world();

  assert.match(settle(visit(wrong)).refusal, /the code is wrong/);
  assert.match(settle(visit()).refusal, /a wrong guess has cancelled the code/);
  assert.deepEqual(outcomes, ["wrong guess"]);
});

Deno.test("guests who come at the same moment share the one guess", () => {
  const { visit, settle, wrong } = world();
  const [first, second] = [visit(wrong), visit()];

  assert.match(settle(first).refusal, /the code is wrong/);
  assert.match(settle(second).refusal, /cancelled/);
});

Deno.test("a code expires after ten minutes, also if the machine slept through them", () => {
  const awake = world();
  awake.network.clock.advance(CODE_LIFE_MS - 1);
  assert.deepEqual(awake.outcomes, []);
  awake.network.clock.advance(1);
  assert.deepEqual([awake.outcomes, awake.place.hosts.size, awake.machine.resources], [["expired"], 0, 0]);

  const asleep = world();
  asleep.machine.wallOffsetMs = CODE_LIFE_MS;
  const result = asleep.visit();
  asleep.network.clock.advance(5000);
  assert.deepEqual([asleep.outcomes, result.invite], [["expired"], undefined]);
});

Deno.test("the meeting place sees neither the password nor the invite", () => {
  const { host, place, visit, settle } = world();
  settle(visit());

  assert.deepEqual(new Set(place.points), new Set([`pairing ${host.code.text.split("-").slice(0, 2).join("-")}`]));
  for (const message of place.messages) {
    assert.ok(!decodeText(message).includes("secret") && !decodeText(message).includes(host.code.password));
  }
});

Deno.test("a guest proves itself to the first host only, and that costs no other host its code", () => {
  const { network, host, place, outcomes, visit } = world();

  // It answers each hello afresh, hoping for proofs under many passwords.
  const impostor = {
    point: pointOf(host.code),
    onMessage(bytes, reply) {
      const { kind, sessionId } = decodeMessage(bytes);
      const { share } = startCpace("host", generateCode(network.random), sessionId, network.random);
      if (kind === Kind.hello) reply(encodeMessage(Kind.offer, sessionId, share));
    },
  };

  const [genuine] = place.hosts;
  place.hosts.clear();
  place.hosts.add(impostor).add(genuine);

  visit();
  network.clock.advance(5000);

  assert.equal(new Set(place.messages.filter(([kind]) => kind === Kind.proof).map(encodeHex)).size, 1);
  assert.deepEqual(outcomes, []);
});

Deno.test("a code is read however it was pasted, and a slip is caught before it costs the guess", () => {
  const code = parseCode("apple-tiger-ocean-violin-basket");
  assert.deepEqual([code.point, code.password], ["apple-tiger", "ocean-violin-basket"]);

  for (
    const text of [" Apple Tiger OCEAN violin basket\n", "<apple-tiger-\r\nocean–violin-basket>.", `“${code.text}”`]
  ) {
    assert.deepEqual(parseCode(text), code);
  }

  assert.throws(() => parseCode("apple-tiger-ocaen-violin-basket"), /word 3 is not on the word list/);
  assert.throws(() => parseCode("apple-tiger-ocean-violin"), /has 4 words, needs 5/);

  for (const other of ["apple-tiger", "link://apple.tiger.ocean.violin.basket/", "./apple-tiger-ocean-violin-basket"]) {
    assert.equal(parseCode(other), undefined);
  }
});
