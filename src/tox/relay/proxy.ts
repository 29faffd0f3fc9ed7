/** Asks a SOCKS5 (RFC 1928) or HTTP (RFC 9110, CONNECT) proxy for a connection. */

import { type Address, formatAddress, parseIp } from "../../base/address.ts";
import { concatBytes, decodeText, encodeText, NO_BYTES } from "../../base/bytes.ts";

export interface Proxy {
  readonly type: "socks5" | "http";
  readonly address: Address;
}

/**
 * One side of a short exchange, written as straight-line code. It yields how many bytes it needs next,
 * is resumed with exactly those, and throws if the other side's answer will not do.
 */
export type Dialogue<Result = void> = Generator<number, Result, Uint8Array>;

export interface ProxyCredentials {
  readonly user: Uint8Array;
  readonly password: Uint8Array;
}

const MAX_HTTP_HEAD_BYTES = 8192;

const SOCKS_VERSION = 5;
const SOCKS_NO_AUTHENTICATION = 0;
const SOCKS_PASSWORD = 2;
const SOCKS_PASSWORD_VERSION = 1;
const SOCKS_CONNECT = 1;
const SOCKS_IPV4 = 1;
const SOCKS_DOMAIN = 3;
const SOCKS_IPV6 = 4;

/** The target's `ip` may be a host name, which the proxy then looks up. */
export function askProxy(
  type: Proxy["type"],
  target: Address,
  write: (bytes: Uint8Array) => void,
  credentials?: ProxyCredentials,
): Dialogue {
  return type === "socks5" ? askSocks(target, write, credentials) : askHttp(target, write, credentials);
}

function* askSocks(target: Address, write: (bytes: Uint8Array) => void, credentials?: ProxyCredentials): Dialogue {
  const methods = [SOCKS_NO_AUTHENTICATION, ...credentials ? [SOCKS_PASSWORD] : []];
  write(Uint8Array.of(SOCKS_VERSION, methods.length, ...methods));

  const [version, method] = yield 2;
  if (version !== SOCKS_VERSION) throw new Error("the proxy does not speak SOCKS5");
  if (!methods.includes(method)) throw new Error("the SOCKS5 proxy wants credentials");

  // This step is RFC 1929.
  if (method === SOCKS_PASSWORD) {
    const { user, password } = credentials!;
    write(Uint8Array.of(SOCKS_PASSWORD_VERSION, user.length, ...user, password.length, ...password));
    if ((yield 2)[1] !== 0) throw new Error("the SOCKS5 proxy refused the credentials");
  }

  const ip = parseIp(target.ip);
  const name = encodeText(target.ip);
  const host = ip ? [ip.length === 4 ? SOCKS_IPV4 : SOCKS_IPV6, ...ip] : [SOCKS_DOMAIN, name.length, ...name];
  write(Uint8Array.of(SOCKS_VERSION, SOCKS_CONNECT, 0, ...host, target.port >> 8, target.port));

  const [, status, , boundFamily] = yield 4;
  if (status !== 0) throw new Error(`the SOCKS5 proxy refused, with code ${status}`);

  // The proxy's own address and port follow, which are of no use to us.
  if (boundFamily === SOCKS_DOMAIN) yield (yield 1)[0] + 2;
  else yield (boundFamily === SOCKS_IPV6 ? 16 : 4) + 2;
}

function* askHttp(target: Address, write: (bytes: Uint8Array) => void, credentials?: ProxyCredentials): Dialogue {
  const authority = formatAddress(target);
  const secret = credentials && concatBytes(credentials.user, encodeText(":"), credentials.password).toBase64();
  const authorization = secret ? `Proxy-Authorization: Basic ${secret}\r\n` : "";
  write(encodeText(`CONNECT ${authority} HTTP/1.1\r\nHost: ${authority}\r\n${authorization}\r\n`));

  let head = "";

  while (!/\n\r?\n$/.test(head.slice(-3))) {
    if (head.length >= MAX_HTTP_HEAD_BYTES) throw new Error("the HTTP proxy's answer is too long");
    head += decodeText(yield 1);
  }

  const status = /^HTTP\/1\.\d (\d{3})/.exec(head)?.[1];
  if (status === undefined) throw new Error("the proxy does not speak HTTP");
  if (!status.startsWith("2")) throw new Error(`the HTTP proxy refused, with status ${status}`);
}

/** Runs a dialogue on bytes that arrive cut anywhere. */
export class DialogueReader<Result> {
  readonly #dialogue: Dialogue<Result>;
  #step: IteratorResult<number, Result>;
  #input = NO_BYTES;

  constructor(dialogue: Dialogue<Result>) {
    this.#dialogue = dialogue;
    this.#step = dialogue.next();
  }

  /** Once the dialogue is over, returns its result and the bytes that came after it. */
  feed(bytes: Uint8Array): { result: Result; rest: Uint8Array } | undefined {
    this.#input = concatBytes(this.#input, bytes);

    while (!this.#step.done) {
      const wanted = this.#step.value;
      if (this.#input.length < wanted) return undefined;

      this.#step = this.#dialogue.next(this.#input.subarray(0, wanted));
      this.#input = this.#input.subarray(wanted);
    }

    return { result: this.#step.value, rest: this.#input };
  }
}
