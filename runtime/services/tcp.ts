/** A TCP port as a service. */

import { dialLocal } from "../platform/sockets/local_tcp.ts";
import { formatHostPort, parseServicePlace } from "../text/host_port.ts";
import { Connections } from "./connections.ts";
import { failureNotes } from "./failures.ts";
import type { Service } from "./kinds.ts";

export function parseService(text: string, givenName: string | undefined): Service {
  const address = parseServicePlace(text.replace(/\/tcp$/i, ""));
  const name = givenName ?? String(address.port);
  const target = formatHostPort(address);

  return {
    name,
    target,

    offer(endpoint) {
      const connections = new Connections();
      const explain = failureNotes(endpoint, name, target);

      const withdraw = endpoint.services.offer(name, (channel, _link, { body }) => {
        connections.serve(channel, body, { dial: (signal) => dialLocal(address, { signal }), explain });
      });

      return () => {
        withdraw();
        connections.failAll(`the service "${name}" is no longer shared`);
      };
    },
  };
}
