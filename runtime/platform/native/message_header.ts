/** Linux's `struct msghdr`, laid out once in one buffer with everything that it points to. */

import { bufferAddress } from "./memory.ts";
import { SOCKET_ADDRESS_BYTES } from "./socket_address.ts";

export const SOL_UDP = 17;
export const UDP_SEGMENT = 103;
export const UDP_GRO = 104;

// Byte offsets in the buffer. First the header's own fields,
const NAME_POINTER = 0;
const NAME_LENGTH = 8;
const VECTOR_POINTER = 16;
const VECTOR_COUNT = 24;
const CONTROL_POINTER = 32;
const CONTROL_LENGTH = 40;

// then one `struct iovec`,
const DATA_POINTER = 56;
const DATA_LENGTH = 64;

// one `struct cmsghdr` with its value,
const OPTION_LENGTH = 72;
const OPTION_LEVEL = 80;
const OPTION_TYPE = 84;
const OPTION_VALUE = 88;
const CONTROL_BYTES = 24;

// and the socket address.
const NAME = 96;

export class MessageHeader {
  /** What `sendmsg` and `recvmsg` take. */
  readonly bytes = new Uint8Array(NAME + SOCKET_ADDRESS_BYTES);

  /** The other side's socket address. */
  readonly name = this.bytes.subarray(NAME);

  readonly #view = new DataView(this.bytes.buffer);

  constructor() {
    const base = bufferAddress(this.bytes.buffer);

    this.#view.setBigUint64(NAME_POINTER, BigInt(base + NAME), true);
    this.#view.setBigUint64(VECTOR_POINTER, BigInt(base + DATA_POINTER), true);
    this.#view.setBigUint64(CONTROL_POINTER, BigInt(base + OPTION_LENGTH), true);
    this.#set(NAME_LENGTH, SOCKET_ADDRESS_BYTES);
    this.#set(VECTOR_COUNT, 1);
  }

  setData(address: bigint, length: number): void {
    this.#view.setBigUint64(DATA_POINTER, address, true);
    this.#set(DATA_LENGTH, length);
  }

  /** Asks `sendmsg` to cut the data into datagrams of this size; 0 sends it whole. */
  setSegmentSize(size: number): void {
    this.#set(CONTROL_LENGTH, size === 0 ? 0 : CONTROL_BYTES);
    this.#set(OPTION_LENGTH, OPTION_VALUE - OPTION_LENGTH + 2);
    this.#set(OPTION_LEVEL, SOL_UDP);
    this.#set(OPTION_TYPE, UDP_SEGMENT);
    this.#set(OPTION_VALUE, size);
  }

  /** Restores the lengths that `recvmsg` overwrites. */
  prepareToReceive(): void {
    this.#set(NAME_LENGTH, SOCKET_ADDRESS_BYTES);
    this.#set(CONTROL_LENGTH, CONTROL_BYTES);
  }

  /** The size of the datagrams that `recvmsg` joined, or 0 if it received only one. */
  receivedSegmentSize(): number {
    const isJoined = this.#get(CONTROL_LENGTH) > 0 && this.#get(OPTION_TYPE) === UDP_GRO;
    return isJoined ? this.#get(OPTION_VALUE) : 0;
  }

  #set(offset: number, value: number): void {
    this.#view.setInt32(offset, value, true);
  }

  #get(offset: number): number {
    return this.#view.getInt32(offset, true);
  }
}
