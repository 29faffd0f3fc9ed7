/** The certificate with which `tls://` and `wss://` listen, from the user's PEM files. */

import { createPrivateKey, X509Certificate } from "node:crypto";
import type { BufferedSocket } from "../../src/base/buffered_socket.ts";
import type { Clock } from "../../src/base/clock.ts";
import { messageOf } from "../../src/base/errors.ts";
import { attempt } from "./attempt.ts";
import { warnIfReadable } from "./files/exposure.ts";
import { readPem } from "./files/user_file.ts";
import type { Log } from "./log.ts";
import { tlsAcceptor } from "./sockets/tls.ts";

/** Certificates are renewed every few weeks, and a router runs for longer. */
const REREAD_INTERVAL_MS = 60_000;

export class Certificate {
  readonly #files: { cert: string; key: string };
  readonly #clock: Clock;
  readonly #log: Log;
  #loaded: Loaded;
  #readAt: number;

  /** Throws an error that names the file and the fault. */
  constructor(files: { cert: string; key: string }, clock: Clock, log: Log) {
    this.#files = files;
    this.#clock = clock;
    this.#log = log;
    this.#loaded = load(files);
    this.#readAt = clock.now();
    warnIfReadable(files.key, log);
  }

  /** What others must dial for the certificate to hold: those of these addresses that it lists, or else its name. */
  hostsAmong(ips: string[]): string[] {
    const { parsed } = this.#loaded;
    const listed = ips.filter((ip) => parsed.checkIP(ip) !== undefined);
    const named = /(?:^|, )DNS:([\w.-]+)(?:,|$)/.exec(parsed.subjectAltName ?? "")?.[1];

    return listed.length > 0 || named === undefined ? listed : [named];
  }

  /** Answers TLS on an accepted socket. */
  secure(socket: BufferedSocket): BufferedSocket {
    if (this.#clock.now() - this.#readAt >= REREAD_INTERVAL_MS) this.#reread();
    return this.#loaded.accept(socket);
  }

  #reread(): void {
    this.#readAt = this.#clock.now();

    try {
      this.#loaded = load(this.#files);
      warnIfReadable(this.#files.key, this.#log);
    } catch (error) {
      this.#log.note(`${messageOf(error)}. The certificate that was read before stays in use.`);
    }
  }
}

interface Loaded {
  readonly parsed: X509Certificate;
  accept(socket: BufferedSocket): BufferedSocket;
}

function load(files: { cert: string; key: string }): Loaded {
  const cert = readPem(files.cert, "CERTIFICATE");
  const key = readPem(files.key, "PRIVATE KEY");
  const parsed = parse(files.cert, "certificate", () => new X509Certificate(cert));

  if (!parsed.checkPrivateKey(parse(files.key, "unencrypted private key", () => createPrivateKey(key)))) {
    throw new Error(`Cannot use ${files.key}: it is not the key of the certificate in ${files.cert}`);
  }

  return { parsed, accept: tlsAcceptor({ cert, key }) };
}

function parse<Value>(file: string, what: string, read: () => Value): Value {
  const value = attempt(read);
  if (value === undefined) throw new SyntaxError(`Cannot read ${file}: it holds no ${what} in PEM form`);
  return value;
}
