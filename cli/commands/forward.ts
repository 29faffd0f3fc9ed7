import { parseHostPort } from "../../runtime/host_port.ts";
import { whileOpen } from "../../runtime/linking.ts";
import { quote } from "../../runtime/quote.ts";
import { type Forwarder, forwardTcp, type Mapping } from "../../runtime/services/forward_tcp.ts";
import { parseServiceName } from "../../runtime/services/kinds.ts";
import { formatAddress } from "../../src/address.ts";
import { messageOf } from "../../src/errors.ts";
import type { Link } from "../../src/mesh/link.ts";
import { type Context, defineCommand, expectArguments } from "../command.ts";
import { noteLinkChanges } from "../link_notes.ts";
import { linkTo } from "../peer_argument.ts";

const MAPPING = "[BIND:]PORT:NAME";

export default defineCommand({
  usage: [`forward PEER ${MAPPING}...`],
  description: "Listens on local ports, and carries each connection to the peer's service NAME. The ports are on\n" +
    "loopback unless BIND says otherwise, and port 0 picks a free one. Once linked, it relinks for ever.\n\n" +
    "PEER is an invite (in quotes), a saved name, a hashname, link JSON, or a file that holds one of these.",
  examples: [
    "hashmesh forward 'link://192.0.2.7:42424/?cs3a=...' 2222:ssh",
    "hashmesh forward office 0.0.0.0:8080:web",
  ],
  options: {},

  prepare(args) {
    expectArguments(args, ["PEER", "PORT:NAME..."]);

    const mappings = args.slice(1).map(parseMapping);
    return { run: (context) => forward(args[0], mappings, context) };
  },
});

function parseMapping(text: string): Mapping {
  const [, local, name, protocol = "tcp"] = /^((?:[^/]*:)?\d+):([^:/]+)(?:\/(tcp|udp))?$/i.exec(text.trim()) ?? [];

  try {
    if (local === undefined) throw new SyntaxError(`it should be ${MAPPING}, such as 2222:ssh, and follow PEER`);

    return {
      local: parseHostPort(local, { isForListening: true }),
      service: parseServiceName(name),
      protocol: protocol.toLowerCase() as Mapping["protocol"],
    };
  } catch (error) {
    throw new SyntaxError(`Cannot forward ${quote(text)}: ${messageOf(error)}`);
  }
}

async function forward(peer: string, mappings: Mapping[], context: Context): Promise<void> {
  const { output, signal } = context;
  const endpoint = await context.endpoint();
  const linked = Promise.withResolvers<Link>();
  const forwarders: Forwarder[] = [];

  using undo = new DisposableStack();

  for (const mapping of mappings) {
    if (mapping.protocol === "udp") throw new RangeError("Cannot forward UDP");
    forwarders.push(undo.adopt(await forwardTcp(endpoint, mapping, linked.promise), (opened) => opened.close()));
  }

  // Connections that came early are waiting for the link, and fail with it.
  linked.resolve(linkTo(peer, endpoint, signal));
  const link = undo.adopt(await linked.promise, (held) => endpoint.release(held));
  undo.defer(noteLinkChanges(endpoint.mesh, output, (other) => other === link));

  for (const [index, { local }] of forwarders.entries()) {
    const { service, protocol } = mappings[index];
    output.print(`listening on ${formatAddress(local)}`, { listening: formatAddress(local), service, protocol });
  }

  await whileOpen(link, signal);
}
