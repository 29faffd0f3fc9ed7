/** Decides what becomes of a handshake: rations the work, verifies the sender, and asks admission, in that order. */

import { BoundedMap } from "../bounded_map.ts";
import type { LinkHandshake } from "../e3x/handshake.ts";
import { RateLimiter, TokenBucket } from "../rate_limit.ts";
import { encodeBase32 } from "../wire/base32.ts";
import { mapKeys } from "../wire/hashname.ts";
import type { Applicant } from "./admission.ts";
import { type HandshakeGroup, HandshakeInbox } from "./handshake_inbox.ts";
import type { Link } from "./link.ts";
import type { Mesh } from "./mesh.ts";
import type { Claim } from "./standing.ts";
import type { Pipe } from "./transport.ts";

const MESSAGES_PER_SOURCE = { perSecond: 50, burst: 200, sources: 4096 };

/** Handshakes that lead nowhere may take this many milliseconds in each second, so links outlive a flood of them. */
const WASTED_MS_PER_SECOND = 250;
const WASTED_MS_BURST = 50;

/** A recorded handshake verifies however often it is replayed. So past this, one home's count as leading nowhere. */
const GOOD_HANDSHAKES_PER_HOME = { perSecond: 20, burst: 300, sources: 4096 };

/** Sources that have linked before, which go on being heard during such a flood. */
const MAX_FAMILIAR_SOURCES = 4096;

/** Peers with no stored record that are remembered to answer challenges. */
const MAX_REMEMBERED_ANSWERERS = 16_384;

export class Doorman {
  readonly #mesh: Mesh;
  readonly #inbox: HandshakeInbox;
  readonly #sources = new RateLimiter(MESSAGES_PER_SOURCE);
  readonly #homes = new RateLimiter(GOOD_HANDSHAKES_PER_HOME);
  readonly #wastedTime = new TokenBucket(WASTED_MS_PER_SECOND, WASTED_MS_BURST);
  readonly #familiar = new BoundedMap<string, true>(MAX_FAMILIAR_SOURCES);
  readonly #answerers = new BoundedMap<string, true>(MAX_REMEMBERED_ANSWERERS);
  #unfinished: { source: string; spentMs: number } | undefined;

  constructor(mesh: Mesh) {
    this.#mesh = mesh;
    this.#inbox = new HandshakeInbox(mesh.identities);
  }

  /** Takes a message packet. Returns why it was dropped, if it was. */
  receive(pipe: Pipe, packet: Uint8Array): string | undefined {
    const { clock } = this.#mesh.environment;
    const startedAt = clock.now();

    const isExpected = this.#familiar.has(pipe.key) || this.#unfinished?.source === pipe.key;
    if (!isExpected && !this.#wastedTime.take(startedAt, 0)) return "handshake_flood";
    if (!this.#sources.take(pipe.key, startedAt)) return "handshake_flood";

    const group = this.#inbox.take(packet);
    const drop = typeof group === "object" ? this.#judge(group, pipe) : group;

    // A message that had to wait for the rest of its handshake was no waste, if that handshake then proves good.
    const spentMs = clock.now() - startedAt;
    const isGood = drop === undefined && typeof group === "object" &&
      this.#homes.take(group.link.sender.hashname, startedAt);
    const refundMs = this.#unfinished?.source === pipe.key ? this.#unfinished.spentMs : 0;

    this.#wastedTime.charge(isGood ? -refundMs : spentMs);
    this.#unfinished = group === undefined ? { source: pipe.key, spentMs } : undefined;
    return drop;
  }

  /** Notes that replies are expected on this pipe. */
  expect(pipe: Pipe): void {
    this.#familiar.set(pipe.key, true);
  }

  /** Whether the peer has ever answered a challenge. */
  knowsToAnswer(hashname: string): boolean {
    return this.#answerers.has(hashname) || this.#mesh.admission.recordOf(hashname)?.answersChallenge === true;
  }

  /** Remembers what a new session has shown about its peer. */
  remember(link: Link): void {
    const { admission } = this.#mesh;
    const { hashname, session, exchange } = link;

    this.expect(link.pipe!);
    if (!session!.isStock) this.#answerers.set(hashname, true);

    // Anybody can come in by a rule, so those must not be able to grow the store.
    const isNamed = link.isKept || admission.servicesOf(hashname) !== undefined;
    if (!isNamed || hashname === this.#mesh.hashname) return;

    const paths = link.routes.all.filter((route) => route.isPinned).map((route) => route.pipe.path);

    admission.remember(hashname, {
      ...session!.isStock ? { at: exchange!.highestAt } : { answersChallenge: true },
      ...link.isKept && { keys: mapKeys(link.keys, encodeBase32) },
      ...link.isKept && paths.length > 0 && { paths },
    });
  }

  #judge({ link: handshake, companions }: Required<HandshakeGroup>, pipe: Pipe): string | undefined {
    const mesh = this.#mesh;
    const { cipherSetId, key, hashname, name } = handshake.sender;
    if (name === mesh.name) return "own_handshake";

    const known = this.#linkFor(handshake);
    const cipher = known?.handshaker.cipherFor(handshake.sender) ??
      mesh.identities.get(cipherSetId)!.cipher.exchangeWith(key);
    if (cipher === undefined) return "bad_key";

    const messages = [handshake.message, ...[...companions.values()].map(({ message }) => message)];
    if (!messages.every((message) => cipher.verify(message))) return "forged";

    if (!handshake.challenge && (known?.mustAnswer || this.knowsToAnswer(hashname))) return "no_challenge";
    if (handshake.answer && !known?.exchange?.isAnsweredBy(handshake)) return "stale_handshake";
    if (!known && !mesh.links.makeRoomFor(hashname)) return "too_many_links";

    const claim = this.#claimOf(handshake, new Map([...companions].map(([type, { packet }]) => [type, packet])));
    const isOwnHome = hashname === mesh.hashname;
    if (!isOwnHome && !mesh.admission.servicesOf(hashname, claim.pass, known?.standing.dialledPass)) return "stranger";

    return mesh.links.named(handshake.sender, known).receiveHandshake({ handshake, cipher, claim }, pipe);
  }

  #claimOf({ sender, at, answer }: LinkHandshake, messages: Applicant["messages"]): Claim {
    const { admission, identities } = this.#mesh;
    const { cipherSetId, hashname, name } = sender;
    const applicant = { hashname, name, messages };
    const uri = messages.get("uri")?.json?.uri;

    const isOwnHome = hashname === this.#mesh.hashname;
    const mustWait = !isOwnHome && identities.get(cipherSetId)!.cipher.isMalleable && admission.inviteOf(applicant);

    return {
      at: answer ? undefined : at,
      messageCount: messages.size,
      uri: typeof uri === "string" ? uri : undefined,
      pass: isOwnHome ? undefined : mustWait ? admission.pass(hashname, []) : admission.consider(applicant),
      settle: mustWait ? () => admission.consider(applicant) : undefined,
    };
  }

  /** The process that we dialled may turn out to link under another name than the one we knew. */
  #linkFor(handshake: LinkHandshake): Link | undefined {
    const { hashname, name } = handshake.sender;
    const named = this.#mesh.links.get(name);
    if (named?.exchange?.isAnsweredBy(handshake)) return named;

    const dialled = this.#mesh.links.keptTo(hashname);
    return dialled.find((link) => link.exchange?.isAnsweredBy(handshake)) ?? named ??
      dialled.find((link) => link.state === "unresolved");
  }
}
