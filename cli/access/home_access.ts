/** What the commands that change a home's access have in common. */

import { homeHashnameOf, readPeer, savedNames } from "../../runtime/endpoint/peer.ts";
import type { Home } from "../../runtime/home/home.ts";
import type { GrantReport, Report } from "../../runtime/home/report_format.ts";
import { gatherReports } from "../../runtime/home/reports.ts";
import { TrustFile } from "../../runtime/home/trust_file.ts";
import { systemEnvironment } from "../../runtime/platform/environment.ts";
import { Admission } from "../../src/access/admission.ts";
import { type ListedGrant, listGrants, targetOf } from "../../src/access/manage.ts";
import { RANGED_SERVICES } from "../../src/access/stored_grants.ts";
import type { LinkJson } from "../../src/wire/link_json.ts";
import { isRouterUri } from "../../src/wire/uri.ts";
import type { Context } from "../command.ts";
import { expandPrefix } from "../hashname_prefix.ts";
import { readPeerArgument } from "../peer_argument.ts";
import { fromNow, isoTime } from "./times.ts";

/** A change must not wait long for a command that does not answer. */
const BRIEF_PATIENCE_MS = 300;

export interface HomeAccess {
  readonly home: Home;
  readonly admission: Admission;

  /** The running commands know of peers that the store does not. These are from before the change. */
  readonly reports: Report[];

  /** This is false if a command may admit peers that `reports` do not show: it was slow, or is of version 0.1. */
  readonly knowsAll: boolean;
}

export async function openAccess(context: Context): Promise<HomeAccess> {
  const home = await context.home();
  const admission = new Admission(await systemEnvironment(), new TrustFile(home));
  const { reports, silent } = await gatherReports(home, { patienceMs: BRIEF_PATIENCE_MS })
    .catch(() => ({ reports: [], silent: 1 }));

  return { home, admission, reports, knowsAll: silent === 0 && reports.every(({ access }) => access) };
}

/** Reads PEER, which may be the start of a hashname that the store or a running command knows. */
export async function readKnownPeer(
  argument: string,
  { admission, reports }: HomeAccess,
  alsoTakes?: (text: string) => boolean,
): Promise<string | LinkJson> {
  const state = admission.store.read();
  const running = reports.flatMap(({ links, access }) => [...links, ...access?.grants ?? []]);

  return expandPrefix(
    await readPeerArgument(argument, savedNames(state), alsoTakes),
    state,
    running.map(({ hashname }) => hashname),
  );
}

/** Gives the hashname of a PEER whose grants are to change, which must not be this home or one of its invites. */
export async function hashnameToChange(argument: string, access: HomeAccess, context: Context): Promise<string> {
  const { ownHashnames } = await import("../../runtime/home/own_hashnames.ts");
  const peer = await readKnownPeer(argument, access);
  const remedy = "Name a peer that `hashmesh peers` lists.";

  // The keys in such a URI are the router's, which is not who is meant.
  if (typeof peer === "string" && isRouterUri(peer)) throw new Error(`That is an invite, and not a peer. ${remedy}`);

  const target = readPeer(peer, access.admission.store.read());
  const hashname = homeHashnameOf(target);
  const own = await ownHashnames(access.home, await systemEnvironment(), context.common);

  // A copy of this home on another machine can have redeemed an invite, as any peer can.
  if (own.includes(hashname) && (target.uri || !access.admission.recordOf(hashname))) {
    throw new Error(`That is this home itself. ${remedy}`);
  }

  return hashname;
}

export function knows({ links, access }: Report, hashname: string): boolean {
  return [...links, ...access?.grants ?? []].some((peer) => peer.hashname === hashname);
}

export function unstoredGrantsOf(hashname: string, { reports }: HomeAccess): GrantReport[] {
  return reports.flatMap(({ access }) => access?.grants ?? []).filter((grant) => grant.hashname === hashname);
}

export function liveGrantsOf(hashname: string, admission: Admission): ListedGrant[] {
  return listGrants(admission.recordOf(hashname)).filter((grant) => !admission.endOf(grant));
}

/**
 * Throws unless every running command confirms that it has applied what is stored, and gives their new reports.
 * `losers` have lost something.
 */
export async function requireApplied({ home, admission }: HomeAccess, losers: string[]): Promise<HomeAccess> {
  const revision = admission.store.read().revision!;

  // A process of version 0.1 names no revision, but shows whether the peers are still linked.
  function hasApplied(report: Report): boolean {
    if (report.access) return (report.access.revision ?? -1) >= revision;
    return !losers.some((hashname) => knows(report, hashname));
  }

  const { reports, silent } = await gatherReports(home, { willDo: hasApplied });
  if (silent === 0) return { home, admission, reports, knowsAll: reports.every(({ access }) => access) };

  throw new Error(
    `The ${
      losers.length > 0 ? "revocation" : "change"
    } is stored, but ${silent} of the running commands did not confirm it, and may still carry the ` +
      "peer's open connections. It may be suspended, or the disk may be full. Resume or restart it.",
  );
}

/** Gives a service's name, with the range that the grant keeps if it has one. */
export function withRange(name: string, grant: Pick<ListedGrant, "targets">): string {
  const range = RANGED_SERVICES.includes(name) ? targetOf(grant, name) : undefined;
  return range ? `${name} (${range})` : name;
}

/** Gives the form for `--json`, which leaves out what only the store needs. */
export function recordOfGrant(
  { source, services, invite, label, targets, madeAt, endsAt, command }: Omit<ListedGrant, "source"> & {
    source: string;
  },
): object {
  const times = { madeAt: isoTime(madeAt), endsAt: isoTime(endsAt), temporary: command !== undefined };
  return { source, services, invite, label, targets, ...times };
}

/** Prints the hashname and what it has now, and notes the limits of that. */
export function printAccess(hashname: string, access: HomeAccess, { output }: Context): void {
  const grants = liveGrantsOf(hashname, access.admission);
  const unstored = unstoredGrantsOf(hashname, access).filter(({ expiresAt = Infinity }) => Date.now() < expiresAt);
  const services = [...new Set([...grants, ...unstored].flatMap((grant) => grant.services))];

  output.print(`${hashname}  ${services.join(",") || "-"}`, { hashname, services, grants: grants.map(recordOfGrant) });

  for (const grant of grants) {
    const names = grant.services.map((name) => withRange(name, grant)).join(", ");

    if (grant.endsAt !== undefined) output.note(`Its access to ${names} ends ${fromNow(grant.endsAt)}.`);
    else if (names !== grant.services.join(", ")) output.note(`It has ${names}.`);
  }
}
