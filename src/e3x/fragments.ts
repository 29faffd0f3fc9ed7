/**
 * Payloads that are too large for their path, between hashmesh endpoints: a big datagram, or a packet that got its seq
 * before the path's MTU fell. The encoded payload is cut up, and each fragment has `"part": [serial, index, count]`.
 */

import { Holding } from "../base/budget.ts";
import { concatBytes } from "../base/bytes.ts";
import { Alarm, type Clock } from "../base/clock.ts";
import type { Drops } from "../base/drops.ts";
import type { Allowance } from "./allowance.ts";
import { Frame, isUint32, type PayloadFormat } from "./payload.ts";

/** A payload may hold the largest UDP datagram and a head. */
export const MAX_PAYLOAD_BYTES = 68 * 1024;

const MAX_FRAGMENTS = 1024;
const MAX_UNFINISHED_PAYLOADS = 32;

/** A payload that this many have overtaken is lost. Its fragments must be gone before its serial comes round again. */
const MAX_SERIALS_BEHIND = 4096;

/** Fragments leave together and are never repeated, so only a slow line makes the last one late. */
const LIFE_MS = 5000;
const SERVED_LIFE_MS = 30_000;

/** Roughly what a fragment and a payload cost to hold, besides their content. */
const FRAGMENT_OVERHEAD_BYTES = 256;
const PAYLOAD_OVERHEAD_BYTES = 384;

export interface FragmentsOwner {
  readonly clock: Clock;
  readonly allowance: Allowance;
  readonly drops: Drops;
}

interface Unfinished {
  readonly memory: Holding;
  readonly expiresAt: number;
  readonly fragments: Map<number, Uint8Array>;
  bytes: number;
}

export class PayloadFragments {
  readonly #format: PayloadFormat;
  readonly #owner: FragmentsOwner;
  readonly #alarm: Alarm;

  /** The oldest comes first. */
  readonly #unfinished = new Map<number, Unfinished>();
  #nextSerial = 0;

  constructor(format: PayloadFormat, owner: FragmentsOwner) {
    this.#format = format;
    this.#owner = owner;
    this.#alarm = new Alarm(owner.clock, () => this.#expire());
  }

  /** Cuts a frame into fragments whose payloads each fit `room`. */
  split(frame: Frame, room: number): Frame[] {
    const buffer = new Uint8Array(this.#format.overhead(frame) + frame.bodyLength);
    const payload = buffer.subarray(0, this.#format.encode(frame, buffer, 0));
    const serial = this.#nextSerial++ >>> 0;

    const widest = new Frame().reset(frame.id, { part: [serial, MAX_FRAGMENTS, MAX_FRAGMENTS] });
    const size = room - this.#format.overhead(widest);
    const count = Math.ceil(payload.length / size);

    return Array.from({ length: count }, (_, index) => {
      const fragment = payload.subarray(index * size, (index + 1) * size);
      return new Frame().reset(frame.id, { part: [serial, index, count] }, fragment);
    });
  }

  /** Takes a fragment. If it was the last one missing, the frame is filled with the whole. */
  join(frame: Frame): "whole" | "waiting" | "malformed" {
    const part = frame.head?.part;
    if (!Array.isArray(part) || part.length !== 3 || !part.every(isUint32)) return "malformed";

    const [serial, index, count] = part;
    this.#forgetOvertaken(serial);

    const unfinished = this.#unfinished.get(serial) ?? this.#begin(serial);
    const { fragments, memory } = unfinished;
    unfinished.bytes += frame.bodyLength;

    if (index >= count || count > MAX_FRAGMENTS || unfinished.bytes > MAX_PAYLOAD_BYTES) {
      this.#forget(serial);
      return "malformed";
    }

    fragments.set(index, frame.body.slice());

    if (fragments.size < count) {
      const bytes = frame.bodyLength + FRAGMENT_OVERHEAD_BYTES + (memory.bytes === 0 ? PAYLOAD_OVERHEAD_BYTES : 0);
      if (this.#makeRoom(bytes, serial)) memory.add(bytes);
      return "waiting";
    }

    this.#forget(serial);

    const payload = concatBytes(...[...fragments].sort(([a], [b]) => a - b).map(([, fragment]) => fragment));
    return this.#format.decode(payload, 0, payload.length, frame) && frame.id > 0 ? "whole" : "malformed";
  }

  stop(): void {
    for (const serial of this.#unfinished.keys()) this.#forget(serial);
    this.#alarm.stop();
  }

  #begin(serial: number): Unfinished {
    const { clock, allowance } = this.#owner;
    const expiresAt = clock.now() + (allowance.isServed ? SERVED_LIFE_MS : LIFE_MS);
    const unfinished = { fragments: new Map(), bytes: 0, memory: new Holding(allowance.account), expiresAt };

    if (this.#unfinished.size >= MAX_UNFINISHED_PAYLOADS) this.#giveUp(this.#unfinished.keys().next().value!);
    this.#unfinished.set(serial, unfinished);
    this.#alarm.setAt(Math.min(this.#alarm.deadline, expiresAt));
    return unfinished;
  }

  /** The oldest payloads give way. Returns false if the one that asks had to go too. */
  #makeRoom(bytes: number, asker: number): boolean {
    for (const serial of this.#unfinished.keys()) {
      if (this.#owner.allowance.allows(bytes)) break;

      this.#giveUp(serial);
      if (serial === asker) return false;
    }

    return true;
  }

  #expire(): void {
    for (const [serial, { expiresAt }] of this.#unfinished) {
      if (expiresAt <= this.#owner.clock.now()) this.#giveUp(serial);
      else this.#alarm.setAt(Math.min(this.#alarm.deadline, expiresAt));
    }
  }

  #forgetOvertaken(serial: number): void {
    for (const earlier of this.#unfinished.keys()) {
      if ((serial - earlier | 0) > MAX_SERIALS_BEHIND) this.#giveUp(earlier);
    }
  }

  #giveUp(serial: number): void {
    this.#owner.drops.count("unfinished_payload");
    this.#forget(serial);
  }

  #forget(serial: number): void {
    this.#unfinished.get(serial)?.memory.close();
    this.#unfinished.delete(serial);
  }
}
