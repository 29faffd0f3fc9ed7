/**
 * Which addresses that a peer names may be believed. A peer must not be able to aim us at this machine's own ports, at
 * a cloud's metadata service, or at a web server. Where its packets come from proves nothing: behind a proxy, a relay
 * or a router on this machine, every peer comes from loopback.
 */

import { type Address, scopeOf } from "../src/base/address.ts";
import { encodeText, equalBytes } from "../src/base/bytes.ts";
import { sha256 } from "../src/crypto/hash.ts";
import type { Open } from "../src/e3x/channel.ts";
import type { CoreLink, LocalEndpoint } from "../src/link/link.ts";
import { encodeBase32, readBase32 } from "../src/wire/base32.ts";
import { addressOf, type Path, readPaths } from "../src/wire/path.ts";
import type { Pipe } from "../src/wire/pipe.ts";

const PROOF_BYTES = 16;

/** These name a key, which only a router or a Tox network that we already use can turn into a way. */
const TYPES_WITHOUT_ADDRESS = ["peer", "tox"];

/** What a mesh knows of the machine that it runs on. */
export interface Machine {
  addresses(): string[];

  /** Where the mesh's UDP sockets are bound. */
  readonly bound: readonly Address[];

  /** A secret known only to the processes that share this loopback. Not every system has such a thing. */
  readonly secret?: string;
}

const machines = new WeakMap<LocalEndpoint, Machine>();

export function placeOnMachine(mesh: LocalEndpoint, machine: Machine): void {
  machines.set(mesh, machine);
}

/** Shows the peer that we are on its machine, if we are. It tells any other peer nothing. */
export function machineProofFor({ mesh, name }: CoreLink): string | undefined {
  const proof = machineProof(mesh, { from: mesh.name, to: name });
  return proof && encodeBase32(proof);
}

/** The paths in a peer's `path` open that may be tried. Its `machine` is the peer's `machineProofFor`. */
export function usablePaths(link: CoreLink, { head, pipe }: Open): Path[] {
  const paths = readPaths(head.paths);
  if (paths.length === 0) return paths;

  const machine = machines.get(link.mesh);
  const ownIps = machine?.addresses() ?? [];
  const isNeighbour = isOnOurMachine(link, head.machine);

  return paths.filter((path) => {
    const address = addressOf(path, "udp") ?? addressOf(path, "tcp");
    if (address === undefined) return TYPES_WITHOUT_ADDRESS.includes(path.type) || isGivenUrl(link, path);

    const scope = scopeOf(address.ip);
    if (scope === "unusable") return false;
    if (scope === "loopback") return isNeighbour;

    // Where nothing can be proved, two processes on one machine have only this way to meet.
    if (ownIps.includes(address.ip)) return isNeighbour || (!machine?.secret && path.type.startsWith("udp"));

    return scope !== "link-local" || address.ip === pipe.path.ip;
  });
}

/** Whether we may pass on that the peer on this pipe sees us there. It goes into invites, and out with our proof. */
export function mayBeOurAddress({ mesh }: CoreLink, { ip, port }: Address, pipe: Pipe): boolean {
  const machine = machines.get(mesh);
  const scope = scopeOf(ip);
  const isNear = scope === "loopback" || scope === "link-local";

  if (scope === "unusable") return false;
  if (isNear && scopeOf(String(pipe.path.ip)) !== scope) return false;
  if (!isNear && !machine?.addresses().includes(ip)) return true;

  // No NAT lies between, so it can only be one of our own sockets.
  const bound = machine?.bound ?? [];
  return bound.some((local) => local.port === port && (local.ip === ip || scopeOf(local.ip) === "unusable"));
}

/** A list never adds a URL, but it is a reason to try again one that the user gave. */
function isGivenUrl({ knownRoutes }: CoreLink, { type, url }: Path): boolean {
  return typeof url === "string" && knownRoutes.some(({ pipe }) => pipe.path.type === type && pipe.path.url === url);
}

function isOnOurMachine({ mesh, name }: CoreLink, proof: unknown): boolean {
  const given = readBase32(proof, PROOF_BYTES);
  const expected = machineProof(mesh, { from: name, to: mesh.name });
  return given !== undefined && expected !== undefined && equalBytes(given, expected);
}

/** It names both ends in their order, so it can be neither sent back nor shown to another. */
function machineProof(mesh: LocalEndpoint, { from, to }: { from: string; to: string }): Uint8Array | undefined {
  const secret = machines.get(mesh)?.secret;
  return secret ? sha256(encodeText(`hashmesh machine ${secret} ${from} ${to}`)).subarray(0, PROOF_BYTES) : undefined;
}
