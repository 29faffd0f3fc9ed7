/**
 * Router URIs ("Router / Peer URI"): the router's keys and address, a ticket, and a fragment that only one peer can
 * have made. They show neither the peer's hashname, nor its keys, nor its addresses.
 */

import type { Applicant } from "../../src/access/admission.ts";
import { equalBytes } from "../../src/base/bytes.ts";
import { Alarm } from "../../src/base/clock.ts";
import type { LinkTarget } from "../../src/mesh/mesh.ts";
import { ticketsOf } from "../../src/mesh/tickets_of.ts";
import { parseLinkUri } from "../../src/wire/uri.ts";
import {
  formatUriFragment,
  isUriFragmentOf,
  makeUriFragment,
  readUriFragment,
  type UriFragment,
} from "../../src/wire/uri_fragment.ts";
import { sendIntroduction } from "./introductions.ts";
import { RelayPipe } from "./relay_pipe.ts";
import type { Routers } from "./routers.ts";
import type { UsedRouter } from "./used_router.ts";

const ASK_INTERVAL_MS = 1000;

/** An invite with this secret, by way of the first default router. */
export function makeRouterUri(routers: Routers, secret: Uint8Array): string {
  const { mesh } = routers;
  const base = ticketsOf(mesh).forInvite(secret, { name: mesh.name, paths: routers.paths() }).at(0)?.uri;
  if (base === undefined) throw new RangeError("Cannot make a router URI without a router");

  return `${base}#${formatUriFragment(makeUriFragment(mesh.hashname, secret))}`;
}

export interface Search {
  readonly router: UsedRouter;

  close(): void;
}

/**
 * Asks the router for the peer behind a router URI, until one answers whose hashname fits the fragment. That peer has
 * then admitted us, and `onFound` is given what `Mesh.link` needs to keep the link.
 */
export function followRouterUri(routers: Routers, text: string, onFound: (target: LinkTarget) => void): Search {
  const { mesh } = routers;
  const { href } = parseLinkUri(text).url;
  const fragment = readUriFragment(href);
  if (fragment === undefined) {
    throw new SyntaxError("Cannot read link URI: the part after # is cut short or mistyped. Copy the whole URI again.");
  }

  const base = href.replace(/#.*/s, "");
  const router = routers.hold(parseLinkUri(base));
  const pipe = Object.assign(new RelayPipe(router.link), { uri: base });
  const asking = new Alarm(mesh.environment.clock, ask);
  let found: string | undefined;

  function ask(): void {
    asking.setAfter(ASK_INTERVAL_MS);
    router.visit(base);
    router.link.checkPath();
    sendIntroduction(mesh, pipe, fragment);
  }

  function admit(applicant: Applicant): string[] | undefined {
    if (!isMakerOf(fragment!, applicant)) return undefined;

    found = applicant.name;
    return [];
  }

  const undo = new DisposableStack();
  undo.defer(() => routers.release(router));
  undo.defer(() => asking.stop());
  undo.defer(() => void mesh.admission.rules.delete(admit));
  undo.defer(router.returned.listen(ask));

  undo.defer(mesh.linkChanged.listen((link) => {
    if (link.name !== found || !link.profile) return;

    const paths = [{ type: "peer", hn: router.link.name, uri: base }];
    link.addPath(paths[0], { isPinned: true });
    undo.dispose();
    onFound({ hashname: link.name, keys: link.keys, paths });
  }));

  mesh.admission.rules.add(admit);
  ask();
  return { router, close: () => undo.dispose() };
}

/** Where we hold only the digest, the value has to come in the peer's own `uri` message. */
function isMakerOf(fragment: UriFragment, { hashname, messages }: Applicant): boolean {
  const whole = fragment.value ? fragment : readUriFragment(messages.get("uri")?.json?.uri);
  return whole !== undefined && equalBytes(whole.digest, fragment.digest) && isUriFragmentOf(hashname, whole);
}
