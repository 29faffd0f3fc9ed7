/** Saves a name for the peer, so that the user can come back without the invite. */

import type { ListedService } from "../../channels/home/protocol.ts";
import { quote } from "../../runtime/text/quote.ts";
import type { TrustStore } from "../../src/access/trust.ts";

const MIN_HASHNAME_CHARACTERS = 4;

/** A name has no dot, colon or slash, and is shorter than a hashname, so it is never taken for another kind of PEER. */
export function parsePeerName(text: string): string {
  const name = text.toLowerCase();
  if (/^[\p{L}\p{N}][\p{L}\p{N}_-]{0,31}$/u.test(name)) return name;

  throw new SyntaxError(`${quote(text)} is no name: use up to 32 letters, digits and dashes`);
}

/** Gives the name that the peer has afterwards. That is not the `wanted` one if another peer has it. */
export function saveName(
  store: TrustStore,
  hashname: string,
  { wanted, services }: { wanted?: string; services: ListedService[] },
): string {
  const present = store.read().peers[hashname]?.name;
  if (present !== undefined && (wanted ?? present) === present) return present;

  return store.update(({ peers }) => {
    const isFree = (name: string | undefined): boolean =>
      name !== undefined && !Object.keys(peers).some((other) => other !== hashname && peers[other].name === name);

    const name = [wanted, peers[hashname]?.name, ...madeNames(hashname, services)].find(isFree)!;
    peers[hashname] = { ...peers[hashname], name };
    return name;
  });
}

/** Each ends in a part of the hashname, so a peer cannot call itself "office" and get what is meant for another. */
function madeNames(hashname: string, services: ListedService[]): string[] {
  const word = services.map(({ name }) => /^[a-z][a-z\d]{0,11}/i.exec(name)?.[0]).find(Boolean) ?? "peer";
  const part = (extra: number): string => hashname.slice(0, MIN_HASHNAME_CHARACTERS + extra);

  return Array.from({ length: 16 }, (_, extra) => `${word.toLowerCase()}-${part(extra)}`);
}
