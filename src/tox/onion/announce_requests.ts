/** Announce requests and their responses, from the asker's side. Announcing and searching look the same on the wire. */

import { isIpv6 } from "../../base/address.ts";
import { BoundedMap } from "../../base/bounded_map.ts";
import { concatBytes } from "../../base/bytes.ts";
import { randomBytes } from "../../base/random.ts";
import { generateKeyPair, KEY_BYTES, NONCE_BYTES } from "../../crypto/nacl.ts";
import { Kind, mayReach, type ToxContext } from "../context.ts";
import { NODES_PER_RESPONSE, type Walk, WALK_WIDTH } from "../dht/walk.ts";
import { split } from "../fields.ts";
import { type NodeInfo, unpackNodes } from "../packed_node.ts";
import { REQUEST_ID_BYTES, Requests } from "../requests.ts";
import { SharedKeys } from "../shared_keys.ts";
import { ANNOUNCEMENT_LIFETIME_MS } from "./announce_store.ts";
import type { HopChoice } from "./hop_choice.ts";
import { PING_ID_BYTES, Stored } from "./packets.ts";
import { type Entrance, entranceKey, type OnionPath } from "./path.ts";
import { PathPool } from "./path_pool.ts";

const MIN_PATIENCE_MS = 700;
const MAX_PATHS_TRIED = 4;

/** This is more than the paths that a pool can make in the lifetime of an announcement. */
const MAX_ENTRANCES = 256;

export interface AnnounceQuery {
  readonly node: NodeInfo;

  /** The long-term key when announcing; otherwise a key that means nothing. */
  readonly keys: SharedKeys;

  readonly sought: Uint8Array;
  readonly pingId?: Uint8Array;
  readonly dataKey?: Uint8Array;
  readonly preferredPath?: OnionPath;
}

export interface Response {
  readonly stored: number;

  /** A data key if `stored` is "found", else a ping id. */
  readonly value: Uint8Array;

  readonly nodes: NodeInfo[];
  readonly path: OnionPath;
}

/** Gets undefined when the response is overdue. A late response calls it a second time. */
type AnnounceCallback = (response: Response | undefined) => void;

interface PendingAnnounce {
  readonly question: AnnounceQuery;
  readonly path: OnionPath;
  readonly onResponse: (response: Response) => void;
}

export class AnnounceRequests {
  readonly paths: PathPool;
  readonly #context: ToxContext;
  readonly #hops: HopChoice;
  readonly #requests: Requests<PendingAnnounce>;
  readonly #announcedAt = new BoundedMap<unknown, number>(MAX_ENTRANCES);

  constructor(context: ToxContext, hops: HopChoice) {
    this.#context = context;
    this.#hops = hops;
    this.#requests = new Requests(context, MIN_PATIENCE_MS);
    this.paths = new PathPool(context, hops, (path, result) => this.#test(path, result));
  }

  /** If it is the path that fails, the question goes again by another. */
  ask(question: AnnounceQuery, outcome: AnnounceCallback, pathsTried = 1): void {
    this.paths.use((path) => {
      let isAnswered = false;

      const onResponse = (response: Response) => {
        isAnswered = true;
        outcome(response);
      };

      this.#send({ question, path, onResponse }, () => {
        if (pathsTried === 1) outcome(undefined);

        this.paths.doubt(path, (works) => {
          if (!works && !isAnswered && pathsTried < MAX_PATHS_TRIED) this.ask(question, outcome, pathsTried + 1);
        });
      });
    }, question.preferredPath);
  }

  /** Lets a walk go on from the best nodes known, if it has not found enough. */
  explore(walk: Walk): void {
    if (walk.closest.length < WALK_WIDTH) walk.offer(this.#hops.startingNodes(walk.target));
  }

  /** Whether a node may still hold a way back to us that ends at this entrance. */
  isWayBack(entrance: Entrance): boolean {
    const announcedAt = this.#announcedAt.get(entranceKey(entrance)) ?? -Infinity;
    return this.#context.clock.now() - announcedAt < ANNOUNCEMENT_LIFETIME_MS;
  }

  receive(from: Entrance, packet: Uint8Array): boolean {
    const [, id, nonce, box] = split(packet, 1, REQUEST_ID_BYTES, NONCE_BYTES);
    const request = box.length > 0 ? this.#requests.get(id) : undefined;
    if (request === undefined || entranceKey(from) !== entranceKey(request.path.entrance)) return false;

    const { question: { keys, node }, path } = request;
    const contents = keys.open(node.publicKey, nonce, box);
    if (contents === undefined) return false;

    const [[stored], value, packed] = split(contents, 1, KEY_BYTES);
    const listed = unpackNodes(packed, NODES_PER_RESPONSE);

    if (listed === undefined || value.length < KEY_BYTES || stored > Stored.announced) {
      this.#context.drops.count("tox_malformed");
      return true;
    }

    // Nearly every hop has IPv4, even one that we know by IPv6, and most friends are announced at IPv4 nodes.
    const hasIpv6 = isIpv6(path.hops.third.address.ip);

    // We may be among them, and are then asked like any other node: in a network of two there is nobody else.
    const nodes = listed.filter(({ tcp, address }) =>
      !tcp && mayReach(node.address, address) && (hasIpv6 || !isIpv6(address.ip))
    );

    this.#requests.settle(id);
    this.#hops.addProven(node);
    this.paths.confirm(path);
    request.onResponse({ stored, value, nodes, path });
    return true;
  }

  close(): void {
    this.paths.close();
    this.#requests.close();
  }

  /** The third hop has just heard from the second, so it can certainly write to it. */
  #test(path: OnionPath, result: (works: boolean) => void): void {
    const { nacl, random } = this.#context;
    const keys = new SharedKeys(nacl, generateKeyPair(nacl, random));
    const question = { node: path.hops.second, keys, sought: randomBytes(random, KEY_BYTES) };

    this.#send({ question, path, onResponse: () => result(true) }, () => result(false));
  }

  #send(request: PendingAnnounce, onOverdue: () => void): void {
    const { node, keys, sought, pingId = new Uint8Array(PING_ID_BYTES), dataKey } = request.question;
    const id = this.#requests.add(request, onOverdue);
    const nonce = randomBytes(this.#context.random, NONCE_BYTES);
    if (dataKey !== undefined) this.#announcedAt.set(entranceKey(request.path.entrance), this.#context.clock.now());

    const contents = concatBytes(pingId, sought, dataKey ?? new Uint8Array(KEY_BYTES), id);
    const box = keys.seal(node.publicKey, nonce, contents);
    const head = Uint8Array.of(Kind.announceRequest);
    if (box !== undefined) request.path.send(node.address, concatBytes(head, nonce, keys.publicKey, box));
  }
}
