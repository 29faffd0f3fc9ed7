/** Every tunnel in turn over one kind of line, round after round, so that a slow spell falls on all alike. */

import { type Contender, stopTunnel, type Tunnel } from "./contenders.ts";
import { atLeast, atMost, figure, median, table, type Target, targetTable } from "./report.ts";
import { type Line, LOSS_PERCENT, ROUND_TRIP_MS, Testbed } from "./testbed.ts";
import { probe, type Transfer, transfer } from "./traffic.ts";

const FIRST_LOCAL_PORT = 6001;

const PLANS = {
  clean: { title: "Clean line", seconds: 2, pings: 2000, opens: 21 },
  loss: { title: `${LOSS_PERCENT}% loss each way`, seconds: 2, pings: 15, opens: 3 },
  delay: { title: `${ROUND_TRIP_MS} ms round trip`, seconds: 4, pings: 5, opens: 1 },
};

interface Round extends Transfer {
  readonly roundTripMicroseconds: number;
  readonly firstByteMicroseconds: number;
}

interface Entry {
  readonly contender: Contender;
  readonly tunnel: Tunnel;
  readonly rounds: Round[];
}

/** Returns a section of Markdown. */
export async function sideBySide(
  line: Line,
  contenders: Contender[],
  roundCount: number,
): Promise<string> {
  await using testbed = await Testbed.make(line);
  const { title, seconds, pings, opens } = PLANS[line];
  const entries: Entry[] = [];

  for (const contender of contenders) {
    const tunnel = await contender.start(testbed, FIRST_LOCAL_PORT + entries.length);
    entries.push({ contender, tunnel, rounds: [] });
  }

  for (let count = 0; count < roundCount; count++) {
    for (const { contender, tunnel, rounds } of entries) {
      try {
        const round = {
          ...await transfer(testbed, tunnel, seconds),
          roundTripMicroseconds: await probe(testbed, tunnel, "ping", pings),
          firstByteMicroseconds: await probe(testbed, tunnel, "open", opens),
        };

        rounds.push(round);
        console.error(`${line}, ${contender.name}: ${figure(round.megabits)} Mbit/s`);
      } catch (error) {
        console.error(`${line}, ${contender.name}: ${error}`);
      }
    }
  }

  const heading = ["", "Mbit/s", "range", "round trip, ms", "first byte, ms", "CPU s/GB", "peak MiB"];
  const text = `### ${title}\n\n${table(heading, entries.map((entry) => rowOf(entry, roundCount)))}`;

  await Promise.all(entries.map(({ tunnel }) => stopTunnel(tunnel)));

  const targets = targetsOf(line, entries);
  return targets.length > 0 ? `${text}\n\n${targetTable(targets)}` : text;
}

function medianOf({ rounds }: Entry, measure: keyof Round): number {
  return median(rounds.map((round) => round[measure]));
}

function rowOf(entry: Entry, roundCount: number): string[] {
  const speeds = entry.rounds.map((round) => round.megabits);
  const failures = roundCount - speeds.length;

  return [
    entry.contender.label + (failures > 0 ? ` (**${failures} of ${roundCount} rounds failed**)` : ""),
    figure(medianOf(entry, "megabits")),
    `${figure(Math.min(...speeds))}-${figure(Math.max(...speeds))}`,
    figure(medianOf(entry, "roundTripMicroseconds") / 1000),
    figure(medianOf(entry, "firstByteMicroseconds") / 1000),
    figure(medianOf(entry, "cpuSecondsPerGigabyte") || NaN),
    figure(Math.max(...entry.tunnel.ends.map((end) => end.peakResidentMib()))),
  ];
}

/** The targets for which both sides were run. */
function targetsOf(line: Line, entries: Entry[]): Target[] {
  const targets: Target[] = [];

  function compare(what: string, names: [string, string], measure: keyof Round, limit: number): void {
    const [ours, theirs] = names.map((name) => entries.find(({ contender }) => contender.name === name));
    if (ours === undefined || theirs === undefined) return;

    const ratio = medianOf(ours, measure) / medianOf(theirs, measure);
    targets.push((measure === "megabits" ? atLeast : atMost)(what, ratio, limit, `x ${theirs.contender.label}`));
  }

  if (line === "clean") {
    compare("throughput", ["hashmesh", "hyperdht"], "megabits", 2);
    compare("throughput", ["hashmesh", "libp2p"], "megabits", 1);
    compare("throughput with npm packages only", ["npm", "hyperdht"], "megabits", 1);
    compare("one-byte round trip", ["hashmesh", "hyperdht"], "roundTripMicroseconds", 1);
  } else {
    compare("throughput", ["hashmesh", "hyperdht"], "megabits", 1);
  }

  return targets;
}
