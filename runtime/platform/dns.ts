/** Looking up names: through the system, or as single records from a name server. */

import type { Address } from "../../src/base/address.ts";

export interface DnsOptions {
  /** By default the system's name server is asked. */
  readonly nameServer?: Address;
  readonly signal?: AbortSignal;
}

export type ServiceRecord = Deno.SrvRecord;

interface RecordTypes {
  A: string;
  AAAA: string;
  SRV: ServiceRecord;
  TXT: string[];
}

/** A name that does not exist and a server that does not answer both give nothing. */
export async function queryDns<Type extends keyof RecordTypes>(
  name: string,
  type: Type,
  { nameServer, signal }: DnsOptions,
): Promise<RecordTypes[Type][]> {
  // The final dot keeps the resolver from trying the machine's search domains.
  const absolute = name.endsWith(".") ? name : `${name}.`;
  const options = { signal, nameServer: nameServer && { ipAddr: nameServer.ip, port: nameServer.port } };

  try {
    return await Deno.resolveDns(absolute, type, options) as RecordTypes[Type][];
  } catch (error) {
    signal?.throwIfAborted();
    if (error instanceof Deno.errors.NotCapable) throw error;
    return [];
  }
}
