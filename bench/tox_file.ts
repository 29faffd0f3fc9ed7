/** A large file between two of our Tox clients, beside the same between two libtoxcore clients. Needs root. */

import { projectPath } from "./support/install.ts";
import { Background, run } from "./support/process.ts";
import { atLeast, atMost, figure, table, targetTable } from "./support/report.ts";

const MIB = 1024 * 1024;
const FILE_MIB = 256;
const LARGER_FILE_MIB = 1024;
const NETWORK_NODES = 16;

const INSIDE_NAMESPACE = "--inside-namespace";
const STOCK_PEER = projectPath("bench/build/tox_file_peer");
const OUR_PEER = [Deno.execPath(), "run", "-A", projectPath("bench/support/tox_file_peer.ts")];

async function transfer(peer: string[], node: string, mib: number): Promise<{ speed: number; peakMib: number }> {
  await using receiver = new Background([...peer, node]);
  await using sender = new Background([...peer, node, await receiver.printed(/[0-9A-F]{76}/), String(mib * MIB)]);

  const [bytes, seconds] = (await receiver.printed(/received .* s\n/)).match(/[\d.]+/g)!.map(Number);
  if (bytes !== mib * MIB) throw new Error(`Only ${bytes} of ${mib * MIB} bytes arrived`);

  return { speed: bytes / seconds / 1e6, peakMib: Math.max(sender.peakResidentMib(), receiver.peakResidentMib()) };
}

async function measure(): Promise<void> {
  await using network = new AsyncDisposableStack();
  const node = await network.use(new Background([STOCK_PEER])).printed(/\S+:[0-9A-F]{64}/);
  for (let count = 1; count < NETWORK_NODES; count++) network.use(new Background([STOCK_PEER, node]));

  const stock = await transfer([STOCK_PEER], node, FILE_MIB);
  const ours = await transfer(OUR_PEER, node, FILE_MIB);
  const larger = await transfer(OUR_PEER, node, LARGER_FILE_MIB);

  const row = (
    name: string,
    mib: number,
    { speed, peakMib }: typeof ours,
  ) => [name, String(mib), figure(speed), figure(peakMib)];

  console.log([
    "One Tox file by UDP on loopback, from memory to memory, timed from acceptance to the last byte. Each client is " +
    "a new process; libtoxcore's are C programs that poll without a pause. Memory is the larger peak of the two ends.",
    table(["clients", "file, MiB", "MB/s", "memory, MiB"], [
      row("libtoxcore", FILE_MIB, stock),
      row("hashmesh", FILE_MIB, ours),
      row("hashmesh", LARGER_FILE_MIB, larger),
    ]),
    targetTable([
      atLeast("Tox file speed", ours.speed / stock.speed, 2, "× libtoxcore"),
      atMost("Memory for a file four times as large", larger.peakMib / ours.peakMib, 1.25, "×"),
    ]),
  ].join("\n\n"));
}

if (Deno.args[0] === INSIDE_NAMESPACE) {
  await run(["ip", "link", "set", "lo", "up"]);
  await measure();
} else {
  await Deno.mkdir(projectPath("bench/build"), { recursive: true });
  await run(["cc", "-O2", "-Wall", "-o", STOCK_PEER, projectPath("bench/support/tox_file_peer.c"), "-ltoxcore"]);

  const args = ["--net", Deno.execPath(), "run", "-A", import.meta.filename!, INSIDE_NAMESPACE];
  Deno.exit((await new Deno.Command("unshare", { args }).spawn().status).code);
}
