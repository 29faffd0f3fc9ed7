/** Lookups in a large simulated Tox network, before and after a part of it vanishes. */

import { randomBytes, randomFraction } from "../../src/base/random.ts";
import { generateKeyPair } from "../../src/crypto/nacl.ts";
import { Kind } from "../../src/tox/context.ts";
import { SharedKeys } from "../../src/tox/shared_keys.ts";
import type { SimulatedHost } from "../../transports/simulated/host.ts";
import type { NatOptions } from "../../transports/simulated/nat.ts";
import { type Member, type MemberOptions, ToxWorld } from "./tox_world.ts";

/** The command line's default timeout. */
const PATIENCE_MS = 30_000;
const RESEND_MS = 2000;
const WALKS = 25;
const WALK_MS = 4000;

interface Lookup {
  messages: number;
  timeMs?: number;
}

/**
 * Builds a network with 30% of its nodes behind NAT, in which `pairs` nodes are announced and as many look for them.
 * Those are behind NAT in the same share, and are the only nodes that are spared when 30% of the whole vanish.
 */
export function measureLookups({ size, pairs, seed = 1 }: { size: number; pairs: number; seed?: number }) {
  const world = new ToxWorld({ size: size - 2 * pairs, natShare: 0.3, seed, delayMs: 20, jitterMs: 20, settleMs: 0 });
  const natFor = (index: number): NatOptions | undefined =>
    index % 10 < 3 ? { kind: index % 2 ? "port-restricted" : "symmetric" } : undefined;

  const add = (options: MemberOptions) => {
    world.clock.advance(20);
    return world.add(options);
  };

  const seekers = Array.from({ length: pairs }, (_, index) => add({ nat: natFor(index + 2), isServer: true }));
  const targets = Array.from({ length: pairs }, (_, index) => add({ nat: natFor(index) }));
  world.clock.advance(20_000);

  const before = lookUp(world, seekers, targets);
  const nodesPerWalk = walkToAbsentKeys(world, seekers.slice(0, WALKS), targets);

  const lots = world.members.map((member) => ({ member, lot: randomFraction(world.network.random) }));
  lots.sort((left, right) => left.lot - right.lot);
  for (const { member } of lots.slice(0, Math.round(0.3 * size))) member.host.crash();

  return { nodesPerWalk, before, after: lookUp(world, seekers, targets.toReversed()) };
}

/** A lookup can end early by luck. A walk to a key that is not there cannot: this is how many nodes one asks. */
function walkToAbsentKeys(world: ToxWorld, seekers: Member[], targets: Member[]) {
  const announced = new Set(targets.map(({ keys }) => keys!.publicKey.toHex()));
  const askedByKey = new Map<string, Set<string>>();

  world.network.filter = ({ to, bytes }) => {
    const asker = bytes[0] === Kind.announceRequest && bytes.subarray(25, 57).toHex();
    if (asker && !announced.has(asker)) askedByKey.set(asker, (askedByKey.get(asker) ?? new Set<string>()).add(to.ip));
    return true;
  };

  const searches = seekers.map(({ host, node }) =>
    node.onion.search(randomBytes(host.random, 32), { onAnnounceNode() {}, maxIntervalMs: 60_000 })
  );

  world.clock.advance(WALK_MS);
  for (const search of searches) search.close();

  // A key that asked one node only was testing a path.
  const counts = [...askedByKey.values()].map(({ size }) => size).filter((size) => size > 1);
  return counts.reduce((total, count) => total + count) / counts.length;
}

/** A lookup has succeeded when a message has reached the target. Its cost is the onion packets that the seeker sent. */
function lookUp(world: ToxWorld, seekers: Member[], targets: Member[]) {
  const startedAt = world.clock.now();
  const lookups = new Map<SimulatedHost, Lookup>();

  world.network.filter = ({ sender, bytes }) => {
    const lookup = lookups.get(sender);
    if (bytes[0] === Kind.onionRequestA && lookup && lookup.timeMs === undefined) lookup.messages++;
    return true;
  };

  let open = seekers.length;

  seekers.forEach(({ host, node }, index) => {
    const target = targets[index];
    const lookup: Lookup = { messages: 0 };
    const keys = new SharedKeys(host.nacl, generateKeyPair(host.nacl, host.random));
    const send = node.onion.write(keys, target.keys!.publicKey, Uint8Array.of(200));
    lookups.set(host, lookup);

    const search = node.onion.search(target.keys!.publicKey, {
      onAnnounceNode: (announceNode) => send([announceNode]),
      maxIntervalMs: 60_000,
    });

    const resend = () => {
      if (lookup.timeMs !== undefined || host.clock.now() - startedAt >= PATIENCE_MS) return search.close();

      send(search.announceNodes);
      host.clock.after(RESEND_MS, resend);
    };

    resend();

    target.node.onMessage = (sender) => {
      if (sender.toHex() !== keys.publicKey.toHex()) return;

      lookup.timeMs = host.clock.now() - startedAt;
      search.close();
      open--;
    };
  });

  while (open > 0 && world.clock.now() - startedAt < PATIENCE_MS) world.clock.advance(100);

  const successes = [...lookups.values()].filter(({ timeMs }) => timeMs !== undefined);
  const times = successes.map(({ timeMs }) => timeMs!).sort((left, right) => left - right);

  return {
    count: lookups.size,
    successes: successes.length,
    messages: successes.reduce((total, { messages }) => total + messages, 0) / successes.length,
    medianMs: times[times.length >> 1],
    slowestMs: times.at(-1)!,
  };
}
