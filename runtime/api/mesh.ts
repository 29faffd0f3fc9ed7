/** The public face of an endpoint. */

import { handleStreams } from "../../channels/stream.ts";
import { HTTP_SERVICE, serveRequests } from "../../channels/thtp/server.ts";
import { tokenCredential } from "../../src/access/token_rule.ts";
import { ALL_SERVICES } from "../../src/access/trust.ts";
import { Signal } from "../../src/base/signal.ts";
import { decryptMessage, encryptMessage, type OfflineMessage } from "../../src/e3x/offline_message.ts";
import type { CoreLink } from "../../src/link/link.ts";
import { readHashname } from "../../src/wire/hashname.ts";
import { encodeLinkJson, type LinkJson } from "../../src/wire/link_json.ts";
import type { Endpoint } from "../endpoint/endpoint.ts";
import { readPeer } from "../endpoint/peer.ts";
import type { DiscoverySwitch } from "../features/discovery/install.ts";
import { quote } from "../text/quote.ts";
import { publicLink, publicStream } from "./link.ts";
import type { InviteOptions, Link, LinkOptions, Mesh, Stream } from "./types.ts";

/** Stands for all that programs offer through the library, and for nothing that a command on the same home shares. */
const LIBRARY_SERVICES = "library:*";

const NO_DISCOVERY: DiscoverySwitch = {
  found: new Signal(),
  turn: () => Promise.reject(new TypeError("Cannot discover: this mesh is on no local network")),
};

export class PublicMesh implements Mesh {
  readonly hashname: string;
  readonly #endpoint: Endpoint;
  readonly #discovery: DiscoverySwitch;
  readonly #allowed = new Map<string, () => void>();
  #withdrawRequestHandler: (() => void) | undefined;

  constructor(endpoint: Endpoint, discovery = NO_DISCOVERY) {
    this.#discovery = discovery;
    this.hashname = endpoint.mesh.hashname;
    this.#endpoint = endpoint;
    endpoint.mesh.admission.wildcards.add(LIBRARY_SERVICES);
  }

  get links(): Link[] {
    return [...this.#endpoint.mesh.links.values()].filter((link) => link.profile || link.isKept).map(publicLink);
  }

  async invite({ signal, services, uses, expiresInMs }: InviteOptions = {}): Promise<string> {
    return await this.#endpoint.invite(
      { services: checkNames(services ?? [LIBRARY_SERVICES]), uses, expiresInMs },
      signal,
    );
  }

  async link(peer: string | LinkJson, { signal, timeoutMs, grant, token }: LinkOptions = {}): Promise<Link> {
    const credentials = token === undefined ? [] : [tokenCredential(token)];
    const options = { signal, timeoutMs, grant: grant && checkNames(grant), credentials };
    return publicLink(await this.#endpoint.link(peer, options));
  }

  onStream<Chunk>(handler: (stream: Stream<Chunk>) => unknown): void {
    handleStreams(this.#endpoint.mesh, (stream) => handler(publicStream(stream)));
  }

  onRequest(handler: (request: Request, link: Link) => Response | Promise<Response>): void {
    const serve = serveRequests((request, link) => handler(request, publicLink(link)));

    this.#withdrawRequestHandler?.();
    this.#withdrawRequestHandler = this.#endpoint.httpServices.offer(HTTP_SERVICE, serve);
  }

  onLink(handler: (link: Link) => unknown): () => void {
    const { mesh } = this.#endpoint;
    const sessions = new WeakMap<CoreLink, number>([...mesh.links.values()].map((link) => [link, link.sessionCount]));

    return mesh.linkChanged.listen((link) => {
      if (link.profile === undefined || link.sessionCount === sessions.get(link)) return;

      // The handler runs after the packet that brought the link up, so that it may even close the link.
      sessions.set(link, link.sessionCount);
      Promise.resolve(publicLink(link)).then(handler).catch((error) => mesh.report(error));
    });
  }

  allow(hashname: string, services: string[] = [ALL_SERVICES]): void {
    const peer = checkHashname(hashname);
    const withdrawFormer = this.#allowed.get(peer);

    this.#allowed.set(peer, this.#endpoint.mesh.admission.allow(peer, checkNames(services)));
    withdrawFormer?.();
  }

  revoke(hashname: string): void {
    this.#endpoint.mesh.admission.revoke(checkHashname(hashname));
    this.#endpoint.mesh.enforceGrants();
  }

  discover(isOn = true): Promise<void> {
    return this.#discovery.turn(isOn);
  }

  onDiscover(handler: (peer: Required<LinkJson>) => unknown): () => void {
    return this.#discovery.found.listen((contact) => {
      Promise.resolve(encodeLinkJson(contact)).then(handler).catch((error) => this.#endpoint.mesh.report(error));
    });
  }

  encrypt(peer: string | LinkJson, data: Uint8Array): Uint8Array {
    if (!(data instanceof Uint8Array)) throw new TypeError("Cannot encrypt message: the data must be a Uint8Array");

    const { admission, identities, environment } = this.#endpoint.mesh;
    const { keys } = readPeer(peer, admission.store.read());
    return encryptMessage([...identities.values()], keys, data, environment.clock.wall());
  }

  decrypt(message: Uint8Array): OfflineMessage {
    return decryptMessage([...this.#endpoint.mesh.identities.values()], message);
  }

  toJSON(): Required<LinkJson> {
    const { mesh } = this.#endpoint;
    return encodeLinkJson({ hashname: mesh.name, keys: mesh.keys, paths: mesh.paths() });
  }

  close(): Promise<void> {
    return this.#endpoint.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

function checkHashname(text: string): string {
  const hashname = readHashname(text);
  if (hashname !== undefined) return hashname;

  throw new SyntaxError(`Cannot read the hashname ${quote(String(text))}: needs 52 characters of a-z and 2-7`);
}

/** A lone string would be taken apart into one grant for each of its letters. */
function checkNames(services: string[]): string[] {
  if (Array.isArray(services) && services.every((name) => typeof name === "string")) return [...services];
  throw new TypeError('Cannot grant the services: they must be an array of names, such as ["stream"]');
}
