/** The micro:bit image under QEMU, with its serial line on a pseudo-terminal. */

import { start, type TestProcess } from "../process.ts";

export class Microbit {
  readonly #qemu: TestProcess;

  /** Resolves to the pseudo-terminal's path. */
  readonly device: Promise<string>;

  constructor(image: string, ...words: string[]) {
    const machine = ["-M", "microbit", "-display", "none", "-serial", "pty", "-qmp", "stdio"];

    this.#qemu = start(["qemu-system-arm", ...machine, "-kernel", image, ...words]);
    this.device = this.command("qmp_capabilities").then(async () => {
      const devices: { filename: string }[] = await this.command("query-chardev");
      return devices.find(({ filename }) => filename.startsWith("pty:"))!.filename.slice(4);
    });
  }

  /** One command of the QEMU Machine Protocol. */
  async command(execute: string, args: object = {}) {
    await this.#qemu.write(`${JSON.stringify({ execute, arguments: args })}\n`);

    const answer = JSON.parse(await this.#qemu.line(/^{"(return|error)"/));
    if (answer.error) throw new Error(`QEMU refused ${execute}: ${answer.error.desc}`);
    return answer.return;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#qemu[Symbol.asyncDispose]();
  }
}
