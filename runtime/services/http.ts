/** A web server as a service: requests come over thtp, and go to that one server and no other. */

import { serveRequests } from "../../channels/thtp/server.ts";
import { MeshError } from "../../src/base/errors.ts";
import { forwardRequest } from "../platform/http/client.ts";
import { quote } from "../text/quote.ts";
import { failureNotes } from "./failures.ts";
import type { Service } from "./kinds.ts";
import { isProxyHeader } from "./proxy_headers.ts";

export function parseService(text: string, givenName: string | undefined): Service {
  const url = URL.parse(text);
  if (url?.protocol !== "http:" || url.port === "0" || url.href !== `${url.origin}/`) {
    throw new SyntaxError(`found ${quote(text)}, needs http://HOST:PORT with nothing after it`);
  }

  const name = givenName ?? (url.port || "80");

  return {
    name,
    target: url.origin,
    protocol: "http",

    offer(endpoint) {
      const explain = failureNotes(endpoint, name, url.origin);
      const open = new AbortController();

      const serve = serveRequests(async (request, link) => {
        const passed = Object.fromEntries([...request.headers].filter(([name]) => !isProxyHeader(name)));
        const headers = { ...passed, "host": url.host, "x-hashname": link.hashname };

        try {
          return await forwardRequest(request, { server: url, headers, signal: open.signal });
        } catch (error) {
          // The peer gave up, or broke its own request.
          if (request.signal.aborted || error instanceof MeshError) throw error;
          return new Response(`Bad gateway: ${explain(error)}\n`, { status: 502 });
        }
      });

      const withdraw = endpoint.httpServices.offer(name, serve);

      return () => {
        withdraw();
        open.abort();
      };
    },
  };
}
