/** A meeting place in memory, on a virtual clock, that loses and repeats messages and keeps a copy of each. */

import assert from "node:assert/strict";
import { randomFraction } from "../../src/base/random.ts";
import { MAX_MEETING_MESSAGE_BYTES } from "../../src/pairing/meeting.ts";

const REPEAT_MS = 500;

export function memoryMeetingPlace({ clock, random }, loss = 0) {
  const hosts = new Set();
  const points = [];
  const messages = [];

  function carry(message, deliver) {
    assert.ok(message.length <= MAX_MEETING_MESSAGE_BYTES);
    messages.push(message);

    for (const delayMs of [10, 35]) {
      if (randomFraction(random) >= loss) clock.after(delayMs, () => deliver(message.slice()));
    }
  }

  function meet(point, role, onMessage) {
    const party = { point, onMessage };
    let timer;

    points.push(point);
    if (role === "host") hosts.add(party);

    function send(message) {
      timer?.cancel();
      timer = clock.after(REPEAT_MS, () => send(message));

      for (const host of [...hosts].filter((host) => host.point === point)) {
        carry(message, (copy) => host.onMessage(copy, (reply) => carry(reply, onMessage)));
      }
    }

    function close() {
      timer?.cancel();
      hosts.delete(party);
    }

    return { send, close };
  }

  return { meet, hosts, points, messages };
}
