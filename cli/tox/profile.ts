/** What the `tox` commands share: which profile, and going online with it. */

import type { SystemTox } from "../../runtime/messenger/open_tox.ts";
import { messageOf } from "../../src/errors.ts";
import { parseToxId } from "../../src/tox/messenger/tox_id.ts";
import { ToxProfileError } from "../../src/tox/save/reader.ts";
import type { Context } from "../command.ts";
import { flag, value, type Values } from "../options.ts";
import { parseText } from "../parsers.ts";

const PASSWORD_VARIABLE = "HASHMESH_TOX_PASSWORD";

export const PROFILE_OPTIONS = {
  profile: value("FILE", `The Tox profile (default: profile.tox in the home; $${PASSWORD_VARIABLE})`, parseText),
};

export const ONLINE_OPTIONS = {
  ...PROFILE_OPTIONS,
  name: value("NAME", "Set the name that friends see", parseText),
  tcpOnly: flag("Send no UDP, and use relays only"),
};

/** Checks a Tox ID or public key, and gives it back as it was written. */
export function checkToxId(text: string): string {
  parseToxId(text);
  return text;
}

/** Runs the work with the profile's path and password, and adds the remedy to a complaint about the password. */
export async function withProfile<Result>(
  context: Context,
  values: Values<typeof PROFILE_OPTIONS>,
  work: (path: string, password: string | undefined) => Promise<Result>,
): Promise<Result> {
  const path = values.profile ?? (await context.home()).pathOf("profile.tox");

  try {
    return await work(path, Deno.env.get(PASSWORD_VARIABLE));
  } catch (error) {
    if (!(error instanceof ToxProfileError)) throw error;
    if (error.code === "IN_USE") throw new Error(`${error.message}. Stop it, or choose another with --profile`);
    if (error.code.includes("PASSWORD")) throw new Error(`${error.message}. Set $${PASSWORD_VARIABLE}`);
    throw error;
  }
}

export async function goOnline(context: Context, values: Values<typeof ONLINE_OPTIONS>): Promise<SystemTox> {
  const { common, output } = context;
  const { SystemTox } = await import("../../runtime/messenger/open_tox.ts");

  await using undo = new AsyncDisposableStack();

  const tox = undo.use(
    await withProfile(context, values, (profile, password) =>
      SystemTox.open({
        profile,
        password,
        nodes: common.toxNodes,
        relays: common.toxRelays,
        public: common.public,
        discover: common.discover,
        proxy: common.toxProxy,
        listen: values.tcpOnly ? [] : common.listen,
      })),
  );

  if (!tox.hasSeeds && !common.discover) {
    throw new Error("Cannot join a Tox network: no node is known. Give --public, or --tox-node HOST:PORT:KEY");
  }

  if (values.name !== undefined) tox.name = values.name;
  tox.on("error", ({ error }) => output.note(messageOf(error)));
  tox.node.onRelayError = (error) => output.debug(error.message);
  tox.node.onConnectionChange = (isUp) => output.debug(isUp ? "The Tox network answers" : "The Tox network is silent");

  undo.move();
  return tox;
}
