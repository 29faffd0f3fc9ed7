import { ping, type Pong } from "../../channels/path.ts";
import { nameOf } from "../../runtime/endpoint/linking.ts";
import { MeshError } from "../../src/base/errors.ts";
import { describePath } from "../../src/wire/path.ts";
import { Rank } from "../../src/wire/pipe.ts";
import { type Context, defineCommand, expectArguments, pause, untilStopped } from "../command.ts";
import { value } from "../options.ts";
import { parseCount, parseDuration } from "../parsers.ts";
import { linkTo } from "../peer_argument.ts";

const MIN_PATIENCE_MS = 2000;

export default defineCommand({
  usage: ["ping PEER [-c COUNT] [-i SECONDS]"],
  description: "Links to a peer, and prints a line for each reply: the round trip, the path, and direct or relayed.\n" +
    "Exits with 1 if no reply came.",
  examples: ["hashmesh ping office -c 10"],
  options: {
    count: value("COUNT", "How many to send (default: 4)", parseCount, { short: "c" }),
    interval: value("SECONDS", "The pause between them (default: 1)", parseDuration, { short: "i" }),
  },

  prepare(args, { count = 4, interval = 1000 }) {
    expectArguments(args, ["PEER"]);
    return { run: (context) => pingPeer(args[0], { count, intervalMs: interval }, context) };
  },
});

async function pingPeer(peer: string, plan: { count: number; intervalMs: number }, context: Context): Promise<void> {
  const { output, signal } = context;
  const link = await linkTo(peer, await context.endpoint(), signal);
  const stopped = untilStopped(signal);
  let replies = 0;

  for (let sequence = 1; sequence <= plan.count && !signal.aborted; sequence++) {
    const patienceMs = Math.max(MIN_PATIENCE_MS, 2 * link.patienceMs);
    const result = await Promise.race([new Promise<Pong | MeshError>((done) => ping(link, patienceMs, done)), stopped]);

    if (result instanceof MeshError) {
      output.note(`No reply to ping ${sequence}.`);
    } else if (result) {
      const roundTripMs = Number(result.rttMs.toFixed(2));
      const path = describePath(result.pipe.path);
      const isRelayed = result.pipe.rank === Rank.relay;

      output.print(`${roundTripMs} ms ${path} ${isRelayed ? "relayed" : "direct"}`, { roundTripMs, path, isRelayed });
      replies++;
    }

    if (sequence < plan.count) await pause(plan.intervalMs, signal);
  }

  if (replies === 0) throw new MeshError("TIMED_OUT", `${nameOf(link)} linked, but answered no ping.`);
}
