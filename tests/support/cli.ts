/** The `hashmesh` command, as a user with a home folder of their own runs it. */

import { fileURLToPath } from "node:url";
import { type Outcome, type ProcessOptions, start, temporaryFolder, type TestProcess } from "./process.ts";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));

/** The start of a command line that runs `hashmesh`. */
export const HASHMESH = [Deno.execPath(), "run", "-A", `${ROOT}cli/main.ts`];

/** `await using user = new User()` ends the user's processes and removes their files with the test. */
export class User {
  readonly #folder = temporaryFolder();
  readonly #options: ProcessOptions;
  readonly #processes: TestProcess[] = [];

  /** For the test's own files. */
  readonly folder = this.#folder.path;
  readonly home = `${this.folder}/home`;

  constructor(options: ProcessOptions = {}) {
    this.#options = options;
  }

  /** The whole command line. Outside a namespace it listens on loopback only, unless the arguments say where. */
  command(args: string[]): string[] {
    const isConfined = this.#options.namespace || Deno.env.has("HASHMESH_TEST_ISOLATED") || args.includes("--listen");
    return [...HASHMESH, "--home", this.home, ...(isConfined ? [] : ["--listen", "udp://127.0.0.1:0"]), ...args];
  }

  start(args: string[], options?: ProcessOptions): TestProcess {
    const child = start(this.command(args), { ...this.#options, ...options });
    this.#processes.push(child);
    return child;
  }

  run(args: string[], options?: ProcessOptions): Promise<Outcome> {
    return this.start(args, { input: "", ...options }).exit();
  }

  async hashname(): Promise<string> {
    return await this.start(["id"]).line();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.all(this.#processes.map((child) => child[Symbol.asyncDispose]()));
    this.#folder[Symbol.dispose]();
  }
}

/** Waits for the next `listening on ADDRESS` line, and gives its port. */
export async function listeningPort(child: TestProcess): Promise<number> {
  return Number(/:(\d+)\S*$/.exec(await child.line(/^listening on /))![1]);
}
