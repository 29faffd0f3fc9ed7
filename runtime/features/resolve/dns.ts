/** Finds an endpoint by DNS ("DNS Links"): an SRV record names a host after its hashname, whose TXT records hold keys. */

import { canonicalIp } from "../../../src/base/address.ts";
import { messageOf } from "../../../src/base/errors.ts";
import { plainText } from "../../../src/base/text.ts";
import { hashnameOf, isCipherSetId, type Keys, mapKeys, readHashname } from "../../../src/wire/hashname.ts";
import { type Contact, decodePublicKey } from "../../../src/wire/link_json.ts";
import { addressPath, MAX_LISTED_PATHS, type Path } from "../../../src/wire/path.ts";
import { type DnsOptions, queryDns, type ServiceRecord } from "../../platform/dns.ts";

const MAX_SERVICE_RECORDS = 4;

/** A record reads `3a=KEY`, or `2a2=MORE` for the second piece of a long key. */
const KEY_RECORD = /^([0-9a-f]{2})(\d{0,2})=(.*)$/is;

/** Tries the records in their order of priority. DNS is not authenticated, so neither is the answer. */
export async function resolveByDns(domain: string, options: DnsOptions): Promise<Contact> {
  const name = `_link._udp.${domain}`;
  const records = await queryDns(name, "SRV", options);
  let fault: unknown = new Error(`${name} has no SRV record`);

  records.sort((left, right) => left.priority - right.priority || right.weight - left.weight);

  for (const record of records.slice(0, MAX_SERVICE_RECORDS)) {
    try {
      return await resolveTarget(record, options);
    } catch (error) {
      options.signal?.throwIfAborted();
      fault = new Error(`${plainText(record.target)} ${messageOf(error)}`);
    }
  }

  throw fault;
}

/** Gives the UDP and TCP paths that a host name or an IP address stands for ("Generated Paths"). */
export async function pathsAtHost(host: string, port: number, options: DnsOptions): Promise<Path[]> {
  const lookUp = (type: "A" | "AAAA") => queryDns(host, type, options);
  const ips = canonicalIp(host) ? [host] : (await Promise.all([lookUp("A"), lookUp("AAAA")])).flat();

  return ips.flatMap((ip) => ["udp", "tcp"].map((protocol) => addressPath(protocol, { ip: canonicalIp(ip)!, port })))
    .slice(0, MAX_LISTED_PATHS);
}

async function resolveTarget({ target, port }: ServiceRecord, options: DnsOptions): Promise<Contact> {
  const hashname = readHashname(target.split(".")[0]);
  if (hashname === undefined) throw new Error("does not begin with a hashname");

  const [texts, paths] = await Promise.all([
    queryDns(target, "TXT", options),
    pathsAtHost(target, port, options),
  ]);

  const keys = readKeyRecords(texts.map((strings) => strings.join("")));
  if (hashnameOf(keys) !== hashname) throw new Error("has TXT records that are not the keys of that hashname");
  if (paths.length === 0) throw new Error("has no address");

  return { hashname, keys, paths };
}

/** Records come in any order, and may stand among others. */
export function readKeyRecords(records: string[]): Keys {
  const pieces: Record<string, string[]> = {};

  for (const record of records) {
    const [, id = "", position, text] = KEY_RECORD.exec(record) ?? [];
    if (isCipherSetId(id.toLowerCase())) (pieces[id.toLowerCase()] ??= [])[Number(position)] = text;
  }

  try {
    return mapKeys(pieces, (parts, id) => decodePublicKey(id, parts.join("")));
  } catch (error) {
    throw new SyntaxError(`has TXT records in which ${messageOf(error)}`);
  }
}
