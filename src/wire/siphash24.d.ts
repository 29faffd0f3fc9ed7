/** The package has no types of its own. The key has 16 bytes, and the digest 8, little-endian. */
export default function siphash24(data: Uint8Array, key: Uint8Array): Uint8Array;
