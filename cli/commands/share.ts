import { quote } from "../../runtime/quote.ts";
import { parseService, type Service } from "../../runtime/services/kinds.ts";
import { messageOf } from "../../src/errors.ts";
import { type Context, defineCommand, expectArguments, untilStopped } from "../command.ts";
import { INVITE_OPTIONS, printInvite, termsOf } from "../invites.ts";
import { noteLinkChanges } from "../link_notes.ts";
import { flag, list, type Values } from "../options.ts";
import { parseHashname } from "../parsers.ts";

const options = {
  allow: list("HASHNAME", "Admit this peer without an invite, while the command runs", parseHashname),
  ...INVITE_OPTIONS,
  code: flag("Print five words in place of the invite: good once, for ten minutes, over a router or Tox"),
};

export default defineCommand({
  usage: ["share SERVICE... [--allow HASHNAME] [--uses N] [--expires TIME] [--qr | --code]"],
  description: "Offers services until it is stopped, and prints an invite to them. Whoever redeems the invite keeps\n" +
    "access until `hashmesh revoke`; anybody else gets no reply at all.\n\n" +
    "SERVICE is [NAME=][HOST:]PORT. NAME defaults to the port number, and HOST to this machine.",
  examples: ["hashmesh share ssh=22", "hashmesh share web=8080 printer=192.168.1.20:631 --uses 3 --expires 1h"],
  options,

  async prepare(args, values) {
    expectArguments(args, ["SERVICE..."]);

    if (values.code && (values.uses ?? values.expires ?? values.qr) !== undefined) {
      throw new RangeError("Cannot use --code with --uses, --expires or --qr: a code works once, for ten minutes");
    }

    const services = await Promise.all(args.map(readService));
    const repeated = services.find(({ name }, index) => services.findIndex((other) => other.name === name) < index);
    if (repeated) throw new RangeError(`Cannot share "${repeated.name}" twice: give one another name, as NAME=PORT`);

    return { serves: true, run: (context) => share(services, values, context) };
  },
});

function readService(text: string): Promise<Service> {
  return parseService(text).catch((error) => {
    throw new SyntaxError(`Cannot share ${quote(text)}: ${messageOf(error)}`);
  });
}

async function share(services: Service[], values: Values<typeof options>, context: Context): Promise<void> {
  const { output, signal } = context;
  const endpoint = await context.endpoint();
  const names = services.map(({ name }) => name);

  using undo = new DisposableStack();
  for (const hashname of values.allow ?? []) undo.defer(endpoint.allow(hashname, names));
  for (const service of services) undo.defer(service.offer(endpoint));
  undo.defer(noteLinkChanges(endpoint.mesh, output, (link) => names.some((name) => link.mayUse(name))));

  if (values.code) {
    const { offerCode } = await import("../../runtime/pairing.ts");
    const { code } = undo.adopt(await offerCode(endpoint, names, signal), (host) => host.close());
    output.print(code.text, { code: code.text, services: names });
  } else {
    await printInvite(output, await endpoint.lastingInvite(termsOf(names, values), signal), names, values.qr);
  }

  if (services.length > 0) {
    const offered = services.map(({ name, target }) => `${name} (${target})`).join(", ");
    const peer = values.code ? "CODE" : "'INVITE'";
    output.note(`Sharing ${offered}. On the other machine: hashmesh forward ${peer} LOCAL_PORT:${names[0]}`);
  }

  await untilStopped(signal);
}
