/** Linux's `struct msghdr`, laid out once in one buffer with everything that it points to. */

import { IPPROTO_IP, IPPROTO_IPV6 } from "./libc.ts";
import { bufferAddress } from "./memory.ts";
import { SOCKET_ADDRESS_BYTES } from "./socket_address.ts";

export const SOL_UDP = 17;
export const UDP_SEGMENT = 103;
export const UDP_GRO = 104;
export const IP_PKTINFO = 8;
const IPV6_PKTINFO = 50;

// The sizes of `struct in_pktinfo` and `struct in6_pktinfo`, and where the first has the local address.
const IPV4_INFO_BYTES = 12;
const IPV6_INFO_BYTES = 20;
const IPV4_INFO_ADDRESS = 4;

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

// room for two options, the local address and the segment size,
const CONTROL = 72;
const CONTROL_BYTES = 64;

// and the socket address.
const NAME = CONTROL + CONTROL_BYTES;

// Byte offsets in an option, which is a `struct cmsghdr` and its value.
const OPTION_LEVEL = 8;
const OPTION_TYPE = 12;
const OPTION_VALUE = 16;
const SEGMENT_OPTION_BYTES = 24;

export class MessageHeader {
  /** What `sendmsg` and `recvmsg` take. */
  readonly bytes = new Uint8Array(NAME + SOCKET_ADDRESS_BYTES);

  /** The other side's socket address. */
  readonly name = this.bytes.subarray(NAME);

  readonly #view = new DataView(this.bytes.buffer);

  /** The segment size follows the option that names the source, if there is one. */
  #sourceBytes = 0;

  constructor() {
    const base = bufferAddress(this.bytes.buffer);

    this.#view.setBigUint64(NAME_POINTER, BigInt(base + NAME), true);
    this.#view.setBigUint64(VECTOR_POINTER, BigInt(base + DATA_POINTER), true);
    this.#view.setBigUint64(CONTROL_POINTER, BigInt(base + CONTROL), true);
    this.#set(NAME_LENGTH, SOCKET_ADDRESS_BYTES);
    this.#set(VECTOR_COUNT, 1);
  }

  setData(address: bigint, length: number): void {
    this.#view.setBigUint64(DATA_POINTER, address, true);
    this.#set(DATA_LENGTH, length);
  }

  /** Asks `sendmsg` to send from this IP address, or from the system's choice. Call `setSegmentSize` afterwards. */
  setSource(ip: Uint8Array | undefined): void {
    this.#sourceBytes = 0;
    if (ip === undefined) return;

    this.bytes.fill(0, CONTROL, NAME);
    if (ip.length === 4) this.#setOption(CONTROL, IPPROTO_IP, IP_PKTINFO, IPV4_INFO_BYTES);
    else this.#setOption(CONTROL, IPPROTO_IPV6, IPV6_PKTINFO, IPV6_INFO_BYTES);

    this.bytes.set(ip, CONTROL + OPTION_VALUE + (ip.length === 4 ? IPV4_INFO_ADDRESS : 0));
    this.#sourceBytes = padded(this.#get(CONTROL));
  }

  /** Asks `sendmsg` to cut the data into datagrams of this size; 0 sends it whole. */
  setSegmentSize(size: number): void {
    this.#set(CONTROL_LENGTH, this.#sourceBytes + (size === 0 ? 0 : SEGMENT_OPTION_BYTES));
    if (size === 0) return;

    this.#setOption(CONTROL + this.#sourceBytes, SOL_UDP, UDP_SEGMENT, 2);
    this.#set(CONTROL + this.#sourceBytes + OPTION_VALUE, size);
  }

  /** Restores the lengths that `recvmsg` overwrites. */
  prepareToReceive(): void {
    this.#set(NAME_LENGTH, SOCKET_ADDRESS_BYTES);
    this.#set(CONTROL_LENGTH, CONTROL_BYTES);
  }

  /** The size of the datagrams that `recvmsg` joined, or 0 if it received only one. */
  receivedSegmentSize(): number {
    const value = this.#findOption(UDP_GRO);
    return value === 0 ? 0 : this.#get(value);
  }

  /** Where in `bytes` the local address of what was received begins, or 0 if the socket does not report it. */
  receivedIpOffset(isIpv6: boolean): number {
    const value = this.#findOption(isIpv6 ? IPV6_PKTINFO : IP_PKTINFO);
    return value === 0 || isIpv6 ? value : value + IPV4_INFO_ADDRESS;
  }

  /** Gives the offset of the option's value, or 0. The options that we ask for differ in their types alone. */
  #findOption(type: number): number {
    const end = CONTROL + this.#get(CONTROL_LENGTH);

    for (let option = CONTROL; option < end; option += padded(this.#get(option))) {
      if (this.#get(option + OPTION_TYPE) === type) return option + OPTION_VALUE;
    }

    return 0;
  }

  #setOption(option: number, level: number, type: number, valueBytes: number): void {
    this.#set(option, OPTION_VALUE + valueBytes);
    this.#set(option + OPTION_LEVEL, level);
    this.#set(option + OPTION_TYPE, type);
  }

  #set(offset: number, value: number): void {
    this.#view.setInt32(offset, value, true);
  }

  #get(offset: number): number {
    return this.#view.getInt32(offset, true);
  }
}

/** Options begin at multiples of eight bytes. */
function padded(length: number): number {
  return (length + 7) & ~7;
}
