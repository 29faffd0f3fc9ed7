/**
 * First introductions ("First Introductions"): someone who lacks a peer's key sends its own, in plain, through a router.
 * That proves nothing, so all that it can cause is a handshake to that key, by way of the same router.
 */

import { BoundedMap } from "../../src/base/bounded_map.ts";
import { encodeText, equalBytes } from "../../src/base/bytes.ts";
import type { DropReason } from "../../src/base/drops.ts";
import { TokenBucket } from "../../src/base/rate_limit.ts";
import { sha256 } from "../../src/crypto/hash.ts";
import { decodeAttachment, type HandshakeSender } from "../../src/e3x/handshake.ts";
import type { CoreMesh } from "../../src/mesh/mesh.ts";
import { decodeBase32, encodeBase32, readBase32 } from "../../src/wire/base32.ts";
import { intermediatesOf, mapKeys } from "../../src/wire/hashname.ts";
import { decodePacket, encodePacket, type Json, type Packet } from "../../src/wire/lob.ts";
import { formatUriFragment, makeUriFragment, readUriFragment, type UriFragment } from "../../src/wire/uri_fragment.ts";
import type { RelayPipe } from "./relay_pipe.ts";

const PROOF_BYTES = 16;

/** This many introductions may wait for the other of their `link` and `uri` messages. The oldest goes first. */
const MAX_PENDING = 256;

const INTRODUCTIONS_PER_SECOND = 100;

/** Sends our key in each cipher set. With a fragment, also shows that we hold it, without giving it to the router. */
export function sendIntroduction(mesh: CoreMesh, pipe: RelayPipe, fragment?: UriFragment): void {
  const proof = fragment && encodeBase32(proofOf(fragment, mesh.name));
  const intermediates = mapKeys(intermediatesOf(mesh.keys), encodeBase32);

  for (const { cipherSetId, key } of mesh.identities.values()) {
    pipe.sendMessage(encodePacket({ type: "link", csid: cipherSetId, proof }, encodePacket(intermediates, key)));
  }
}

function proofOf(fragment: UriFragment, name: string): Uint8Array {
  return sha256(encodeText(`hashmesh fragment ${name} ${formatUriFragment(fragment)}`)).slice(0, PROOF_BYTES);
}

export class Introductions {
  readonly #mesh: CoreMesh;
  readonly #pending = new BoundedMap<string, { sender?: HandshakeSender; proof?: Uint8Array }>(MAX_PENDING);
  readonly #allowance = new TokenBucket(INTRODUCTIONS_PER_SECOND, INTRODUCTIONS_PER_SECOND);

  constructor(mesh: CoreMesh) {
    this.#mesh = mesh;
  }

  /** Takes a plain message from the peer of this name. Dials it if it is admitted, and otherwise returns why not. */
  receive(name: string, { json, body }: Packet): DropReason | undefined {
    if (json === undefined) return "malformed";
    if (!this.#allowance.take(this.#mesh.environment.clock.now())) return "handshake_flood";

    const pending = this.#pending.get(name) ?? {};

    if (json.type === "uri") {
      // The specification has the sender show the fragment itself.
      const fragment = readUriFragment(json.uri);
      pending.proof = fragment ? proofOf(fragment, name) : pending.proof;
    } else {
      const sender = this.#senderOf(json, body);
      if (sender?.name !== name || name === this.#mesh.name) return "unusable_introduction";

      pending.sender = sender;
      pending.proof = readBase32(json.proof, PROOF_BYTES) ?? pending.proof;
    }

    this.#pending.set(name, pending);
    return pending.sender ? this.#answer(pending.sender, pending.proof) : "stranger";
  }

  /** Only the message in the highest cipher set that both have counts. */
  #senderOf({ type = "link", csid }: Json, attachment: Uint8Array): HandshakeSender | undefined {
    if (type !== "link" || typeof csid !== "string") return undefined;

    const listed = decodePacket(attachment)?.json ?? {};
    const best = this.#mesh.identities.keys().find((id) => id === csid || id in listed);
    return best === csid ? decodeAttachment(attachment, csid) : undefined;
  }

  #answer(sender: HandshakeSender, proof: Uint8Array | undefined): DropReason | undefined {
    const mesh = this.#mesh;
    const { hashname, name, cipherSetId, key } = sender;
    const known = mesh.links.get(name);

    // The value of a fragment of ours is the secret of an invite.
    const fragment = proof && this.#fragmentBehind(proof, name);
    const invite = fragment && encodePacket({ type: "uri", uri: `link:///?invite=${encodeBase32(fragment.value!)}` });
    const messages = new Map(invite ? [["uri", decodePacket(invite)!]] : []);

    // A process of this home shows in its handshake that it is one, and must not use up an invite.
    if (hashname !== mesh.hashname) {
      const earned = mesh.admission.consider({ hashname, messages });
      if (!(known?.access.admits(earned) ?? mesh.admission.admits(hashname, earned))) return "stranger";
    }

    if (!known && !mesh.links.makeRoomFor(hashname)) return "too_many_links";

    const link = mesh.links.named(sender);
    const uri = fragment && `link:///#${formatUriFragment(fragment)}`;
    const isNews = uri !== undefined && link.present([{ head: { type: "uri", uri } }]);

    this.#pending.delete(name);
    link.addKeys({ [cipherSetId]: key }, { areProved: true });

    if (isNews || link.diallingSince === undefined || !link.keyInUse) link.dial();
    else link.hurry();
    return undefined;
  }

  #fragmentBehind(proof: Uint8Array, name: string): UriFragment | undefined {
    const { admission, hashname } = this.#mesh;

    return admission.store.read().invites.values()
      .map(({ secret }) => makeUriFragment(hashname, decodeBase32(secret)))
      .find((whole) => [whole, { digest: whole.digest }].some((held) => equalBytes(proofOf(held, name), proof)));
  }
}
