/** What the user and the peer are told when a service, or the way to it, fails. */

import { messageOf } from "../../src/base/errors.ts";
import { TokenBucket } from "../../src/base/rate_limit.ts";
import type { Endpoint } from "../endpoint/endpoint.ts";
import { codeOf } from "../platform/files/file_error.ts";

const NOTES = { perSecond: 0.2, burst: 5 };

/** Each reason that a peer gives for ending a channel to a service which it has taken from us begins alike. */
export function isLossOfAccess({ message }: Error): boolean {
  return message.startsWith("access ");
}

/** Like `log.note`, but silent past a few in a row, so that a client which keeps trying cannot fill the log. */
export function sparingNotes({ log, environment }: Endpoint): (message: string) => void {
  const notes = new TokenBucket(NOTES.perSecond, NOTES.burst);
  return (message) => void (notes.take(environment.clock.now()) && log.note(message));
}

/** Gives a function that notes why the target was not reached, and returns what the peer may know: not the address. */
export function failureNotes(endpoint: Endpoint, name: string, target: string): (error: unknown) => string {
  const note = sparingNotes(endpoint);

  return (error) => {
    const isStopped = codeOf(error) === "ECONNREFUSED";

    note(`Cannot connect "${name}" to ${target}: ${isStopped ? "nothing listens there" : messageOf(error)}.`);
    return `the service "${name}" ${isStopped ? "is not running" : "cannot be reached"}`;
  };
}
