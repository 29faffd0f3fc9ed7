/** `--advertise udp://HOST:PORT` and `tcp://`, for a machine that cannot see its public address. */

import { type Address, canonicalIp } from "../../../src/base/address.ts";
import { Alarm } from "../../../src/base/clock.ts";
import { addressOf, addressPath, type Path } from "../../../src/wire/path.ts";
import type { SystemEndpoint } from "../../endpoint/open_endpoint.ts";
import { resolveHost } from "../../platform/sockets/local_tcp.ts";
import { type AdvertisedAddress, parseAdvertisedAddress, parseListenUrl } from "../../text/listen_url.ts";
import { asAdvertised, type OuterAddress, setAdvertised } from "./addresses.ts";

const PROTOCOLS = ["udp", "tcp"];

/** A name may be one of dynamic DNS, or may have no answer yet while the machine starts. */
const REFRESH_MS = 300_000;
const RETRY_MS = 5000;

export async function install(endpoint: SystemEndpoint): Promise<void> {
  const { mesh, options, log } = endpoint;
  const wanted = options.advertise!.flatMap((url) => parseAdvertisedAddress(url) ?? []);
  const schemes = options.listen?.map((url) => parseListenUrl(url).scheme) ?? PROTOCOLS;

  for (const { protocol } of wanted.filter(({ protocol }) => !schemes.includes(protocol))) {
    log.note(`Warning: --advertise names ${protocol}://, but no --listen does, so nothing will answer there.`);
  }

  mesh.addTransport({
    start() {},
    paths: () => [],
    revise: (paths) => revise(paths, endpoint),
    pipe: () => undefined,
    close() {},
  });

  await followHosts(wanted, endpoint);
}

function revise(paths: Path[], endpoint: SystemEndpoint): Path[] {
  // The first path becomes the host and port of a URI, so it is one that the user stated.
  const hasUdp = endpoint.options.advertise!.some((url) => parseAdvertisedAddress(url)?.protocol === "udp");

  const direct = (hasUdp ? PROTOCOLS : PROTOCOLS.toReversed()).flatMap((protocol) => {
    const own: Address[] = paths.flatMap((path) => addressOf(path, protocol) ?? []);
    return asAdvertised(endpoint, protocol, own).map((address) => addressPath(protocol, address));
  });

  return [...direct, ...paths.filter((path) => !PROTOCOLS.some((protocol) => addressOf(path, protocol)))];
}

/** Resolves after the first look-up. A name that stops answering keeps the addresses that it had. */
async function followHosts(wanted: AdvertisedAddress[], endpoint: SystemEndpoint): Promise<void> {
  const { mesh, log, environment } = endpoint;
  const names = [...new Set(wanted.map(({ host }) => host).filter((host) => canonicalIp(host) === undefined))];
  const found = new Map<string, string[]>();
  const alarm = new Alarm(environment.clock, () => void lookUp());

  const withIps = ({ protocol, host, port }: AdvertisedAddress): OuterAddress[] =>
    (names.includes(host) ? found.get(host) ?? [] : [host]).map((ip) => ({ protocol, ip, port }));

  async function lookUp(): Promise<void> {
    const before = JSON.stringify([...found]);

    await Promise.all(names.map(async (name) => {
      const ips = await resolveHost(name).catch(() => []);
      if (ips.length > 0) found.set(name, ips.toSorted());
    }));

    if (mesh.isClosed) return;

    setAdvertised(endpoint, wanted.flatMap(withIps));
    if (JSON.stringify([...found]) !== before) mesh.announcePaths();
    if (names.length > 0) alarm.setAfter(found.size < names.length ? RETRY_MS : REFRESH_MS);
  }

  endpoint.defer(() => alarm.stop());
  await lookUp();

  for (const name of names.filter((name) => !found.has(name))) {
    log.note(`Cannot find the host ${name} of --advertise. Check its spelling, and your DNS. Still trying.`);
  }
}
