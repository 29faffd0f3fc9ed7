/** The home folder: its format version, its lock, and its JSON files. docs/configuration.md has the layout. */

import { messageOf } from "../../src/base/errors.ts";
import { writeAtomically } from "../platform/files/atomic_write.ts";
import { warnIfOpen } from "../platform/files/exposure.ts";
import { codeOf, fileError } from "../platform/files/file_error.ts";
import { giveToOwnerOf, join, makeFolder, namesIn } from "../platform/files/folders.ts";
import { lockFile } from "../platform/files/lock.ts";
import { readUserText } from "../platform/files/user_file.ts";
import { type Log, SILENT } from "../platform/log.ts";
import { locateHome } from "./location.ts";

export const SLOTS_FOLDER = "slots";

const FORMAT_VERSION = 1;

/** The slots' records hold invites. */
const SECRET_FILE = /^(identity(-\w+)?\.json|trust\.json|profile\.tox|[a-z2-7]+-\d+\.json)$/;

/** The lock is only ever held for one write, so a longer wait means that its holder is frozen. */
const LOCK_PATIENCE_MS = 10_000;

/** Holds nothing open, so it needs no closing. Any number of processes may use one folder. */
export class Home {
  readonly path: string;
  readonly log: Log;
  #isLocked = false;

  /** Makes the folder on first use. */
  constructor(path?: string, log: Log = SILENT) {
    this.path = locateHome(path);
    this.log = log;

    try {
      this.#prepare();
    } catch (error) {
      if (codeOf(error) === undefined) throw error;

      const { message } = fileError(`use ${this.path} as the home folder`, (error as Error).cause ?? error);
      throw new Error(`${message} (--home DIR or $HASHMESH_HOME sets the folder).`, { cause: error });
    }

    warnIfOpen(this.path, [this.path, this.pathOf(SLOTS_FOLDER)].flatMap(secretFilesIn), log);
  }

  pathOf(name: string): string {
    return join(this.path, name);
  }

  /**
   * Reads a JSON file through `decode`, which throws if the value is wrong. Gives undefined if there is no such file.
   * A damaged file is named in the error, and the caller must then not write it.
   */
  read<Value>(name: string, decode: (value: unknown) => Value): Value | undefined {
    const path = this.pathOf(name);

    try {
      return decode(parseWithoutQuoting(readUserText(path, Infinity)));
    } catch (error) {
      if (codeOf(error) === "ENOENT") return undefined;
      throw codeOf(error) === undefined ? damagedFileError(path, error) : error;
    }
  }

  /** Replaces a JSON file atomically, readable by the owner only. */
  write(name: string, value: unknown): void {
    this.locked(() => {
      writeAtomically(this.pathOf(name), `${JSON.stringify(value, null, 2)}\n`, { isLocked: true });
      giveToOwnerOf(this.path, this.pathOf(name));
    });
  }

  /** Runs the work, which must not wait, while no other process writes here. The system unlocks after a crash. */
  locked<Result>(work: () => Result): Result {
    if (this.#isLocked) return work();

    using lock = this.lock("lock", LOCK_PATIENCE_MS);
    if (!lock) throw new Error(`Cannot lock ${this.path}: another process keeps it locked. Resume or end that process`);

    try {
      this.#isLocked = true;
      return work();
    } finally {
      this.#isLocked = false;
    }
  }

  /** Locks one file of the home. Gives undefined if another holder keeps it for longer than `patienceMs`. */
  lock(name: string, patienceMs?: number): Disposable | undefined {
    try {
      const lock = lockFile(this.pathOf(name), patienceMs);

      giveToOwnerOf(this.path, this.pathOf(name));
      return lock;
    } catch (error) {
      throw fileError(`write ${this.pathOf(name)}`, error);
    }
  }

  #prepare(): void {
    makeFolder(this.pathOf(SLOTS_FOLDER), { isPrivate: true });

    const readVersion = (): number | undefined => this.read("version", decodeVersion);
    const version = readVersion() ?? this.locked(() => {
      if (readVersion() === undefined) this.write("version", FORMAT_VERSION);
      return readVersion()!;
    });

    if (version > FORMAT_VERSION) {
      throw new Error(
        `Cannot use ${this.path}: it has format ${version}, and this hashmesh reads up to ${FORMAT_VERSION}. ` +
          "Upgrade hashmesh, or choose another folder with --home.",
      );
    }
  }
}

export function damagedFileError(path: string, cause: unknown): Error {
  const fault = messageOf(cause).replace(/^Cannot read .*?: /, "").replace(/\.$/, "");
  const remedy = "It was left as it is: mend it, restore it from a backup, or move it away to start afresh";

  return new Error(`${path} is damaged (${fault}). ${remedy}.`, { cause });
}

function secretFilesIn(folder: string): string[] {
  try {
    return namesIn(folder).filter((name) => SECRET_FILE.test(name)).sort().map((name) => join(folder, name));
  } catch {
    return [];
  }
}

function decodeVersion(value: unknown): number {
  if (!Number.isSafeInteger(value) || (value as number) < 1) throw new SyntaxError("it should hold a number");
  return value as number;
}

/** The parser's own message repeats the text around the fault, which may be a secret. */
function parseWithoutQuoting(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    const line = /\(line (\d+)/.exec(messageOf(error))?.[1];
    throw new SyntaxError(line ? `line ${line} is not JSON` : "it is not complete JSON");
  }
}
