/** Everything optional that an endpoint can have. Each is one module, loaded only when it is needed. */

import { cleanPasted, isRouterUri } from "../../src/wire/uri.ts";
import type { Target } from "../endpoint/endpoint.ts";
import type { MeshOptions } from "../endpoint/mesh_options.ts";
import type { SystemEndpoint } from "../endpoint/open_endpoint.ts";
import type { Role } from "../home/slots.ts";

/** A transport, or anything else that is added to an endpoint. It is installed once, for the first reason that holds. */
export interface Feature {
  /** The options ask for it. */
  when?(options: MeshOptions, role: Role): unknown;

  /** `listen` has a URL with one of these schemes. */
  readonly schemes?: string[];

  /** A peer that is being dialled has a path of one of these types. */
  readonly pathTypes?: string[];

  /** `install` registers its clean-up with `endpoint.defer`. What it throws fails the opening, or the dialling. */
  load(): Promise<{ install(endpoint: SystemEndpoint): void | Promise<void> }>;
}

/** Installed in this order. */
export const FEATURES: Feature[] = [
  { when: () => true, load: () => import("../features/udp/install.ts") },
  { when: () => true, load: () => import("../features/connections/install.ts") },
  {
    when: (options, role) => options.toxNodes?.length || options.toxRelays?.length || options.public || role.servesTox,
    load: () => import("../features/tox/install.ts"),
  },
  { pathTypes: ["tox"], load: () => import("../features/tox/hint.ts") },
  {
    when: (options) => options.tokenFile ?? options.tokenIssuer ?? options.tokenAudience ?? options.tokenClaims?.length,
    load: () => import("../features/tokens/install.ts"),
  },
  { when: ({ metrics }) => metrics, load: () => import("../features/metrics/install.ts") },
  { when: ({ routers }) => routers?.length, pathTypes: ["peer"], load: () => import("../features/routers/install.ts") },
  { when: ({ mapPort }) => mapPort, load: () => import("../features/port_mapping/install.ts") },
  { pathTypes: ["gateway"], load: () => import("../features/boards/install.ts") },
  { when: ({ discover }) => discover, load: () => import("../features/discovery/install.ts") },
];

/** Another way to name a peer. Saved names and hashnames come before these; URIs with keys and link JSON, after. */
export interface Resolver {
  accepts(text: string): boolean;
  load(): Promise<{ resolve(text: string, endpoint: SystemEndpoint, signal: AbortSignal): Promise<Target> }>;
}

/** The first that accepts the text is used. */
export const RESOLVERS: Resolver[] = [
  {
    accepts: isRouterUri,
    load: () => import("../features/routers/resolve.ts"),
  },
  // A pairing code: four or more words, so that one that lacks a word is told so.
  {
    accepts: (text) => !/[:/\d]/.test(text) && text.split(/[\s\p{Pd},._]+/u).length >= 4,
    load: () => import("../features/pairing/codes.ts"),
  },

  // A URI without keys.
  {
    accepts: (text) =>
      /^[^{a-z]*([a-z][a-z\d+.-]*:\/\/|acct:)/i.test(text) && !/[?&;]cs[\da-f]{2}=/i.test(cleanPasted(text)),
    load: () => import("../features/resolve/keyless_uri.ts"),
  },
];
