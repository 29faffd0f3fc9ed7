/** Keeps track of the other serving processes on the home, and of the ports and Tox keys that this one holds for them. */

import type { SiblingSocket } from "../../../channels/home/sibling_socket.ts";
import { Alarm } from "../../../src/base/clock.ts";
import { messageOf } from "../../../src/base/errors.ts";
import type { Listener } from "../../../src/base/network.ts";
import { addressOf, type Path } from "../../../src/wire/path.ts";
import { parseLinkUri } from "../../../src/wire/uri.ts";
import { isWildcard } from "../../../transports/listen_paths.ts";
import { HOME_PORT_PARAMETER } from "../../endpoint/home_port.ts";
import { placesIn } from "../../endpoint/listening.ts";
import type { SystemEndpoint } from "../../endpoint/open_endpoint.ts";
import { type DoorNote, isServing, postDoorNote, readDoorNote, writeDoorNote } from "../../home/door_notes.ts";
import { heldSlots, slotName, type SlotRecord, slotRecords } from "../../home/slots.ts";
import { whenPortsAreFree } from "../../platform/sockets/closing.ts";
import { formatListenUrl, type ListenUrl, parseListenUrl } from "../../text/listen_url.ts";

/** A sibling that is killed says nothing, so its lock is looked at this often. */
const LOOK_INTERVAL_MS = 400;

/** Its ports and its slot are free a moment after its note, so the whole home is read at each look for this long. */
const SETTLING_MS = 3000;

/** A process of version 0.1 leaves no note, and another program may hold a port, so it is also read this often. */
const READ_INTERVAL_MS = 15_000;

/** Each port is a socket, and a home keeps a slot for as many commands as ever ran at once. */
const MAX_BORROWED_PORTS = 64;

interface OtherSlot {
  readonly name: string;
  readonly instance: number;
  readonly record: SlotRecord;
  readonly isHeld: boolean;

  /** Its holder has left this, if it passes packets on. */
  readonly note: DoorNote | undefined;
}

export class Household {
  readonly #endpoint: SystemEndpoint;
  readonly #line: SiblingSocket;
  readonly #alarm: Alarm;
  readonly #borrowed = new Map<string, Listener>();
  readonly #inherited: Listener[] = [];
  #slots: OtherSlot[] = [];
  #note: Disposable | undefined;
  #standInFor: ((instances: number[]) => void) | undefined;
  #isListening = false;
  #settlesAt = 0;
  #readAt = 0;

  constructor(endpoint: SystemEndpoint, line: SiblingSocket) {
    this.#endpoint = endpoint;
    this.#line = line;
    this.#alarm = new Alarm(endpoint.environment.clock, () => this.#look());

    line.handle("hello", (from, { question }) => {
      this.#update();
      if (question) whenPortsAreFree().then(() => line.tell(from, { type: "answer", question }));
    });
  }

  /** Resolves once the siblings know of this process, and have let go of its ports. */
  async join(): Promise<void> {
    const { home, slot, listening, mesh } = this.#endpoint;
    const note = { ...this.#line.address, wants: listening.wanted.map(formatListenUrl) };

    // Each process posts its note before it reads the others', so of two that start together, one sees the other.
    this.#note = postDoorNote(home, slot.name, note);
    this.#read();

    listening.isSiblings = (place) => {
      // It may have started since we last looked.
      this.#read();
      return this.#isWantedBySibling(place);
    };

    listening.shareToxKeys = (standInFor) => {
      this.#standInFor = standInFor;
      this.#tellOfTox(note);
      this.#update();
    };

    listening.opened.listen(() => {
      this.#isListening = true;
      this.#update();
    });

    mesh.addTransport({ start() {}, close() {}, pipe: () => undefined, paths: () => this.#sharedPaths() });
    await Promise.all(this.#line.names.map((name) => this.#line.ask(name, { type: "hello" })));
  }

  leave(): void {
    this.#alarm.stop();
    for (const listener of [...this.#borrowed.values(), ...this.#inherited]) listener.close();
    this.#note?.[Symbol.dispose]();
  }

  #tellOfTox(note: DoorNote): void {
    const { home, log, slot } = this.#endpoint;

    try {
      writeDoorNote(home, slot.name, { ...note, hasTox: true });
      this.#read();
      for (const name of this.#line.names) this.#line.tell(name, { type: "hello" });
    } catch (error) {
      log.debug(messageOf(error));
    }
  }

  /** An announce node keeps one announcement for a key, so only the first process with Tox stands in for the others. */
  #slotsWithoutTox(): number[] {
    const own = this.#endpoint.slot.instance;
    if (this.#slots.some(({ instance, note }) => note?.hasTox && instance < own)) return [];

    // A holder that leaves no note may be of version 0.1, and use its key.
    return this.#slots.filter(({ isHeld, note }) => note ? !note.hasTox : !isHeld).map(({ instance }) => instance);
  }

  #look(): void {
    const now = this.#endpoint.environment.clock.now();
    const hasOneEnded = this.#slots.some(({ name, note }) => note && !isServing(this.#endpoint.home, name));

    if (hasOneEnded) this.#settlesAt = now + SETTLING_MS;

    const isQuiet = now >= this.#settlesAt && now < this.#readAt + READ_INTERVAL_MS;
    if (isQuiet && this.#line.siblings.length > 0) this.#alarm.setAfter(LOOK_INTERVAL_MS);
    else this.#update();

    // Those whom only that sibling admitted have no more business here.
    if (hasOneEnded) this.#endpoint.mesh.enforceGrants();
  }

  #update(): void {
    const { environment: { clock }, log, mesh } = this.#endpoint;
    if (mesh.isClosed) return;

    let isComplete = false;

    try {
      this.#read();
      this.#standInFor?.(this.#slotsWithoutTox());
      isComplete = !this.#isListening || this.#takePorts();
    } catch (error) {
      log.debug(messageOf(error));
    }

    // A process that is alone, and has every port, needs no timer.
    if (this.#line.siblings.length > 0 || clock.now() < this.#settlesAt) this.#alarm.setAfter(LOOK_INTERVAL_MS);
    else if (!isComplete || this.#slots.some(({ isHeld }) => isHeld)) this.#alarm.setAfter(READ_INTERVAL_MS);
  }

  #read(): void {
    const { home, mesh, slot, environment } = this.#endpoint;
    const others = [...slotRecords(home, mesh.hashname)].filter(([instance]) => instance !== slot.instance);
    const held = others.length > 0 ? heldSlots(home) : [];

    this.#readAt = environment.clock.now();
    this.#slots = others.map(([instance, record]) => {
      const name = slotName(mesh.hashname, instance);
      return { name, instance, record, isHeld: held.includes(name), note: readDoorNote(home, name) };
    });

    this.#line.siblings = this.#slots.flatMap(({ note }) => note ?? []);
  }

  /** Gives back what its owner wants, and takes what nobody does. Returns false if some port could not be had. */
  #takePorts(): boolean {
    const { listening } = this.#endpoint;

    const spare = this.#slots
      .flatMap(({ record, isHeld, note }) => isHeld && !note ? [] : placesIn(record.ports))
      .filter((place) => listening.mayBorrow(place) && !this.#isWantedBySibling(place))
      .slice(0, MAX_BORROWED_PORTS);

    for (const [url, listener] of this.#borrowed) {
      if (spare.some((place) => formatListenUrl(place) === url)) continue;

      listener.close();
      this.#borrowed.delete(url);
    }

    this.#inherited.push(...listening.takeMissing());
    const failures = spare.filter((place) => !this.#borrow(place));

    this.#nameHomePort();
    return listening.missing.length === 0 && failures.length === 0;
  }

  #borrow(place: ListenUrl): boolean {
    const url = formatListenUrl(place);
    const listener = this.#borrowed.get(url) ?? this.#endpoint.listening.borrow(place);

    if (listener) this.#borrowed.set(url, listener);
    return listener !== undefined;
  }

  #isWantedBySibling(place: ListenUrl): boolean {
    return this.#slots.some(({ note }) => note?.wants.some((url) => isSamePort(parseListenUrl(url), place)));
  }

  /** The home's port is that of its first slot, provided that it leads here whether or not that slot's command runs. */
  #nameHomePort(): void {
    const { listening, slot, uriParameters } = this.#endpoint;

    // A command's first start wants no port, and takes what it gets.
    const isAnswered = (url: string, note: DoorNote | undefined): boolean =>
      this.#borrowed.has(url) || note?.wants.length === 0 || note?.wants.includes(url) === true;

    const earlier = this.#slots.filter(({ instance }) => instance < slot.instance).flatMap(({ record, note }) =>
      placesIn(record.ports).filter((place) =>
        listening.mayBorrow(place) && listening.isReachedBy(place) && isAnswered(formatListenUrl(place), note)
      )
    );

    const port = [...listening.shared, ...earlier].find(({ scheme }) => scheme === "udp")?.port;

    if (port === undefined) delete uriParameters[HOME_PORT_PARAMETER];
    else uriParameters[HOME_PORT_PARAMETER] = String(port);
  }

  /** A sibling listens where this process was told to, so its paths to those ports are ours too. */
  #sharedPaths(): Path[] {
    const ports = this.#endpoint.listening.missing.filter(({ scheme }) => scheme !== "udp").map(({ port }) => port);
    if (ports.length === 0) return [];

    return this.#slots
      .flatMap(({ note, record: { uri } }) => note && uri ? parseLinkUri(uri).paths : [])
      .filter((path) => ports.includes(addressOf(path, "tcp")?.port ?? Number(URL.parse(String(path.url))?.port)));
  }
}

/** A wildcard address takes the port on every address of the machine. */
function isSamePort(left: ListenUrl, right: ListenUrl): boolean {
  const isSameProtocol = (left.scheme === "udp") === (right.scheme === "udp");
  const sharesIp = left.ip === right.ip || isWildcard(left.ip) || isWildcard(right.ip);

  return isSameProtocol && sharesIp && left.port === right.port;
}
