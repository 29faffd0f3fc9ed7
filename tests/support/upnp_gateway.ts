/** A stand-in UPnP gateway with the habits of real models. For use inside an isolated test. */

import { createSocket } from "node:dgram";
import { once } from "node:events";
import { createServer } from "node:net";

export const OUTER_IP = "198.18.0.9";

export interface Habits {
  family?: string;
  lineEnd?: string;
  outerIp?: string;

  /** A first connection that is down has this address. */
  idleIp?: string;

  /** Gives the error code for an action, if it is refused. */
  refuse?(action: string, request: { key: string; lease: number; isMapped: boolean }): number | false;
}

export async function startUpnpGateway(ip: string, habits: Habits) {
  const { family = "schemas-upnp-org", lineEnd = "\r\n", outerIp = OUTER_IP, idleIp, refuse } = habits;
  const table = new Map<string, { client: string; port: string }>();

  const element = (name, text) => `<${name}>${text}</${name}>`;
  const service = (path) =>
    element("service", element("serviceType", `urn:${family}:service:WANIPConnection:1`) + element("controlURL", path));

  function answer(request: string): string | number {
    const member = (name) => new RegExp(`<New${name}>([^<]*)`).exec(request)?.[1];
    const action = /#(\w+)"/.exec(request)?.[1];
    const isIdle = request.startsWith("POST /idle");
    const key = `${member("Protocol")} ${member("ExternalPort")}`;
    const refusal = refuse?.(action, { key, lease: Number(member("LeaseDuration")), isMapped: table.has(key) });

    if (action === undefined) return (idleIp ? service("/idle") : "") + service("/live");
    if (refusal) return refusal;
    if (action === "GetStatusInfo") return element("NewConnectionStatus", isIdle ? "Disconnected" : "Connected");
    if (action === "GetExternalIPAddress") return element("NewExternalIPAddress", isIdle ? idleIp : outerIp);

    if (action === "AddPortMapping") table.set(key, { client: member("InternalClient"), port: member("InternalPort") });
    const entry = table.get(key);
    if (action === "DeletePortMapping") table.delete(key);

    return entry ? element("NewInternalClient", entry.client) + element("NewInternalPort", entry.port) : 714;
  }

  const web = createServer((socket) => {
    let request = "";

    socket.on("error", () => {}).on("data", (bytes) => {
      request += bytes;
      if (!request.endsWith(request.startsWith("GET") ? "\r\n\r\n" : "</s:Envelope>")) return;

      const outcome = answer(request);
      const [status, text] = typeof outcome === "number" ? [500, element("errorCode", outcome)] : [200, outcome];
      socket.end([`HTTP/1.1 ${status} X`, `Content-Length: ${text.length}`, "", text].join(lineEnd));
    });
  });

  await once(web.listen(0, ip), "listening");

  // It hears searches at every address, and answers from its own.
  const [searches, answers] = [createSocket("udp4"), createSocket("udp4")];
  await Promise.all([once(searches.bind(1900), "listening"), once(answers.bind(0, ip), "listening")]);

  searches.on("message", (search, { address, port }) => {
    const type = `ST: urn:${family}:device:InternetGatewayDevice:1`;
    const response = `HTTP/1.1 200 OK\r\n${type}\r\nLocation: http://${ip}:${web.address().port}/\r\n\r\n`;
    if (String(search).includes(type)) answers.send(response, port, address);
  });

  return {
    table,
    [Symbol.asyncDispose]: () => Promise.all([web, searches, answers].map((socket) => once(socket.close(), "close"))),
  };
}
