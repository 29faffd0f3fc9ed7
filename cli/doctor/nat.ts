/** What lies between this machine and the others, judged by where they see it. */

import type { SystemEndpoint } from "../../runtime/endpoint/open_endpoint.ts";
import { type Address, formatAddress, isIpv6 } from "../../src/base/address.ts";
import type { CoreLink } from "../../src/link/link.ts";
import { addressOf } from "../../src/wire/path.ts";
import type { Pipe } from "../../src/wire/pipe.ts";
import { UdpTransport } from "../../transports/udp.ts";
import { type Finding, note, ok, problem } from "./finding.ts";
import { seenFromSecondPort } from "./questions.ts";
import type { Visit } from "./visits.ts";

/** One place from which we have been seen by UDP. */
export interface Viewpoint {
  readonly name: string;
  readonly link: CoreLink;
  readonly pipe: Pipe;
  readonly seenAt: Address;
}

/** IPv4 comes first, since that is where NATs are. */
export function viewpointsOf(visits: Visit[]): Viewpoint[] {
  return visits
    .flatMap(({ name, link, ways }) =>
      ways.flatMap(({ pipe, echo }) => link && echo?.seenAt ? { name, link, pipe, seenAt: echo.seenAt } : [])
    )
    .sort((left, right) => Number(isIpv6(left.seenAt.ip)) - Number(isIpv6(right.seenAt.ip)));
}

export async function checkNat(routers: Visit[], peers: Visit[], endpoint: SystemEndpoint): Promise<Finding> {
  const own = endpoint.network.addresses();
  const all = viewpointsOf([...routers, ...peers]);
  if (all.length === 0) return note("nat", "Not tried: that takes a --router or a PEER that answers by UDP.");

  const [first, ...others] = all.filter(({ seenAt }) => !own.includes(seenAt.ip));
  if (first === undefined) return ok("nat", `There is none on the way to ${all[0].name}.`);

  const { link, pipe, seenAt } = first;
  const isRouter = routers.some((router) => router.link === link);
  const second = isRouter ? await seenFromSecondPort(link, pipe, endpoint) : undefined;

  // Another public address is another uplink, and says nothing of this one.
  const further = [...others.map((other) => other.seenAt), ...second ? [second] : []].filter(({ ip }) =>
    ip === seenAt.ip
  );
  const differing = further.find(({ port }) => port !== seenAt.port);
  const localPort = endpoint.transport(UdpTransport).socketFor(addressOf(pipe.path)!)?.local.port;

  if (differing) {
    return problem(
      "nat",
      `It is a symmetric NAT: one socket is seen at ${formatAddress(seenAt)} and at ${formatAddress(differing)}. ` +
        "Links with peers behind other NATs will mostly be relayed.",
      "Keep a --router. For direct links, add --map-port, or forward a port and give --advertise.",
    );
  }

  if (further.length > 0) {
    return ok("nat", `It is at ${seenAt.ip}, and keeps one port for all, as hole punching needs.`);
  }
  if (seenAt.port === localPort) return ok("nat", `It is at ${seenAt.ip}, and leaves our port as it is.`);

  return note("nat", `It is at ${seenAt.ip}, and changes ports, so it may be symmetric. A second --router would tell.`);
}
