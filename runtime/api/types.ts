/** The library as its users see it. Whatever is here is promised for good. */

import type { OfflineMessage } from "../../src/e3x/offline_message.ts";
import type { LinkJson } from "../../src/wire/link_json.ts";

/** One endpoint, and its links to others. It answers nobody whom it has not invited or allowed. */
export interface Mesh extends AsyncDisposable {
  /** The fingerprint of its public keys. It is no secret, and admits nobody. */
  readonly hashname: string;

  /** The links that are up or being kept up, whichever side began them. */
  readonly links: Link[];

  /** Makes a URI that admits whoever redeems it first. That peer can go on using it until it is revoked. */
  invite(options?: InviteOptions): Promise<string>;

  /**
   * Links to a peer, given as a URI, link JSON, a hashname or a saved name. Once up, the link relinks by itself until
   * it is closed. Rejects with a `MeshError`, or with a `SyntaxError` if the peer cannot be read.
   */
  link(peer: string | LinkJson, options?: LinkOptions): Promise<Link>;

  /** Accepts streams from peers that are granted "stream". If the handler throws or rejects, its stream is reset. */
  onStream<Chunk = Uint8Array>(handler: (stream: Stream<Chunk>) => unknown): void;

  /**
   * Answers `fetch` from peers that are granted "http". Both bodies are streams. `request.signal` aborts if the peer
   * gives up, and a handler that throws gives status 500. A later call replaces the handler.
   */
  onRequest(handler: (request: Request, link: Link) => Response | Promise<Response>): void;

  /** Calls the handler each time a link comes up. Returns a function that stops the calls. */
  onLink(handler: (link: Link) => unknown): () => void;

  /** Admits a hashname without an invite, while this mesh is open: to the named services, or to all. */
  allow(hashname: string, services?: string[]): void;

  /** Takes away all that a peer was granted, and ends its links. */
  revoke(hashname: string): void;

  /**
   * Turns discovery on or off. While it is on, this mesh announces its keys to the local network, and `link` finds
   * hashnames there. Being discovered admits nobody.
   */
  discover(isOn?: boolean): Promise<void>;

  /** Calls the handler for each endpoint that discovery newly hears. Returns a function that stops the calls. */
  onDiscover(handler: (peer: Required<LinkJson>) => unknown): () => void;

  /**
   * Makes a message that only this peer can read, to deliver by any means. The peer is given as for `link`, and its
   * keys must be known. Unlike a link's traffic, the message can be read by whoever later steals the peer's key.
   */
  encrypt(peer: string | LinkJson, data: Uint8Array): Uint8Array;

  /** Reads a message from a peer's `encrypt`. Throws a `SyntaxError` if it is forged, or is for somebody else. */
  decrypt(message: Uint8Array): OfflineMessage;

  /** Its public keys and paths, by which a peer that is allowed can link. They hold no ticket for a router. */
  toJSON(): Required<LinkJson>;

  /** Resets every stream, tells the peers, and leaves nothing running. Safe to call twice. */
  close(): Promise<void>;
}

/** The encrypted connection to one peer. */
export interface Link {
  /** The peer's. */
  readonly hashname: string;

  /** While it is "down", new streams wait for it to come back. "unresolved" means that there is nothing to dial. */
  readonly state: "unresolved" | "down" | "up" | "closed";

  /** Where packets go while it is up, for people to read, such as `udp://192.0.2.7:42424`. */
  readonly path: string | undefined;

  /** Opens a stream to the peer's `onStream`. Resolves when the peer has accepted it. */
  stream<Chunk = Uint8Array>(options?: StreamOptions): Promise<Stream<Chunk>>;

  /** Connects to a service that the peer offers by `hashmesh share`. Resolves when the service has answered. */
  connect(service: string, options?: WaitOptions): Promise<Stream>;

  /**
   * Makes one HTTP request, to a path such as "/status?full" or with a `Request`, whose host is ignored.
   * Both bodies are streams, and redirects are not followed. Rejects with a `MeshError` if no response comes.
   */
  fetch(input: string | Request, options?: FetchOptions): Promise<Response>;

  /** Measures one round trip, in milliseconds. Rejects with a `MeshError` if the reply is lost. */
  ping(options?: WaitOptions): Promise<number>;

  /** Resets its streams, and stops relinking. Safe to call twice. */
  close(): void;
}

/**
 * Reliable and ordered, with back-pressure. Each direction closes on its own; cancelling or aborting resets both.
 * A `Uint8Array` travels as bytes, whose boundaries are not kept. A `LobPacket` or a JSON value arrives whole.
 * The peer decides what it writes, so `Chunk` is only as true as the peer is trusted.
 */
export interface Stream<Chunk = Uint8Array> {
  /** The link that carries it, which tells who the peer is. */
  readonly link: Link;

  /** What the opener said about it. */
  readonly metadata: Record<string, unknown>;

  /** Errors with a `MeshError` if the stream is reset, and never ends cleanly then. */
  readonly readable: ReadableStream<Chunk>;

  /** Closing it resolves once the peer has taken everything. */
  readonly writable: WritableStream<Chunk>;
}

/** For whatever waits. */
export interface WaitOptions {
  /** Ends the wait, which then rejects with the signal's reason. */
  signal?: AbortSignal;
}

/** The terms of an invite. */
export interface InviteOptions extends WaitOptions {
  /** What it grants, such as "stream". Default: all that this library offers, and no service of a command. */
  services?: string[];

  /** How many peers it admits. Default: 1. */
  uses?: number;

  /** How long it can be redeemed. Default: 24 hours. `Infinity` for ever. */
  expiresInMs?: number;
}

/** How to link. */
export interface LinkOptions extends WaitOptions {
  /** How long to try. Default: the mesh's `timeoutMs`. */
  timeoutMs?: number;

  /** What the peer may reach here over this link, such as "stream". Default: nothing. */
  grant?: string[];

  /** A JWT, for a peer that admits by token. */
  token?: string;
}

/** How to make an HTTP request. The inherited members mean what they do for the global `fetch`. */
export interface FetchOptions extends Pick<RequestInit, "method" | "headers" | "body" | "signal"> {
  /** Which of the peer's HTTP services to ask. Default: the only one that it shares with us. */
  service?: string;
}

/** How to open a stream. */
export interface StreamOptions extends WaitOptions {
  /** JSON for the peer's handler, such as what the stream is for. Keep it under 1 kB. */
  metadata?: Record<string, unknown>;
}
