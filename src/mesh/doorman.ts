/** Decides what becomes of a handshake: once the gate has rationed and verified it, asks admission. */

import { priorityOf } from "../access/grant.ts";
import { BoundedMap } from "../bounded_map.ts";
import { encodeHex } from "../bytes.ts";
import type { LinkHandshake } from "../e3x/handshake.ts";
import { encodeBase32 } from "../wire/base32.ts";
import { hashnameOf, type Keys, mapKeys } from "../wire/hashname.ts";
import type { Applicant } from "./admission.ts";
import { HandshakeGate } from "./handshake_gate.ts";
import type { HandshakeGroup } from "./handshake_inbox.ts";
import type { Link } from "./link.ts";
import type { Mesh } from "./mesh.ts";
import { sourceOf } from "./source.ts";
import type { Claim } from "./standing.ts";
import type { Pipe } from "./transport.ts";
import { ALL_SERVICES } from "./trust.ts";

/** Peers with no stored record that are remembered to answer challenges. */
const MAX_REMEMBERED_ANSWERERS = 16_384;

export class Doorman {
  readonly #mesh: Mesh;
  readonly #gate: HandshakeGate;
  readonly #answerers = new BoundedMap<string, true>(MAX_REMEMBERED_ANSWERERS);

  constructor(mesh: Mesh) {
    this.#mesh = mesh;
    this.#gate = new HandshakeGate(mesh, (group, pipe) => this.#judge(group, pipe));
  }

  /** Takes a message packet. Returns why it was dropped, if it was. */
  receive(pipe: Pipe, packet: Uint8Array): string | undefined {
    return this.#gate.receive(pipe, packet);
  }

  /** Notes that replies are expected on this pipe. */
  expect(pipe: Pipe): void {
    this.#gate.expect(pipe);
  }

  close(): void {
    this.#gate.close();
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
    const isNamed = link.isKept || admission.grantsOf(hashname).length > 0;
    if (!isNamed || hashname === this.#mesh.hashname) return;

    const paths = link.routes.all.filter((route) => route.isPinned).map((route) => route.pipe.path);

    admission.remember(hashname, {
      ...session!.isStock ? { at: exchange!.highestAt } : { answersChallenge: true },
      ...link.isKept && { keys: mapKeys(provedKeys(link), encodeBase32) },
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

    if (!handshake.challenge && (known?.mustAnswer || this.knowsToAnswer(hashname))) return "no_challenge";
    if (handshake.answer && !known?.exchange?.isAnsweredBy(handshake)) return "stale_handshake";

    const claim = this.#claimOf(handshake, new Map([...companions].map(([type, { packet }]) => [type, packet])));

    // The name is a digest of the keys of one home, so a link of that name cannot be to any other.
    if (known && known.hashname !== hashname) mesh.links.named(handshake.sender, known);
    if (!(known?.standing.admits(claim.grants) ?? mesh.admission.admits(hashname, claim.grants))) return "stranger";

    const newcomer = { priority: priorityOf(mesh.admission.grantsOf(hashname, claim.grants)), source: sourceOf(pipe) };
    if (!known && !mesh.links.makeRoomFor(hashname, newcomer)) return "too_many_links";

    const link = mesh.links.named(handshake.sender, known);
    const drop = link.receiveHandshake({ handshake, cipher, claim }, pipe);

    mesh.links.rank(link, known ? undefined : newcomer.source);
    return drop;
  }

  #claimOf({ sender, at, answer, token }: LinkHandshake, messages: Applicant["messages"]): Claim {
    const { admission, identities } = this.#mesh;
    const { cipherSetId, hashname, name } = sender;
    const applicant = { hashname, name, messages };
    const uri = messages.get("uri")?.json?.uri;
    const claim = {
      at: answer ? undefined : at,
      messageCount: messages.size,
      uri: typeof uri === "string" ? uri : undefined,
    };

    if (hashname === this.#mesh.hashname && admission.store.siblings.isVouchedFor(encodeHex(token))) {
      return { ...claim, grants: [admission.hold(hashname, { services: [ALL_SERVICES], source: "home" })] };
    }

    if (identities.get(cipherSetId)!.cipher.isMalleable && admission.inviteOf(applicant)) {
      const grants = [admission.hold(hashname, { services: [], source: "invite" })];
      return { ...claim, grants, settle: () => admission.consider(applicant) };
    }

    return { ...claim, grants: admission.consider(applicant) };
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

/** A handshake proves the key that it uses. The others were only stated, unless all together give the hashname. */
function provedKeys({ keys, hashname, exchange }: Link): Keys {
  return hashnameOf(keys) === hashname ? keys : { [exchange!.local.cipherSetId]: exchange!.remoteKey };
}
