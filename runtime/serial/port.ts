/** A serial device as the `SerialPort` that a gateway uses. */

import { BITS_PER_BYTE, type SerialPort } from "../../transports/serial/port.ts";
import type { SerialAddress } from "./address.ts";
import { openSerialDevice } from "./device.ts";

/** Only a device that has stopped taking bytes gets near this. */
const MAX_QUEUED_BYTES = 4096;

/** Throws a SerialError. */
export async function openSerialPort(address: SerialAddress): Promise<SerialPort> {
  const stream = await openSerialDevice(address);
  let isOpen = true;

  const port: SerialPort = {
    bytesPerSecond: address.baud / BITS_PER_BYTE,
    onData: () => {},
    onClose: () => {},

    write(bytes: Uint8Array): void {
      if (stream.writable && stream.writableLength < MAX_QUEUED_BYTES) stream.write(bytes.slice());
    },

    close(): void {
      isOpen = false;
      stream.destroy();
    },
  };

  stream.on("data", (bytes: Uint8Array) => isOpen && port.onData(bytes));
  stream.on("end", () => stream.destroy());
  stream.on("close", () => isOpen && port.onClose());
  return port;
}
