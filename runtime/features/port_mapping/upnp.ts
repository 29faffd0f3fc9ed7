/** UPnP's Internet Gateway Device, versions 1 and 2: found by SSDP, and driven by SOAP. */

import { type Address, canonicalIp, scopeOf } from "../../../src/base/address.ts";
import { decodeText, encodeText } from "../../../src/base/bytes.ts";
import type { Network } from "../../../src/base/network.ts";
import { plainText } from "../../../src/base/text.ts";
import { requestText } from "../../platform/http/client.ts";
import { ask, type NatDevice, type PortMapping } from "./nat_device.ts";

const SSDP: Address = { ip: "239.255.255.250", port: 1900 };

/** A device of version 2 answers for version 1 too. Many DSL modems have the same services under the DSL Forum's name. */
const SEARCHES = ["schemas-upnp-org", "dslforum-org"].map((family) =>
  encodeText([
    "M-SEARCH * HTTP/1.1",
    `HOST: ${SSDP.ip}:${SSDP.port}`,
    'MAN: "ssdp:discover"',
    "MX: 1",
    `ST: urn:${family}:device:InternetGatewayDevice:1`,
    "\r\n",
  ].join("\r\n"))
);

const SERVICE_TYPE = /^urn:(schemas-upnp-org|dslforum-org):service:WAN(IP|PPP)Connection:\d$/;
const MAX_SERVICES = 4;

/** The port belongs to another mapping, or to a rule that the owner set by hand. */
const PORT_TAKEN = ["718", "729"];
const NO_SUCH_MAPPING = "714";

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

/** Gives undefined if no device answers. */
export async function findUpnp(
  network: Network,
  routerIp: string | undefined,
  signal: AbortSignal,
): Promise<NatDevice | undefined> {
  const location = await findLocation(network, routerIp, signal);
  if (location === undefined) return undefined;

  const { text, localIp } = await requestText(location, "the gateway", { signal });
  const usable: { service: ConnectionService; outerIp: string; merit: number }[] = [];
  const services = servicesIn(text, location).map((found) => ({ ...found, localIp }));

  // A device may list several connections, of which one is idle or leads only to the provider's own network.
  for (const service of services) {
    const reply = await call(service, "GetExternalIPAddress", {}, signal).catch(() => "");
    const outerIp = canonicalIp(elementOf(reply, "NewExternalIPAddress") ?? "");
    if (outerIp === undefined || scopeOf(outerIp) === "unusable") continue;

    const isUp = services.length === 1 || await isConnected(service, signal);
    usable.push({ service, outerIp, merit: 2 * Number(isUp) + Number(scopeOf(outerIp) === "public") });
  }

  const [best] = usable.sort((left, right) => right.merit - left.merit);
  if (best === undefined) throw new Error("the gateway has no outer address");
  return deviceFor(best.service, best.outerIp);
}

/**
 * A home router that shares a floating address with a spare answers from its own. So another gateway nearby is taken,
 * but only after the default route's has had all its time to answer.
 */
async function findLocation(
  network: Network,
  routerIp: string | undefined,
  signal: AbortSignal,
): Promise<URL | undefined> {
  let nearby: URL | undefined;

  const location = await ask(network, {
    to: [SSDP, ...routerIp ? [{ ip: routerIp, port: SSDP.port }] : []],
    messages: SEARCHES,

    read({ ip }, bytes) {
      const found = locationIn(bytes, ip) ?? (routerIp ? locationIn(bytes, routerIp) : undefined);
      if (routerIp ? found?.hostname === routerIp : scopeOf(ip) === "private") return found;

      // Televisions and lamps answer any search.
      if (scopeOf(ip) === "private" && /InternetGatewayDevice/.test(decodeText(bytes))) nearby ??= found;
      return undefined;
    },
  }, signal);

  return location ?? nearby;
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

function deviceFor(service: ConnectionService, ip: string): NatDevice {
  let takesLeases = true;

  /** A gateway that has only permanent mappings should say 725, but some say 402 or 501. */
  async function add(mapping: PortMapping, lifeSeconds: number, signal: AbortSignal): Promise<void> {
    const addFor = (lease: number) =>
      call(service, "AddPortMapping", {
        ...keyOf(mapping),
        NewInternalPort: mapping.localPort,
        NewInternalClient: service.localIp,
        NewEnabled: 1,
        NewPortMappingDescription: "hashmesh",
        NewLeaseDuration: lease,
      }, signal);

    try {
      await addFor(takesLeases ? lifeSeconds : 0);
    } catch (error) {
      if (!takesLeases || !(error instanceof SoapError) || isTaken(error)) throw error;

      await addFor(0);
      takesLeases = false;
    }
  }

  async function unmap(mapping: PortMapping, signal: AbortSignal): Promise<void> {
    await call(service, "DeletePortMapping", keyOf(mapping), signal);
  }

  /** Some gateways take a renewal for a conflict. Moving on to the next port would break every invite. */
  async function addOrReplace(mapping: PortMapping, lifeSeconds: number, signal: AbortSignal): Promise<void> {
    try {
      await add(mapping, lifeSeconds, signal);
    } catch (error) {
      if (!isTaken(error) || !await isOurs(service, mapping, signal)) throw error;

      await unmap(mapping, signal);
      await add(mapping, lifeSeconds, signal);
    }
  }

  return {
    protocolName: "UPnP",
    unmap,

    async map(mapping, lifeSeconds, signal) {
      for (let attempt = 1;; attempt++) {
        try {
          await addOrReplace(mapping, lifeSeconds, signal);
          return { ip, port: mapping.outerPort, lifeSeconds };
        } catch (error) {
          if (!isTaken(error) || attempt === PORT_TRIES) throw error;
          mapping = { ...mapping, outerPort: mapping.outerPort < 65535 ? mapping.outerPort + 1 : 1024, isHeld: false };
        }
      }
    },
  };
}

function keyOf({ protocol, outerPort }: PortMapping): Record<string, string | number> {
  return { NewRemoteHost: "", NewExternalPort: outerPort, NewProtocol: protocol.toUpperCase() };
}

function isTaken(error: unknown): boolean {
  return error instanceof SoapError && PORT_TAKEN.includes(error.code ?? "");
}

/** Where the gateway cannot say whose a mapping is, we go by whether it gave us that port last time. */
async function isOurs(service: ConnectionService, mapping: PortMapping, signal: AbortSignal): Promise<boolean> {
  try {
    const entry = await call(service, "GetSpecificPortMappingEntry", keyOf(mapping), signal);

    return elementOf(entry, "NewInternalClient") === service.localIp &&
      Number(elementOf(entry, "NewInternalPort")) === mapping.localPort;
  } catch (error) {
    if (!(error instanceof SoapError)) throw error;
    return error.code !== NO_SUCH_MAPPING && mapping.isHeld === true;
  }
}

/** A connection that cannot tell is taken to be up. */
async function isConnected(service: ConnectionService, signal: AbortSignal): Promise<boolean> {
  const reply = await call(service, "GetStatusInfo", {}, signal).catch(() => "");
  return /^(Connected|Up)$/i.test(elementOf(reply, "NewConnectionStatus") ?? "Connected");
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
