/** One TCP relay and its clients, on the simulated network. */

import { Drops } from "../../src/base/drops.ts";
import { generateKeyPair } from "../../src/crypto/nacl.ts";
import { RelayClient } from "../../src/tox/relay/client.ts";
import { RelayServer } from "../../src/tox/relay/server.ts";
import { SimulatedNetwork } from "../../transports/simulated/network.ts";
import { nativeNacl } from "./tox_world.ts";

export function relayWorld(limits = {}) {
  const network = new SimulatedNetwork({ nacl: nativeNacl });
  const host = network.host();
  const serverKeys = generateKeyPair(host.nacl, host.random);
  const drops = new Drops();
  const server = new RelayServer({ environment: host, keys: serverKeys, drops, limits });
  const relay = { address: { ip: host.ip, port: 443 }, publicKey: serverKeys.publicKey };
  const listener = host.listen(relay.address, (socket) => server.accept(socket));

  /** Starts a client and gives it a second. `log` has its callbacks, with the first two bytes of each argument. */
  function connect({ host = network.host(), keys = generateKeyPair(host.nacl, host.random), ...options } = {}) {
    const client = new RelayClient({ environment: host, network: host, keys, relay, drops: new Drops(), ...options });
    const log = [];

    for (const name of ["onPeerUp", "onPeerDown", "onData", "onOob", "onOnion"]) {
      client[name] = (...values) => log.push([name, ...values.map((bytes) => [...bytes.subarray(0, 2)])]);
    }

    client.onClose = (error) => log.push(["onClose", error.message.replace(/^.*?: /, "")]);
    network.clock.advance(1000);
    return { client, host, keys, key: keys.publicKey, short: [...keys.publicKey.subarray(0, 2)], log };
  }

  return { network, clock: network.clock, host, server, serverKeys, listener, relay, drops, connect };
}
