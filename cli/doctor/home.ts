/** Whose the home is, and whether it can be read and written. */

import type { Home } from "../../runtime/home/home.ts";
import { TrustFile } from "../../runtime/home/trust_file.ts";
import { codeOf } from "../../runtime/platform/files/file_error.ts";
import { join, namesIn } from "../../runtime/platform/files/folders.ts";
import { currentUser } from "../../runtime/platform/files/ownership.ts";
import { messageOf } from "../../src/base/errors.ts";
import { type Finding, note, ok, problem } from "./finding.ts";

const MAX_NAMED_FILES = 3;

export interface HomeEntry {
  readonly name: string;
  readonly info: Deno.FileInfo;
}

/** Lists the home and its folders, without following links. What cannot be read is left out. */
export function entriesOf(home: string, folder = ""): HomeEntry[] {
  try {
    return namesIn(join(home, folder)).sort().flatMap((last) => {
      const name = join(folder, last);
      const info = infoOf(join(home, name));
      if (info === undefined) return [];

      return [{ name, info }, ...info.isDirectory && folder === "" ? entriesOf(home, name) : []];
    });
  } catch {
    return [];
  }
}

/** It looks before the home is opened, since opening fails, or changes things, when the owner is wrong. */
export function checkOwner(path: string): Finding {
  const user = currentUser();
  if (user === undefined) return note("owner", "This system does not say who owns a file.");

  let owner: number;

  try {
    owner = Deno.statSync(path).uid!;
  } catch (error) {
    if (codeOf(error) === "ENOENT") return ok("owner", `The home is new, and belongs to ${nameOfUser(user)}.`);
    return problem("owner", `${nameOfUser(user)} may not look at ${path}.`, "Run this as its owner, or give --home.");
  }

  const handTo = (uid: number): string => `sudo chown -R ${nameOfUser(uid)} '${path.replaceAll("'", "'\\''")}'`;

  if (user !== 0 && owner !== user) {
    const finding = `The home has the wrong owner: it belongs to ${nameOfUser(owner)}, and you are ${
      nameOfUser(user)
    }.`;
    return problem("owner", finding, `Run hashmesh as that user, or take the home over: ${handTo(user)}`);
  }

  const strays = entriesOf(path).filter(({ info }) => info.uid !== owner && !info.isSymlink);

  if (strays.length > 0) {
    const names = strays.slice(0, MAX_NAMED_FILES).map(({ name, info }) => `${name} (${nameOfUser(info.uid!)})`);
    const more = strays.length > names.length ? ` and ${strays.length - names.length} more` : "";
    const finding = `The home belongs to ${nameOfUser(owner)}, but holds files with the wrong owner: ${
      names.join(", ")
    }`;

    return problem("owner", `${finding}${more}.`, `Run: ${handTo(owner)}`);
  }

  return owner === user
    ? ok("owner", `The home belongs to ${nameOfUser(owner)}.`)
    : note("owner", `The home's owner is ${nameOfUser(owner)}, not root. What root writes there goes to that user.`);
}

/** Throws if the home cannot be used at all. */
export function checkHome(home: Home): Finding {
  const { peers } = new TrustFile(home).read();
  if (home.obstacle === undefined) return ok("home", `${home.path} opens. Peers known: ${Object.keys(peers).length}.`);

  const finding = `Nothing can be stored in ${home.path}: ${home.obstacle}.`;
  return problem("home", finding, "Known peers still work. To invite or revoke, make it writable.");
}

/** Our errors are a cause and then a remedy. */
export function asProblem(check: string, error: unknown): Finding {
  const [, finding, remedy = "Mend that, and try again."] = /^(.*?\.|.*)(?: ([A-Z].*))?$/s.exec(messageOf(error))!;
  return problem(check, finding, remedy);
}

function infoOf(path: string): Deno.FileInfo | undefined {
  try {
    return Deno.lstatSync(path);
  } catch {
    return undefined;
  }
}

function nameOfUser(uid: number): string {
  try {
    const users = Deno.readTextFileSync("/etc/passwd").split("\n").map((line) => line.split(":"));
    return users.find((fields) => fields[2] === `${uid}`)?.[0] ?? `${uid}`;
  } catch {
    return `${uid}`;
  }
}
