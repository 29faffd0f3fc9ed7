/** The XOR metric on keys: "Distance" and "Bucket Index" in the specification. */

/** The result is negative if `left` is closer to the target than `right`, and zero only if they are the same key. */
export function compareDistance(target: Uint8Array, left: Uint8Array, right: Uint8Array): number {
  for (let index = 0; index < target.length; index++) {
    if (left[index] !== right[index]) return (left[index] ^ target[index]) - (right[index] ^ target[index]);
  }

  return 0;
}

/** How many leading bits two keys share; undefined for equal keys. */
export function bucketIndex(base: Uint8Array, key: Uint8Array): number | undefined {
  for (let index = 0; index < base.length; index++) {
    if (base[index] !== key[index]) return index * 8 + Math.clz32(base[index] ^ key[index]) - 24;
  }

  return undefined;
}

/** The key that is furthest from `key` while in the same one of `base`'s buckets. */
export function oppositeInBucket(base: Uint8Array, key: Uint8Array): Uint8Array {
  const keptBits = (bucketIndex(base, key) ?? 255) + 1;
  return key.map((byte, index) => byte ^ (0xff >> Math.min(8, Math.max(0, keptBits - 8 * index))));
}

/** The `count` nodes that are closest to the target and acceptable, closest first. */
export function closestTo<Node extends { readonly publicKey: Uint8Array }>(
  target: Uint8Array,
  nodes: Iterable<Node>,
  count: number,
  accept: (node: Node) => boolean = () => true,
): Node[] {
  const closest: Node[] = [];

  for (const node of nodes) {
    let place = closest.length;
    while (place > 0 && compareDistance(target, node.publicKey, closest[place - 1].publicKey) < 0) place--;
    if (place === count || !accept(node)) continue;

    closest.splice(place, 0, node);
    if (closest.length > count) closest.pop();
  }

  return closest;
}
