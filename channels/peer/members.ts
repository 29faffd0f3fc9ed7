/** The members that can be reached by a ticket. A router keeps these across restarts, so that invites go on working. */

import { Alarm } from "../../src/base/clock.ts";
import type { CoreLink } from "../../src/link/link.ts";
import type { CoreMesh } from "../../src/mesh/mesh.ts";
import { encodeBase32, readBase32 } from "../../src/wire/base32.ts";
import { HASHNAME_BYTES } from "../../src/wire/hashname.ts";
import { isJson } from "../../src/wire/lob.ts";
import { isPath, type Path } from "../../src/wire/path.ts";

/** This is more than a mesh has links. Past it, the absent member that linked longest ago is forgotten. */
const MAX_MEMBERS = 30_000;

/** Once all members together have this many tickets, a list is cut to the few that every member is sure of. */
const MAX_TICKETS_IN_ALL = 100_000;
const ASSURED_TICKETS = 4;

/** Saving takes longer with each member, so the pause between two saves grows too. */
const SAVE_PAUSE_MS_PER_MEMBER = 5;

export interface RouterMember {
  /** `hashname` is that of the member's home, and `name` that of its process. */
  readonly hashname: string;
  readonly name: string;

  readonly tickets: string[];

  /** The member's public key and its last UDP address are enough to call it back after a restart. */
  readonly cipherSetId: string;
  readonly key: string;
  readonly path?: Path;
}

export interface MemberStore {
  readonly members: RouterMember[];
  save(members: RouterMember[]): void;
}

export class RouterMembers {
  readonly #mesh: CoreMesh;
  readonly #store: MemberStore | undefined;
  readonly #byName = new Map<string, RouterMember>();
  readonly #byTicket = new Map<string, RouterMember>();
  readonly #saving: Alarm;
  #nextSaveAt = 0;

  constructor(mesh: CoreMesh, store?: MemberStore) {
    this.#mesh = mesh;
    this.#store = store;
    this.#saving = new Alarm(mesh.environment.clock, () => this.#save());

    for (const member of store?.members ?? []) this.#add(member);
  }

  named(name: string): RouterMember | undefined {
    return this.#byName.get(name);
  }

  withTicket(ticket: string | undefined): RouterMember | undefined {
    return ticket === undefined ? undefined : this.#byTicket.get(ticket);
  }

  /**
   * Notes the present address of a member whose link is up, and its tickets if they are given.
   * Returns the tickets that have ended.
   */
  register(link: CoreLink, listed?: string[]): string[] {
    const { hashname, name, keyInUse, pipe } = link;
    const path = pipe!.path.type.startsWith("udp") ? pipe!.path : undefined;
    const known = this.#byName.get(name);
    const former = known?.tickets ?? [];

    const room = Math.max(ASSURED_TICKETS, MAX_TICKETS_IN_ALL - this.#byTicket.size + former.length);
    const tickets = listed?.slice(0, room) ?? former;
    if (known && JSON.stringify([known.path, former]) === JSON.stringify([path, tickets])) return [];

    const { cipherSetId, key } = keyInUse!;
    this.#add({ hashname, name, tickets, cipherSetId, key: encodeBase32(key), path });
    if (this.#store) this.#saving.setAt(this.#nextSaveAt);
    return former.filter((ticket) => !this.#byTicket.has(ticket));
  }

  close(): void {
    if (this.#saving.deadline < Infinity) this.#save();
    this.#saving.stop();
  }

  #add(member: RouterMember): void {
    this.#remove(this.#byName.get(member.name));

    if (this.#byName.size >= MAX_MEMBERS) {
      this.#remove(this.#byName.values().find(({ name }) => !this.#mesh.links.has(name)));
    }

    this.#byName.set(member.name, member);
    for (const ticket of member.tickets) this.#byTicket.set(ticket, member);
  }

  #remove(member: RouterMember | undefined): void {
    if (member === undefined) return;

    this.#byName.delete(member.name);
    for (const ticket of member.tickets) this.#byTicket.delete(ticket);
  }

  #save(): void {
    this.#nextSaveAt = this.#mesh.environment.clock.now() + SAVE_PAUSE_MS_PER_MEMBER * this.#byName.size;

    try {
      this.#store!.save([...this.#byName.values()]);
    } catch (error) {
      this.#mesh.report(error);
    }
  }
}

export function decodeMembers(value: unknown): RouterMember[] {
  if (!Array.isArray(value)) throw new SyntaxError("it should hold a list of members");

  const members = value.map(withTicketList);
  const bad = members.findIndex((member) => !isMember(member));
  if (bad >= 0) throw new SyntaxError(`member ${bad + 1} is malformed`);
  return members as RouterMember[];
}

/** Version 0.1 stored one ticket for each member. */
function withTicketList(member: unknown): unknown {
  if (!isJson(member) || member.tickets !== undefined) return member;

  const { ticket, ...rest } = member;
  return { ...rest, tickets: [ticket] };
}

function isMember(value: unknown): value is RouterMember {
  if (!isJson(value)) return false;

  const { hashname, name, tickets, cipherSetId, key, path } = value;
  return [hashname, name].every((text) => readBase32(text, HASHNAME_BYTES)) &&
    Array.isArray(tickets) && [...tickets, cipherSetId, key].every((text) => typeof text === "string") &&
    (path === undefined || isPath(path));
}
