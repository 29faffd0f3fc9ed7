/** Child processes for tests. Declare them with `await using`, and they end with the test however it ends. */

import { concatBytes, decodeText, encodeText } from "../../src/base/bytes.ts";

const DEADLINE_MS = 30_000;

/** The machine's own proxy cannot be reached from a namespace, and must play no part in what happens there. */
const NO_PROXIES = Object.fromEntries(
  ["https_proxy", "http_proxy", "all_proxy", "no_proxy"].flatMap((name) => [[name, ""], [name.toUpperCase(), ""]]),
);

export interface ProcessOptions {
  /** A `Namespace`, or anything else that wraps a command line. */
  namespace?: { wrap(command: string[]): string[] };
  env?: Record<string, string>;
  cwd?: string;

  /** Written to standard input, which is then closed. Without it, standard input stays open for `write`. */
  input?: string | Uint8Array;

  /** How long each wait may take. Default: 30 s. */
  timeoutMs?: number;
}

export interface Outcome {
  code: number;
  stdout: string;
  stderr: string;

  /** Standard output as it was written. */
  bytes: Uint8Array;
}

type StreamName = "stdout" | "stderr";

const running = new Set<Deno.ChildProcess>();
addEventListener("unload", () => running.forEach((child) => child.kill("SIGKILL")));

export class TestProcess {
  readonly #command: string[];
  readonly #child: Deno.ChildProcess;
  readonly #input: WritableStreamDefaultWriter<Uint8Array>;
  readonly #readers: ReadableStreamDefaultReader<Uint8Array>[] = [];
  readonly #chunks: Record<StreamName, Uint8Array[]> = { stdout: [], stderr: [] };
  readonly #linesSeen = { stdout: 0, stderr: 0 };
  readonly #timeoutMs: number;
  readonly #status: Promise<Deno.CommandStatus>;
  readonly #finished: Promise<unknown>;
  #change = Promise.withResolvers<void>();
  #hasFinished = false;

  constructor(command: string[], { namespace, env, cwd, input, timeoutMs = DEADLINE_MS }: ProcessOptions = {}) {
    const [program, ...args] = namespace?.wrap(command) ?? command;
    const pipes = { stdin: "piped", stdout: "piped", stderr: "piped" } as const;

    this.#command = command;
    this.#timeoutMs = timeoutMs;
    this.#child = new Deno.Command(program, {
      args,
      cwd,
      env: { NO_COLOR: "1", ...namespace && NO_PROXIES, ...env },
      ...pipes,
    }).spawn();
    this.#input = this.#child.stdin.getWriter();

    running.add(this.#child);
    this.#status = this.#child.status.finally(() => running.delete(this.#child));
    this.#finished = Promise.all([this.#status, this.#collect("stdout"), this.#collect("stderr")]).then(() => {
      this.#hasFinished = true;
      this.#change.resolve();
    });

    // A process may well exit without reading its input.
    if (input !== undefined) this.write(input).then(() => this.closeInput(), () => {});
  }

  get pid(): number {
    return this.#child.pid;
  }

  get isRunning(): boolean {
    return running.has(this.#child);
  }

  /** Everything so far. */
  get stdout(): string {
    return decodeText(concatBytes(...this.#chunks.stdout));
  }

  get stderr(): string {
    return decodeText(concatBytes(...this.#chunks.stderr));
  }

  /** Waits for the next whole line that matches. Each call goes on from where the last one on that stream stopped. */
  async line(pattern: RegExp = /^/, stream: StreamName = "stdout"): Promise<string> {
    return await this.#inTime(`a line like ${pattern} on ${stream}`, async () => {
      while (true) {
        const lines = this[stream].split("\n").slice(0, -1);

        while (this.#linesSeen[stream] < lines.length) {
          const line = lines[this.#linesSeen[stream]++];
          if (pattern.test(line)) return line;
        }

        if (this.#hasFinished) throw this.#failure(`ended without a line like ${pattern} on ${stream}`);
        await this.#change.promise;
      }
    });
  }

  /** Waits for it to end. A signal gives the code 128 plus its number. */
  async exit(): Promise<Outcome> {
    await this.#inTime("its end", () => this.#finished);

    const { code } = await this.#status;
    return { code, stdout: this.stdout, stderr: this.stderr, bytes: concatBytes(...this.#chunks.stdout) };
  }

  write(data: string | Uint8Array): Promise<void> {
    return this.#input.write(typeof data === "string" ? encodeText(data) : data);
  }

  closeInput(): Promise<void> {
    return this.#input.close().catch(() => {});
  }

  signal(signal: Deno.Signal): void {
    if (this.isRunning) this.#child.kill(signal);
  }

  /** Sends the signal, and waits for the end. */
  stop(signal: Deno.Signal = "SIGTERM"): Promise<Outcome> {
    this.signal(signal);
    return this.exit();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.signal("SIGKILL");
    await this.#status;

    // Its own children may still hold the pipes.
    await Promise.allSettled([this.#input.abort(), ...this.#readers.map((reader) => reader.cancel())]);
    await this.#finished;
  }

  async #collect(stream: StreamName): Promise<void> {
    const reader = this.#child[stream].getReader();
    this.#readers.push(reader);

    for (let read = await reader.read(); !read.done; read = await reader.read()) {
      this.#chunks[stream].push(read.value);
      this.#change.resolve();
      this.#change = Promise.withResolvers();
    }
  }

  async #inTime<Value>(what: string, wait: () => Promise<Value>): Promise<Value> {
    const late = Promise.withResolvers<never>();
    const timer = setTimeout(() => late.reject(this.#failure(`took too long to give ${what}`)), this.#timeoutMs);

    try {
      return await Promise.race([wait(), late.promise]);
    } finally {
      clearTimeout(timer);
    }
  }

  #failure(problem: string): Error {
    const output = `stdout: ${this.stdout.slice(-2000)}\nstderr: ${this.stderr.slice(-4000)}`;
    return new Error(`\`${this.#command.join(" ")}\` ${problem}\n${output}`);
  }
}

export function start(command: string[], options?: ProcessOptions): TestProcess {
  return new TestProcess(command, options);
}

/** Runs a command to its end, whatever its exit code. */
export async function run(command: string[], options?: ProcessOptions): Promise<Outcome> {
  await using child = start(command, { input: "", ...options });
  return await child.exit();
}

/** Runs a command that must succeed, and returns its standard output. */
export async function mustRun(command: string[], options?: ProcessOptions): Promise<string> {
  const { code, stdout, stderr } = await run(command, options);
  if (code !== 0) throw new Error(`\`${command.join(" ")}\` exited with ${code}\n${stdout}${stderr}`);
  return stdout;
}

/** Tries until the attempt gives a truthy value without throwing. For states that announce themselves by no event. */
export async function eventually<Value>(attempt: () => Value | Promise<Value>, timeoutMs = DEADLINE_MS) {
  const deadline = performance.now() + timeoutMs;
  let cause: unknown;

  while (performance.now() < deadline) {
    try {
      const value = await attempt();
      if (value) return value;
    } catch (error) {
      cause = error;
    }

    await new Promise((resolve) => setTimeout(resolve, 50));
  }

  throw new Error(`Still not so after ${timeoutMs} ms: ${attempt}`, { cause });
}

/** A folder that goes away with the test: `using folder = temporaryFolder()`. */
export function temporaryFolder(): { path: string } & Disposable {
  const path = Deno.makeTempDirSync({ prefix: "hashmesh-test-" });
  return { path, [Symbol.dispose]: () => Deno.removeSync(path, { recursive: true }) };
}
