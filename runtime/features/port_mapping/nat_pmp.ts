/** NAT-PMP (RFC 6886). */

import { formatIp } from "../../../src/base/address.ts";
import { dataView } from "../../../src/base/bytes.ts";
import type { Network } from "../../../src/base/network.ts";
import { ask, type NatDevice, type PortMapping } from "./nat_device.ts";

const PORT = 5351;
const OPCODES = { address: 0, udp: 1, tcp: 2 };
const RESPONSE_FLAG = 128;

const RESULTS = ["", "unsupported version", "refused", "no outer address", "out of resources", "unsupported opcode"];

/** Gives undefined if nothing at this address speaks it. */
export async function findNatPmp(network: Network, ip: string, signal: AbortSignal): Promise<NatDevice | undefined> {
  function send(message: Uint8Array, signal: AbortSignal): Promise<Uint8Array | undefined> {
    return ask(network, {
      to: [{ ip, port: PORT }],
      messages: [message],
      read: (from, bytes) => from.ip === ip && from.port === PORT && isResponse(bytes, message) ? bytes : undefined,
    }, signal);
  }

  async function request(message: Uint8Array, signal: AbortSignal): Promise<Uint8Array> {
    const response = await send(message, signal);
    if (response === undefined) throw new Error("the gateway does not answer");

    const result = dataView(response).getUint16(2);
    if (result !== 0) throw new Error(`the gateway says: ${RESULTS[result] ?? `error ${result}`}`);
    return response;
  }

  const addressRequest = Uint8Array.of(0, OPCODES.address);
  if (await send(addressRequest, signal) === undefined) return undefined;

  return {
    protocolName: "NAT-PMP",

    async map(mapping, lifeSeconds, signal) {
      const outerIp = formatIp((await request(addressRequest, signal)).subarray(8, 12));
      const response = dataView(await request(mappingRequest(mapping, lifeSeconds), signal));
      return { ip: outerIp, port: response.getUint16(10), lifeSeconds: response.getUint32(12) };
    },

    async unmap(mapping, signal) {
      await request(mappingRequest({ ...mapping, outerPort: 0 }, 0), signal);
    },
  };
}

function mappingRequest({ protocol, localPort, outerPort }: PortMapping, lifeSeconds: number): Uint8Array {
  const request = new Uint8Array(12);
  const view = dataView(request);

  request[1] = OPCODES[protocol];
  view.setUint16(4, localPort);
  view.setUint16(6, outerPort);
  view.setUint32(8, lifeSeconds);
  return request;
}

/** Says whether the bytes are a whole response to this request. One that reports an error may stop after its result. */
export function isResponse(bytes: Uint8Array, request: Uint8Array): boolean {
  if (bytes.length < 4 || bytes[0] !== 0 || bytes[1] !== RESPONSE_FLAG + request[1]) return false;
  if (dataView(bytes).getUint16(2) !== 0) return true;
  if (request[1] === OPCODES.address) return bytes.length >= 12;

  return bytes.length >= 16 && dataView(bytes).getUint16(8) === dataView(request).getUint16(4);
}
