import assert from "node:assert/strict";
import { parseSerialAddress } from "../../../runtime/text/serial_address.ts";

Deno.test("a serial address may end in a baud rate", () => {
  assert.deepEqual(parseSerialAddress("/dev/ttyS0"), { path: "/dev/ttyS0", baud: 115200 });
  assert.deepEqual(parseSerialAddress("/dev/ttyS0@9600", 300), { path: "/dev/ttyS0", baud: 9600 });
  assert.deepEqual(parseSerialAddress("/tmp/a@b/tty", 300), { path: "/tmp/a@b/tty", baud: 300 });
  assert.throws(() => parseSerialAddress("/dev/ttyS0@fast"), /baud rate "fast".*such as 9600/);
  assert.throws(() => parseSerialAddress("@9600"), /names no serial device/);
});
