import { nameOf } from "../../runtime/endpoint/linking.ts";
import { unlessAborted } from "../../runtime/platform/abort.ts";
import { type Context, defineCommand, expectArguments } from "../command.ts";
import { commandFor } from "../open/advice.ts";
import { grantedServices } from "../open/granted_services.ts";
import { alignColumns } from "../output.ts";
import { linkTo } from "../peer_argument.ts";

export default defineCommand({
  usage: ["services PEER"],
  description:
    "Lists the services that the peer grants you and offers now, in all the processes of its home: the name,\n" +
    "the kind, the port on the peer, and the command that uses it.",
  examples: ["hashmesh services office"],
  options: {},

  prepare(args) {
    expectArguments(args, ["PEER"]);
    return { run: (context) => listServices(args[0], context) };
  },
});

async function listServices(peer: string, context: Context): Promise<void> {
  const { output, signal } = context;
  const endpoint = await context.endpoint();
  const link = await linkTo(peer, endpoint, signal);
  const { services, doubt } = await unlessAborted(grantedServices(link, endpoint), signal);

  // There is no heading, so that every line begins with a name.
  const label = nameOf(link) === link.hashname ? "PEER" : nameOf(link);
  const rows = services.map((
    service,
  ) => [service.name, service.kind, `${service.port ?? "-"}`, commandFor(service, label)]);
  alignColumns(rows).forEach((line, index) => output.print(line, services[index]));

  if (doubt) output.note(doubt);
  if (services.length === 0) output.note(`${nameOf(link)} shares nothing with you now.`);
}
