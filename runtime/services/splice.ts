/** Joins a local TCP connection to a reliable channel, so that each end acts as if it were connected to the other. */

import { MeshError } from "../../src/base/errors.ts";
import { END_OF_STREAM, type TcpSocket } from "../../src/base/network.ts";
import type { Delivery, ReliableChannel } from "../../src/e3x/reliable_channel.ts";

/**
 * Takes over both, with their callbacks, and accepts the channel if the peer opened it. Each direction ends on its
 * own, and waits for its reader. A failure on either side resets the other.
 *
 * Resolves when both are closed, with the channel's error if it had one. Never rejects.
 */
export function splice(channel: ReliableChannel, socket: TcpSocket): Promise<MeshError | undefined> {
  const { promise, resolve } = Promise.withResolvers<MeshError | undefined>();

  channel.onClose = (error) => {
    if (error) socket.reset();
    else socket.close();

    resolve(error);
  };

  if (channel.state === "ended") {
    channel.onClose(channel.error ?? new MeshError("CLOSED", "The channel had already ended"));
    return promise;
  }

  socket.onError = () => channel.fail("connection reset");
  channel.isConnection = true;
  channel.accept();
  copyToChannel(socket, channel);
  copyToSocket(channel, socket);
  return promise;
}

function copyToChannel(socket: TcpSocket, channel: ReliableChannel): void {
  let hasEnded = false;

  function copy(): void {
    // Reading a little past the channel's room takes far fewer system calls than reading exactly that much.
    while (!hasEnded && channel.room > 0) {
      const bytes = socket.read();
      hasEnded = bytes === END_OF_STREAM;

      if (bytes === END_OF_STREAM) channel.end();
      else if (bytes.length > 0) channel.write(bytes);
      else return;
    }
  }

  socket.onReadable = channel.onWritable = copy;
  copy();
}

function copyToSocket(channel: ReliableChannel, socket: TcpSocket): void {
  let delivery: Delivery | undefined;
  let written = 0;

  function copy(): void {
    while ((delivery ??= channel.read())) {
      written += socket.write(delivery.buffer.subarray(written, delivery.length));
      if (written < delivery.length) return;

      if (delivery.isEnd) socket.end();
      channel.consume(delivery);
      delivery = undefined;
      written = 0;
    }
  }

  socket.onWritable = channel.onReadable = copy;
  copy();
}
