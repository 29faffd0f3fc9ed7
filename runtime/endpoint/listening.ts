/** Which addresses and ports an endpoint takes. Invites name them, so a serving command keeps them across restarts. */

import type { Address } from "../../src/base/address.ts";
import type { Listener } from "../../src/base/network.ts";
import { DEFAULT_PORT } from "../../src/wire/uri.ts";
import type { Slot } from "../home/slots.ts";
import { codeOf } from "../platform/files/file_error.ts";
import type { Log } from "../platform/log.ts";
import { type ListenUrl, parseListenUrl } from "../text/listen_url.ts";

/** Binds one address, or throws an error whose `code` is Node's. */
export type Opener<Socket> = (address: Address) => Socket;

export class Listening {
  /** This is undefined if the user left the choice to us. */
  readonly #urls: ListenUrl[] | undefined;

  readonly #slot: Slot;
  readonly #serves: boolean;
  readonly #log: Log;

  /** Up to four sockets have one number, and the user is told of its loss only once. */
  readonly #lostPorts = new Set<number>();

  /** UDP is bound first. TCP then tries the same number, which a URI's host and port stand for too. */
  #usualPort = DEFAULT_PORT;

  constructor(urls: string[] | undefined, { slot, serves, log }: { slot: Slot; serves: boolean; log: Log }) {
    this.#urls = urls?.map(parseListenUrl);
    this.#slot = slot;
    this.#serves = serves;
    this.#log = log;
  }

  /** Opens every address for the scheme, or none at all if one of them fails. */
  open<Socket extends Listener>(scheme: string, open: Opener<Socket>): Socket[] {
    if (this.#urls === undefined) return this.#openDefault(scheme, open);

    const sockets: Socket[] = [];

    try {
      for (const { ip, port } of this.#urls.filter((url) => url.scheme === scheme)) {
        sockets.push(port > 0 ? open({ ip, port }) : this.#openAnyPort(`${scheme} ${ip}`, ip, [], open));
      }
    } catch (error) {
      for (const socket of sockets) socket.close();
      throw error;
    }

    return sockets;
  }

  /** UDP needs a socket even to dial. TCP listens only for a serving command, and the others only when asked. */
  #openDefault<Socket extends Listener>(scheme: string, open: Opener<Socket>): Socket[] {
    if (scheme !== "udp" && !(scheme === "tcp" && this.#serves)) return [];

    const ipv4 = this.#openAnyPort(scheme, "0.0.0.0", this.#serves ? [this.#usualPort] : [], open);
    this.#usualPort = ipv4.local.port;

    try {
      return [ipv4, this.#openAnyPort(`${scheme}6`, "::", [ipv4.local.port], open)];
    } catch {
      this.#log.debug(`There is no IPv6 for ${scheme}.`);
      return [ipv4];
    }
  }

  #openAnyPort<Socket extends Listener>(key: string, ip: string, preferred: number[], open: Opener<Socket>): Socket {
    const { ports } = this.#slot.record;
    const former: number | undefined = ports[key];
    const socket = openFirstFree(ip, [former, ...preferred].filter(Boolean), open);
    const { port } = socket.local;

    if (former !== undefined && port !== former && !this.#lostPorts.has(former)) {
      this.#lostPorts.add(former);
      this.#log.note(`Port ${former} (${key}) is in use, so this takes ${port}. Earlier invites still name ${former}.`);
    }

    this.#slot.remember({ ports: { ...ports, [key]: port } });
    return socket;
  }
}

export function openFirstFree<Socket>(ip: string, ports: number[], open: Opener<Socket>): Socket {
  for (const port of ports) {
    try {
      return open({ ip, port });
    } catch (error) {
      if (codeOf(error) !== "EADDRINUSE") throw error;
    }
  }

  return open({ ip, port: 0 });
}
