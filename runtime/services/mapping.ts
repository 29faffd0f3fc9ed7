/** Reads the text that says which local port leads to which service of a peer. */

import { parseHostPort } from "../text/host_port.ts";
import { withErrorLead } from "../text/parse_error.ts";
import { quote } from "../text/quote.ts";
import { parseServiceName } from "../text/service_name.ts";
import type { Mapping } from "./forward_tcp.ts";

export const MAPPING = "[BIND:]PORT:NAME[/udp]";

/** `advice` is added to the error for text that has another form altogether. */
export function parseMapping(text: string, advice = ""): Mapping {
  const [, local, name, protocol = "tcp"] = /^((?:[^/]*:)?\d+):([^:/]+)(?:\/(tcp|udp))?$/i.exec(text.trim()) ?? [];

  return withErrorLead(`Cannot forward ${quote(text)}`, () => {
    if (local === undefined) throw new SyntaxError(`it should be ${MAPPING}, such as 2222:ssh${advice}`);

    return {
      local: parseHostPort(local, { isForListening: true }),
      service: parseServiceName(name),
      protocol: protocol.toLowerCase() as Mapping["protocol"],
    };
  });
}
