/** The `hashmesh` command. Exits with 0 on success, 1 on failure and 2 on wrong usage. */

import { messageOf } from "../src/base/errors.ts";
import { QuietFailure, UsageError } from "./command.ts";
import { type Invocation, readInvocation } from "./invocation.ts";
import { Output } from "./output.ts";
import { Session } from "./session.ts";

/** After a signal, the process ends this soon even if something will not close. */
const STOP_DEADLINE_MS = 800;

/** Keeps the process waiting when all that it waits for is a signal. */
const KEEP_ALIVE_MS = 2 ** 31 - 1;

let output = new Output();

function fail(error: unknown): never {
  if (!(error instanceof QuietFailure)) output.note(`hashmesh: ${messageOf(error)}`);
  for (const line of (error as Error)?.stack?.split("\n") ?? []) if (/^\s+at /.test(line)) output.debug(line);

  Deno.exit(error instanceof UsageError ? 2 : 1);
}

function stopSignal(): AbortSignal {
  const stop = new AbortController();

  for (const name of ["SIGINT", "SIGTERM"] as const) {
    Deno.addSignalListener(name, () => {
      stop.abort(new Error(`Stopped by ${name}`));
      setTimeout(() => fail(stop.signal.reason), STOP_DEADLINE_MS);
    });
  }

  return stop.signal;
}

async function perform({ job, common, words }: Invocation): Promise<void> {
  await using session = new Session(common, { words, serves: job.serves ?? false, servesTox: job.servesTox });
  output = session.output;

  setInterval(() => {}, KEEP_ALIVE_MS);
  await job.run(session.context(stopSignal()));
}

addEventListener("error", (event) => fail(event.error));
addEventListener("unhandledrejection", (event) => fail(event.reason));

try {
  const invocation = await readInvocation(Deno.args);

  if (typeof invocation === "string") output.print(invocation, {});
  else await perform(invocation);
} catch (error) {
  fail(error);
}

Deno.exit(0);
