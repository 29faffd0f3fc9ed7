/** What a Tox lookup costs as the simulated network grows, and whether it survives the loss of 30% of the nodes. */

import { measureLookups } from "../tests/support/tox_lookups.ts";
import { atLeast, atMost, figure, table, targetTable } from "./support/report.ts";

/** Each size gets 100 lookups, on as many seeds as that takes. */
const SIZES = [{ size: 100, pairs: 25, seeds: 4 }, { size: 1000, pairs: 100, seeds: 1 }];
const ESTIMATED_SIZE = 1_000_000;

const mean = (values: number[]) => values.reduce((total, value) => total + value) / values.length;

const [small, large] = SIZES.map(({ size, pairs, seeds }) => {
  const runs = Array.from({ length: seeds }, (_, index) => measureLookups({ size, pairs, seed: index + 1 }));

  const summarise = (phase: "before" | "after") => ({
    percent: mean(runs.map((run) => 100 * run[phase].successes / run[phase].count)),
    messages: mean(runs.map((run) => run[phase].messages)),
    seconds: mean(runs.map((run) => run[phase].medianMs / 1000)),
  });

  return {
    size,
    walk: mean(runs.map((run) => run.nodesPerWalk)),
    before: summarise("before"),
    after: summarise("after"),
  };
});

const perTenfold = (large.walk - small.walk) / Math.log10(large.size / small.size);
const estimate = large.walk + perTenfold * Math.log10(ESTIMATED_SIZE / large.size);

const rows = [small, large].map(({ size, walk, before, after }) =>
  [size, walk, before.messages, before.seconds, after.percent, after.messages, after.seconds].map(figure)
);

console.log([
  "Simulated, with 30% of the nodes behind NAT and 20 to 40 ms for each hop; 100 lookups for each size. A full walk " +
  "looks for an absent key, and so cannot end early by luck. A lookup succeeds if a message reaches the announced key " +
  "within 30 s; its messages are the seeker's onion packets, path tests included. The last columns are for lookups " +
  "that start as 30% of all nodes vanish. The last row extends the line through the others against log(nodes).",
  table(
    ["nodes", "asked by a full walk", "messages", "median, s", "after the loss: found, %", "messages", "median, s"],
    [
      ...rows,
      [figure(ESTIMATED_SIZE), `about ${Math.round(estimate)}`, "-", "-", "-", "-", "-"],
    ],
  ),
  targetTable([
    atLeast("Lookups after 30% of 1,000 nodes vanish", large.after.percent, 99, "%"),
    atMost("A full walk among ten times the nodes", large.walk / small.walk, 1.5, "× (log 1,000 / log 100)"),
  ]),
].join("\n\n"));
