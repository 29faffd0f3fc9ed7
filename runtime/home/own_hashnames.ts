import type { Environment } from "../../src/base/environment.ts";
import { hashnameOf, withoutInstance } from "../../src/wire/hashname.ts";
import { parseLinkUri } from "../../src/wire/uri.ts";
import type { Home } from "./home.ts";
import { type IdentityOptions, loadCredentials } from "./identity.ts";
import { allSlotRecords } from "./slots.ts";

/** The hashname that the options give, and those under which the home has served with other --ciphers or --identity. */
export async function ownHashnames(home: Home, environment: Environment, options: IdentityOptions): Promise<string[]> {
  const { identity } = await loadCredentials(home, environment, options);
  const served = allSlotRecords(home).flatMap(({ uri }) => uri === undefined ? [] : [parseLinkUri(uri).keys]);

  return [identity.keys, ...served].map((keys) => hashnameOf(withoutInstance(keys)));
}
