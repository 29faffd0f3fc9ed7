/** A TCP port as a service. */

import type { ReliableChannel } from "../../src/e3x/reliable_channel.ts";
import { messageOf } from "../../src/errors.ts";
import { TokenBucket } from "../../src/rate_limit.ts";
import { codeOf } from "../files/file_error.ts";
import { formatHostPort, parseHostPort } from "../host_port.ts";
import { dialLocal } from "../local_tcp.ts";
import { splice } from "../splice.ts";
import type { Service } from "./kinds.ts";

/** A peer that keeps asking for a stopped service must not fill the log. */
const NOTES = { perSecond: 0.2, burst: 5 };

export function parseService(text: string, givenName: string | undefined): Service {
  const address = parseHostPort(text.replace(/\/tcp$/i, ""));
  const name = givenName ?? String(address.port);
  const target = formatHostPort(address);

  return {
    name,
    target,

    offer({ services, log, environment }) {
      const channels = new Set<ReliableChannel>();
      const notes = new TokenBucket(NOTES.perSecond, NOTES.burst);

      async function connect(channel: ReliableChannel): Promise<void> {
        const abandoned = new AbortController();
        channel.onClose = () => abandoned.abort();
        channels.add(channel);

        try {
          await splice(channel, await dialLocal(address, { signal: abandoned.signal }));
        } catch (error) {
          if (abandoned.signal.aborted) return;

          // The peer learns that it failed, but not the address behind the name.
          const isStopped = codeOf(error) === "ECONNREFUSED";
          channel.fail(`the service "${name}" ${isStopped ? "is not running" : "cannot be reached"}`);

          const cause = isStopped ? "nothing listens there" : messageOf(error);
          if (notes.take(environment.clock.now())) log.note(`Cannot connect "${name}" to ${target}: ${cause}.`);
        } finally {
          channels.delete(channel);
        }
      }

      const withdraw = services.offer(name, connect);

      return () => {
        withdraw();
        for (const channel of channels) channel.fail(`the service "${name}" is no longer shared`);
      };
    },
  };
}
