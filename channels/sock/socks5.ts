/** The server's side of a SOCKS5 handshake (RFC 1928): no authentication, and CONNECT only. It does no I/O. */

import { formatIp } from "../../src/base/address.ts";
import { decodeText } from "../../src/base/bytes.ts";
import { type Destination, ExitRefusal } from "./exit.ts";

const VERSION = 5;
const NO_AUTHENTICATION = 0;
const NO_ACCEPTABLE_METHOD = 0xff;
const CONNECT = 1;

const AddressType = { ipv4: 1, name: 3, ipv6: 4 } as const;

export const Reply = {
  succeeded: 0,
  failed: 1,
  notAllowed: 2,
  hostUnreachable: 4,
  refused: 5,
  unknownCommand: 7,
  unknownAddressType: 8,
} as const;

/** What the handshake needs next: exactly this many bytes, or these written to the client. */
export type Step = { read: number } | { write: Uint8Array };

/** Gives the destination, or undefined if the client is to be closed. It never reads into the client's data. */
export function* socksHandshake(): Generator<Step, Destination | undefined, Uint8Array> {
  const [version, methodCount] = yield { read: 2 };
  if (version !== VERSION) return undefined;

  const isOffered = (yield { read: methodCount }).includes(NO_AUTHENTICATION);
  yield { write: Uint8Array.of(VERSION, isOffered ? NO_AUTHENTICATION : NO_ACCEPTABLE_METHOD) };
  if (!isOffered) return undefined;

  const [requestVersion, command, , addressType] = yield { read: 4 };
  if (requestVersion !== VERSION) return undefined;

  const host = yield* readHost(addressType);
  if (host === undefined) return void (yield { write: encodeReply(Reply.unknownAddressType) });

  const [high, low] = yield { read: 2 };
  if (command !== CONNECT) return void (yield { write: encodeReply(Reply.unknownCommand) });

  return { host, port: high << 8 | low };
}

function* readHost(addressType: number): Generator<Step, string | undefined, Uint8Array> {
  if (addressType === AddressType.ipv4) return formatIp(yield { read: 4 });
  if (addressType === AddressType.ipv6) return formatIp(yield { read: 16 });
  if (addressType !== AddressType.name) return undefined;

  const [length] = yield { read: 1 };
  return decodeText(yield { read: length });
}

/** The bound address is left as zeros: clients ignore it, and it is the exit's own business. */
export function encodeReply(reply: number): Uint8Array {
  return Uint8Array.of(VERSION, reply, 0, AddressType.ipv4, 0, 0, 0, 0, 0, 0);
}

export function replyFor(reason: string): number {
  if (reason === ExitRefusal.outside) return Reply.notAllowed;
  if (reason === ExitRefusal.refused) return Reply.refused;
  return reason === ExitRefusal.unknownName || reason === ExitRefusal.unreachable
    ? Reply.hostUnreachable
    : Reply.failed;
}
