import { loadCredentials } from "../../runtime/home/identity.ts";
import { slotRecords } from "../../runtime/home/slots.ts";
import { systemEnvironment } from "../../runtime/platform/environment.ts";
import { isPresent } from "../../runtime/platform/files/folders.ts";
import { withoutTickets } from "../../src/access/tickets.ts";
import { hashnameOf } from "../../src/wire/hashname.ts";
import { encodeJwk } from "../../src/wire/jwk.ts";
import { encodeLinkJson } from "../../src/wire/link_json.ts";
import { parseLinkUri } from "../../src/wire/uri.ts";
import { type Context, defineCommand, expectArguments, UsageError } from "../command.ts";
import { flag } from "../options.ts";

export default defineCommand({
  usage: ["id [--json | --jwk]", "id --renew"],
  description:
    "Prints this home's hashname, the fingerprint of its public keys. It is no secret, and admits nobody.\n" +
    "With --json, prints link JSON: the keys, and the paths on which this home last served.\n" +
    "With --jwk, prints the same as a JSON Web Key.\n" +
    "With --renew, first gives the home a new identity, as one of two machines with a cloned home needs.\n" +
    "Every invite and address that it gave out, and all access that others gave it, belong to the former one,\n" +
    "which is kept in the home's folder `former`. No command may be running on the home.",
  examples: ["hashmesh id", "hashmesh id --json > me.json"],
  options: { jwk: flag("Print a JSON Web Key"), renew: flag("Replace the identity, and keep a backup of the former") },

  prepare(args, { jwk, renew }) {
    expectArguments(args, []);

    return {
      async run(context) {
        if (renew) await renewIdentity(context);

        const home = await context.home();
        const { identity: { keys } } = await loadCredentials(home, await systemEnvironment(), context.common);

        const hashname = hashnameOf(keys);
        const uri = slotRecords(home, hashname).get(0)?.uri;
        const paths = uri === undefined ? [] : withoutTickets(parseLinkUri(uri).paths);

        const record = jwk ? encodeJwk({ hashname, keys, paths }) : encodeLinkJson({ hashname, keys, paths });
        context.output.print(jwk ? JSON.stringify(record) : hashname, record);
      },
    };
  },
});

async function renewIdentity(context: Context): Promise<void> {
  const { identity, ciphers } = context.common;
  if (identity !== undefined) {
    throw new UsageError("--renew replaces the home's own keys, and --identity names others. Leave one of them out");
  }

  const { retireIdentity } = await import("../../runtime/home/renewal.ts");
  const home = await context.home();
  const { formerHashname, backup } = await retireIdentity(home, await systemEnvironment(), ciphers);

  const lines = [
    `This home is no longer ${formerHashname}.`,
    "Lost: the access that peers and routers gave it. Ask each for a new invite.",
    "Lost: its invites, and the address under which its guests saved it. Give each guest a new invite.",
    "Kept: the names of peers, and the access that it gave them, which `hashmesh peers` lists.",
    ...isPresent(home.pathOf("profile.tox")) ? ["Kept: the Tox ID in profile.tox. Move that away for a new one."] : [],
    `The former identity is in ${backup}, which works as a --home.`,
  ];

  for (const line of lines) context.output.note(line);
}
