/** An exit: connects peers to addresses of their own choosing, within the ranges that the user gave. */

import { AddressRange, type Destination, ExitRefusal, readDestination } from "../../channels/sock/exit.ts";
import { EXIT_SERVICE } from "../../channels/sock/services.ts";
import { canonicalIp } from "../../src/base/address.ts";
import type { TcpSocket } from "../../src/base/network.ts";
import type { CoreLink } from "../../src/link/link.ts";
import { codeOf } from "../platform/files/file_error.ts";
import { dialLocal, resolveHost } from "../platform/sockets/local_tcp.ts";
import { Connections } from "./connections.ts";
import { grantedRanges, RANGE_SEPARATOR, RangeWatch } from "./granted_ranges.ts";
import type { Service } from "./kinds.ts";

/** A look-up holds a thread and cannot be cancelled. Past this many at once, a connection by name is refused. */
const MAX_LOOKUPS = 64;

/** No more than this many of the addresses that a name has within the ranges are tried. */
const MAX_TRIED_ADDRESSES = 4;

class Refusal extends Error {}

export function exitService(ranges: AddressRange[]): Service {
  let lookups = 0;

  async function addressesOf(host: string, link: CoreLink): Promise<string[]> {
    if (canonicalIp(host) !== undefined) return [host];

    if (lookups >= MAX_LOOKUPS) {
      link.mesh.drops.count("too_many_lookups");
      throw new Refusal("too many names are being looked up");
    }

    lookups++;
    return await resolveHost(host).catch(() => Promise.reject(new Refusal(ExitRefusal.unknownName))).finally(() =>
      lookups--
    );
  }

  /** Dials the very addresses that it checked, since a name may resolve differently a second time. */
  async function dial(
    { host, port }: Destination,
    signal: AbortSignal,
    link: CoreLink,
  ): Promise<{ socket: TcpSocket; ip: string }> {
    const granted = grantedRanges(link, EXIT_SERVICE)?.map((text) => new AddressRange(text)) ?? ranges;
    const allowed = (await addressesOf(host, link))
      .filter((ip) => ranges.some((range) => range.includes(ip)))
      .filter((ip) => granted.some((given) => given.includes(ip)));

    let firstError: unknown;

    for (const ip of allowed.slice(0, MAX_TRIED_ADDRESSES)) {
      try {
        return { socket: await dialLocal({ host: ip, port }, { signal }), ip };
      } catch (error) {
        firstError ??= error;
      }
    }

    throw firstError ?? new Refusal(ExitRefusal.outside);
  }

  return {
    name: EXIT_SERVICE,
    target: ranges.join(RANGE_SEPARATOR),
    usage: (peer) => `socks ${peer} 1080`,

    offer({ services, mesh }) {
      const connections = new Connections();
      const watch = new RangeWatch(mesh.admission, EXIT_SERVICE);

      const withdraw = services.exits.offer(EXIT_SERVICE, async (channel, link, { head, body }) => {
        const destination = readDestination(head.dst);

        if (destination === undefined) return channel.fail("the destination is malformed");

        let stopWatching: (() => void) | undefined;

        await connections.serve(channel, body, {
          explain,

          async dial(signal) {
            const { socket, ip } = await dial(destination, signal, link);

            stopWatching = watch.add({ link, channel, isWithin: (range) => new AddressRange(range).includes(ip) });
            return socket;
          },
        });

        stopWatching?.();
      });

      return () => {
        withdraw();
        watch.close();
        connections.failAll("the exit is no longer shared");
      };
    },
  };
}

function explain(error: unknown): string {
  if (error instanceof Refusal) return error.message;
  return codeOf(error) === "ECONNREFUSED" ? ExitRefusal.refused : ExitRefusal.unreachable;
}
