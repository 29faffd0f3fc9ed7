/**
 * The transport for `peer` paths, and the `connect` channel ("connect - Peer Connection Request"): everything that an
 * endpoint needs in order to reach, and be reached, through routers.
 */

import type { DropReason } from "../../src/base/drops.ts";
import { Signal } from "../../src/base/signal.ts";
import type { Open } from "../../src/e3x/channel.ts";
import type { CoreLink } from "../../src/link/link.ts";
import type { CoreMesh } from "../../src/mesh/mesh.ts";
import type { Transport } from "../../src/mesh/transport.ts";
import { hashnameOf, readHashname } from "../../src/wire/hashname.ts";
import { decodePacket } from "../../src/wire/lob.ts";
import type { Path } from "../../src/wire/path.ts";
import { type Pipe, Rank } from "../../src/wire/pipe.ts";
import { type LinkUri, parseLinkUri } from "../../src/wire/uri.ts";
import { Introductions, sendIntroduction } from "./introductions.ts";
import { RelayPipe } from "./relay_pipe.ts";
import { UsedRouter } from "./used_router.ts";

/** Past this many, a path that names a further router is ignored. */
const MAX_ROUTERS = 64;

/** A router does not say when a peer arrives, so an absent one is asked for this often, until its link rests. */
const REDIAL_INTERVAL_MS = 3000;

export class Routers implements Transport {
  /** They are listed by the hashname in the router's URI. */
  readonly all = new Map<string, UsedRouter>();
  readonly added = new Signal<[UsedRouter]>();

  readonly mesh: CoreMesh;
  readonly #introductions: Introductions;

  /** Adds itself to the mesh that it is given. */
  constructor(mesh: CoreMesh) {
    this.mesh = mesh;
    this.#introductions = new Introductions(mesh);

    mesh.addTransport(this);
    mesh.handleUnreliable("connect", (link, _channel, open) => {
      const drop = this.#onConnect(link, open);
      if (drop) mesh.drops.count(drop);
    });

    mesh.dialling.listen((link) => this.#onDialling(link));
    mesh.linkChanged.listen((link) => link.isClosed && this.#forget(link));
  }

  get defaults(): UsedRouter[] {
    return [...this.all.values()].filter(({ isDefault }) => isDefault);
  }

  /** Keeps a link to the router until `release`, whether or not any peer is reached through it. */
  hold(uri: LinkUri): UsedRouter {
    const router = this.use(uri);
    router.holders++;
    return router;
  }

  release(router: UsedRouter): void {
    router.holders--;
    this.#dropIfUnused(router);
  }

  of(link: CoreLink): UsedRouter[] {
    return [...this.all.values()].filter(({ pipes }) => pipes.has(link));
  }

  /** The router at the other end of this link, if it is one of ours. */
  at(link: CoreLink): UsedRouter | undefined {
    return this.all.values().find((router) => router.link === link);
  }

  start(): void {}

  paths(): Path[] {
    return [...this.all.values()].flatMap(({ path }) => path ?? []);
  }

  /** Only a path from the user can name a new router. A peer could otherwise make us link to anything. */
  pipe(path: Path, link: CoreLink, { isPinned = false } = {}): Pipe | undefined {
    if (path.type !== "peer" || this.at(link)) return undefined;

    const uri = isPinned ? readRouterUri(path.uri) : undefined;
    const name = uri ? hashnameOf(uri.keys) : readHashname(path.hn);
    if (name === undefined || name === link.name || name === this.mesh.name) return undefined;

    const router = this.all.get(name) ?? (uri && this.all.size < MAX_ROUTERS ? this.use(uri) : undefined);
    const pipe = router?.pipeTo(link);

    if (router && pipe && uri) {
      pipe.uri = uri.url.href;
      router.visit(pipe.uri);
    }

    return pipe;
  }

  close(): void {
    this.all.clear();
  }

  /** The router at this URI. If it is new, a link to it is begun. */
  use(uri: LinkUri): UsedRouter {
    const name = hashnameOf(uri.keys);
    const known = this.all.get(name);
    if (known) return known;

    const router = new UsedRouter(this.mesh, uri);
    router.returned.listen(() => this.#onReturn(router));
    this.all.set(name, router);
    this.added.emit(router);
    return router;
  }

  #onDialling(link: CoreLink): void {
    if (this.at(link)) return;

    for (const router of this.all.values()) {
      // The link may be the very door through which the router is reached.
      const mayBeItsDoor = link.hashname === router.link.hashname && (router.link.pipe?.rank ?? Infinity) > Rank.relay;
      if (router.isDefault && !mayBeItsDoor) link.addPipe(router.pipeTo(link));

      const pipe = router.pipes.get(link);
      if (pipe === undefined || (link.isResting && (pipe.isWaiting || !link.isKept))) continue;

      link.configure({ maxRedialMs: REDIAL_INTERVAL_MS });
      if (pipe.uri) router.visit(pipe.uri);
      if (!link.hasKey) sendIntroduction(this.mesh, pipe);

      // The silence may be the router's.
      if (this.mesh.environment.clock.now() > link.diallingSince! + link.patienceMs) router.link.checkPath();
    }
  }

  /** Whoever was waiting for the router, or relying on it, starts again at once. */
  #onReturn(router: UsedRouter): void {
    for (const [link, pipe] of router.pipes) {
      if (!link.hasKey) sendIntroduction(this.mesh, pipe);
      else if (link.diallingSince !== undefined || link.pipe === pipe) link.dialOn(pipe);
    }
  }

  #onConnect(via: CoreLink, { head, body }: Open): DropReason | undefined {
    const router = this.at(via);
    if (router === undefined) return "not_our_router";

    const name = readHashname(head.peer);
    const attached = decodePacket(body);
    if (name === undefined || attached === undefined) return "malformed";

    const known = this.mesh.links.get(name);
    const pipe = (known && router.pipes.get(known)) ?? new RelayPipe(via, name);
    let drop: DropReason | undefined;

    if (attached.head.length === 1 && body[0] === 0) this.mesh.receive(pipe, body, body.length);
    else drop = this.#introductions.receive(name, attached);

    const link = this.mesh.links.get(name);
    if (link && !drop && !this.at(link)) link.addPipe(router.pipes.get(link) ?? router.adopt(pipe, link));
    return drop;
  }

  #forget(link: CoreLink): void {
    for (const [name, router] of this.all) {
      if (router.link === link) this.all.delete(name);
      else if (router.pipes.delete(link)) this.#dropIfUnused(router);
    }
  }

  #dropIfUnused(router: UsedRouter): void {
    if (router.isDefault || router.pipes.size > 0 || router.holders > 0) return;

    for (const [name, other] of this.all) if (other === router) this.all.delete(name);
    router.close();
  }
}

function readRouterUri(text: unknown): LinkUri | undefined {
  try {
    const uri = typeof text === "string" ? parseLinkUri(text.replace(/#.*/s, "")) : undefined;
    return uri && Object.keys(uri.keys).length > 0 ? uri : undefined;
  } catch {
    return undefined;
  }
}
