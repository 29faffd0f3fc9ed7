/** Latency under load and fairness, on the simulated network. The figures do not depend on the machine. */

import { measureFairness, measureRequestsBesideBulk } from "./support/bottleneck.ts";
import { atMost, targetTable } from "./support/report.ts";

const TRIALS = [1, 2, 3].map((seed) => ({ seed, seconds: 30 }));

const roundTrips = Math.max(...TRIALS.map(measureRequestsBesideBulk));
const percentages = TRIALS.map((trial) => Math.round(100 * measureFairness(trial)));

console.log(`A simulated bottleneck of 20 Mbit/s and 40 ms, with a queue of 400 ms. Three seeds, for 30 s each.\n`);

console.log(targetTable([
  atMost("a small request beside a bulk transfer, 95th percentile, worst seed", roundTrips, 3, "idle round trips"),
  {
    what: "the share of a second link that joins later",
    target: "35-65%",
    measured: percentages.map((percentage) => `${percentage}%`).join(", "),
    isMet: percentages.every((percentage) => percentage >= 35 && percentage <= 65),
  },
]));
