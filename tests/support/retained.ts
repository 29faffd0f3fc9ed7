/** The memory that this process really holds on to. */

import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

setFlagsFromString("--expose-gc");
const gc = runInNewContext("gc");

/** In bytes. It waits a turn first, since what is held weakly lasts until the end of one. */
export async function retainedBytes(): Promise<number> {
  await new Promise((resolve) => setTimeout(resolve));

  // The second collection finishes freeing the array buffers that the first one found.
  for (let pass = 0; pass < 2; pass++) gc();

  const { heapUsed, external } = Deno.memoryUsage();
  return heapUsed + external;
}
