import { plainText } from "../../src/base/text.ts";

/** Where the runtime tells a person what happens. Messages never hold a secret. */
export interface Log {
  /** A note is shown by default. */
  note(message: string): void;

  /** This is shown only to somebody who is looking for a fault. */
  debug(message: string): void;
}

export const SILENT: Log = { note() {}, debug() {} };

/** Faults that no call can reject with, such as a handler that throws, should not pass unseen. */
export const TO_CONSOLE: Log = {
  note: (message) => console.error(`hashmesh: ${plainText(message, 2000)}`),
  debug() {},
};
