/** The names of services, as people write them. */

import { ROUTER_SERVICE } from "../../channels/peer/protocol.ts";
import { EXIT_SERVICE, REVERSE_SERVICE } from "../../channels/sock/services.ts";
import { quote } from "./quote.ts";

export function parseServiceName(text: string): string {
  if (/^\w[\w.-]{0,63}$/.test(text)) return text;
  throw new SyntaxError(`${quote(text)} is no service name: use up to 64 letters, digits, dots and dashes`);
}

/** A grant is only a name, so one that was given for a service called "exit" would later open the real exit too. */
export function refuseReservedName(name: string): void {
  if ([EXIT_SERVICE, REVERSE_SERVICE, ROUTER_SERVICE].includes(name)) {
    throw new RangeError(`Cannot share "${name}": that name is reserved. Choose another`);
  }
}
