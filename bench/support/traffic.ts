/** Sends traffic through a tunnel, to a server that lives for one measurement. */

import { SERVICE_PORT, type Tunnel } from "./contenders.ts";
import { PROBE } from "./install.ts";
import { Background, run } from "./process.ts";
import type { Testbed } from "./testbed.ts";

export interface Transfer {
  readonly megabits: number;
  readonly cpuSecondsPerGigabyte: number;
}

/** One run of iperf3, as its receiver counted it. */
export async function transfer(testbed: Testbed, tunnel: Tunnel, seconds: number): Promise<Transfer> {
  await using server = new Background(testbed.onServer("iperf3", "-s4", "-p", SERVICE_PORT, "--forceflush"));
  await server.printed(/listening/);

  const cpuSeconds = (): number => tunnel.ends.reduce((total, end) => total + end.cpuSeconds(), 0);
  const cpuBefore = cpuSeconds();

  const report = JSON.parse(
    await run(testbed.onClient("iperf3", "-Jc", tunnel.host, "-p", tunnel.port, "-t", seconds)),
  );
  if (report.error) throw new Error(`iperf3 failed: ${report.error}`);

  const { bytes, bits_per_second } = report.end.sum_received;
  return { megabits: bits_per_second / 1e6, cpuSecondsPerGigabyte: (cpuSeconds() - cpuBefore) / (bytes / 1e9) };
}

/** Microseconds, as probe.c defines them for the mode. */
export async function probe(
  testbed: Testbed,
  tunnel: Tunnel,
  mode: "ping" | "open" | "crowd",
  ...counts: number[]
): Promise<number> {
  await using server = new Background(testbed.onServer(PROBE, "echo", "0.0.0.0", SERVICE_PORT));
  await server.printed(/listening/);

  return Number(await run(testbed.onClient(PROBE, mode, tunnel.host, tunnel.port, ...counts)));
}
