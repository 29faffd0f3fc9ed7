/** Where the runtime tells a person what happens. Messages never hold a secret. */
export interface Log {
  /** Worth seeing by default. */
  note(message: string): void;

  /** For somebody who is looking for a fault. */
  debug(message: string): void;
}

export const SILENT: Log = { note() {}, debug() {} };
