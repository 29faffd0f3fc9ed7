/** Pairing codes on an endpoint: showing one, and taking one as a peer. */

import { MeshError } from "../../../src/base/errors.ts";
import { type PairingCode, parseCode } from "../../../src/pairing/code.ts";
import { PairingGuest } from "../../../src/pairing/guest.ts";
import { CODE_LIFE_MS, PairingHost, type PairingOutcome } from "../../../src/pairing/host.ts";
import type { MeetingPlace } from "../../../src/pairing/meeting.ts";
import { encodeBase32 } from "../../../src/wire/base32.ts";
import { parseLinkUri } from "../../../src/wire/uri.ts";
import type { Endpoint } from "../../endpoint/endpoint.ts";
import { homeHashnameOf, type PeerTarget, readPeer, savedNames } from "../../endpoint/peer.ts";
import { unlessAborted } from "../../platform/abort.ts";

/** The invite outlives its code by this much, so that a guest who pairs at the last moment can still redeem it. */
const REDEEMING_MS = 60_000;

const NOTES: Record<PairingOutcome, string> = {
  "paired": "The code was used, and admits nobody else.",
  "wrong guess": "Somebody gave a wrong code. A code allows one guess, so it is cancelled: start again for a new one.",
  "expired": "The code has expired unused. Start again for a new one.",
};

/** Makes a code that stands for an invite to these services, and notes what becomes of it. The caller closes it. */
export async function offerCode(endpoint: Endpoint, services: string[], signal?: AbortSignal): Promise<PairingHost> {
  const places = placesOf(endpoint);
  const invite = await endpoint.invite({ services, expiresInMs: CODE_LIFE_MS + REDEEMING_MS }, signal);

  const host = new PairingHost(endpoint.environment, places, invite);
  const secret = encodeBase32(parseLinkUri(invite).secret!);

  endpoint.mesh.admission.store.update(({ invites }) => {
    for (const stored of invites) if (stored.secret === secret) stored.code = host.code.text;
  });

  host.onOutcome = (outcome) => endpoint.log.note(NOTES[outcome]);
  return host;
}

/** Trades a code for its invite, and saves the peer under a name. */
export async function resolve(text: string, endpoint: Endpoint, signal: AbortSignal): Promise<PeerTarget> {
  const code = parseCode(text);
  if (code === undefined) return readPeer(text, endpoint.mesh.admission.store.read());

  const invite = await fetchInvite(code, endpoint, signal);
  if (parseLinkUri(invite).secret === undefined) {
    throw new MeshError("REFUSED", "Cannot pair: the peer gave no invite.");
  }

  const target = await endpoint.resolve(invite, signal);
  endpoint.log.note(
    `Paired. From now on, give ${saveName(homeHashnameOf(target), code, endpoint)} in place of the code.`,
  );
  return target;
}

async function fetchInvite(code: PairingCode, endpoint: Endpoint, signal: AbortSignal): Promise<string> {
  const guest = new PairingGuest(endpoint.environment, placesOf(endpoint), code);

  const invite = new Promise<string>((resolve, reject) => {
    guest.onInvite = resolve;
    guest.onRefusal = reject;
  });

  try {
    return await unlessAborted(invite, signal);
  } catch (error) {
    if (!(error instanceof MeshError) || error.code === "CLOSED") throw error;

    const isKnown = savedNames(endpoint.mesh.admission.store.read()).includes(code.point);
    const hint = isKnown ? ` If this home used it, give the saved name ${code.point} instead.` : "";
    if (error.code === "REFUSED") throw new MeshError("REFUSED", error.message + hint);

    throw new MeshError(
      "PEER_NOT_FOUND",
      "Cannot pair: nobody answers to this code. It may be wrong, used or expired, " +
        `or the two sides have no router or Tox network in common.${hint}`,
    );
  } finally {
    guest.close();
  }
}

/** The code's public words make a name that both people have just heard. A name that the user chose stays. */
function saveName(hashname: string, { point }: PairingCode, { mesh }: Endpoint): string {
  return mesh.admission.store.update((state) => {
    let name = point;
    for (let count = 2; savedNames(state).includes(name); count++) name = `${point}-${count}`;

    return (state.peers[hashname] ??= {}).name ??= name;
  });
}

function placesOf({ meetingPlaces }: Endpoint): Set<MeetingPlace> {
  if (meetingPlaces.size > 0) return meetingPlaces;

  throw new MeshError(
    "PEER_NOT_FOUND",
    "Cannot pair: a code needs a place to meet. Give both sides the same --router or --tox-node, or --public.",
  );
}
