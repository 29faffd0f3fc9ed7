import { loadCredentials } from "../../runtime/home/identity.ts";
import { slotRecords } from "../../runtime/home/slots.ts";
import { systemEnvironment } from "../../runtime/platform/environment.ts";
import { withoutTickets } from "../../src/access/tickets.ts";
import { hashnameOf } from "../../src/wire/hashname.ts";
import { encodeJwk } from "../../src/wire/jwk.ts";
import { encodeLinkJson } from "../../src/wire/link_json.ts";
import { parseLinkUri } from "../../src/wire/uri.ts";
import { defineCommand, expectArguments } from "../command.ts";
import { flag } from "../options.ts";

export default defineCommand({
  usage: ["id [--json | --jwk]"],
  description:
    "Prints this home's hashname, the fingerprint of its public keys. It is no secret, and admits nobody.\n" +
    "With --json, prints link JSON: the keys, and the paths on which this home last served.\n" +
    "With --jwk, prints the same as a JSON Web Key.",
  examples: ["hashmesh id", "hashmesh id --json > me.json"],
  options: { jwk: flag("Print a JSON Web Key") },

  prepare(args, { jwk }) {
    expectArguments(args, []);

    return {
      async run(context) {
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
