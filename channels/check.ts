/**
 * The `hashmesh:check` channel, by which `doctor` learns what only another machine can see. Any linked peer is told the
 * time. A router also lends a member a fresh UDP port for a moment, which no NAT or firewall on the way has seen before.
 */

import { type Address, isIpv6, isPort, scopeOf } from "../src/base/address.ts";
import { equalBytes } from "../src/base/bytes.ts";
import type { DropReason } from "../src/base/drops.ts";
import type { DatagramSocket, Network } from "../src/base/network.ts";
import { TokenBucket } from "../src/base/rate_limit.ts";
import type { Open } from "../src/e3x/channel.ts";
import type { UnreliableChannel } from "../src/e3x/unreliable_channel.ts";
import type { CoreLink } from "../src/link/link.ts";
import type { CoreMesh } from "../src/mesh/mesh.ts";
import { addressOf, addressPath } from "../src/wire/path.ts";
import { ROUTER_SERVICE } from "./peer/protocol.ts";

export const CHECK_CHANNEL_TYPE = "hashmesh:check";
export const CHECK_NONCE_BYTES = 16;

const LOAN_MS = 3000;

/** These bound the open sockets too, at the burst and three seconds' worth more. */
const LOANS_PER_SECOND = 4;
const LOANS_BURST = 16;

/** One member cannot use up the loans of all. */
const LINK_LOANS_PER_SECOND = 0.2;
const LINK_LOANS_BURST = 6;

export function answerChecks(mesh: CoreMesh, network: Network): void {
  const { clock } = mesh.environment;
  const allLoans = new TokenBucket(LOANS_PER_SECOND, LOANS_BURST);
  const linkLoans = new WeakMap<CoreLink, TokenBucket>();

  function lend(link: CoreLink, channel: UnreliableChannel, open: Open): DropReason | undefined {
    const { head: { knock }, body } = open;
    if (body.length !== CHECK_NONCE_BYTES || (knock !== undefined && !isPort(knock))) return "malformed";
    if (!mesh.isRouter || !link.mayUse(ROUTER_SERVICE)) return "not_a_member";

    const ip = provedIpOf(link, open, network);
    if (ip === undefined) return "bridge_no_path";

    if (!linkLoans.has(link)) linkLoans.set(link, new TokenBucket(LINK_LOANS_PER_SECOND, LINK_LOANS_BURST));
    if (!linkLoans.get(link)!.take(clock.now()) || !allLoans.take(clock.now())) return "too_many_requests";

    const socket = network.bind({ ip: isIpv6(ip) ? "::" : "0.0.0.0", port: 0 });
    const timer = clock.after(LOAN_MS, () => channel.close());

    channel.accept();
    channel.onClose = () => {
      timer.cancel();
      socket.close();
    };

    reflectOnce(socket, body.slice(), (from) => channel.send({ seen: addressPath("udp", from) }));
    if (isPort(knock)) socket.send({ ip, port: knock }, body);

    channel.send({ port: socket.local.port });
    return undefined;
  }

  mesh.handleUnreliable(CHECK_CHANNEL_TYPE, (link, channel, open) => {
    if (open.body.length === 0) return channel.send({ time: clock.wall() });

    const drop = lend(link, channel, open);
    if (drop) mesh.drops.count(drop);
  });
}

/** A knock goes only to where the member is known to be, and never to the router's own machine. */
function provedIpOf(link: CoreLink, { pipe }: Open, network: Network): string | undefined {
  const ip = addressOf(pipe.path, "udp")?.ip;
  const isProved = link.knownRoutes.some((route) => route.pipe.key === pipe.key && route.isWorking);
  if (ip === undefined || !isProved) return undefined;

  return ["public", "private"].includes(scopeOf(ip)) && !network.addresses().includes(ip) ? ip : undefined;
}

function reflectOnce(socket: DatagramSocket, nonce: Uint8Array, tell: (from: Address) => void): void {
  socket.onDatagrams = (from, bytes, size) => {
    if (!equalBytes(bytes.subarray(0, size), nonce)) return;

    socket.onDatagrams = () => {};
    tell(from);
  };
}
