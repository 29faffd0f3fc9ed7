import { ProfileFile } from "../../runtime/messenger/profile_file.ts";
import { systemEnvironment } from "../../runtime/platform/environment.ts";
import { decodeText } from "../../src/base/bytes.ts";
import { formatToxId, toxHex } from "../../src/tox/messenger/tox_id.ts";
import { defineCommand, expectArguments } from "../command.ts";
import { PROFILE_OPTIONS, withProfile } from "../tox/profile.ts";

export default defineCommand({
  usage: ["tox id"],
  description:
    "Shows the Tox ID that others need to add you. Makes the profile if it is missing, and never changes it.",
  examples: ["hashmesh tox id", "hashmesh tox id --profile alerts.tox"],
  options: PROFILE_OPTIONS,

  prepare(args, values) {
    expectArguments(args, []);

    return {
      async run(context) {
        const { keys, nospam, name } = await withProfile(context, values, async (path, password) => {
          using file = new ProfileFile(path, password, await systemEnvironment());
          return file.read() ?? file.claim();
        });

        const id = formatToxId(keys.publicKey, nospam);
        context.output.print(id, { id, publicKey: toxHex(keys.publicKey), name: decodeText(name) });
      },
    };
  },
});
