/** Finds the keys and paths behind a URI that holds no keys ("Link Discovery"). */

import { canonicalIp, hostOf } from "../../../src/base/address.ts";
import { MeshError, messageOf } from "../../../src/base/errors.ts";
import { plainText } from "../../../src/base/text.ts";
import { targetOfUri } from "../../../src/mesh/mesh.ts";
import type { Contact } from "../../../src/wire/link_json.ts";
import { DEFAULT_PORT, type LinkUri, parseLinkUri } from "../../../src/wire/uri.ts";
import { NotYetError, whenNetworkAllows } from "../../endpoint/late_network.ts";
import type { SystemEndpoint } from "../../endpoint/open_endpoint.ts";
import type { PeerTarget } from "../../endpoint/peer.ts";
import { readAuthorities } from "../../platform/authorities.ts";
import type { DnsOptions } from "../../platform/dns.ts";
import type { WebOptions } from "../../platform/http/web_json.ts";
import { parseNameServer } from "../../text/host_port.ts";
import { pathsAtHost, resolveByDns } from "./dns.ts";
import { resolveByOpenId, resolveByWebFinger } from "./web.ts";

/** `fetch` gives its causes only as text. A name that DNS denies, or a server that answers, is not asked again. */
const NO_NETWORK_YET =
  /temporary failure in name resolution|try again|(network|host) is (unreachable|down)|no route to host/i;

export async function resolve(text: string, endpoint: SystemEndpoint, signal: AbortSignal): Promise<PeerTarget> {
  const { options, network: { proxy } } = endpoint;
  const uri = parseLinkUri(text);
  const nameServer = options.nameServer === undefined ? undefined : parseNameServer(options.nameServer);
  const authorities = readAuthorities(options.tlsCa);

  const attempt = () =>
    resolveKeylessUri(uri, { nameServer, authorities, proxy, signal }).catch((error) => {
      throw error instanceof MeshError && NO_NETWORK_YET.test(error.message) ? new NotYetError(error.message) : error;
    });

  return { ...targetOfUri(uri), ...await whenNetworkAllows(attempt, { endpoint, signal }) };
}

/**
 * Asks WebFinger, DNS and OpenID Connect at once, and takes the first in that order that has an answer.
 * A web address names one resource and promises HTTPS, so DNS, which anybody on the way can forge, is not asked for it.
 */
export async function resolveKeylessUri(uri: LinkUri, options: DnsOptions & WebOptions = {}): Promise<Contact> {
  const { url } = uri;
  const isWeb = url.protocol === "https:" || url.protocol === "http:";
  const isAccount = url.protocol === "acct:";
  const authority = isAccount ? url.pathname.slice(url.pathname.lastIndexOf("@") + 1) : uri.host;

  const site = isWeb ? new URL(url.origin + url.pathname) : URL.parse(`https://${authority}`);
  if (site === null || (!isWeb && canonicalIp(authority))) {
    throw new SyntaxError("Cannot read link URI: it has no key. Copy the whole URI again, and put it in quotes.");
  }

  const finished = new AbortController();
  const signal = AbortSignal.any([finished.signal, ...options.signal ? [options.signal] : []]);
  const host = hostOf(site);
  const untilFinished = { ...options, signal };

  const attempts = new Map([["WebFinger", resolveByWebFinger(site, resourceOf(url), untilFinished)]]);
  if (!isWeb && !isAccount) attempts.set("DNS", resolveByDns(host, untilFinished));
  if (!isAccount) attempts.set("OpenID Connect", resolveByOpenId(site, untilFinished));

  const settled = Promise.allSettled(attempts.values());
  const faults: string[] = [];

  try {
    for (const [method, attempt] of attempts) {
      const contact = await attempt.catch((error) => void faults.push(`${method}: ${messageOf(error)}`));
      options.signal?.throwIfAborted();
      if (contact === undefined) continue;

      const paths = [...contact.paths, ...uri.paths.filter((path) => !isWeb || path.port !== uri.port)];
      if (paths.length > 0) return { ...contact, paths };

      return { ...contact, paths: await pathsAtHost(host, isWeb ? DEFAULT_PORT : uri.port, options) };
    }
  } finally {
    finished.abort();
    await settled;
  }

  throw new MeshError("PEER_NOT_FOUND", `Cannot find the keys of ${plainText(site.host)}. ${faults.join(". ")}.`);
}

/** Takes out of the URI what is meant for the endpoint alone. */
function resourceOf(url: URL): string {
  const resource = new URL(url);
  resource.hash = "";
  resource.password = "";

  for (const name of [...resource.searchParams.keys()]) {
    if (/^(invite|check|paths)$/i.test(name)) resource.searchParams.delete(name);
  }

  return resource.href;
}
