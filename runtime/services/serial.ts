/** A raw serial line as a service, for boards with other firmware. It has one user at a time. */

import { Alarm, type Clock } from "../../src/base/clock.ts";
import type { Delivery, ReliableChannel } from "../../src/e3x/reliable_channel.ts";
import { BITS_PER_BYTE } from "../../transports/serial/port.ts";
import type { SerialStream } from "../platform/serial/device.ts";
import { DeviceKeeper } from "../platform/serial/keeper.ts";
import { parseSerialAddress } from "../text/serial_address.ts";
import type { Service } from "./kinds.ts";

/** A line has no end of its own. Once its user has ended, it ends when it has been quiet for this long. */
const LINGER_MS = 2000;

/** A write returns when the driver has the bytes, of which up to this many have still to leave. */
const DRIVER_BUFFER_BYTES = 4096;

export function parseService(text: string, name: string | undefined): Service {
  const address = parseSerialAddress(text.replace(/^serial:/i, ""));
  if (name === undefined) throw new SyntaxError("a serial line needs a name, as in console=serial:/dev/ttyUSB0");

  return {
    name,
    target: `${address.path} at ${address.baud} baud`,

    offer({ services, log, environment: { clock } }) {
      let line: SharedLine | undefined;

      // It stays open between users, because opening a port resets many boards.
      const keeper = new DeviceKeeper(address, { clock, log }, (stream) => {
        line = new SharedLine(stream, clock, name, address.baud / BITS_PER_BYTE);
      });

      keeper.firstFault.then((fault) => fault && log.note(`${fault.message} Waiting for it.`));

      const withdraw = services.offer(name, async (channel) => {
        await keeper.firstFault;

        // The peer learns what is wrong, but not the device behind the name.
        if (keeper.fault) channel.fail(`the serial device of "${name}" is ${keeper.fault.fault}`);
        else line?.connect(channel);
      });

      return () => {
        withdraw();
        line?.disconnect(`the service "${name}" is no longer shared`);
        keeper.close();
      };
    },
  };
}

/** What the device sends while it has no user is dropped. */
class SharedLine {
  readonly #stream: SerialStream;
  readonly #clock: Clock;
  readonly #name: string;
  readonly #msPerByte: number;
  readonly #linger: Alarm;
  #user: ReliableChannel | undefined;
  #isWriting = false;
  #hasUserEnded = false;

  /** All that was written will have left the port by this time. */
  #drainedAt = 0;

  constructor(stream: SerialStream, clock: Clock, name: string, bytesPerSecond: number) {
    this.#stream = stream;
    this.#clock = clock;
    this.#name = name;
    this.#msPerByte = 1000 / bytesPerSecond;
    this.#linger = new Alarm(clock, () => stream.isPaused() ? this.#startLingering() : this.#letGo()?.end());

    stream.on("data", (bytes: Uint8Array) => this.#copyToUser(bytes));
    stream.once("close", () => this.disconnect(`the serial device of "${name}" was unplugged`));
  }

  connect(channel: ReliableChannel): void {
    if (channel.state === "ended") return;
    if (this.#user && !this.#hasUserEnded) return channel.fail(`"${this.#name}" is in use by somebody else`);

    // A TCP client that has closed looks the same as one that is waiting for a reply, and must not keep others out.
    this.#letGo()?.end();
    this.#user = channel;

    channel.onReadable = () => this.#copyToDevice();
    channel.onWritable = () => this.#stream.resume();
    channel.onClose = () => void (this.#user === channel && this.#letGo());
    channel.accept();
  }

  disconnect(reason: string): void {
    this.#letGo()?.fail(reason);
  }

  #letGo(): ReliableChannel | undefined {
    const user = this.#user;

    this.#user = undefined;
    this.#hasUserEnded = false;
    this.#linger.stop();
    this.#stream.resume();
    return user;
  }

  #copyToUser(bytes: Uint8Array): void {
    if (this.#user?.write(bytes) === false) this.#stream.pause();
    if (this.#hasUserEnded) this.#startLingering();
  }

  #copyToDevice(): void {
    const user = this.#user;
    const delivery = this.#isWriting ? undefined : user?.read();
    if (user === undefined || delivery === undefined) return;

    this.#isWriting = true;
    this.#stream.write(delivery.bytes.slice(), () => this.#onWritten(user, delivery));
  }

  #onWritten(user: ReliableChannel, delivery: Delivery): void {
    const now = this.#clock.now();
    const drainedAt = Math.max(this.#drainedAt, now) + delivery.length * this.#msPerByte;

    this.#drainedAt = Math.min(drainedAt, now + DRIVER_BUFFER_BYTES * this.#msPerByte);
    this.#isWriting = false;
    user.consume(delivery);

    if (delivery.isEnd && user === this.#user) {
      this.#hasUserEnded = true;
      this.#startLingering();
    }

    this.#copyToDevice();
  }

  #startLingering(): void {
    this.#linger.setAt(Math.max(this.#clock.now(), this.#drainedAt) + LINGER_MS);
  }
}
