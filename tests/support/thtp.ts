/** An HTTP handler on the simulated network, and a peer that can send it any bytes at all. */

import { ServiceTable } from "../../channels/service_table.ts";
import { fetchOverLink } from "../../channels/thtp/client.ts";
import { serveRequests } from "../../channels/thtp/server.ts";
import { byteCodec, toWebStreams } from "../../channels/web_streams.ts";
import { concatBytes, decodeText, encodeText } from "../../src/base/bytes.ts";
import { decodePacket, encodePacket } from "../../src/wire/lob.ts";
import { World } from "./world.ts";

/** `faults` collects what the server's mesh reports. */
export function httpPair(handler, { terms = undefined, ...conditions } = {}) {
  const world = new World(conditions);
  const [server, client] = [world.peer(), world.peer()];
  const table = new ServiceTable({ noun: "HTTP service", use: "`fetch`" }, []);
  const faults = [];

  server.mesh.report = (error) => faults.push(error);
  server.mesh.handleReliable("thtp", (link, channel, open) => table.dispatch(link, channel, open));
  table.offer("http", serveRequests(handler));

  const link = world.link(client, server, terms);
  const fetch = (input, init?) => fetchOverLink(link, input, init);
  return { world, server, client, link, table, faults, fetch, run: (test) => world.clock.run(test()) };
}

export function rawMessage(head, content = ""): Uint8Array {
  return encodePacket(head, encodeText(content));
}

/** Sends the bytes as a whole request, and gives the response's status and content. */
export async function sendRaw(link, bytes: Uint8Array) {
  const channel = link.openReliable({ type: "thtp" });
  const { readable } = toWebStreams(channel, byteCodec(channel));

  channel.write(bytes);
  channel.end();

  const { json, body } = decodePacket(concatBytes(...await Array.fromAsync(readable)));
  return { status: json[":status"], text: decodeText(body) };
}
