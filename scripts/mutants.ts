/** Disables one guard at a time in a copy of a tree, and judges whether its tests notice. */

import { dirname, join } from "node:path";
import { decodeText } from "../src/base/bytes.ts";

/** A check that security rests on, and the way to disable it. */
export interface Guard {
  /** What holds because of it, in plain words. */
  readonly name: string;
  readonly file: string;

  /** Must stand in the file exactly once. */
  readonly text: string;
  readonly replacement: string;

  /** The file of the tests that must notice. */
  readonly test: string;

  /** Only tests with this in their names are run. */
  readonly filter?: string;
}

/** A guard is "held" if its tests fail without it. An "error" means that the trial showed nothing either way. */
export interface Verdict {
  readonly outcome: "held" | "unnoticed" | "error";
  readonly detail: string;
}

interface Result {
  readonly isSuccess: boolean;
  readonly isTimedOut: boolean;
  readonly report: string;
}

interface TestRun extends Result {
  readonly passed: string[];
  readonly failed: string[];
}

/**
 * Failures that say nothing about the guard: a slip in the replacement, or a wait on the real clock that ran out. The
 * last two are the words of tests/support/process.ts.
 */
const ACCIDENT = /\b(ReferenceError|TimeoutError|took too long to give|Still not so after)\b/;

/** The guard's file with the guard disabled. Throws unless the text stands there exactly once. */
export function mutatedSource(root: string, { file, text, replacement }: Guard): string {
  const source = Deno.readTextFileSync(join(root, file));
  const start = source.indexOf(text);

  if (start < 0) throw new Error(`${file} does not have the text: ${text}`);
  if (source.includes(text, start + 1)) throw new Error(`${file} has the text more than once: ${text}`);
  if (text === replacement) throw new Error(`The replacement changes nothing in ${file}: ${text}`);

  return source.slice(0, start) + replacement + source.slice(start + text.length);
}

/** A temporary copy of a tree, for one trial at a time. */
export class Workbench {
  readonly #folder = Deno.makeTempDirSync({ prefix: "hashmesh-mutate-" });
  readonly #timeoutMs: number;

  /** Many guards share their tests, which need to pass unchanged only once. */
  readonly #unchangedRuns = new Map<string, TestRun>();

  constructor(root: string, files: string[], timeoutMs: number) {
    this.#timeoutMs = timeoutMs;

    for (const file of files) {
      Deno.mkdirSync(dirname(join(this.#folder, file)), { recursive: true });
      Deno.copyFileSync(join(root, file), join(this.#folder, file));
    }
  }

  async judge(guard: Guard): Promise<Verdict> {
    try {
      const mutant = mutatedSource(this.#folder, guard);
      const before = await this.#runUnchanged(guard);

      return compare(before, await this.#runMutant(guard, mutant));
    } catch (error) {
      return { outcome: "error", detail: (error as Error).message };
    }
  }

  [Symbol.dispose](): void {
    Deno.removeSync(this.#folder, { recursive: true });
  }

  async #runUnchanged(guard: Guard): Promise<TestRun> {
    const key = JSON.stringify([guard.test, guard.filter]);
    const run = this.#unchangedRuns.get(key) ?? await this.#run(guard);
    this.#unchangedRuns.set(key, run);

    if (!run.isSuccess) throw new Error(`Its tests do not pass with the guard in place:\n${run.report}`);
    if (run.passed.length === 0) throw new Error(`No test of ${guard.test} ran for "${guard.filter ?? ""}"`);
    return run;
  }

  async #runMutant(guard: Guard, mutant: string): Promise<TestRun> {
    const path = join(this.#folder, guard.file);
    const original = Deno.readFileSync(path);
    Deno.writeTextFileSync(path, mutant);

    try {
      await this.#load(guard.file);
      return await this.#run(guard);
    } finally {
      Deno.writeFileSync(path, original);
    }
  }

  /** A mutant that cannot be loaded would fail any test at all. */
  async #load(file: string): Promise<void> {
    const { isSuccess, report } = file.endsWith(".c")
      ? await this.#execute("gcc", ["-fsyntax-only", "-std=c99", "-Wall", "-Wextra", "-Werror", file])
      : await this.#execute(Deno.execPath(), ["eval", `await import(${JSON.stringify(`./${file}`)})`]);

    if (!isSuccess) throw new Error(`The mutant does not load:\n${report}`);
  }

  async #run({ test, filter }: Guard): Promise<TestRun> {
    const flags = ["-A", "--no-check", "--reporter=tap", "--fail-fast", ...filter ? [`--filter=${filter}`] : []];
    const result = await this.#execute(Deno.execPath(), ["test", ...flags, test]);
    const names = (pattern: RegExp): string[] => [...result.report.matchAll(pattern)].map(([, name]) => name);

    return {
      ...result,
      passed: names(/^ok \d+ - (.*)$/gm).filter((name) => !name.endsWith("# SKIP")),
      failed: names(/^not ok \d+ - (.*)$/gm),
    };
  }

  async #execute(program: string, args: string[]): Promise<Result> {
    const signal = AbortSignal.timeout(this.#timeoutMs);
    const options = { args, signal, cwd: this.#folder, env: { NO_COLOR: "1" } };
    const { success, stdout, stderr } = await new Deno.Command(program, options).output();

    return {
      isSuccess: success,
      isTimedOut: !success && signal.aborted,
      report: decodeText(stdout) + decodeText(stderr),
    };
  }
}

/** Only the failure of a test that passed before counts. */
function compare(before: TestRun, after: TestRun): Verdict {
  if (after.isSuccess) return { outcome: "unnoticed", detail: "Its tests pass without it" };
  if (after.isTimedOut) return { outcome: "error", detail: "Its tests ran out of time, which shows nothing" };

  const witness = after.failed.find((name) => before.passed.includes(name));
  if (witness !== undefined && !ACCIDENT.test(after.report)) return { outcome: "held", detail: witness };

  return { outcome: "error", detail: `The run broke for another reason than the missing guard:\n${after.report}` };
}
