/** Deno runs programs unchecked, and a misspelt option must not quietly open the default home on every address. */

import type { MeshOptions } from "../endpoint/mesh_options.ts";
import { quote, suggestion } from "../text/quote.ts";

const KINDS: Record<keyof MeshOptions, "string" | "array" | "boolean" | "number"> = {
  home: "string",
  identity: "string",
  ciphers: "array",
  listen: "array",
  tlsCert: "string",
  tlsKey: "string",
  tlsCa: "string",
  advertise: "array",
  routers: "array",
  mapPort: "boolean",
  timeoutMs: "number",
  toxNodes: "array",
  toxRelays: "array",
  toxProxy: "string",
  public: "boolean",
  compress: "boolean",
  discover: "boolean",
  nameServer: "string",
  tokenFile: "string",
  tokenIssuer: "string",
  tokenAudience: "string",
  tokenClaims: "array",
  metrics: "string",
};

/** Throws a TypeError for an option that is unknown, or of the wrong type. */
export function checkOptions(options: MeshOptions): void {
  if (kindOf(options) !== "object") throw new TypeError('openMesh takes an object, such as { home: "./state" }');

  for (const [key, value] of Object.entries(options)) {
    if (!Object.hasOwn(KINDS, key)) {
      throw new TypeError(`openMesh has no option ${quote(key)}.${suggestion(key, Object.keys(KINDS))}`);
    }

    const needed = KINDS[key as keyof MeshOptions];

    if (value !== undefined && kindOf(value) !== needed) {
      throw new TypeError(`Cannot read the option "${key}": found ${kindOf(value)}, needs ${needed}`);
    }
  }
}

function kindOf(value: unknown): string {
  return value === null ? "null" : Array.isArray(value) ? "array" : typeof value;
}
