/**
 * Tox as a telehash transport. Handshakes travel through the onion, which hides both addresses. Only when a link is up
 * does a Tox connection follow; that finds a direct way for plain UDP, or else carries the link through TCP relays.
 */

import { Priority } from "../../src/access/grant.ts";
import { BoundedMap } from "../../src/base/bounded_map.ts";
import type { CoreLink } from "../../src/link/link.ts";
import type { CoreMesh } from "../../src/mesh/mesh.ts";
import type { PacketReceiver, Transport } from "../../src/mesh/transport.ts";
import type { Meeting } from "../../src/pairing/meeting.ts";
import { ToxNode, type ToxNodeOptions } from "../../src/tox/node.ts";
import { addressPath, type Path } from "../../src/wire/path.ts";
import type { Pipe } from "../../src/wire/pipe.ts";
import { priorityOfLink } from "../link_priority.ts";
import type { UdpTransport } from "../udp.ts";
import { BorrowedKeys } from "./borrowed_keys.ts";
import { answerLookups, lookUp } from "./hashname_lookup.ts";
import { ToxMeetingPlace } from "./meeting_place.ts";
import { decodeOnionMessage } from "./onion_message.ts";
import type { AnnouncedIdentity } from "./onion_sender.ts";
import { identityKeys, toxKeyOf, toxPath } from "./path.ts";
import { pipeKey, type PipeServices, ToxPipe } from "./pipe.ts";

const MAX_STRANGERS = 256;

/** Further links still work, by the onion and by whatever other paths they have. */
const MAX_CONNECTIONS = 200;
const MAX_LOOKUPS = 16;

/** Links travel in lossy packets, so their peers have no reason to make us hold many lossless ones. */
const LOSSLESS_BYTES = 2 * 1024 * 1024;

/** A peer with other paths gets this long to answer on them before its hashname is looked up. */
const LOOKUP_DELAY_MS = 900;

export interface ToxTransportOptions
  extends Omit<ToxNodeOptions, "environment" | "keys" | "sockets" | "drops" | "packetBytes"> {
  /** The transport whose port Tox shares. Without it, Tox uses relays only. */
  readonly udp?: UdpTransport;

  /** The node joins the public network, and its path says so. */
  readonly isPublic?: boolean;
}

export class ToxTransport implements Transport {
  readonly node: ToxNode;
  readonly meetingPlace: ToxMeetingPlace;

  readonly #mesh: CoreMesh;
  readonly #isPublic: boolean;
  readonly #sender: AnnouncedIdentity;
  readonly #services: PipeServices;
  readonly #borrowedKeys: BorrowedKeys;

  /**
   * The Tox key that each peer is known to have: from the user, or from the peer inside the link. Only these may learn
   * our address. A pipe on which a link merely came up could belong to a stranger who passed the packets along.
   */
  readonly #vouched = new Map<CoreLink, ToxPipe>();
  readonly #connected = new Set<ToxPipe>();

  readonly #strangers = new BoundedMap<string, ToxPipe>(MAX_STRANGERS);
  readonly #lookups = new Map<CoreLink, Meeting>();
  readonly #stopListening: (() => void)[] = [];
  #hashnamePoint: Meeting | undefined;
  #receive: PacketReceiver = () => false;

  constructor(mesh: CoreMesh, { udp, isPublic = false, ...options }: ToxTransportOptions) {
    const { environment, drops } = mesh;
    const keys = identityKeys(mesh, "long-term");

    this.#mesh = mesh;
    this.#isPublic = isPublic;
    this.node = new ToxNode({
      ...options,
      environment,
      drops,
      keys,
      sockets: udp?.sockets,
      packetBytes: LOSSLESS_BYTES,
    });
    this.meetingPlace = new ToxMeetingPlace(environment, this.node);
    this.#borrowedKeys = new BorrowedKeys(mesh, this.node);
    this.#sender = { clock: environment.clock, onion: this.node.onion, ...this.node.self! };

    this.#services = {
      sender: this.#sender,
      friends: this.node.friends,
      deliver: (pipe, packet) => this.#receive(pipe, packet, packet.length),
      onConnected: (pipe) => this.#onConnected(pipe),
      onDirect: (pipe, address) => this.#linksOn(pipe).forEach((link) => link.addPath(addressPath("udp", address))),
    };

    this.node.onMessage = (sender, message) => {
      const onionMessage = decodeOnionMessage(message);

      if (onionMessage === undefined) drops.count("tox_malformed");
      else this.#pipeTo(sender).receiveOnionMessage(onionMessage);
    };

    this.node.onFault = (error) => mesh.report(error);
    if (udp !== undefined) udp.divert = (from, packet) => this.node.receive(from, packet);
  }

  /** Whether a handshake through the onion can reach us. */
  get isAnnounced(): boolean {
    return this.#sender.announcement.announceNodes.length > 0;
  }

  start(receive: PacketReceiver): void {
    this.#receive = receive;

    this.#stopListening.push(
      this.#mesh.dialling.listen((link) => this.#onDialling(link)),
      this.#mesh.linkChanged.listen((link) => this.#onLinkChanged(link)),
    );
  }

  /** From now on, admitted peers can find us by hashname alone. A second process on a home leaves that to the first. */
  answerLookups(): void {
    if (this.#mesh.name === this.#mesh.hashname) this.#hostHashnamePoint();
  }

  /** From now on, what is sent to just these other slots of our home comes here. Lookups go with the first slot. */
  standInFor(instances: number[]): void {
    this.#borrowedKeys.keep(instances);

    if (instances.includes(0)) {
      this.#hostHashnamePoint();
    } else if (this.#mesh.name !== this.#mesh.hashname) {
      this.#hashnamePoint?.close();
      this.#hashnamePoint = undefined;
    }
  }

  #hostHashnamePoint(): void {
    const { keys, announcement } = this.#sender;
    const whereabouts = () => ({ toxKey: keys.publicKey, announceNodes: announcement.announceNodes });
    this.#hashnamePoint ??= answerLookups(this.#mesh, this.meetingPlace, whereabouts);
  }

  paths(): Path[] {
    return [toxPath(this.#sender.keys.publicKey, this.#isPublic)];
  }

  pipe(path: Path, link: CoreLink): Pipe | undefined {
    const toxKey = toxKeyOf(path);
    if (toxKey === undefined || link.isClosed) return undefined;

    const pipe = this.#pipeTo(toxKey);
    const previous = this.#vouched.get(link);
    this.#vouched.set(link, pipe);

    // The pipe's path is saved with the peer's name, which has to lead to the same network as its invite did.
    if (this.#isPublic && path.public === true) pipe.path = toxPath(toxKey, true);

    if (previous !== undefined) this.#reconcile(previous);
    this.#reconcile(pipe);
    return pipe;
  }

  close(): void {
    for (const stop of this.#stopListening) stop();

    this.#borrowedKeys.keep([]);
    this.meetingPlace.close();
    this.node.close();
  }

  #pipeTo(toxKey: Uint8Array): ToxPipe {
    const key = pipeKey(toxKey);
    const vouched = this.#vouched.values().find((pipe) => pipe.key === key);
    if (vouched !== undefined) return vouched;

    const pipe = this.#strangers.get(key) ?? new ToxPipe(this.#services, toxKey.slice());
    this.#strangers.set(key, pipe);
    return pipe;
  }

  #linksOn(pipe: ToxPipe): CoreLink[] {
    return [...this.#vouched].filter(([link, its]) => its === pipe && link.profile).map(([link]) => link);
  }

  /** A pipe has a Tox connection for just as long as a link that vouches for it is up. */
  #reconcile(pipe: ToxPipe): void {
    if (this.#linksOn(pipe).length === 0) {
      this.#disconnect(pipe);
    } else if (!this.#connected.has(pipe) && this.#makeRoomFor(pipe)) {
      this.#connected.add(pipe);
      pipe.connect();
    }
  }

  #disconnect(pipe: ToxPipe): void {
    this.#connected.delete(pipe);
    pipe.disconnect();
  }

  /** When every place is taken, the oldest connection of the lowest priority gives way to a higher one. */
  #makeRoomFor(newcomer: ToxPipe): boolean {
    if (this.#connected.size < MAX_CONNECTIONS) return true;

    const priorities = new Map<ToxPipe, number>();
    const priorityOf = (pipe: ToxPipe): number => priorities.get(pipe) ?? Priority.lowest;

    for (const [link, pipe] of this.#vouched) {
      const isConcerned = pipe === newcomer || this.#connected.has(pipe);
      if (isConcerned && link.profile) priorities.set(pipe, Math.max(priorityOf(pipe), priorityOfLink(link)));
    }

    const weakest = this.#connected.values().reduce((least, pipe) =>
      priorityOf(pipe) < priorityOf(least) ? pipe : least
    );
    if (priorityOf(weakest) >= priorityOf(newcomer)) return false;

    this.#disconnect(weakest);
    return true;
  }

  #onLinkChanged(link: CoreLink): void {
    const pipe = this.#vouched.get(link);

    if (link.isClosed) this.#vouched.delete(link);
    if (link.isClosed || link.isReady) this.#endLookup(link);
    if (pipe === undefined) return;

    this.#reconcile(pipe);
    if (link.isClosed || (link.isReady && link.pipe !== pipe)) pipe.onionSender.rest();
  }

  /** What the link has learnt of the onion's speed does not hold for the connection. */
  #onConnected(pipe: ToxPipe): void {
    for (const link of this.#linksOn(pipe)) {
      if (link.pipe?.key === pipe.key) link.remeasurePath();
      link.addPipe(pipe);
    }
  }

  #onDialling(link: CoreLink): void {
    if (!link.isKept || this.#vouched.has(link) || this.#lookups.has(link) || this.#lookups.size >= MAX_LOOKUPS) return;
    if (link.state !== "unresolved" && this.#sender.clock.now() - link.diallingSince! < LOOKUP_DELAY_MS) return;

    const lookup = lookUp(this.#mesh, { place: this.meetingPlace, hashname: link.hashname }, (keys, found) => {
      this.#endLookup(link);
      this.#pipeTo(found.toxKey).onionSender.useReturnAddress(found.announceNodes);
      this.#mesh.link({ hashname: link.name, keys, paths: [toxPath(found.toxKey)], mustAnswer: true });
    });

    this.#lookups.set(link, lookup);
  }

  #endLookup(link: CoreLink): void {
    this.#lookups.get(link)?.close();
    this.#lookups.delete(link);
  }
}
