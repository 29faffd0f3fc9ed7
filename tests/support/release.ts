/** The last release, taken from this repository's history, to run beside the code under test. */

import { existsSync } from "node:fs";
import { ROOT, type User } from "./cli.ts";
import { mustRun, temporaryFolder } from "./process.ts";

const RELEASE_COMMIT = "1d0863f";

/** `using release = await checkOutRelease()`. Its `start` and `run` use a user's own home. */
export async function checkOutRelease() {
  const folder = temporaryFolder();
  await mustRun(["sh", "-c", 'git -C "$0" archive "$1" | tar -x -C "$2"', ROOT, RELEASE_COMMIT, folder.path]);

  const main = `${folder.path}/cli/main.ts`;
  if (!existsSync(main)) {
    throw new Error(`This clone lacks the commit ${RELEASE_COMMIT}. Run \`git fetch --unshallow\`.`);
  }

  const wrap = (command: string[]) => command.map((word) => word === `${ROOT}cli/main.ts` ? main : word);
  const options = { namespace: { wrap } };

  return {
    path: folder.path,
    start: (user: User, args: string[]) => user.start(args, options),
    run: (user: User, args: string[], input = "") => user.run(args, { ...options, input }),
    [Symbol.dispose]: () => folder[Symbol.dispose](),
  };
}
