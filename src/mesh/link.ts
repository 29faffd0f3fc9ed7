/** The connection to one endpoint ("Links"): joins its handshakes, routes and channels into one session at a time. */

import { NO_BYTES } from "../bytes.ts";
import { Alarm } from "../clock.ts";
import { Allowance } from "../e3x/allowance.ts";
import { ChannelTable } from "../e3x/channel_table.ts";
import type { CipherExchange } from "../e3x/cipher_set.ts";
import type { Exchange } from "../e3x/exchange.ts";
import type { Credential, LinkHandshake } from "../e3x/handshake.ts";
import { Frame } from "../e3x/payload.ts";
import { Flow } from "../e3x/reliable/flow.ts";
import { ReliableChannel, type ReliableOptions } from "../e3x/reliable_channel.ts";
import type { Session } from "../e3x/session.ts";
import { UnreliableChannel } from "../e3x/unreliable_channel.ts";
import { MeshError } from "../errors.ts";
import { Signal } from "../signal.ts";
import type { Keys } from "../wire/hashname.ts";
import type { Json } from "../wire/lob.ts";
import type { Path } from "../wire/path.ts";
import { Dialer } from "./dialer.ts";
import { Handshaker } from "./handshaker.ts";
import { Keepalive } from "./keepalive.ts";
import { LinkCarrier } from "./link_carrier.ts";
import { assumedRttMs, handshakeRttMs, isToDevice, patienceMsOf } from "./link_timing.ts";
import type { Mesh } from "./mesh.ts";
import { PathFinder } from "./path_finder.ts";
import { type Route, Routes } from "./route.ts";
import { sourceOf } from "./source.ts";
import { type Claim, Standing } from "./standing.ts";
import { type Pipe, Rank } from "./transport.ts";

/** "unresolved" lacks keys or paths, "down" has both, and "up" has a session. */
export type LinkState = "unresolved" | "down" | "up";

/** An unreliable open of this type says that the sender has dropped the link. */
export const CLOSE_CHANNEL_TYPE = "hashmesh:close";

/** A link that we did not ask for is forgotten if it has not come up in this time. */
const UNPROVEN_LIFE_MS = 30_000;

const frame = new Frame();

/** A handshake that has been verified with `cipher`, and admitted. */
export interface Admitted {
  readonly handshake: LinkHandshake;
  readonly cipher: CipherExchange;
  readonly claim: Claim;
}

export class Link {
  readonly mesh: Mesh;

  /** Of the peer's home: what is admitted, granted and shown. */
  hashname: string;

  /** What the peer's process links under, and routers know it by. A second process on a home has a temporary one. */
  name: string;

  /** Those of the peer's public keys that are known. */
  keys: Keys = {};

  /** We asked for it, so it relinks by itself for as long as it is open. */
  isKept = false;

  /** The peer is known to be hashmesh, so a handshake without a challenge is not from it. */
  mustAnswer = false;

  isClosed = false;
  receivedBytes = 0;
  receivedPackets = 0;

  /** The pipe on which the packet that is being handled arrived. */
  arrivalPipe: Pipe | undefined;

  /** It came up, went down, changed its route, lost all routes, had a handshake confirmed, or was closed. */
  readonly changed = new Signal();

  readonly allowance: Allowance;
  readonly routes: Routes;
  readonly handshaker: Handshaker = new Handshaker(this);
  readonly standing: Standing;
  readonly carrier: LinkCarrier;
  readonly flow: Flow;
  readonly channels: ChannelTable;
  readonly pathFinder: PathFinder;
  readonly keepalive: Keepalive;
  readonly dialer: Dialer;

  readonly #expiry: Alarm;

  constructor(mesh: Mesh, { hashname, name }: { hashname: string; name: string }) {
    this.mesh = mesh;
    this.hashname = hashname;
    this.name = name;
    this.allowance = new Allowance(mesh.budgets, this);
    this.routes = new Routes(this.allowance);
    this.standing = new Standing(mesh.admission, hashname);
    this.carrier = new LinkCarrier(this);
    this.flow = new Flow(mesh.environment.clock, this.carrier);
    this.channels = new ChannelTable(this.flow, (channel, open) => mesh.dispatch(this, channel, open));
    this.pathFinder = new PathFinder(this);
    this.keepalive = new Keepalive(this);
    this.dialer = new Dialer(this);
    this.#expiry = new Alarm(mesh.environment.clock, () => void (this.isKept || this.close()));
    this.#expiry.setAfter(UNPROVEN_LIFE_MS);
  }

  get exchange(): Exchange | undefined {
    return this.handshaker.exchange;
  }

  get session(): Session | undefined {
    return this.carrier.session;
  }

  get state(): LinkState {
    if (this.session) return "up";
    return this.mesh.identityFor(this.keys) && this.routes.all.length > 0 ? "down" : "unresolved";
  }

  /** Up, on a route that works, with no handshake waiting for its reply. */
  get isReady(): boolean {
    return this.session !== undefined && !this.pathFinder.isLost && !this.dialer.isActive;
  }

  /** Where packets go while it is up. */
  get pipe(): Pipe | undefined {
    return this.routes.active?.pipe;
  }

  /** Up, but not by plain datagrams. */
  get isRoundabout(): boolean {
    return (this.pipe?.rank ?? 0) > Rank.datagram;
  }

  /** How long to wait for the answer to a probe. */
  get patienceMs(): number {
    return patienceMsOf(this);
  }

  /** What the peer may reach now, or undefined if it is no longer admitted. */
  get services(): string[] | undefined {
    return this.standing.services;
  }

  /** It was dialled by us, or is granted something. Any other peer may make us hold next to nothing. */
  get isTrusted(): boolean {
    return this.isKept || Boolean(this.services?.length);
  }

  /** From the `uri` message of the peer's latest handshake. It may hold a secret. */
  get peerUri(): string | undefined {
    return this.standing.uri;
  }

  mayUse(service: string): boolean {
    return this.standing.mayUse(service);
  }

  /** The head needs a `type`. If the link is down, the channel waits for it until its timeout. */
  openReliable(head: Json, options?: ReliableOptions): ReliableChannel {
    this.#requireOpen();
    this.dialer.hurry();
    return this.channels.open(new ReliableChannel(this.channels, head, options));
  }

  openUnreliable(
    head: Json,
    { body = NO_BYTES, timeoutMs }: { body?: Uint8Array; timeoutMs?: number } = {},
  ): UnreliableChannel {
    this.#requireOpen();
    return this.channels.open(new UnreliableChannel(this.channels, { head, body: body.slice() }, timeoutMs));
  }

  /** Sends an unreliable open that expects no response. Dropped if the link is down. */
  notify(head: Json, body?: Uint8Array): void {
    if (this.session) this.openUnreliable(head, { body }).close();
  }

  /** Sends these with every handshake from now on, in place of any of the same type. Returns whether any is new. */
  present(credentials: Credential[]): boolean {
    return this.handshaker.present(credentials);
  }

  /** Adds a way to reach the peer, if a transport takes it, and tries it if that could help. */
  addPath(path: Path, options?: { isPinned?: boolean }): Route | undefined {
    const pipe = this.mesh.pipeFor(path, this, options);
    return pipe && this.addPipe(pipe, options);
  }

  addPipe(pipe: Pipe, { isPinned = false } = {}): Route | undefined {
    const isNew = !this.routes.has(pipe);
    const route = this.routes.add(pipe);
    if (route === undefined) return undefined;

    route.isPinned ||= isPinned;
    if (isNew) this.dialer.sendOn(pipe);
    if (this.session) this.pathFinder.consider(route);
    return route;
  }

  /** Resets every channel, tells the peer, and leaves nothing running. Safe to call twice. */
  close(reason = "the link was closed"): void {
    if (this.isClosed) return;
    this.isClosed = true;

    // There will be no chance to repeat these later.
    for (let copy = 0; copy < 2 && this.session; copy++) this.channels.sayFarewells();
    for (let copy = 0; copy < 2 && this.session?.isStock === false; copy++) {
      const head = { type: CLOSE_CHANNEL_TYPE, reason };
      this.channels.open(new UnreliableChannel(this.channels, { head, body: NO_BYTES })).close();
    }

    if (this.session?.isStock) this.channels.failAll(reason);
    this.mesh.outbox.flush();

    this.mesh.links.forget(this);
    this.mesh.ownPaths.forget(this);
    this.#endExchange(new MeshError("CLOSED", reason));
    this.allowance.close();
    this.#expiry.stop();
    this.#announceChange();
  }

  // The rest is for the mesh and for the link's own parts.

  /** Takes the channel packet `bytes[start..end)`, which bears our token. Returns why it was dropped, if it was. */
  receive(pipe: Pipe, bytes: Uint8Array, start: number, end: number, now: number): string | undefined {
    let session = this.session;
    let result = session?.open(bytes, start, end, frame) ?? "forged";

    for (let index = 0; result === "forged" && index < this.exchange!.candidates.length; index++) {
      session = this.exchange!.candidates[index];
      result = session.open(bytes, start, end, frame);
    }

    if (this.session?.isWornOut) this.#startOver(new MeshError("RESET", "The link's keys had to be replaced"));
    if (result !== "good" || this.exchange === undefined) return result;

    const route = this.routes.find(pipe) ?? this.routes.add(pipe);
    if (route === undefined) return "too_many_routes";

    if (session !== this.session) {
      this.exchange.adopt(session!);
      this.#beginSession(route);
    }

    if (this.standing.isUnsettled && session === this.session) this.#settle();
    if (session !== this.session) return "link_closed";

    this.receivedBytes += end - start;
    this.receivedPackets++;
    this.arrivalPipe = route.pipe;
    this.pathFinder.onHeard(route, now);

    const joined = frame.head?.part === undefined ? "whole" : this.carrier.pieces.join(frame);
    const drop = joined === "whole" ? this.channels.receive(frame, now) : joined === "malformed" ? joined : undefined;

    if (this.session) this.keepalive.onHeard(now);
    return drop;
  }

  /** Returns why the handshake was dropped, if it was. */
  receiveHandshake({ handshake, cipher, claim }: Admitted, pipe: Pipe): string | undefined {
    if (this.exchange?.cipher !== cipher) {
      if (this.session) return "other_cipher_set";
      this.handshaker.beginExchange(handshake.sender, cipher);
    }

    const exchange = this.exchange!;
    const { reply, isConfirmed, drop } = exchange.receive(handshake, sourceOf(pipe));
    const subject = exchange.sessionOf(handshake);

    if (subject) this.standing.note(subject, claim, this.session);
    if (drop) return drop;

    if (reply) this.handshaker.reply(reply, pipe);

    const route = this.routes.add(pipe);
    if (route === undefined) return "too_many_routes";

    if (exchange.session !== this.session) {
      this.#beginSession(route, reply ? undefined : handshakeRttMs(this, handshake));
    } else if (isConfirmed && (!reply || route === this.routes.active)) {
      this.handshaker.hasUnsentCredentials = false;
      this.dialer.stop();
      this.keepalive.onHeard(this.mesh.environment.clock.now());
      this.pathFinder.confirm(route);
      this.#announceChange();
    } else if (this.session) {
      // The peer asks because it has lost us, or is on a new path.
      if (isConfirmed) this.dialer.stop();
      this.pathFinder.onHeard(route, this.mesh.environment.clock.now());
    }

    return undefined;
  }

  cloaksOn({ cloaking }: Pipe): boolean {
    return cloaking === "always" ||
      (cloaking === "negotiated" && (this.mustAnswer || Boolean(this.exchange?.candidates.length)));
  }

  onRouteChange(previous: Route, hadFailed: boolean): void {
    const active = this.routes.active!;
    if (active !== previous) this.flow.changePath(assumedRttMs(this, active, active.rttMs));

    if (hadFailed) {
      if (!this.handshaker.hasUnsentCredentials) this.dialer.stop();
      this.channels.resendAll();
    }

    this.#announceChange();
  }

  /** The peer may have restarted, or a router may have forgotten us. Only a handshake mends either. */
  onRoutesLost(): void {
    this.dialer.start();
    this.#announceChange();
  }

  onProbeAnswered(rttMs: number, seenAs: Path | undefined): void {
    // On a slow line, a small probe says little about how long a full packet takes.
    if (!isToDevice(this)) this.flow.rtt.sample(rttMs);

    if (seenAs && this.isKept && !this.isRoundabout) this.mesh.ownPaths.onSeenAs(this, seenAs);
  }

  onSilent(): void {
    this.goDown(new MeshError("TIMED_OUT", "The peer has not been heard from for two minutes"));
  }

  /** Ends the session. A kept link dials again, and any other is closed. */
  goDown(error: MeshError): void {
    if (this.isKept) return this.#startOver(error);

    this.#endExchange(error, true);
    this.close();
  }

  #requireOpen(): void {
    if (this.isClosed) throw new MeshError("CLOSED", "Cannot open a channel: the link is closed");
    if (this.channels.isExhausted) this.#startOver(new MeshError("RESET", "The link has run out of channel ids"));
  }

  #beginSession(route: Route, rttMs?: number): void {
    const session = this.exchange!.session!;

    if (this.session) {
      this.carrier.session = undefined;
      this.channels.endSession(new MeshError("PEER_RESTARTED", "The peer restarted"));
    }

    if (this.isClosed) return;

    this.carrier.session = session;
    this.standing.beginSession(session);
    this.mustAnswer ||= !session.isStock;
    this.handshaker.hasUnsentCredentials = false;
    this.dialer.stop();
    this.#expiry.stop();
    this.pathFinder.begin(route, { isRequester: rttMs !== undefined });
    this.flow.changePath(assumedRttMs(this, route, rttMs));
    this.keepalive.onHeard(this.mesh.environment.clock.now());
    this.channels.beginSession(session.isOdd, this.exchange!.channelIdBase);

    this.mesh.onSession(this);
    this.#announceChange();
  }

  #settle(): void {
    if (!this.standing.settle()) return this.close("the invite is no longer good");

    this.mesh.onSession(this);
    this.#announceChange();
  }

  #startOver(error: MeshError): void {
    this.#endExchange(error);
    if (this.isClosed) return;

    this.#expiry.setAfter(UNPROVEN_LIFE_MS);
    this.dialer.start();
    this.#announceChange();
  }

  #endExchange(error: MeshError, isFinal = this.isClosed): void {
    this.carrier.session = undefined;
    this.handshaker.dropExchange();
    this.dialer.stop();
    this.keepalive.stop();
    this.pathFinder.stop();
    this.flow.stop();
    this.channels.endSession(error, isFinal);
  }

  #announceChange(): void {
    this.changed.emit();
    this.mesh.linkChanged.emit(this);
  }
}
