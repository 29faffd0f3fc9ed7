import { discoveryOf } from "../../runtime/features/discovery/install.ts";
import { type Contact, encodeLinkJson } from "../../src/wire/link_json.ts";
import { describePath } from "../../src/wire/path.ts";
import { defineCommand, expectArguments, pause } from "../command.ts";
import { value } from "../options.ts";
import { parseDuration } from "../parsers.ts";

export default defineCommand({
  usage: ["discover [--wait SECONDS]"],
  description: "Prints the hashname and address of each endpoint on the local network that runs with --discover.\n" +
    "Anybody there can announce any hashname; only a link proves one.",
  examples: ["hashmesh discover", "hashmesh ping --discover HASHNAME"],
  options: { wait: value("SECONDS", "How long to listen (default: 2)", parseDuration) },

  prepare(args, { wait = 2000 }) {
    expectArguments(args, []);

    return {
      async run({ endpoint: openEndpoint, output, signal }) {
        const discovery = discoveryOf(await openEndpoint());
        let hasFoundAny = false;

        discovery.found.listen((contact: Contact) => {
          hasFoundAny = true;
          output.print(`${contact.hashname}  ${describePath(contact.paths[0])}`, encodeLinkJson(contact));
        });

        await discovery.turn(true);
        await pause(wait, signal);
        if (!hasFoundAny) output.note("Nobody was heard. Start the other side with --discover.");
      },
    };
  },
});
