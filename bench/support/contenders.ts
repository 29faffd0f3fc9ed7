/** How to start each tunnel: from a port on the client's loopback to SERVICE_PORT on the server. */

import { projectPath } from "./install.ts";
import { Background, run } from "./process.ts";
import { SERVER_IP, type Testbed } from "./testbed.ts";

export const SERVICE_PORT = 5201;

export interface Tunnel {
  /** Where a client connects. */
  readonly host: string;
  readonly port: number;

  /** The processes at its two ends. */
  readonly ends: Background[];

  /** Processes that it needs, but whose cost is not its own. */
  readonly helpers?: Background[];
}

export interface Contender {
  /** What selects it on the command line. */
  readonly name: string;
  readonly label: string;

  /** Measured on the clean line alone, unless it is asked for by name. */
  readonly isCleanOnly?: boolean;

  start(testbed: Testbed, port: number): Promise<Tunnel>;
}

export const CONTENDERS: Contender[] = [
  { name: "hashmesh", label: "hashmesh", start: hashmeshWithout("") },
  { name: "npm", label: "hashmesh, no system libsodium", isCleanOnly: true, start: hashmeshWithout("system-sodium") },
  { name: "unbatched", label: "hashmesh, no segmentation", isCleanOnly: true, start: hashmeshWithout("segmentation") },
  { name: "deno", label: "hashmesh, Deno's sockets", isCleanOnly: true, start: hashmeshWithout("libc") },
  {
    name: "portable",
    label: "hashmesh, no native code",
    isCleanOnly: true,
    start: hashmeshWithout("system-sodium,sodium-native,libc"),
  },
  { name: "hyperdht", label: "hyperdht", start: startHyperdht },
  { name: "libp2p", label: "js-libp2p", start: startLibp2p },
  { name: "ssh", label: "ssh -L", start: startSsh },
  { name: "bare", label: "bare link", start: () => Promise.resolve({ host: SERVER_IP, port: SERVICE_PORT, ends: [] }) },
];

export async function stopTunnel({ ends, helpers = [] }: Tunnel): Promise<void> {
  await Promise.all([...ends, ...helpers].map((process) => process.stop()));
}

export function hashmeshCommand(...words: string[]): string[] {
  return [Deno.execPath(), "run", "-A", projectPath("cli/main.ts"), ...words];
}

export const INVITE = /^link:\S+(?=\n)/m;

export function hashmeshWithout(without: string): Contender["start"] {
  return async (testbed, port) => {
    const settings = (side: string) => ({
      HASHMESH_WITHOUT: without,
      HASHMESH_HOME: `${testbed.folder}/${side}${port}`,
    });

    const shareCommand = hashmeshCommand("share", `service=${SERVICE_PORT}`);
    const share = new Background(testbed.onServer(...shareCommand), settings("share"));

    const forwardCommand = hashmeshCommand("forward", await share.printed(INVITE), `${port}:service`);
    const forward = new Background(testbed.onClient(...forwardCommand), settings("forward"));
    await forward.printed(/listening on/);

    return { host: "127.0.0.1", port, ends: [share, forward] };
  };
}

async function startHyperdht(testbed: Testbed, port: number): Promise<Tunnel> {
  const script = projectPath("bench/rivals/hyperdht.mjs");

  const bootstrap = new Background(testbed.onServer("node", script, "bootstrap", SERVER_IP));
  await bootstrap.printed(/ready/);

  const share = new Background(testbed.onServer("node", script, "share", SERVER_IP, SERVICE_PORT));
  const key = await share.printed(/[0-9a-f]{64}/);

  const forward = new Background(testbed.onClient("node", script, "forward", SERVER_IP, port, key));
  await forward.printed(/listening/);

  return { host: "127.0.0.1", port, ends: [share, forward], helpers: [bootstrap] };
}

async function startLibp2p(testbed: Testbed, port: number): Promise<Tunnel> {
  const script = projectPath("bench/rivals/libp2p.mjs");

  const share = new Background(testbed.onServer("node", script, "share", SERVER_IP, SERVICE_PORT));
  const address = await share.printed(/^\/ip4\S+(?=\n)/m);

  const forward = new Background(testbed.onClient("node", script, "forward", address, port));
  await forward.printed(/listening/);

  return { host: "127.0.0.1", port, ends: [share, forward] };
}

async function startSsh(testbed: Testbed, port: number): Promise<Tunnel> {
  const key = `${testbed.folder}/ssh_key`;
  const options = (...settings: string[]): string[] => settings.flatMap((setting) => ["-o", setting]);

  await run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key]);
  await Deno.mkdir("/run/sshd", { recursive: true });

  const server = new Background(testbed.onServer(
    ...["/usr/sbin/sshd", "-D", "-e", "-f", "/dev/null", "-h", key],
    ...options(`ListenAddress=${SERVER_IP}`, `AuthorizedKeysFile=${key}.pub`, "StrictModes=no", "PidFile=none"),
  ));
  await server.printed(/listening/);

  // Both ends of ssh turn Nagle's algorithm off only for an interactive session, so one is held open.
  const client = new Background(testbed.onClient(
    ...["ssh", "-tt", "-F", "/dev/null", "-i", key, "-L", `127.0.0.1:${port}:127.0.0.1:${SERVICE_PORT}`],
    ...options("StrictHostKeyChecking=no", "UserKnownHostsFile=/dev/null", "BatchMode=yes", "IdentityAgent=none"),
    ...[SERVER_IP, "echo ready; exec sleep 900"],
  ));
  await client.printed(/ready/);

  return { host: "127.0.0.1", port, ends: [server, client] };
}
