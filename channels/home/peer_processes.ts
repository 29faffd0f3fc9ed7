/**
 * The dialling side of a home with several processes: finds the one that has a service, and keeps a link to each that
 * is in use. A link stays with its process for as long as that runs, whichever process answers at the home's address.
 */

import { Alarm } from "../../src/base/clock.ts";
import { MeshError } from "../../src/base/errors.ts";
import type { CoreLink } from "../../src/link/link.ts";
import type { CoreMesh } from "../../src/mesh/mesh.ts";
import type { Pipe } from "../../src/wire/pipe.ts";
import type { ProcessFinder, WantedService } from "../any_process.ts";
import { type Listing, Listings } from "./listings.ts";
import { FROM_SIBLING_CHANNEL_TYPE, type ListedService } from "./protocol.ts";
import { ViaPipe } from "./via_pipe.ts";

/** A link that was made here is closed once it has been found unused at one of these looks. */
const SWEEP_INTERVAL_MS = 60_000;

/** A peer decides how many processes it lists or answers under, so it must not decide how many links we keep. */
export const MAX_PROCESSES_PER_HOME = 32;

export class PeerProcesses implements ProcessFinder {
  readonly #mesh: CoreMesh;
  readonly #listings: Listings;

  /** The links that were made here. Nobody else holds them. */
  readonly #made = new Set<CoreLink>();

  /** The links whose process has ended, so that they may go on with another. */
  readonly #orphans = new WeakSet<CoreLink>();

  /** The links about which a door is being asked. */
  readonly #inQuestion = new WeakSet<CoreLink>();

  /** For each link that somebody holds, where its services were last found. */
  readonly #found = new WeakMap<CoreLink, Map<string, CoreLink>>();
  readonly #pipes = new Map<ViaPipe, CoreLink>();
  readonly #sweeper: Alarm;

  constructor(mesh: CoreMesh) {
    this.#mesh = mesh;
    this.#listings = new Listings(mesh);
    this.#sweeper = new Alarm(mesh.environment.clock, () => this.#sweep());

    mesh.onOtherProcess = (link, name, pipe) => this.#onOtherProcess(link, name, pipe);
    mesh.handleUnreliable(
      FROM_SIBLING_CHANNEL_TYPE,
      (door, _channel, { head, body }) => this.#receive(door, head.from, body),
    );
    mesh.linkChanged.listen((link) => this.#onLinkChange(link));
  }

  /** Takes a packet that a door has passed on from the process with this short name. */
  #receive(door: CoreLink, from: unknown, packet: Uint8Array): void {
    const pipe = this.#pipes.keys().find((other) => other.door === door && other.to === from);
    if (pipe === undefined) return this.#mesh.drops.count("unknown_process");

    // The mesh is in the middle of the packet that carried this one.
    this.#mesh.environment.clock.soon(() => this.#mesh.receive(pipe, packet, packet.length));
  }

  handOver(link: CoreLink): boolean {
    return this.#made.delete(link);
  }

  likeliest(link: CoreLink, wanted?: WantedService): CoreLink {
    const found = wanted && this.#found.get(link)?.get(keyOf(wanted));
    if (found?.isClosed === false && !this.#orphans.has(found)) return found;

    // A link whose process has ended cannot go on with one that has a link already, so that one stands in for it.
    return (this.#orphans.has(link) ? this.#linksTo(link).find(({ isReady }) => isReady) : undefined) ?? link;
  }

  /** What the peer's home grants us in all its processes, or undefined if it keeps no list. */
  async services(link: CoreLink): Promise<ListedService[] | undefined> {
    const all = (await this.#list(link))?.flatMap(({ services }) => services);
    return all && [...Map.groupBy(all, keyOf).values()].map(([first]) => first);
  }

  async find(link: CoreLink, wanted: WantedService): Promise<CoreLink | undefined> {
    // We may not dial a peer that only dialled us.
    if (!link.isKept) return undefined;

    const processes = await this.#list(link).catch(() => undefined) ?? [];
    const offers = processes.flatMap(({ name, services }) =>
      services.filter((service) => service.kind === wanted.kind && (wanted.name ?? service.name) === service.name)
        .map((service) => ({ process: name, service: service.name }))
    );

    const isAmbiguous = offers.some(({ service }) => service !== offers[0].service);
    const offer = offers.find(({ process }) => process === link.name) ?? (isAmbiguous ? undefined : offers.at(0));
    const found = offer && !link.isClosed ? this.#linkTo(offer.process, link) : undefined;
    if (found === undefined) return undefined;

    if (!found.isReady) this.#leadThrough(this.#doorFor(link), found);
    this.#found.set(link, (this.#found.get(link) ?? new Map()).set(keyOf(wanted), found));
    return found;
  }

  /** Returns false if the link should go on with the process that has answered. */
  #onOtherProcess(link: CoreLink, name: string, pipe: Pipe): boolean {
    if (link.isReady) return true;
    if (this.#orphans.has(link) && !this.#mesh.links.has(name)) return false;

    const door = this.#linkTo(name, link, { hasAnswered: true });
    if (door === undefined) return true;

    // If the door was linked before, it may have taken over a port at which another process answered.
    door.addPipe(pipe);
    if (door.isReady && door.pipe!.key !== pipe.key) door.checkPath();

    if (!this.#inQuestion.has(link)) this.#askAbout(link, door);
    return true;
  }

  async #askAbout(link: CoreLink, door: CoreLink): Promise<void> {
    this.#inQuestion.add(link);

    try {
      const processes = await this.#listings.ask(door);
      if (link.isReady || link.isClosed) return;

      if (processes?.some(({ name }) => name === link.name)) this.#leadThrough(door, link);
      else this.#onProcessEnded(link, door);
    } catch {
      // The door has gone silent. The next answer starts this again.
    } finally {
      this.#inQuestion.delete(link);
    }
  }

  #onProcessEnded(link: CoreLink, door: CoreLink): void {
    const wasKnown = this.#orphans.has(link);
    this.#orphans.add(link);

    // A process has one link with us, so the door's has to make way before this one can take its place.
    const makesWay = !this.#made.has(link) && this.#made.has(door) && !this.#isInUse(door);
    if (makesWay) door.close();

    // Channels that cannot wait for this link are better refused, so that they look for their service elsewhere.
    if (makesWay || !wasKnown) link.startOver(new MeshError("PEER_RESTARTED", "The peer restarted"), !makesWay);
    if (this.#made.has(link)) link.close();
  }

  #leadThrough(door: CoreLink, link: CoreLink): void {
    if (door === link || door.isClosed) return;
    this.#orphans.delete(link);

    const pipe = new ViaPipe(door, link.name);
    const known = this.#pipes.keys().find((other) => other.key === pipe.key && this.#pipes.get(other) === link);
    if (known) return link.dialOn(known);

    this.#pipes.set(pipe, link);
    link.addPipe(pipe);
  }

  /** The link to this process of the same home. A new one has the paths and credentials of the one that is given. */
  #linkTo(name: string, known: CoreLink, { hasAnswered = false } = {}): CoreLink | undefined {
    const { hashname, keys, credentials, knownRoutes } = known;
    const existing = this.#mesh.links.get(name);

    if (existing) return existing.hashname === hashname ? existing : undefined;
    if (name === this.#mesh.name || this.#linksTo(known).length >= MAX_PROCESSES_PER_HOME) return undefined;

    // A router that does not know the process would pass its handshakes to another, in place of that one's own.
    const paths = knownRoutes.filter(({ isPinned }) => isPinned).map(({ pipe }) => pipe.path)
      .filter(({ type }) => hasAnswered || type !== "peer");

    const link = this.#mesh.links.named({ hashname, name });

    this.#made.add(link);
    this.#mesh.link({ hashname: name, keys, paths, credentials: [...credentials], mustAnswer: true });
    if (this.#sweeper.deadline === Infinity) this.#sweeper.setAfter(SWEEP_INTERVAL_MS);
    return link;
  }

  async #list(link: CoreLink): Promise<Listing> {
    return await this.#listings.ask(this.#doorFor(link));
  }

  #linksTo({ hashname }: CoreLink): CoreLink[] {
    return this.#mesh.links.keptTo(hashname);
  }

  #doorFor(link: CoreLink): CoreLink {
    const isDoor = (other: CoreLink): boolean => other.isReady && !(other.pipe instanceof ViaPipe);
    return [link, ...this.#linksTo(link)].find(isDoor) ?? link;
  }

  #isInUse(link: CoreLink): boolean {
    const carries = this.#pipes.entries().some(([pipe, user]) =>
      pipe.door === link && user.pipe === pipe && user.isReady
    );
    return carries || link.allowance.openChannels > 0;
  }

  #onLinkChange(link: CoreLink): void {
    if (link.isReady) this.#orphans.delete(link);

    for (const [pipe, user] of this.#pipes) {
      // The link's goodbye cannot wait, as the whole mesh may be closing.
      if (user === link && link.isClosed) pipe.flush();
      if (pipe.door === link && !link.isReady && user.pipe === pipe) user.checkPath();
      if (pipe.door === link && link.isReady && !user.isReady) user.dialOn(pipe);
      if (user.isClosed || pipe.door.isClosed) this.#pipes.delete(pipe);
    }

    if (!link.isClosed) return;

    const others = this.#made.delete(link) || this.#made.size === 0 ? [] : this.#linksTo(link);
    if (others.every((other) => this.#made.has(other))) { for (const other of others) other.close(); }
    if (this.#made.size === 0) this.#sweeper.stop();
  }

  #sweep(): void {
    for (const link of this.#made) if (!this.#isInUse(link) && link.statistics.channels === 0) link.close();
    if (this.#made.size > 0) this.#sweeper.setAfter(SWEEP_INTERVAL_MS);
  }
}

function keyOf({ kind, name = "" }: WantedService): string {
  return `${kind} ${name}`;
}
