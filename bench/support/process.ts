/** Running programs, and reading what they cost from /proc. */

const RUN_TIMEOUT_MS = 60_000;
const CLOCK_TICKS_PER_SECOND = 100;

/** Runs a command to its end and returns its output. Throws if it fails. */
export async function run(command: string[], options: Deno.CommandOptions = {}): Promise<string> {
  const signal = AbortSignal.timeout(RUN_TIMEOUT_MS);
  const result = await new Deno.Command(command[0], { args: command.slice(1), signal, ...options }).output();
  const [output, errors] = [result.stdout, result.stderr].map((bytes) => new TextDecoder().decode(bytes));

  if (!result.success) throw new Error(`Cannot run ${command.join(" ")}: ${errors.trim() || output.slice(-300)}`);
  return output;
}

const running = new Set<Background>();

export async function stopEverything(): Promise<void> {
  await Promise.all([...running].map((process) => process.stop()));
}

/** A program that runs until it is stopped. */
export class Background implements AsyncDisposable {
  readonly #command: string[];
  readonly #child: Deno.ChildProcess;
  readonly #drained: Promise<unknown>;
  #output = "";
  #onOutput = (): void => {};

  constructor(command: string[], env: Record<string, string> = {}) {
    const options = { args: command.slice(1), env, stdin: "null", stdout: "piped", stderr: "piped" } as const;

    this.#command = command;
    this.#child = new Deno.Command(command[0], options).spawn();
    this.#drained = Promise.all([this.#collect(this.#child.stdout), this.#collect(this.#child.stderr)]);
    running.add(this);
  }

  /** Waits until the program has printed something that matches, and returns that. */
  async printed(pattern: RegExp): Promise<string> {
    const { promise, resolve } = Promise.withResolvers<unknown>();
    const timeout = setTimeout(resolve, RUN_TIMEOUT_MS);

    this.#onOutput = () => pattern.test(this.#output) && resolve(undefined);
    this.#onOutput();
    await Promise.race([promise, this.#drained]);
    clearTimeout(timeout);

    const match = this.#output.match(pattern);
    if (match === null) throw new Error(`${this.#command.join(" ")} did not print ${pattern}: ${this.#output}`);
    return match[0];
  }

  cpuSeconds(): number {
    return this.#sum((pid) => {
      const fields = readProc(`${pid}/stat`).split(") ").at(-1)!.split(" ");
      return (Number(fields[11]) + Number(fields[12])) / CLOCK_TICKS_PER_SECOND;
    });
  }

  residentMib(): number {
    return this.#sum((pid) => statusField(pid, "VmRSS") / 1024);
  }

  peakResidentMib(): number {
    return this.#sum((pid) => statusField(pid, "VmHWM") / 1024);
  }

  /** How often the main thread has gone to sleep and been woken. */
  wakeUps(): number {
    return statusField(this.#child.pid, "voluntary_ctxt_switches");
  }

  async stop(): Promise<void> {
    if (!running.delete(this)) return;

    const killing = setTimeout(() => this.#signal("SIGKILL"), 3000);
    this.#signal("SIGTERM");
    await this.#child.status;
    clearTimeout(killing);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  #signal(signal: Deno.Signal): void {
    for (const pid of withDescendants(this.#child.pid)) {
      try {
        if (pid === this.#child.pid) this.#child.kill(signal);
        else Deno.kill(pid, signal);
      } catch {
        // It has ended by itself.
      }
    }
  }

  #sum(measure: (pid: number) => number): number {
    return withDescendants(this.#child.pid).reduce((total, pid) => total + (measure(pid) || 0), 0);
  }

  async #collect(stream: ReadableStream<Uint8Array<ArrayBuffer>>): Promise<void> {
    for await (const text of stream.pipeThrough(new TextDecoderStream())) {
      this.#output += text;
      this.#onOutput();
    }
  }
}

function withDescendants(pid: number): number[] {
  const children = readProc(`${pid}/task/${pid}/children`).match(/\d+/g) ?? [];
  return [pid, ...children.map(Number).flatMap(withDescendants)];
}

function statusField(pid: number, name: string): number {
  return Number(readProc(`${pid}/status`).match(new RegExp(`^${name}:\\s*(\\d+)`, "m"))?.[1]);
}

/** Empty if the process has ended. */
function readProc(path: string): string {
  try {
    return Deno.readTextFileSync(`/proc/${path}`);
  } catch {
    return "";
  }
}
