/**
 * The router's side of pairing: members who share a code trade a few small messages at a point that the code names.
 * An open has `point`, and `host: true` to wait there, `host: false` to leave, `guest` to reply, or none of them to ask.
 */

import { BoundedMap } from "../../src/base/bounded_map.ts";
import type { DropReason } from "../../src/base/drops.ts";
import type { Open } from "../../src/e3x/channel.ts";
import type { CoreLink } from "../../src/link/link.ts";
import { MAX_MEETING_MESSAGE_BYTES } from "../../src/pairing/meeting.ts";
import { MEETING_CHANNEL_TYPE, MEETING_LIFE_MS } from "./protocol.ts";

const MAX_POINT_CHARACTERS = 64;

/** Past these a further host is refused, so that nobody can push a waiting one out. */
const MAX_POINTS_PER_LINK = 4;
const MAX_HOSTS_PER_POINT = 8;

/** This many messages of guests can still be replied to. The oldest goes first. */
const MAX_QUESTIONS = 4096;

export class MeetingPoints {
  /** When each host's presence runs out, by meeting point and then by host. */
  readonly #hosts = new Map<string, Map<CoreLink, number>>();
  readonly #pointsOf = new Map<CoreLink, Set<string>>();

  /** A host knows a guest only by a number, which is good for one reply. Names do not keep a closed link alive. */
  readonly #questions = new BoundedMap<number, { point: string; guest: string; host: string }>(MAX_QUESTIONS);
  readonly #linkNamed: (name: string) => CoreLink | undefined;
  #nextQuestion = 1;

  constructor(linkNamed: (name: string) => CoreLink | undefined) {
    this.#linkNamed = linkNamed;
  }

  receive(link: CoreLink, { head, body }: Open): DropReason | undefined {
    const { point, host, guest } = head;
    if (typeof point !== "string" || point.length > MAX_POINT_CHARACTERS) return "malformed";
    if (body.length > MAX_MEETING_MESSAGE_BYTES) return "oversized";

    if (host === true) return this.#wait(link, point);
    if (host === false) return void this.#leave(link, point);
    if (typeof guest === "number") return this.#reply(link, guest, body);

    for (const host of this.#hostsAt(point).keys()) {
      this.#questions.set(this.#nextQuestion, { point, guest: link.name, host: host.name });
      host.notify({ type: MEETING_CHANNEL_TYPE, point, guest: this.#nextQuestion++ }, body);
    }

    return undefined;
  }

  forget(link: CoreLink): void {
    for (const point of this.#pointsOf.get(link) ?? []) this.#leave(link, point);
  }

  #wait(link: CoreLink, point: string): DropReason | undefined {
    for (const held of this.#pointsOf.get(link) ?? []) this.#hostsAt(held);

    const hosts = this.#hostsAt(point);
    const points = this.#pointsOf.get(link) ?? new Set();
    const isFull = hosts.size >= MAX_HOSTS_PER_POINT || points.size >= MAX_POINTS_PER_LINK;
    if (isFull && !hosts.has(link)) return "too_many_meetings";

    this.#hosts.set(point, hosts.set(link, link.mesh.environment.clock.now() + MEETING_LIFE_MS));
    this.#pointsOf.set(link, points.add(point));
    return undefined;
  }

  #reply(link: CoreLink, number: number, message: Uint8Array): DropReason | undefined {
    const question = this.#questions.get(number);
    if (question?.host !== link.name) return "unknown_guest";

    this.#questions.delete(number);
    this.#linkNamed(question.guest)?.notify({ type: MEETING_CHANNEL_TYPE, point: question.point }, message);
    return undefined;
  }

  /** The hosts at a point, after forgetting those whose time has run out. */
  #hostsAt(point: string): Map<CoreLink, number> {
    const hosts = this.#hosts.get(point) ?? new Map<CoreLink, number>();
    for (const [host, until] of hosts) if (until <= host.mesh.environment.clock.now()) this.#leave(host, point);
    return hosts;
  }

  #leave(link: CoreLink, point: string): void {
    const [hosts, points] = [this.#hosts.get(point), this.#pointsOf.get(link)];
    hosts?.delete(link);
    points?.delete(point);

    if (hosts?.size === 0) this.#hosts.delete(point);
    if (points?.size === 0) this.#pointsOf.delete(link);
  }
}
