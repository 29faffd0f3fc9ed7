/** Reads and writes the save format's fields, whose numbers are little endian. */

/**
 * Why a profile cannot be opened.
 *
 * - `NOT_A_PROFILE`: the file is something else.
 * - `CUT_OFF`: its end is missing.
 * - `DAMAGED`: it is all there, but does not make sense.
 * - `PASSWORD_NEEDED`, `WRONG_PASSWORD`: it is protected.
 * - `IN_USE`: another program is online with it.
 */
export type ToxProfileErrorCode =
  | "NOT_A_PROFILE"
  | "CUT_OFF"
  | "DAMAGED"
  | "PASSWORD_NEEDED"
  | "WRONG_PASSWORD"
  | "IN_USE";

/** A profile that cannot be opened. The file is left as it was. */
export class ToxProfileError extends Error {
  /** Which kind of failure this is. */
  readonly code: ToxProfileErrorCode;

  /** Makes an error of the given kind. */
  constructor(code: ToxProfileErrorCode, message: string) {
    super(message);
    this.name = "ToxProfileError";
    this.code = code;
  }
}

export function damaged(what: string): ToxProfileError {
  return new ToxProfileError("DAMAGED", `the file is damaged: ${what}`);
}

export function cutOff(): ToxProfileError {
  return new ToxProfileError("CUT_OFF", "the file is cut off");
}

/** Takes fields from the front of some bytes, and throws the given error rather than read past their end. */
export class FieldReader {
  readonly #bytes: Uint8Array;
  readonly #tooShort: () => Error;
  #offset = 0;

  constructor(bytes: Uint8Array, tooShort: () => Error) {
    this.#bytes = bytes;
    this.#tooShort = tooShort;
  }

  get remaining(): number {
    return this.#bytes.length - this.#offset;
  }

  bytes(length: number): Uint8Array {
    if (length > this.remaining) throw this.#tooShort();

    this.#offset += length;
    return new Uint8Array(this.#bytes.subarray(this.#offset - length, this.#offset));
  }

  number(length: number): number {
    return this.bytes(length).reduceRight((value, byte) => value * 256 + byte, 0);
  }
}

export function littleEndian(value: number, length: number): Uint8Array {
  return Uint8Array.from({ length }, (_, index) => Math.floor(value / 256 ** index) % 256);
}
