import { messageOf } from "../../src/base/errors.ts";
import type { Log } from "./log.ts";

/** Like `attempt`, but the cause of a failure shows under `--verbose`. */
export function loggedAttempt<Result>(log: Log, action: () => Result): Result | undefined {
  try {
    return action();
  } catch (error) {
    log.debug(messageOf(error));
  }
}
