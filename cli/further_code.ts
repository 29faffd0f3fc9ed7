/** `invite --code`: this process waits at the meeting place, and hands over an invite to the one that serves. */

import { RouterMeetingPlace } from "../channels/connect/meeting_place.ts";
import { joinRouter } from "../channels/connect/membership.ts";
import type { SystemEndpoint } from "../runtime/endpoint/open_endpoint.ts";
import { routersOf } from "../runtime/features/routers/install.ts";
import { unlessAborted } from "../runtime/platform/abort.ts";
import type { InviteTerms } from "../src/access/admission.ts";
import { parseLinkUri } from "../src/wire/uri.ts";
import { type Context, pause, QuietFailure } from "./command.ts";
import { meetingOption, startCode } from "./invites.ts";

/** The guest still has to fetch the invite, or to hear that it guessed wrong. */
const LINGER_MS = { "paired": 30_000, "wrong guess": 2000, "expired": 0 };
const POLL_MS = 100;

interface FurtherInvite {
  /** This is the serving process's. */
  readonly uri: string;
  readonly services: string[];
  invite(limits: Partial<InviteTerms>): string;
}

export async function serveCode(context: Context, { uri, services, invite }: FurtherInvite): Promise<void> {
  const { output, signal } = context;
  const endpoint = await context.endpoint();
  const borrowed = endpoint.meetingPlaces.size === 0 ? await borrowPlaces(uri, endpoint) : {};

  await endpoint.whenReachable(signal);
  using code = await startCode(context, invite);

  output.print(code.text, { code: code.text, services });
  output.note(`On the other machine, give it as PEER, with${meetingOption({ ...context.common, ...borrowed })}.`);

  const outcome = await unlessAborted(code.outcome, signal);
  const isRedeemed = (): boolean =>
    endpoint.mesh.admission.store.read().invites.some((each) => each.code === code.text && each.redeemedBy.length > 0);

  for (let waitedMs = 0; waitedMs < LINGER_MS[outcome] && !isRedeemed() && !signal.aborted; waitedMs += POLL_MS) {
    await pause(POLL_MS, signal);
  }

  if (outcome !== "paired") throw new QuietFailure();
}

/** Meets where the serving process can be reached. Its routers know this home as a member already. */
async function borrowPlaces(uri: string, endpoint: SystemEndpoint): Promise<{ public?: boolean }> {
  const { paths } = parseLinkUri(uri);
  const routerUris = paths.filter(({ type }) => type === "peer").map((path) => parseLinkUri(String(path.uri)));

  if (routerUris.length === 0) {
    // Resolving installs what the URI's paths need, which may be the public Tox network.
    await endpoint.resolve(uri);
    return { public: true };
  }

  const routers = routersOf(endpoint);
  for (const routerUri of routerUris) joinRouter(routers, routerUri, { isReachable: false });

  endpoint.meetingPlaces.add(new RouterMeetingPlace(routers));
  return {};
}
