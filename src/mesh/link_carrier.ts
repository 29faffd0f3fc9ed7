/** Puts a link's frames on the wire: picks the route and the cloak, and splits what does not fit. */

import type { Allowance } from "../e3x/allowance.ts";
import type { Frame } from "../e3x/payload.ts";
import { MAX_PAYLOAD_BYTES, Pieces } from "../e3x/pieces.ts";
import type { Carrier } from "../e3x/reliable/flow.ts";
import type { Session } from "../e3x/session.ts";
import { randomBelow } from "../random.ts";
import { CLOAK_LAYER_BYTES } from "../wire/cloak.ts";
import type { Link } from "./link.ts";
import { MAX_PACKET_BYTES } from "./outbox.ts";
import type { Pipe } from "./transport.ts";

/** Small packets get up to this many layers, to blur their size. Full ones get one, so that they can be batched. */
export const MAX_SENT_CLOAK_LAYERS = 3;
const SMALL_PAYLOAD_BYTES = 256;

/** A payload this large, or this close to filling its packet, is a reason to find out the path's MTU. */
const LARGE_PAYLOAD_BYTES = 900;
const FULL_MARGIN_BYTES = 32;

export class LinkCarrier implements Carrier {
  /** Channel packets, as they are on the wire. */
  sentBytes = 0;
  sentPackets = 0;

  readonly #link: Link;
  #session: Session | undefined;
  #pieces: Pieces | undefined;
  #detour: { pipe: Pipe; mtu: number } | undefined;

  constructor(link: Link) {
    this.#link = link;
  }

  get session(): Session | undefined {
    return this.#session;
  }

  set session(session: Session | undefined) {
    this.#session?.end();
    this.#pieces?.stop();

    session?.begin(this.allowance);
    this.#session = session;
    this.#pieces = undefined;
  }

  get allowance(): Allowance {
    return this.#link.allowance;
  }

  get pieces(): Pieces {
    const { environment: { clock }, drops } = this.#link.mesh;
    return this.#pieces ??= new Pieces(this.#session!.format, { clock, drops, allowance: this.allowance });
  }

  get payloadRoom(): number {
    const { pipe, mtu } = this.#detour ?? this.#link.routes.active!;
    const { peerMtu, overhead } = this.#session!;
    const cloakBytes = this.#link.cloaksOn(pipe) ? CLOAK_LAYER_BYTES : 0;
    return Math.min(Math.min(mtu, MAX_PACKET_BYTES) - cloakBytes, peerMtu) - overhead;
  }

  /** What `send` transmits goes on this pipe instead of the active route. */
  via<Result>(pipe: Pipe, send: () => Result, mtu = pipe.mtu): Result {
    this.#detour = { pipe, mtu };

    try {
      return send();
    } finally {
      this.#detour = undefined;
    }
  }

  transmit(frame: Frame): number {
    const session = this.#session;
    if (session === undefined) return 0;

    const { mesh, pathFinder, keepalive } = this.#link;
    const size = session.format.overhead(frame) + frame.bodyLength;
    const room = this.payloadRoom;

    if (size > Math.min(LARGE_PAYLOAD_BYTES, room - FULL_MARGIN_BYTES)) pathFinder.measureMtu(keepalive.heardAt);
    if (size <= room) return this.#send(frame, size < SMALL_PAYLOAD_BYTES ? room - size : 0);

    // A stock peer cannot join pieces, so the network is left to carry the packet if it can.
    if (session.isStock && size + session.overhead + CLOAK_LAYER_BYTES <= MAX_PACKET_BYTES) return this.#send(frame, 0);

    if (session.isStock || size > MAX_PAYLOAD_BYTES) {
      mesh.drops.count("too_large_to_send");
      return 0;
    }

    return this.pieces.split(frame, room).reduce((total, piece) => total + this.#send(piece, 0), 0);
  }

  flush(): void {
    this.#link.mesh.outbox.flush();
  }

  onStall(): void {
    this.#link.pathFinder.check();
    this.#link.pathFinder.measureMtu(this.#link.mesh.environment.clock.now(), true);
  }

  report(error: unknown): void {
    this.#link.mesh.report(error);
  }

  #send(frame: Frame, spareBytes: number): number {
    const { mesh, routes } = this.#link;
    const { pipe } = this.#detour ?? routes.active!;

    const mayVary = spareBytes >= (MAX_SENT_CLOAK_LAYERS - 1) * CLOAK_LAYER_BYTES;
    const extraLayers = mayVary ? randomBelow(mesh.environment.random, MAX_SENT_CLOAK_LAYERS) : 0;
    const size = mesh.outbox.add(pipe, this.#session!, frame, this.#link.cloaksOn(pipe) ? 1 + extraLayers : 0);

    if (this.#detour === undefined && !routes.active!.takesBatches) mesh.outbox.flush();

    this.sentBytes += size;
    this.sentPackets++;
    return size;
  }
}
