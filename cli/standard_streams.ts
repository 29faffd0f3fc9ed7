/** Joins standard input and output to a channel. */

import { mayUse } from "../runtime/platform/back_ends.ts";
import { fileError } from "../runtime/platform/files/file_error.ts";
import { endStandardOutput } from "../runtime/platform/native/end_output.ts";
import type { MeshError } from "../src/base/errors.ts";
import type { ReliableChannel } from "../src/e3x/reliable_channel.ts";
import { QuietFailure } from "./command.ts";

const READ_BYTES = 64 * 1024;

/** Resolves once each side has taken all that the other sent. Rejects if the channel or either stream fails first. */
export function joinStandardStreams(channel: ReliableChannel, signal: AbortSignal): Promise<void> {
  channel.isConnection = true;

  const { promise, resolve, reject } = Promise.withResolvers<void>();
  let hasEnded = false;

  function fail(error: unknown, reason: string): void {
    reject(error);
    channel.fail(reason);
  }

  function end(): void {
    hasEnded = true;
    channel.end();
  }

  async function send(): Promise<void> {
    const buffer = new Uint8Array(READ_BYTES);

    for (let count = await Deno.stdin.read(buffer); count !== null; count = await Deno.stdin.read(buffer)) {
      if (hasEnded) return;
      if (!channel.write(buffer.subarray(0, count))) await new Promise<void>((go) => channel.onWritable = go);
    }

    end();
  }

  async function receive(): Promise<void> {
    for (let isEnd = false; !isEnd;) {
      const delivery = channel.read();

      if (delivery === undefined) {
        await new Promise<void>((go) => channel.onReadable = go);
        continue;
      }

      // Only what has been written counts as consumed, since that is what lets the other side exit with 0.
      for (let done = 0; done < delivery.length;) done += await Deno.stdout.write(delivery.bytes.subarray(done));
      isEnd = delivery.isEnd;
      channel.consume(delivery);
    }

    // A reader such as ssh may wait for this before it ends our input. Failing that, it sees the end when we exit.
    if (mayUse("libc", {}) && Deno.build.os === "linux") endStandardOutput();

    // Nobody expects to press Ctrl-D after receiving a file.
    if (Deno.stdin.isTerminal()) end();
  }

  channel.onClose = (error) => error ? reject(explained(error)) : resolve();
  if (channel.error) channel.onClose(channel.error);
  signal.addEventListener("abort", () => fail(signal.reason, "the pipe was interrupted"));

  send().catch((error) => fail(fileError("read standard input", error), "its input failed"));
  receive().catch((error) => {
    const isUnread = error instanceof Deno.errors.BrokenPipe;
    fail(isUnread ? new QuietFailure() : fileError("write standard output", error), "its output was closed");
  });

  return promise;
}

/** A refusal or a reset carries only the peer's own words. */
export function explained(error: MeshError): Error {
  if (error.code === "REFUSED") return new Error(`The peer refused the pipe: ${error.message}`);
  return error.code === "RESET" ? new Error(`The pipe was broken off: ${error.message}`) : error;
}
