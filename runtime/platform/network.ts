/** The protocols' `Network` on Deno, with the fastest UDP that this system and these permissions allow. */

import { type Address, canonicalIp } from "../../src/base/address.ts";
import type { DatagramSocket, Network } from "../../src/base/network.ts";
import { type BackEndOptions, isGranted, mayUse } from "./back_ends.ts";
import { connectTcp, listenTcp } from "./sockets/deno_tcp.ts";
import { DenoDatagramSocket } from "./sockets/deno_udp.ts";
import { hasSecondAddress, interfaceKindOf, networkInterfaces } from "./sockets/interfaces.ts";
import { listenError } from "./sockets/listen_error.ts";
import { loadNativeSockets } from "./sockets/native.ts";
import { NodeDatagramSocket } from "./sockets/node_udp.ts";

export interface SystemNetwork extends Network {
  /** How UDP is sent at present, for `--verbose`. */
  readonly name: string;
}

/** Failures to bind or listen throw an error that names cause and remedy, with a `code` such as "EADDRINUSE". */
export async function systemNetwork(options: BackEndOptions = {}): Promise<SystemNetwork> {
  const native = await loadNativeSockets(() => import("./native/udp.ts"), options);
  const offload = { isEnabled: mayUse("segmentation", options) };

  // It exists only with Deno's `--unstable-net`.
  const hasDenoUdp = typeof Deno.listenDatagram === "function";

  const perAddress = native || !mayListInterfaces() ? undefined : await import("./sockets/udp_per_address.ts");

  function bindUdp(local: Address, broadcast?: boolean, mayFragment?: boolean): DatagramSocket {
    if (native) return new native.NativeDatagramSocket(local, { broadcast, mayFragment, offload });

    // Only a wildcard hears broadcasts, and nobody asks at a port that the system picks.
    // Links keep their IPv6 wildcard, because they get through two firewalls only by calling from the port that they list.
    const family = local.ip === "0.0.0.0" ? "IPv4" : local.ip === "::" && mayFragment ? "IPv6" : undefined;

    if (perAddress && family && local.port > 0 && !broadcast && hasSecondAddress(family)) {
      return new perAddress.SocketPerAddress(local, { addresses, bind: bindUdp });
    }

    if (hasDenoUdp && local.ip !== "::") return new DenoDatagramSocket(local);
    return new NodeDatagramSocket(local, { broadcast });
  }

  return {
    get name(): string {
      if (native) return offload.isEnabled ? "libc UDP with segmentation" : "libc UDP without segmentation";
      return hasDenoUdp ? "Deno UDP" : "node:dgram UDP";
    },

    addresses,
    interfaceKindOf,

    bind(local, { broadcast, mayFragment } = {}) {
      try {
        return bindUdp(local, broadcast, mayFragment);
      } catch (error) {
        throw listenError("UDP", local, error);
      }
    },

    listen(local, onConnection) {
      try {
        return listenTcp(local, onConnection);
      } catch (error) {
        throw listenError("TCP", local, error);
      }
    },

    connect: connectTcp,
  };
}

function mayListInterfaces(): boolean {
  return isGranted({ name: "sys", kind: "networkInterfaces" });
}

function addresses(): string[] {
  if (!mayListInterfaces()) return ["127.0.0.1"];
  return [...new Set(networkInterfaces().flatMap(({ address }) => canonicalIp(address) ?? []))];
}
