/** `deno task test [FILE or FOLDER...]`: installs what the tests need, and runs them. */

import { DEBIAN_PACKAGES, missingPackages } from "../tests/support/packages.ts";
import { findTests, finish, runTests } from "./test_files.ts";

const FILE_TIMEOUT_MS = 6 * 60_000;

async function succeeds(program: string, ...args: string[]): Promise<boolean> {
  const env = { DEBIAN_FRONTEND: "noninteractive" };
  return (await new Deno.Command(program, { args, env, stdin: "null" }).spawn().status).success;
}

/** If this fails, the tests that needed a package say so by name. */
async function installDebianPackages(): Promise<void> {
  const missing = missingPackages(DEBIAN_PACKAGES);
  if (missing.length === 0 || Deno.uid() !== 0 || missingPackages(["apt"]).length > 0) return;

  console.log(`Installing ${missing.join(" ")}`);
  await succeeds("apt-get", "update", "-qq");
  await succeeds("apt-get", "install", "-qq", "--no-install-recommends", "-o", "Dpkg::Use-Pty=0", ...missing);
}

// Tests inside namespaces cannot reach the registry, so every npm package is fetched now.
const [hasDependencies] = await Promise.all([succeeds(Deno.execPath(), "install", "--quiet"), installDebianPackages()]);
if (!hasDependencies) Deno.exit(1);

finish(await runTests(findTests(Deno.args.length > 0 ? Deno.args : ["tests"]), { timeoutMs: FILE_TIMEOUT_MS }));
