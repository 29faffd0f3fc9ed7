/** Meeting points in the onion: the host announces a key that follows from the point's name, and guests write to it. */

import { equalBytes } from "../../src/base/bytes.ts";
import { Alarm } from "../../src/base/clock.ts";
import type { Environment } from "../../src/base/environment.ts";
import { TokenBucket } from "../../src/base/rate_limit.ts";
import { generateKeyPair } from "../../src/crypto/nacl.ts";
import {
  MAX_MEETING_MESSAGE_BYTES,
  type Meeting,
  type MeetingHandler,
  type MeetingPlace,
  type MeetingRole,
} from "../../src/pairing/meeting.ts";
import type { ToxNode } from "../../src/tox/node.ts";
import { SharedKeys } from "../../src/tox/shared_keys.ts";
import { decodeOnionMessage, encodeOnionMessage } from "./onion_message.ts";
import { OnionSender } from "./onion_sender.ts";
import { pointKeys } from "./path.ts";

const FIRST_REPEAT_MS = 1000;
const LAST_REPEAT_MS = 30_000;
const REPEAT_GROWTH = 1.5;

/** Anybody can write to a point, and each reply costs us three onion packets. */
const REPLIES_PER_SECOND = 4;
const REPLIES_AT_ONCE = 16;

export class ToxMeetingPlace implements MeetingPlace {
  readonly #environment: Environment;
  readonly #node: ToxNode;
  readonly #meetings = new Set<Meeting>();

  constructor(environment: Environment, node: ToxNode) {
    this.#environment = environment;
    this.#node = node;
  }

  /** An announce node holds one announcement for a key, so of two hosts at one point, the later hides the earlier. */
  meet(point: string, role: MeetingRole, onMessage: MeetingHandler): Meeting {
    const inner = role === "host" ? this.#host(point, onMessage) : this.#visit(point, onMessage);

    const meeting: Meeting = {
      send: (message) => {
        if (this.#meetings.has(meeting)) inner.send(checkLength(message));
      },

      close: () => {
        if (this.#meetings.delete(meeting)) inner.close();
      },
    };

    this.#meetings.add(meeting);
    return meeting;
  }

  close(): void {
    for (const meeting of this.#meetings) meeting.close();
  }

  #host(point: string, onMessage: MeetingHandler): Meeting {
    const { clock, nacl } = this.#environment;
    const { drops, onion } = this.#node;
    const keys = new SharedKeys(nacl, pointKeys(nacl, point));
    const replies = new TokenBucket(REPLIES_PER_SECOND, REPLIES_AT_ONCE);

    const announcement = onion.announce(keys, (guest, message) => {
      const decoded = decodeOnionMessage(message);
      if (decoded === undefined || decoded.body.length > MAX_MEETING_MESSAGE_BYTES) return drops.count("tox_malformed");

      onMessage(decoded.body, (body) => {
        if (!replies.take(clock.now())) return drops.count("tox_rate_limit");
        const reply = encodeOnionMessage({ announceNodes: announcement.announceNodes, body: checkLength(body) });
        onion.write(keys, guest, reply)(decoded.announceNodes);
      });
    });

    return { send: () => {}, close: () => announcement.close() };
  }

  /** A guest goes under a new key, so that whoever is at the point does not learn the one in its path. */
  #visit(point: string, onMessage: MeetingHandler): Meeting {
    const { clock, nacl, random } = this.#environment;
    const { drops, onion } = this.#node;
    const keys = new SharedKeys(nacl, generateKeyPair(nacl, random));
    const pointKey = pointKeys(nacl, point).publicKey;

    const announcement = onion.announce(keys, (sender, message) => {
      const decoded = equalBytes(sender, pointKey) ? decodeOnionMessage(message) : undefined;
      if (decoded === undefined || decoded.body.length > MAX_MEETING_MESSAGE_BYTES) return drops.count("tox_malformed");

      host.useReturnAddress(decoded.announceNodes);
      onMessage(decoded.body, (body) => host.send(checkLength(body).slice()));
    });

    const host = new OnionSender({ clock, onion, keys, announcement }, pointKey);
    let latest: Uint8Array;
    let repeatMs: number;

    const sendLatest = () => {
      host.send(latest);
      alarm.setAfter(repeatMs);
      repeatMs = Math.min(LAST_REPEAT_MS, repeatMs * REPEAT_GROWTH);
    };

    const alarm = new Alarm(clock, sendLatest);

    return {
      send(message) {
        latest = message.slice();
        repeatMs = FIRST_REPEAT_MS;
        sendLatest();
      },

      close() {
        alarm.stop();
        host.rest();
        announcement.close();
      },
    };
  }
}

function checkLength(message: Uint8Array): Uint8Array {
  if (message.length <= MAX_MEETING_MESSAGE_BYTES) return message;
  throw new RangeError(`Cannot send ${message.length} bytes at a meeting point: ${MAX_MEETING_MESSAGE_BYTES} fit`);
}
