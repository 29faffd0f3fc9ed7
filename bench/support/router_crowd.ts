/**
 * Links many members to one router, each with its own identity and UDP port, and then keeps them idle.
 * Usage: router_crowd.ts ROUTER_URI COUNT. Prints `linked N in S s` once the router has answered every one's first probe.
 */

import { Routers } from "../../channels/connect/routers.ts";
import { installPathChannel } from "../../channels/path.ts";
import { systemEnvironment } from "../../runtime/environment.ts";
import { systemNetwork } from "../../runtime/network.ts";
import { cs3a } from "../../src/e3x/cs3a.ts";
import { Mesh } from "../../src/mesh/mesh.ts";
import { parseLinkUri } from "../../src/wire/uri.ts";
import { UdpTransport } from "../../transports/udp.ts";

/** Few enough that the router's socket buffer never overflows. */
const HANDSHAKES_AT_ONCE = 64;

const uri = parseLinkUri(Deno.args[0]);
const count = Number(Deno.args[1]);
const [environment, network] = await Promise.all([systemEnvironment(), systemNetwork()]);

const waiting = Array.from({ length: count }, () => {
  const { publicKey, secretKey } = cs3a.generate(environment);
  const mesh = new Mesh(environment, { identity: { keys: { "3a": publicKey }, secrets: { "3a": secretKey } } });

  installPathChannel(mesh);
  mesh.addTransport(new UdpTransport(network, [network.bind({ ip: "127.0.0.1", port: 0 })]));
  return new Routers(mesh);
});

const startedAt = performance.now();
let linked = 0;

function linkNext(): void {
  const routers = waiting.pop();
  if (routers === undefined) return;

  const { mesh } = routers;
  const { prober } = mesh;

  // The router counts a link as up only at its first channel packet, so that has to be answered too.
  mesh.prober = (link, probe) =>
    prober(link, {
      ...probe,
      onAnswer(rttMs, seenAs) {
        probe.onAnswer(rttMs, seenAs);
        if (mesh.prober === prober) return;

        mesh.prober = prober;
        if (++linked === count) console.log(`linked ${count} in ${(performance.now() - startedAt) / 1000} s`);
        linkNext();
      },
    });

  routers.join(uri);
}

for (let started = 0; started < HANDSHAKES_AT_ONCE; started++) linkNext();
