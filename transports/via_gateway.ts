/**
 * Reaches a board through its gateway.
 *
 * A gateway is an endpoint with a hashname of its own, so every kind of path leads to it: direct, a router, Tox. The
 * board's packets, encrypted for the board, ride on that link, each in an unreliable open that names the board.
 */

import { forEachPacket } from "../src/base/network.ts";
import type { CoreLink } from "../src/link/link.ts";
import type { CoreMesh, LinkTarget } from "../src/mesh/mesh.ts";
import type { PacketReceiver, Transport } from "../src/mesh/transport.ts";
import { readBase32 } from "../src/wire/base32.ts";
import { decodeLinkJson } from "../src/wire/link_json.ts";
import type { Path } from "../src/wire/path.ts";
import { type Pipe, Rank } from "../src/wire/pipe.ts";
import { isMessage } from "./serial/line.ts";
import { BITS_PER_BYTE } from "./serial/port.ts";

/** The type of the path, and of the handshake message that shows its ticket. */
export const GATEWAY = "gateway";

export const TO_BOARD_CHANNEL_TYPE = "hashmesh:to-board";
export const FROM_BOARD_CHANNEL_TYPE = "hashmesh:from-board";

/** With the open around it, this fits any path. Boards state lower limits of their own. */
export const MAX_BOARD_PACKET_BYTES = 1000;

export const TICKET_BYTES = 16;

const SLOWEST_BAUD = 300;

/** The gateway's link JSON, with what else it takes to reach a board behind it. */
export interface GatewayPath extends Path {
  readonly type: typeof GATEWAY;
  readonly keys: Record<string, string>;
  readonly paths: Path[];

  /** Admits its holder to the gateway, and to nothing on it but the way to this board. */
  readonly ticket: string;
  readonly baud: number;
}

export function isTicket(value: unknown): value is string {
  return readBase32(value, TICKET_BYTES) !== undefined;
}

/** Whom to link to for this path. Returns undefined if it is of another type, or malformed. */
export function gatewayOf(path: Path): LinkTarget | undefined {
  if (path.type !== GATEWAY || !isTicket(path.ticket)) return undefined;

  try {
    const contact = decodeLinkJson({ keys: path.keys, paths: path.paths });
    const paths = contact.paths.filter(({ type }) => type !== GATEWAY);
    return { ...contact, paths, credentials: [{ head: { type: GATEWAY, ticket: path.ticket } }], mustAnswer: true };
  } catch {
    return undefined;
  }
}

interface Passage {
  readonly board: CoreLink;
  readonly pipe: Pipe;
  target: LinkTarget;

  /** These packets are sent as soon as the current work has returned. */
  readonly outgoing: Uint8Array[];

  /** The link to the gateway is dialled when there is first something to send. */
  gateway?: CoreLink;
}

export class GatewayTransport implements Transport {
  readonly #mesh: CoreMesh;

  /** Passages are listed by their pipe's key. Only links that we dialled have any, and they go with the link. */
  readonly #passages = new Map<string, Passage>();

  /** Links that were made for boards alone, and so close with the last of them. */
  readonly #ownedGateways = new WeakSet<CoreLink>();
  #receive: PacketReceiver = () => false;
  #stopListening = (): void => {};

  constructor(mesh: CoreMesh) {
    this.#mesh = mesh;
  }

  start(receive: PacketReceiver): void {
    this.#receive = receive;
    this.#stopListening = this.#mesh.linkChanged.listen((link) => this.#onLinkChange(link));

    this.#mesh.handleUnreliable(FROM_BOARD_CHANNEL_TYPE, (gateway, _channel, { head, body }) => {
      const passage = this.#passages.values()
        .find((passage) => passage.gateway === gateway && passage.board.hashname === head.board);
      if (passage === undefined || body.length === 0) return this.#mesh.drops.count("unknown_board");

      // The mesh is in the middle of the packet that carried this one.
      this.#mesh.environment.clock.soon(() => this.#receive(passage.pipe, body, body.length));
    });
  }

  paths(): Path[] {
    return [];
  }

  pipe(path: Path, board: CoreLink, { isPinned = false } = {}): Pipe | undefined {
    // Only a path from the user counts. A peer could otherwise make us link to anything.
    const target = isPinned ? gatewayOf(path) : undefined;
    if (target === undefined || target.hashname === this.#mesh.name) return undefined;

    const key = `${GATEWAY}/${target.hashname}/${board.hashname}`;

    const known = this.#passages.get(key);

    // Linking again may bring new ways to the gateway.
    if (known) {
      known.target = target;
      if (known.gateway) this.#dial(known);
      return known.pipe;
    }

    const pipe: Pipe = {
      key,
      path,
      rank: Rank.relay,
      mtu: MAX_BOARD_PACKET_BYTES,
      cloaking: "never",
      bytesPerSecond: Math.max(Number(path.baud) || 0, SLOWEST_BAUD) / BITS_PER_BYTE,
      send: (bytes, size) => {
        // The mesh lends us the one buffer in which it would build the packets that carry these.
        forEachPacket(bytes, size, (packet) => passage.outgoing.push(packet.slice()));
        this.#mesh.environment.clock.soon(() => this.#flush(passage));
      },
    };

    const passage: Passage = { board, target, pipe, outgoing: [] };
    this.#passages.set(key, passage);
    return pipe;
  }

  close(): void {
    this.#stopListening();
    this.#passages.clear();
  }

  #flush(passage: Passage): void {
    if (passage.outgoing.length === 0 || passage.board.isClosed || this.#mesh.isClosed) return;

    const gateway = passage.gateway?.isClosed === false ? passage.gateway : this.#dial(passage);
    sendOutgoing(passage);
    gateway.onUnacknowledgedSend();
  }

  #dial(passage: Passage): CoreLink {
    const isNew = !this.#mesh.links.has(passage.target.hashname);

    passage.gateway = this.#mesh.link(passage.target);
    if (isNew) this.#ownedGateways.add(passage.gateway);
    return passage.gateway;
  }

  #onLinkChange(link: CoreLink): void {
    for (const passage of this.#passages.values()) {
      const isAwaited = passage.board.diallingSince !== undefined;

      if (passage.gateway === link && link.isReady && isAwaited) passage.board.dialOn(passage.pipe);
      if (passage.board === link && link.isClosed) this.#release(passage);
    }
  }

  #release(passage: Passage): void {
    const { gateway } = passage;

    // The link's goodbye cannot wait, as the whole mesh may be closing.
    sendOutgoing(passage);
    this.#passages.delete(passage.pipe.key);

    const isInUse = this.#passages.values().some((other) => other.gateway === gateway);
    if (gateway && this.#ownedGateways.has(gateway) && !isInUse) gateway.close();
  }
}

function sendOutgoing({ board, gateway, outgoing, target }: Passage): void {
  const head = { type: TO_BOARD_CHANNEL_TYPE, board: board.hashname };
  const ticket = target.credentials![0].head.ticket;

  for (const packet of outgoing.splice(0)) gateway?.notify(isMessage(packet) ? { ...head, ticket } : head, packet);
}
