/** Keeps one long-term key announced at the nodes closest to it, so that messages for it come down our paths. */

import { BoundedMap } from "../../base/bounded_map.ts";
import { encodeHex } from "../../base/bytes.ts";
import { Signal } from "../../base/signal.ts";
import { generateKeyPair, type KeyPair } from "../../crypto/nacl.ts";
import type { ToxContext } from "../context.ts";
import { type Answer, Walk, WALK_WIDTH } from "../dht/walk.ts";
import type { NodeInfo } from "../packed_node.ts";
import type { SharedKeys } from "../shared_keys.ts";
import type { AnnounceRequests, Response } from "./announce_requests.ts";
import { type AnnounceNode, openData } from "./data_packet.ts";
import { Stored } from "./packets.ts";
import type { OnionPath } from "./path.ts";

/** libtoxcore honours a ping id for at least 300 s. */
const PING_ID_LIFETIME_MS = 280_000;

/** A node at which we are announced, or hope to be. */
export interface Post {
  readonly node: NodeInfo;
  readonly path: OnionPath;
  readonly pingId: Uint8Array;
  readonly isStored: boolean;
  readonly answeredAt: number;
}

export class Announcement {
  onMessage: (sender: Uint8Array, message: Uint8Array) => void = () => {};
  onClose: () => void = () => {};

  /** A node has stored or renewed the announcement. */
  readonly stored = new Signal();
  readonly walk: Walk;

  readonly #context: ToxContext;
  readonly #keys: SharedKeys;
  readonly #dataKeys: KeyPair;
  readonly #requests: AnnounceRequests;
  readonly #posts = new BoundedMap<string, Post>(4 * WALK_WIDTH);

  constructor(context: ToxContext, requests: AnnounceRequests, keys: SharedKeys) {
    this.#context = context;
    this.#keys = keys;
    this.#dataKeys = generateKeyPair(context.nacl, context.random);
    this.#requests = requests;
    this.walk = new Walk(context.clock, keys.publicKey, (node, key, answer) => this.#ask(node, key, answer));
  }

  /** The closest nodes that answer, closest first. */
  get posts(): Post[] {
    return this.walk.closest.flatMap((node) => this.#posts.get(encodeHex(node.publicKey)) ?? []);
  }

  /** Where a message for this key can be left, closest first. */
  get announceNodes(): AnnounceNode[] {
    return this.posts
      .filter(({ isStored, path }) => isStored && path.state !== "dead")
      .map(({ node }) => ({ node, dataKey: this.#dataKeys.publicKey }));
  }

  renew(posts: readonly Post[]): void {
    const nodes = posts.map(({ node }) => encodeHex(node.publicKey));
    this.walk.repeat(this.walk.closest.filter((node) => nodes.includes(encodeHex(node.publicKey))));
  }

  /** Delivers a data response if it is for this key. */
  receive(packet: Uint8Array): boolean {
    const opened = openData(this.#context, packet, { keys: this.#keys, dataSecretKey: this.#dataKeys.secretKey });

    if (opened !== undefined) this.onMessage(opened.sender, opened.message);
    return opened !== undefined;
  }

  /** Nodes go on holding the announcement for five minutes: the protocol has no way to withdraw one. */
  close(): void {
    this.walk.close();
    this.onClose();
  }

  #ask(node: NodeInfo, key: Uint8Array, answer: Answer): void {
    if (key !== this.#keys.publicKey) {
      return this.#requests.ask({ node, keys: this.#keys, sought: key }, (response) => answer(response?.nodes));
    }

    this.#announce(node, (response, wasEffective) => {
      answer(response?.nodes);

      // The first request only fetches a ping id. Returning it is what stores the way back.
      const isClose = this.walk.closest.includes(node);
      if (response && !wasEffective && isClose && !this.walk.isClosed) this.#announce(node, () => {});
    });
  }

  #announce(node: NodeInfo, done: (response: Response | undefined, wasEffective: boolean) => void): void {
    const { clock } = this.#context;
    const name = encodeHex(node.publicKey);
    const known = this.#posts.get(name);
    const post = known && clock.now() - known.answeredAt < PING_ID_LIFETIME_MS ? known : undefined;

    const question = {
      node,
      keys: this.#keys,
      sought: this.#keys.publicKey,
      pingId: post?.pingId,
      dataKey: this.#dataKeys.publicKey,
      preferredPath: post?.path,
    };

    this.#requests.ask(question, (response) => {
      if (response === undefined || this.walk.isClosed) return done(undefined, false);

      // A ping id is good only on the path that fetched it. By another, "announced" may refer to a way back that is dead.
      const isStored = response.stored === Stored.announced && response.path === post?.path;
      const wasRefused = post !== undefined && !post.isStored && response.path === post.path;
      this.#posts.set(name, { node, path: response.path, pingId: response.value, isStored, answeredAt: clock.now() });

      done(response, isStored || wasRefused);
      if (isStored) this.stored.emit();
    });
  }
}
