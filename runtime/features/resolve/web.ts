/** Finds an endpoint through a web server ("WebFinger Links" and "OpenID Connect Discovery"). */

import { decodeJwk, isHashnameJwk } from "../../../src/wire/jwk.ts";
import { type Contact, decodeLinkJson } from "../../../src/wire/link_json.ts";
import { isJson } from "../../../src/wire/lob.ts";
import { fetchJson, fetchOpenIdKeys, nextUrl, type WebOptions } from "../../platform/http/web_json.ts";

const LINK_RELATION = "http://telehash.org/link";

/** `resource` goes to the server, so it must hold no secret. */
export async function resolveByWebFinger(site: URL, resource: string, options?: WebOptions): Promise<Contact> {
  const url = new URL(`/.well-known/webfinger?${new URLSearchParams({ resource, rel: LINK_RELATION })}`, site);
  const { links } = await fetchJson(url, options);

  const link = Array.isArray(links) ? links.filter(isJson).find(({ rel }) => rel === LINK_RELATION) : undefined;
  if (link === undefined) throw new Error(`${site.origin} lists no telehash link`);

  return decodeLinkJson(await fetchJson(nextUrl(link.href, site), options));
}

export async function resolveByOpenId(issuerUrl: URL, options?: WebOptions): Promise<Contact> {
  const key = (await fetchOpenIdKeys(issuerUrl, options)).keys.find(isHashnameJwk);
  if (key === undefined) throw new Error(`${issuerUrl.origin} lists no key of type "hashname"`);

  return decodeJwk(key);
}
