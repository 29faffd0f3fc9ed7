/** Finds Tox nodes on the local network by broadcast: "LAN discovery" in the specification. */

import { type Address, scopeOf } from "../../base/address.ts";
import { concatBytes } from "../../base/bytes.ts";
import { Alarm } from "../../base/clock.ts";
import { KEY_BYTES } from "../../crypto/nacl.ts";
import { Kind, type ToxContext } from "../context.ts";
import type { Dht } from "./dht.ts";

const DEFAULT_TOX_PORT = 33445;

const FURTHER_PORTS = 99;
const FURTHER_PORTS_PER_ROUND = 10;
const INTERVAL_MS = 10_000;
const EVERYBODY = ["255.255.255.255", "ff02::1"];

/**
 * Broadcasts our DHT key until the alarm that it returns is stopped. A packet for everybody follows the default route, so
 * only a subnet's own broadcast address reaches a LAN that has no gateway, or a second LAN.
 */
export function broadcastOnLan(context: ToxContext, subnetBroadcasts: () => string[]): Alarm {
  const packet = concatBytes(Uint8Array.of(Kind.lanDiscovery), context.dhtKeys.publicKey);
  let step = 0;

  const alarm = new Alarm(context.clock, () => {
    const further = Array.from(
      { length: FURTHER_PORTS_PER_ROUND },
      () => DEFAULT_TOX_PORT + 1 + step++ % FURTHER_PORTS,
    );

    for (const ip of new Set([...EVERYBODY, ...subnetBroadcasts()])) {
      for (const port of [DEFAULT_TOX_PORT, ...further]) context.send({ ip, port }, packet);
    }

    alarm.setAfter(INTERVAL_MS);
  });

  alarm.setAfter(0);
  return alarm;
}

export function receiveLanBroadcast(dht: Dht, from: Address, packet: Uint8Array): boolean {
  if (packet.length !== 1 + KEY_BYTES || scopeOf(from.ip) === "public") return false;

  // The packet proves nothing; the answer to our ping will.
  dht.greet({ address: from, publicKey: packet.slice(1) });
  return true;
}
