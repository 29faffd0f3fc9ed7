import type { Home } from "../../runtime/home/home.ts";
import { unlessAborted } from "../../runtime/platform/abort.ts";
import { removeIfPresent, writeAtomically } from "../../runtime/platform/files/atomic_write.ts";
import { STANDARD_INPUT } from "../../runtime/platform/files/secret.ts";
import { quote, suggestion } from "../../runtime/text/quote.ts";
import { messageOf } from "../../src/base/errors.ts";
import { plainText } from "../../src/base/text.ts";
import { type Context, defineCommand, expectArguments, UsageError } from "../command.ts";
import type { Output } from "../output.ts";
import { SETTINGS_FILE } from "../settings/apply.ts";
import { findSetting, readMembers, readSettings, type Setting, settingNamed } from "../settings/file.ts";
import { blanked, secretToStore, valueToStore } from "../settings/values.ts";

/** These options name a file with a secret. One that comes from standard input gets a file in the home. */
const SECRET_SOURCES = ["token", "identity"];

const LOCK_PATIENCE_MS = 10_000;

export default defineCommand({
  usage: ["config", "config set KEY VALUE...", "config unset KEY"],
  description: "Shows or changes the options that every command on this home takes. KEY is an option of every\n" +
    "command, without its dashes. VALUE is true or false for a flag, and - reads it from standard input.\n" +
    "An option on the command line wins over its setting, and --no-config leaves all settings out.",
  examples: [
    "hashmesh config set router router.txt",
    "hashmesh config set public true",
    "hashmesh config unset router",
  ],
  options: {},
  readsSettingsItself: true,

  prepare([action, ...args]) {
    if (action === undefined) return { run: show };

    if (action === "set") {
      expectArguments(args, ["KEY", "[VALUE...]"]);
      const setting = settingNamed(args[0]);
      return { run: (context) => set(setting, args.slice(1), context) };
    }

    if (action === "unset") {
      expectArguments(args, ["KEY"]);
      return { run: (context) => unset(args[0], context) };
    }

    throw new SyntaxError(`Found ${quote(action)}, needs set or unset.${suggestion(action, ["set", "unset"])}`);
  },
});

async function show({ output, home: openHome }: Context): Promise<void> {
  const path = (await openHome()).pathOf(SETTINGS_FILE);
  const members = await readMembers(path);

  print(members, output);
  if (Object.keys(members).length === 0) output.note("This home has no settings. See `hashmesh config --help`.");

  // A fault is reported after the list, which helps to mend it.
  await readSettings(path);
}

async function set(setting: Setting, texts: string[], { output, signal, home: openHome }: Context): Promise<void> {
  const { name } = setting;
  const isSecret = SECRET_SOURCES.includes(name) && texts.join() === STANDARD_INPUT;

  const reading = isSecret ? secretToStore(setting) : valueToStore(setting, texts);
  const value = await unlessAborted(
    reading.catch((error) => {
      throw new UsageError(`Cannot set ${name}: ${messageOf(error)}`);
    }),
    signal,
  );

  const home = await openHome();
  const members = await change(home, name, () => ({ [name]: isSecret ? keepSecret(home, name, `${value}`) : value }));

  print(members, output);
  output.note("Commands that are running take it when they next start.");
}

async function unset(spelling: string, { output, home: openHome }: Context): Promise<void> {
  const home = await openHome();
  const isStored = Object.hasOwn(await readMembers(home.pathOf(SETTINGS_FILE)), spelling);

  try {
    if (!isStored) settingNamed(spelling);
  } catch (error) {
    throw new UsageError(messageOf(error));
  }

  print(await change(home, nameFor(spelling), () => ({})), output);
}

/** Puts the replacement where the setting stood in any spelling, and gives all that the file then holds. */
async function change(home: Home, name: string, replacement: () => object): Promise<Record<string, unknown>> {
  // Reading the file may wait for its parser, which the home's own lock does not allow.
  using lock = home.lock("config.lock", LOCK_PATIENCE_MS);
  if (!lock) throw new Error(`Cannot change the settings: another \`config\` keeps ${home.path} locked`);

  const before = Object.entries(await readMembers(home.pathOf(SETTINGS_FILE)));
  const others = before.filter(([spelling]) => nameFor(spelling) !== name);
  const members: Record<string, unknown> = { ...Object.fromEntries(others), ...replacement() };

  home.write(SETTINGS_FILE, members);

  const isUnused = ![secretFileOf(name), home.pathOf(secretFileOf(name))].includes(members[name] as string);
  if (SECRET_SOURCES.includes(name) && isUnused) removeIfPresent(home.pathOf(secretFileOf(name)));

  return members;
}

/** Gives the file's name. It is relative, so that the home can be moved. */
function keepSecret(home: Home, name: string, secret: string): string {
  writeAtomically(home.pathOf(secretFileOf(name)), `${secret}\n`);
  return secretFileOf(name);
}

function secretFileOf(name: string): string {
  return `config.${name}`;
}

function nameFor(spelling: string): string {
  return findSetting(spelling)?.name ?? spelling;
}

function print(members: Record<string, unknown>, output: Output): void {
  for (const [spelling, stored] of Object.entries(members).sort()) {
    const key = nameFor(spelling);
    const value = blanked(stored, findSetting(spelling));

    output.print(plainText([key, value].flat().join(" "), Infinity), { key, value });
  }
}
