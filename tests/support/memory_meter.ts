/** Preloaded into a process that has `--expose-gc`: on SIGUSR2, prints the memory that it really holds on to. */

Deno.addSignalListener("SIGUSR2", () => {
  // The second collection finishes freeing the array buffers that the first one found.
  for (let pass = 0; pass < 2; pass++) globalThis.gc();

  const { heapUsed, external } = Deno.memoryUsage();
  console.error(`retained ${(heapUsed + external) / 2 ** 20} MiB`);
});
