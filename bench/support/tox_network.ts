/** What the Tox lookup benchmarks share: a namespace of their own, and users of the command line. */

import { projectPath } from "./install.ts";
import { Background, run } from "./process.ts";

export const STOCK_NODES = 24;

const INSIDE_NAMESPACE = "HASHMESH_BENCH_INSIDE";
const HASHMESH = [Deno.execPath(), "run", "-A", projectPath("cli/main.ts")];

/** Runs the program again in a namespace that has only loopback, and measures there. */
export async function inNamespace(program: ImportMeta, measure: () => Promise<void>): Promise<void> {
  if (Deno.env.has(INSIDE_NAMESPACE)) {
    await run(["ip", "link", "set", "lo", "up"]);
    return await measure();
  }

  const args = ["--net", Deno.execPath(), "run", "-A", program.filename!, ...Deno.args];
  Deno.exit((await new Deno.Command("unshare", { args, env: { [INSIDE_NAMESPACE]: "1" } }).spawn().status).code);
}

/** A new home with an identity, and nothing else. */
export async function newUser(stack: AsyncDisposableStack) {
  const home = stack.adopt(await Deno.makeTempDir(), (path) => Deno.remove(path, { recursive: true }));
  const command = [...HASHMESH, "--home", home];

  return {
    hashname: (await run([...command, "id"])).trim(),
    start: (args: string[]) => stack.use(new Background([...command, ...args])),
  };
}
