/** UPnP's Internet Gateway Device, versions 1 and 2: found by SSDP, and driven by SOAP. */

import { type Address, canonicalIp, scopeOf } from "../../../src/base/address.ts";
import { decodeText, encodeText } from "../../../src/base/bytes.ts";
import type { Network } from "../../../src/base/network.ts";
import { plainText } from "../../../src/base/text.ts";
import { requestText } from "../../platform/http/client.ts";
import { ask, type NatDevice, type PortMapping } from "./nat_device.ts";

const SSDP: Address = { ip: "239.255.255.250", port: 1900 };

/** A device of version 2 answers this too. */
const SEARCH = [
  "M-SEARCH * HTTP/1.1",
  `HOST: ${SSDP.ip}:${SSDP.port}`,
  'MAN: "ssdp:discover"',
  "MX: 1",
  "ST: urn:schemas-upnp-org:device:InternetGatewayDevice:1",
  "\r\n",
].join("\r\n");

const SERVICE_TYPE = /^urn:schemas-upnp-org:service:WAN(IP|PPP)Connection:\d$/;
const MAX_SERVICES = 4;

const PORT_TAKEN = "718";
const ONLY_PERMANENT_LEASES = "725";

/** How many neighbouring outer ports are tried when the one that we want belongs to another host. */
const PORT_TRIES = 8;

interface ConnectionService {
  readonly type: string;
  readonly url: URL;

  /** This is our address, as the home router sees it. */
  readonly localIp: string;
}

class SoapError extends Error {
  readonly code: string | undefined;

  constructor(reply: string) {
    super(`the gateway says: ${plainText(elementOf(reply, "errorDescription") ?? "error", 80)}`);
    this.code = elementOf(reply, "errorCode");
  }
}

/** Gives undefined if no device answers. If the home router's address is known, no other device is listened to. */
export async function findUpnp(
  network: Network,
  routerIp: string | undefined,
  signal: AbortSignal,
): Promise<NatDevice | undefined> {
  const location = await ask(network, {
    to: [SSDP, ...routerIp ? [{ ip: routerIp, port: SSDP.port }] : []],
    message: encodeText(SEARCH),
    read: ({ ip }, bytes) =>
      (routerIp ? ip === routerIp : scopeOf(ip) === "private") ? locationIn(bytes, ip) : undefined,
  }, signal);

  if (location === undefined) return undefined;

  const { text, localIp } = await requestText(location, "the gateway", { signal });

  // A device may list an IP and a PPP connection, of which only one is in use.
  for (const found of servicesIn(text, location)) {
    const service = { ...found, localIp };
    if (await outerIpOf(service, signal).catch(() => undefined)) return deviceFor(service);
  }

  throw new Error("the gateway has no outer address");
}

/** Finds the description's URL in a search response. It must be on the sender, or it could point anywhere. */
export function locationIn(response: Uint8Array, senderIp: string): URL | undefined {
  const url = URL.parse(/^location:[ \t]*(\S+)/im.exec(decodeText(response))?.[1] ?? "");
  return url?.protocol === "http:" && url.hostname === senderIp ? url : undefined;
}

/** Lists the connection services in a device description, as far as they are on the device itself. */
export function servicesIn(description: string, location: URL): Omit<ConnectionService, "localIp">[] {
  const base = URL.parse(elementOf(description, "URLBase") ?? "") ?? location;

  return description.split("<service>").slice(1).flatMap((service) => {
    const type = elementOf(service, "serviceType") ?? "";
    const url = URL.parse(elementOf(service, "controlURL")?.replaceAll("&amp;", "&") ?? "", base);
    return SERVICE_TYPE.test(type) && url?.protocol === "http:" && url.hostname === location.hostname
      ? [{ type, url }]
      : [];
  }).slice(0, MAX_SERVICES);
}

function deviceFor(service: ConnectionService): NatDevice {
  const keyOf = ({ protocol, outerPort }: PortMapping): Record<string, string | number> => (
    { NewRemoteHost: "", NewExternalPort: outerPort, NewProtocol: protocol.toUpperCase() }
  );

  return {
    protocolName: "UPnP",

    async map(mapping, lifeSeconds, signal) {
      const ip = await outerIpOf(service, signal);
      let { outerPort } = mapping;
      let lease = lifeSeconds;

      for (let attempt = 1;; attempt++) {
        try {
          await call(service, "AddPortMapping", {
            ...keyOf({ ...mapping, outerPort }),
            NewInternalPort: mapping.localPort,
            NewInternalClient: service.localIp,
            NewEnabled: 1,
            NewPortMappingDescription: "hashmesh",
            NewLeaseDuration: lease,
          }, signal);

          return { ip, port: outerPort, lifeSeconds };
        } catch (error) {
          const code = error instanceof SoapError && attempt < PORT_TRIES ? error.code : undefined;

          if (code === ONLY_PERMANENT_LEASES) lease = 0;
          else if (code === PORT_TAKEN) outerPort = outerPort < 65535 ? outerPort + 1 : 1024;
          else throw error;
        }
      }
    },

    async unmap(mapping, signal) {
      await call(service, "DeletePortMapping", keyOf(mapping), signal);
    },
  };
}

async function outerIpOf(service: ConnectionService, signal: AbortSignal): Promise<string> {
  const reply = await call(service, "GetExternalIPAddress", {}, signal);
  const ip = canonicalIp(elementOf(reply, "NewExternalIPAddress") ?? "");

  if (ip === undefined || scopeOf(ip) === "unusable") throw new Error("the gateway has no outer address");
  return ip;
}

/** The members are numbers, addresses and fixed words, so none needs escaping. */
async function call(
  { type, url }: ConnectionService,
  action: string,
  members: Record<string, string | number>,
  signal: AbortSignal,
): Promise<string> {
  const elements = Object.entries(members).map(([name, value]) => `<${name}>${value}</${name}>`).join("");
  const body = '<?xml version="1.0"?><s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/" ' +
    's:encodingStyle="http://schemas.xmlsoap.org/soap/encoding/">' +
    `<s:Body><u:${action} xmlns:u="${type}">${elements}</u:${action}></s:Body></s:Envelope>`;

  const headers = {
    "Content-Type": 'text/xml; charset="utf-8"',
    "Content-Length": String(body.length),
    SOAPAction: `"${type}#${action}"`,
  };

  const { status, text } = await requestText(url, "the gateway", { method: "POST", headers, body, signal });
  if (status !== 200) throw new SoapError(text);
  return text;
}

/** Gives the text of the first element of this name. These documents are flat enough to need no parser. */
function elementOf(xml: string, name: string): string | undefined {
  return new RegExp(`<(?:\\w{1,32}:)?${name}(?:\\s[^<>]*)?>([^<]*)<`).exec(xml)?.[1].trim();
}
