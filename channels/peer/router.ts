/**
 * A router ("Routing", "peer - Routing Request"): passes handshakes between linked endpoints, and bridges the channel
 * packets that follow. Members may reach anyone who is linked; a guest, only the member whose ticket it holds.
 * No request is ever answered, so nobody learns who is present.
 */

import type { Open } from "../../src/e3x/channel.ts";
import { TOKEN_BYTES, tokenOf } from "../../src/e3x/handshake.ts";
import type { Applicant } from "../../src/mesh/admission.ts";
import type { Link } from "../../src/mesh/link.ts";
import type { Mesh } from "../../src/mesh/mesh.ts";
import { ALL_SERVICES } from "../../src/mesh/trust.ts";
import { MAX_BATCH_BYTES } from "../../src/network.ts";
import { TokenBucket } from "../../src/rate_limit.ts";
import { decodeBase32 } from "../../src/wire/base32.ts";
import { decodePacket } from "../../src/wire/lob.ts";
import { parameterOf } from "../../src/wire/uri.ts";
import { Bridges, type Party } from "./bridges.ts";
import { Forwarder } from "./forwarder.ts";
import { MeetingPoints } from "./meeting_points.ts";
import { type Member, Members, type MemberStore } from "./members.ts";
import { MEETING_CHANNEL_TYPE, ROUTER_SERVICE, SEED_PARAMETER, TICKET_PARAMETER, ticketOf } from "./protocol.ts";

/** What one link may send across bridges, unless the operator says otherwise. */
export const DEFAULT_MEGABITS_PER_SECOND = { invited: 2000, open: 100 };
const BURST_SECONDS = 0.25;

/** Peer and meeting requests of one link. */
const REQUESTS_PER_SECOND = 100;
const REQUEST_BURST = 400;

/** The largest handshake message that an endpoint reads. */
const MAX_ATTACHMENT_BYTES = 8192;

/** Past this many links by one member's ticket, a further guest gets no answer. */
export const MAX_GUESTS_PER_MEMBER = 1024;

export interface RouterOptions {
  /** Anyone who has the router's key is a member. Otherwise it takes the grant "routing". */
  isOpen?: boolean;
  megabitsPerSecond?: number;

  /** Without one, tickets work again after a restart only once their members have linked again. */
  store?: MemberStore;
}

export class Router {
  introductions = 0;
  readonly bridges: Bridges;
  readonly forwarder: Forwarder;

  readonly #mesh: Mesh;
  readonly #isOpen: boolean;
  readonly #bytesPerSecond: number;
  readonly #members: Members;
  readonly #meetingPoints = new MeetingPoints();
  readonly #parties = new Map<Link, Party>();

  /** By the name of each guest, the name of the member whose ticket let it in; and how many each member has. */
  readonly #sponsors = new Map<string, string>();
  readonly #guestCounts = new Map<string, number>();

  readonly #stopListening: () => void;

  constructor(mesh: Mesh, { isOpen = false, megabitsPerSecond, store }: RouterOptions = {}) {
    if (mesh.bridge) throw new RangeError("Cannot route: this endpoint is a router already");

    this.#mesh = mesh;
    this.#isOpen = isOpen;
    this.#bytesPerSecond = (megabitsPerSecond ?? DEFAULT_MEGABITS_PER_SECOND[isOpen ? "open" : "invited"]) * 1e6 / 8;
    this.#members = new Members(mesh, store);
    this.bridges = new Bridges(mesh.environment.clock);
    this.forwarder = new Forwarder(mesh, this.bridges);

    mesh.bridge = this.forwarder.forward;
    mesh.admission.rules.add(this.#admit);
    mesh.handleUnreliable("peer", (link, _channel, open) => this.#serve(link, () => this.#introduce(link, open)));
    mesh.handleUnreliable(MEETING_CHANNEL_TYPE, (link, _channel, open) => {
      this.#serve(link, () => link.mayUse(ROUTER_SERVICE) ? this.#meetingPoints.receive(link, open) : "not_a_member");
    });

    this.#stopListening = mesh.linkChanged.listen((link) => link.isClosed ? this.#forget(link) : this.#register(link));
  }

  /** Links that came in by a ticket. */
  get guestCount(): number {
    return this.#sponsors.size;
  }

  /** Stops routing, and cuts off those who were linked only for that. Safe to call twice. */
  close(): void {
    const mesh = this.#mesh;
    if (mesh.bridge !== this.forwarder.forward) return;

    mesh.bridge = undefined;
    mesh.admission.rules.delete(this.#admit);
    for (const type of ["peer", MEETING_CHANNEL_TYPE]) mesh.handleUnreliable(type, () => {});

    for (const link of [...mesh.links.values()]) {
      const hasOtherUse = link.isKept || link.services?.some((service) => service !== ROUTER_SERVICE);
      if (hasOtherUse) this.#forget(link);
      else link.close("the router was shut down");
    }

    this.#stopListening();
    this.#members.close();
  }

  /** It looks only at what is stored, so a guest is let in whether or not its member is there. */
  readonly #admit = ({ name, messages }: Applicant): string[] | undefined => {
    if (this.#isOpen) return [ROUTER_SERVICE];

    const member = this.#memberAt(messages.get("uri")?.json?.uri);
    if (member === undefined || name === undefined) return undefined;
    if (this.#sponsors.has(name)) return [];

    const guestCount = this.#guestCounts.get(member.name) ?? 0;
    if (guestCount >= MAX_GUESTS_PER_MEMBER) return undefined;

    this.#sponsors.set(name, member.name);
    this.#guestCounts.set(member.name, guestCount + 1);
    return [];
  };

  #memberAt(uri: unknown): Member | undefined {
    const member = this.#members.withTicket(parameterOf(uri, TICKET_PARAMETER));
    return member && this.#isStillMember(member) ? member : undefined;
  }

  #isStillMember({ hashname, name }: Member): boolean {
    const { admission, links } = this.#mesh;
    const services = links.get(name)?.services ?? admission.servicesOf(hashname);

    if (this.#isOpen) return services !== undefined || admission.recordOf(hashname)?.revokedAt === undefined;
    return hashname === this.#mesh.hashname ||
      (services ?? []).some((service) => service === ROUTER_SERVICE || service === ALL_SERVICES);
  }

  #register(link: Link): void {
    const seed = link.session && parameterOf(link.peerUri, SEED_PARAMETER);
    if (seed && link.mayUse(ROUTER_SERVICE)) this.#members.register(link, ticketOf(seed, link.name));
  }

  #forget(link: Link): void {
    const party = this.#parties.get(link);
    if (party) this.bridges.removeAllOf(party);

    this.#parties.delete(link);
    this.#meetingPoints.forget(link);

    const sponsor = this.#sponsors.get(link.name);
    if (sponsor === undefined) return;

    const guestCount = this.#guestCounts.get(sponsor)! - 1;
    this.#sponsors.delete(link.name);

    if (guestCount > 0) this.#guestCounts.set(sponsor, guestCount);
    else this.#guestCounts.delete(sponsor);
  }

  #serve(link: Link, request: () => string | undefined): void {
    const isAllowed = this.#partyOf(link).requests.take(this.#mesh.environment.clock.now());
    const drop = isAllowed ? request() : "too_many_requests";
    if (drop) this.#mesh.drops.count(drop);
  }

  #introduce(sender: Link, { head, body }: Open): string | undefined {
    const attached = body.length <= MAX_ATTACHMENT_BYTES ? decodePacket(body) : undefined;
    const isHandshake = attached?.head.length === 1 && attached.body.length > TOKEN_BYTES;
    if (!attached || !(isHandshake || attached.json)) return "malformed";

    const name = this.#memberAt(head.uri)?.name ?? (this.#mayAddress(sender, head.peer) ? head.peer : undefined);
    if (typeof name !== "string") return "not_a_member";

    const recipient = this.#mesh.links.get(name);
    if (recipient === undefined) this.#callBack(this.#members.named(name));
    if (recipient?.session === undefined || recipient === sender) return "peer_absent";

    if (isHandshake) {
      const token = tokenOf(attached.body);
      const ends = { from: this.#partyOf(recipient), to: this.#partyOf(sender) };
      const drop = this.#mesh.tokens.find(token) ? "token_taken" : this.bridges.add(token, ends);
      if (drop) return drop;
    }

    this.introductions++;
    recipient.notify({ type: "connect", peer: sender.name }, body);
    return undefined;
  }

  /** A guest may also answer whoever has sent it a handshake. */
  #mayAddress(sender: Link, name: unknown): boolean {
    const { outbound } = this.#partyOf(sender);
    return sender.mayUse(ROUTER_SERVICE) || outbound.values().some(({ to }) => to.link.name === name);
  }

  /** After a crash, an idle member takes until its next keepalive to notice. Its NAT still lets us in until then. */
  #callBack(member: Member | undefined): void {
    if (member?.path === undefined || !this.#isStillMember(member)) return;
    if (!this.#mesh.links.makeRoomFor(member.hashname)) return;

    const link = this.#mesh.links.named(member);
    link.keys[member.cipherSetId] = decodeBase32(member.key);
    link.dialer.start();
    link.addPath(member.path);
  }

  #partyOf(link: Link): Party {
    let party = this.#parties.get(link);

    if (party === undefined) {
      const burstBytes = Math.max(MAX_BATCH_BYTES, this.#bytesPerSecond * BURST_SECONDS);
      const requests = new TokenBucket(REQUESTS_PER_SECOND, REQUEST_BURST);
      const bytes = new TokenBucket(this.#bytesPerSecond, burstBytes);

      party = { link, requests, bytes, inbound: new Map(), outbound: new Set() };
      this.#parties.set(link, party);
    }

    return party;
  }
}
