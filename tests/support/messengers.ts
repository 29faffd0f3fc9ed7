/** Tox messengers on the simulated network. */

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Messenger } from "../../src/tox/messenger/messenger.ts";
import { decodeProfile, encodeProfile } from "../../src/tox/save/format.ts";
import { generateProfile } from "../../src/tox/save/profile.ts";
import { ToxWorld } from "./tox_world.ts";

export const EVENT_TYPES = [
  ...["request", "online", "offline", "presence", "typing", "message", "packet", "file", "call"],
  ...["conferenceInvite", "conferenceMessage", "conferencePacket", "conferenceTitle", "conferencePeers"],
];

/** Records every event of a messenger, in a list for each type. */
export function recordEvents(tox) {
  return Object.fromEntries(EVENT_TYPES.map((type) => {
    const events = [];
    tox.on(type, (event) => events.push(event));
    return [type, events];
  }));
}

/** Bytes in which every position differs from its neighbours near and far, so that a misplaced piece shows. */
export function pattern(length: number) {
  const bytes = new Uint8Array(length);
  for (let index = 0; index < length; index++) bytes[index] = Math.imul(index, 2654435761) >>> 24;
  return bytes;
}

export function streamOf(bytes: Uint8Array, chunkBytes = 50_000) {
  const starts = Array.from({ length: Math.ceil(bytes.length / chunkBytes) }, (_, index) => index * chunkBytes);
  return ReadableStream.from(starts.map((start) => bytes.subarray(start, start + chunkBytes)));
}

export function readAll(stream: ReadableStream<Uint8Array>) {
  return new Response(stream).bytes();
}

/** Unlike `deepEqual`, a failure does not print megabytes. */
export function assertSameBytes(actual: Uint8Array, expected: Uint8Array) {
  assert.equal(actual.length, expected.length);
  if (Buffer.compare(actual, expected) === 0) return;

  assert.fail(`byte ${actual.findIndex((byte, index) => byte !== expected[index])} differs`);
}

export class MessengerWorld extends ToxWorld {
  constructor(options = {}) {
    super({ size: 8, settleMs: 1000, ...options });
  }

  /** Gives `{ tox, events, errors, host, node, stop }`. Options: `profile`, and those of `ToxWorld.add`. */
  start(name: string, { profile, ...options } = {}) {
    const host = this.network.host();
    profile ??= generateProfile(host);

    const { node } = this.add({ host, keys: profile.keys, ...options });
    const errors = [];
    const onError = (error) => errors.push(error);
    const tox = new Messenger({ environment: host, profile, node, drops: node.drops, onChange() {}, onError });
    tox.name = name;

    function stop() {
      tox.stop();
      node.close();
    }

    return { tox, events: recordEvents(tox), errors, host, node, stop };
  }

  /** Starts the same profile again, by way of its file. */
  restart({ tox, host }) {
    return this.start(tox.name, { profile: decodeProfile(encodeProfile(tox.toProfile()), host.nacl) });
  }

  /** Makes them friends, and gives each one's `Friend` for the other once both are online. */
  introduce(left, right) {
    const friends = [left.tox.addFriend(right.tox.publicKey), right.tox.addFriend(left.tox.publicKey)];
    this.clock.runUntil(() => friends.every((friend) => friend.isOnline), 60_000);
    return friends;
  }

  /** Two friends who are online. Each has the other as `friend`. */
  pair(options = {}) {
    const sides = [this.start("Alice", options), this.start("Bob", options)];
    return this.introduce(...sides).map((friend, index) => ({ ...sides[index], friend }));
  }

  /** Like `clock.runUntil`, but promises settle meanwhile. */
  until(condition: () => unknown, limitMs = 120_000) {
    const wait = async () => {
      while (!condition()) await this.clock.sleep(50);
    };

    return this.clock.run(wait(), limitMs);
  }
}
