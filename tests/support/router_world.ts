/** Routers, and peers that use them, on the simulated network. */

import { joinRouter } from "../../channels/connect/membership.ts";
import { Routers } from "../../channels/connect/routers.ts";
import type { RouterMember } from "../../channels/peer/members.ts";
import { Router, type RouterOptions } from "../../channels/peer/router.ts";
import type { CoreLink } from "../../src/link/link.ts";
import { Rank } from "../../src/wire/pipe.ts";
import { formatLinkUri, parseLinkUri } from "../../src/wire/uri.ts";
import type { NatOptions } from "../../transports/simulated/nat.ts";
import type { SimulatedNetworkOptions } from "../../transports/simulated/network.ts";
import { TcpTransport } from "../../transports/tcp.ts";
import { type Peer, type PeerOptions, serveEcho, World } from "./world.ts";

export type RouterPeer = Peer & { router: Router; uri: string };
export type RoutedPeer = Peer & { routers: Routers; tcp: TcpTransport };

export class RouterWorld extends World {
  constructor(options: SimulatedNetworkOptions = {}) {
    super({ delayMs: 20, ...options });
  }

  /** Listens on UDP and TCP, and keeps its members across restarts. */
  router(options: RouterOptions = {}): RouterPeer {
    const store = { members: [] as RouterMember[], save: (members) => store.members = structuredClone(members) };

    const peer = this.peer({
      setUp(mesh, peer) {
        addTcp(peer).listen({ ip: "0.0.0.0", port: 42424 });
        Object.assign(peer, { router: new Router(mesh, { store, ...options }) });
      },
    }) as RouterPeer;

    const { mesh } = peer;
    peer.uri = options.isOpen
      ? formatLinkUri({ keys: mesh.keys, paths: mesh.paths() })
      : mesh.invite({ services: ["routing"], uses: 10_000, expiresInMs: Infinity });

    return peer;
  }

  /** Serves "echo". With no routers it can still follow an invite that names one. */
  routed(routers: RouterPeer[] = [], options: PeerOptions = {}): RoutedPeer {
    return this.peer({
      ...options,
      setUp(mesh, peer) {
        const own = new Routers(mesh);
        Object.assign(peer, { routers: own, tcp: addTcp(peer) });

        serveEcho(mesh);
        for (const { uri } of routers) joinRouter(own, parseLinkUri(uri));
        options.setUp?.(mesh, peer);
      },
    }) as RoutedPeer;
  }

  /** A peer whose routers have all answered. */
  member(routers: RouterPeer[], options: PeerOptions = {}): RoutedPeer {
    const peer = this.routed(routers, options);
    this.clock.runUntil(() => peer.routers.defaults.every(({ link }) => link.isReady));
    this.clock.advance(500);
    return peer;
  }

  behind(kind: NatOptions["kind"] | "none", options?: Partial<NatOptions>): PeerOptions {
    return kind === "none" ? {} : { nat: this.nat({ kind, ...options }) };
  }

  /** A router, its member `server`, and `client`, which holds only the server's invite and has linked by it. */
  trio(kind: NatOptions["kind"], options?: RouterOptions) {
    const router = this.router(options);
    const server = this.member([router], this.behind(kind));
    const client = this.routed([], this.behind(kind));
    const invite = server.mesh.invite();
    const link = client.dial(invite);

    this.clock.runUntil(() => link.isReady, 2000);
    this.clock.advance(3000);
    return { router, server, client, invite, link };
  }
}

function addTcp({ mesh, host }: Peer): TcpTransport {
  const tcp = new TcpTransport(mesh, host);
  mesh.addTransport(tcp);
  return tcp;
}

/** The router's URI in an invite, with that invite's ticket. */
export function ticketUriOf(invite: string): string {
  return parseLinkUri(invite).paths.find(({ type }) => type === "peer")!.uri as string;
}

export function isDirect(link: CoreLink | undefined): boolean {
  return link?.state === "up" && link.pipe!.rank < Rank.relay;
}
