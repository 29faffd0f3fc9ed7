/** A real DNS server for the `.test` domain, which asks no other. For use inside an isolated test. */

import { start, type TestProcess } from "./process.ts";

export const NAME_SERVER = { ip: "127.0.0.1", port: 5353 };

/** `records` are dnsmasq's options, such as `--txt-record=NAME,TEXT`. Needs the package dnsmasq-base. */
export async function startNameServer(records: string[]): Promise<TestProcess> {
  const server = start([
    "/usr/sbin/dnsmasq",
    ..."--no-daemon --conf-file=/dev/null --no-resolv --no-hosts --local=/test/ --bind-interfaces".split(" "),
    `--listen-address=${NAME_SERVER.ip}`,
    `--port=${NAME_SERVER.port}`,
    ...records,
  ]);

  await server.line(/started/, "stderr");
  return server;
}
