/** Tests that need more than Deno: Debian packages, or root. */

import { DEBIAN_PACKAGES, missingPackages } from "./packages.ts";

export interface Needs {
  /** Each must be listed in packages.ts. */
  packages?: string[];

  /** For network namespaces and mounts. Brings iproute2 with it. */
  root?: boolean;
}

export type TestBody = (test: Deno.TestContext) => void | Promise<void>;

/** Declares a test. If a need is not met, it is skipped by name with the remedy; in CI it fails instead. */
export function systemTest(name: string, { packages = [], root = false }: Needs, body: TestBody) {
  const unlisted = packages.find((wanted) => !DEBIAN_PACKAGES.includes(wanted));
  if (unlisted) throw new Error(`Add "${unlisted}" to tests/support/packages.ts, so that it gets installed`);

  const lacking = missingPackages(root ? [...packages, "iproute2"] : packages);
  if (root && Deno.uid() !== 0) lacking.unshift("root");
  if (lacking.length === 0) return Deno.test(name, body);

  const reason = `needs ${lacking.join(", ")}; run \`deno task test\` as root on Debian to enable it`;

  Deno.test({
    name: `${name} (${reason})`,
    ignore: !Deno.env.get("CI"),
    fn() {
      throw new Error(`A skip is a failure in CI. This test ${reason}`);
    },
  });
}
