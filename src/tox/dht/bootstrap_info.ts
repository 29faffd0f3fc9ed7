/** What a bootstrap node says about itself to the tools that watch the network's health. */

import { concatBytes, dataView, encodeText } from "../../base/bytes.ts";
import { Kind } from "../context.ts";

/** The request is padded, so that the reply is not much of an amplifier. */
export const INFO_REQUEST_BYTES = 78;

const MAX_GREETING_BYTES = 255;

export interface BootstrapInfo {
  readonly version: number;
  readonly greeting: string;
}

export function encodeBootstrapInfo({ version, greeting }: BootstrapInfo): Uint8Array {
  const head = Uint8Array.of(Kind.bootstrapInfo, 0, 0, 0, 0);
  dataView(head).setUint32(1, version);

  return concatBytes(head, encodeText(greeting).subarray(0, MAX_GREETING_BYTES), Uint8Array.of(0));
}
