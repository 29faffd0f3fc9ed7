/** Pairing through the default routers: both sides must be members of one of them. */

import { Alarm } from "../../src/base/clock.ts";
import type { Open } from "../../src/e3x/channel.ts";
import type { CoreLink } from "../../src/link/link.ts";
import {
  MAX_MEETING_MESSAGE_BYTES,
  type Meeting,
  type MeetingHandler,
  type MeetingPlace,
  type MeetingRole,
} from "../../src/pairing/meeting.ts";
import type { Json } from "../../src/wire/lob.ts";
import { MEETING_CHANNEL_TYPE, MEETING_LIFE_MS } from "../peer/protocol.ts";
import type { Routers } from "./routers.ts";

/** A message or a presence is repeated at intervals that double between these. */
const FIRST_REPEAT_MS = 500;
const LAST_REPEAT_MS = { guest: 2000, host: MEETING_LIFE_MS / 4 };

export class RouterMeetingPlace implements MeetingPlace {
  readonly #routers: Routers;
  readonly #attendees = new Set<{ point: string; role: MeetingRole; onMessage: MeetingHandler }>();

  constructor(routers: Routers) {
    this.#routers = routers;
    routers.mesh.handleUnreliable(MEETING_CHANNEL_TYPE, (link, _channel, open) => this.#receive(link, open));
  }

  meet(point: string, role: MeetingRole, onMessage: MeetingHandler): Meeting {
    const attendee = { point, role, onMessage };
    const routers = this.#routers.defaults;
    const repeating = new Alarm(this.#routers.mesh.environment.clock, () => repeat());
    let latest: Uint8Array | undefined;
    let intervalMs = FIRST_REPEAT_MS;

    function tell(members: Json, body?: Uint8Array): void {
      for (const { link } of routers) link.notify({ type: MEETING_CHANNEL_TYPE, point, ...members }, body);
    }

    function repeat(): void {
      // Nothing here is answered, so a router that has restarted would go unnoticed.
      if (intervalMs > FIRST_REPEAT_MS) routers.forEach(({ link }) => link.checkPath());

      tell(role === "host" ? { host: true } : {}, latest);
      repeating.setAfter(intervalMs);
      intervalMs = Math.min(2 * intervalMs, LAST_REPEAT_MS[role]);
    }

    function begin(): void {
      intervalMs = FIRST_REPEAT_MS;
      if (role === "host" || latest) repeat();
    }

    const stops = routers.map((router) => router.returned.listen(begin));
    this.#attendees.add(attendee);
    begin();

    return {
      send: (message) => {
        if (role === "host" || !this.#attendees.has(attendee)) return;

        latest = message.slice();
        begin();
      },

      close: () => {
        if (!this.#attendees.delete(attendee)) return;

        repeating.stop();
        for (const stop of stops) stop();
        if (role === "host") tell({ host: false });
      },
    };
  }

  #receive(link: CoreLink, { head: { point, guest }, body }: Open): void {
    if (!this.#routers.at(link)?.isDefault) return link.mesh.drops.count("not_our_router");
    if (body.length > MAX_MEETING_MESSAGE_BYTES) return link.mesh.drops.count("oversized");

    const role = typeof guest === "number" ? "host" : "guest";
    const reply = (message: Uint8Array): void => {
      if (role === "host") link.notify({ type: MEETING_CHANNEL_TYPE, point, guest }, message);
    };

    for (const attendee of [...this.#attendees]) {
      if (attendee.point === point && attendee.role === role) attendee.onMessage(body, reply);
    }
  }
}
