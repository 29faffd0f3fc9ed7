/** PEER on the command line may also be a file. The library never reads one, since its callers pass on others' text. */

import type { Endpoint } from "../runtime/endpoint.ts";
import { parseUserJson, readUserText } from "../runtime/files/user_file.ts";
import { savedNames } from "../runtime/peer.ts";
import { quote } from "../runtime/quote.ts";
import type { Link } from "../src/mesh/link.ts";
import type { LinkJson } from "../src/wire/link_json.ts";
import { CUT_HINT, looksCut } from "./cut_uri.ts";
import { isFile, uriIn, withoutComments } from "./peer_text.ts";

/** A URI without an invite is right for a peer that allows us, so the hint waits until that seems not to be so. */
const HINT_MS = 3000;

/** How `--json` prints the URI of `share`, `invite`, `router` and `gateway`. */
const PRINTED_INVITE = /^\{\s*"(invite|uri)"\s*:/;

/** What `endpoint.link` takes. Saved `names` come before files, so that a stray file cannot stand in for a peer. */
export async function readPeerArgument(argument: string, names: string[] = []): Promise<string | LinkJson> {
  const hasFile = !names.includes(argument.toLowerCase()) && isFile(argument);

  if (!hasFile && /^(\.{0,2}\/[^?]*|[\w./-]+\.(json5?|txt))$/.test(argument)) {
    throw new Error(`Cannot read ${quote(argument)}: there is no such file. Check the path`);
  }

  const text = hasFile ? readUserText(argument) : argument;
  const content = withoutComments(text);
  const isJson = /^(\{|\/\*)/.test(content) && !PRINTED_INVITE.test(content);

  if (isJson) return await parseUserJson(text, hasFile ? argument : "link JSON") as LinkJson;
  if (content === "") throw new SyntaxError(hasFile ? `Cannot read ${argument}: it is empty` : "PEER is empty");

  return uriIn(content, hasFile ? argument : "PEER");
}

/** Links to PEER within the command's `--timeout`. */
export async function linkTo(argument: string, endpoint: Endpoint, signal: AbortSignal): Promise<Link> {
  const peer = await readPeerArgument(argument, savedNames(endpoint.mesh.admission.store.read()));
  const hint = looksCut(argument)
    ? setTimeout(() => endpoint.log.note(`No answer yet. ${CUT_HINT}`), HINT_MS)
    : undefined;

  try {
    return await endpoint.link(peer, { signal });
  } finally {
    clearTimeout(hint);
  }
}
