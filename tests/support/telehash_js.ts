/** A live telehash-js 0.4.18 process, installed from npm on first use. It only ever runs inside a test's namespace. */

import { existsSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { mustRun, type ProcessOptions, start, type TestProcess } from "./process.ts";

const FOLDER = fileURLToPath(new URL("telehash_js", import.meta.url));
const INSTALL_TIMEOUT_MS = 300_000;

/**
 * Await this at the top of a test file: inside a namespace there is no registry.
 * It does nothing without root, since the tests that need the peer are then skipped.
 */
export async function installTelehashJs(): Promise<void> {
  const marker = `${FOLDER}/node_modules/.installed`;
  if (Deno.uid() !== 0 || existsSync(marker)) return;

  // Test files run side by side.
  using lock = await Deno.open(`${FOLDER}/package.json`);
  await lock.lock(true);
  if (existsSync(marker)) return;

  const command = ["npm", "ci", "--ignore-scripts", "--omit=optional", "--no-audit", "--no-fund"];
  await mustRun(command, { cwd: FOLDER, timeoutMs: INSTALL_TIMEOUT_MS });
  await Deno.writeTextFile(marker, "");
}

export interface StockPeerOptions extends Pick<ProcessOptions, "namespace" | "timeoutMs"> {
  /** Default: 3a. */
  ciphers?: string[];

  /** "udp4" (the default), "tcp4" or "http". */
  transports?: string[];

  /** What it binds to. Default: 127.0.0.1. */
  ip?: string;

  /** The `identity` of an earlier peer, to come back as that one. */
  identity?: unknown;

  /** Added to its clock. */
  clockOffsetMs?: number;
}

/** `await using peer = await StockPeer.start()`. It accepts every link, routes for its links, and echoes streams. */
export class StockPeer {
  readonly hashname: string;
  readonly uri: string;

  /** Its link JSON. */
  readonly json: { hashname: string; keys: Record<string, string>; paths: { type: string; port: number }[] };

  /** The content of its identity file. */
  readonly identity: unknown;

  readonly #process: TestProcess;

  private constructor(process: TestProcess, { uri, identity, ...json }) {
    this.#process = process;
    this.hashname = json.hashname;
    this.uri = uri;
    this.json = json;
    this.identity = identity;
  }

  static async start(options: StockPeerOptions = {}): Promise<StockPeer> {
    const { namespace, timeoutMs = 60_000, ciphers = ["3a"], transports = ["udp4"], ip = "127.0.0.1" } = options;
    if (!namespace && !Deno.env.has("HASHMESH_TEST_ISOLATED")) throw new Error("telehash-js needs a namespace");

    const settings = JSON.stringify({
      ciphers,
      transports,
      ip,
      identity: options.identity,
      clockOffsetMs: options.clockOffsetMs,
    });
    const process = start(["node", "--no-deprecation", `${FOLDER}/peer.mjs`, settings], { namespace, timeoutMs });
    return new StockPeer(process, JSON.parse(await process.line(/^\{/)));
  }

  /** Runs one of the `commands` in peer.mjs, such as `call("link", json)`. One at a time. */
  async call(command: string, ...args: unknown[]) {
    await this.#process.write(`${JSON.stringify([command, ...args])}\n`);

    const { result, error } = JSON.parse(await this.#process.line(/^\{/));
    if (error !== undefined) throw new Error(`telehash-js failed at ${command}: ${error}`);
    return result;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#process[Symbol.asyncDispose]();
  }
}
