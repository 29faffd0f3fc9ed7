/** The short form of an invite that this machine gives out. */

import { ownAddresses } from "../runtime/platform/own_addresses.ts";
import { messageOf } from "../src/base/errors.ts";
import { shortenUri } from "../src/wire/shorten_uri.ts";

/** Gives the long form back if there is no short one. The remark tells the user that, or what had no room. */
export function shortInvite(long: string): { text: string; remark?: string } {
  try {
    const { text, leftOut } = shortenUri(long, ownAddresses());
    if (leftOut.length === 0) return { text };

    return { text, remark: `The short invite has no room for ${leftOut.join(", ")}. With --long it has every way.` };
  } catch (error) {
    return { text: long, remark: `This invite has no short form, so put it in quotes: ${messageOf(error)}.` };
  }
}
