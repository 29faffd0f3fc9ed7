/** Being a router's member, as opposed to the guest of one of its members. */

import { COMMON_TICKET } from "../../src/access/tickets.ts";
import { CLOSE_CHANNEL_TYPE } from "../../src/link/link.ts";
import { ticketsOf } from "../../src/mesh/tickets_of.ts";
import { encodeBase32 } from "../../src/wire/base32.ts";
import type { LinkUri } from "../../src/wire/uri.ts";
import { LIST_PARAMETER, SEED_PARAMETER } from "../peer/protocol.ts";
import type { Routers } from "./routers.ts";
import { TicketList } from "./ticket_list.ts";
import { isDirect, type UsedRouter } from "./used_router.ts";

/** No invite holds the ticket with this label, so it voids the common one at a router that takes no lists. */
const VOID_TICKET = "void";

/** Adds a default router, which is asked about every link. With `isReachable`, our paths lead through it. */
export function joinRouter(routers: Routers, uri: LinkUri, { isReachable = true } = {}): UsedRouter {
  const router = routers.use(uri);
  const { link, parameters } = router;

  router.uri = uri;
  router.isDefault = true;
  if (uri.secret) link.configure({ mustAnswer: true });
  for (const path of uri.paths.filter(isDirect)) link.addPath(path, { isPinned: true });
  if (uri.secret) parameters.set("invite", encodeBase32(uri.secret));

  if (!isReachable) {
    router.present();
    return router;
  }

  router.path = { type: "peer", hn: link.name, uri: publicUri(uri.url) };
  parameters.set(LIST_PARAMETER, "1");

  router.tickets?.close();
  router.tickets = new TicketList(routers.mesh, link, (labels) => {
    const label = labels.includes(COMMON_TICKET) ? COMMON_TICKET : VOID_TICKET;

    const seed = ticketsOf(routers.mesh).seedFor(link.hashname, label);
    const takesNoLists = routers.mesh.admission.recordOf(link.hashname)?.takesTicketLists === false;

    // A router of version 0.1 reads the seed only when its link changes, which a further handshake does not do.
    if (takesNoLists && link.profile && parameters.get(SEED_PARAMETER) !== seed) {
      link.notify({ type: CLOSE_CHANNEL_TYPE, reason: "its ticket has changed" });
    }

    parameters.set(SEED_PARAMETER, seed);
    router.present();
  });

  return router;
}

/** The router's keys and addresses. Nothing else of its URI is passed on, least of all its invite. */
function publicUri(routerUrl: URL): string {
  const kept = [...routerUrl.searchParams].filter(([name]) => /^(cs[0-9a-f]{2}|paths|port)$/i.test(name));
  return `link://${routerUrl.host}/?${new URLSearchParams(kept)}`;
}
