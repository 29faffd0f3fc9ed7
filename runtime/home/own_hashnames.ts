import type { Environment } from "../../src/base/environment.ts";
import { hashnameOf, withoutInstance } from "../../src/wire/hashname.ts";
import { parseLinkUri } from "../../src/wire/uri.ts";
import type { Home } from "./home.ts";
import { type IdentityOptions, loadCredentials } from "./identity.ts";
import { allSlotRecords } from "./slots.ts";

/** Lists the hashname that the options give, and those that the home has served under with other options. */
export async function ownHashnames(home: Home, environment: Environment, options: IdentityOptions): Promise<string[]> {
  const { identity } = await loadCredentials(home, environment, options);
  const served = allSlotRecords(home).flatMap(({ uri }) => uri === undefined ? [] : [parseLinkUri(uri).keys]);

  return [identity.keys, ...served].map((keys) => hashnameOf(withoutInstance(keys)));
}
