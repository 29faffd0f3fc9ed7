/** `--metrics`: an endpoint's figures over HTTP, in Prometheus's text format. */

import { formatAddress } from "../../../src/base/address.ts";
import { plainText } from "../../../src/base/text.ts";
import type { SystemEndpoint } from "../../endpoint/open_endpoint.ts";
import { reportOn } from "../../endpoint/report.ts";
import type { Report, Sample } from "../../home/report_format.ts";
import { serveHttp } from "../../platform/http/server.ts";
import { parseHostPort } from "../../text/host_port.ts";

/** Past this many links only the totals are given, so that a busy router does not swamp its monitoring. */
const MAX_LABELLED_LINKS = 100;

export function install(endpoint: SystemEndpoint): void {
  const { host, port } = parseHostPort(endpoint.options.metrics!, { isForListening: true });

  function answer(request: Request): Response {
    if (new URL(request.url).pathname !== "/metrics") return new Response("See /metrics\n", { status: 404 });

    const headers = { "content-type": "text/plain; version=0.0.4; charset=utf-8" };
    return new Response(formatSamples(samplesOf(reportOn(endpoint))), { headers });
  }

  const server = serveHttp({ ip: host, port }, answer);

  endpoint.log.note(`Metrics are at http://${formatAddress({ ip: host, port: server.port })}/metrics`);
  endpoint.defer(server.close);
}

function samplesOf({ links, drops, samples }: Report): Sample[] {
  const up = links.filter(({ state }) => state === "up");
  const relayed = up.filter(({ isRelayed }) => isRelayed).length;
  const counts = { direct: up.length - relayed, relayed, down: links.length - up.length };

  return [
    ...Object.entries(counts).map(([state, value]) => ({ name: "links", help: "Links", labels: { state }, value })),
    { name: "channels", help: "Open channels", value: links.reduce((sum, { channels }) => sum + channels, 0) },
    ...Object.entries(drops).map(([reason, value]) => (
      { name: "dropped_packets_total", help: "Packets dropped", labels: { reason }, value }
    )),
    ...samples,
    ...(up.length <= MAX_LABELLED_LINKS ? up : []).flatMap(({ hashname: peer, instance, ...link }) => {
      const labels = { peer, process: instance };
      const seconds = (link.roundTripMs ?? NaN) / 1000;

      return [
        { name: "link_round_trip_seconds", help: "Smoothed round trip of a link", labels, value: seconds },
        { name: "link_sent_bytes_total", help: "Bytes sent on a link", labels, value: link.sentBytes },
        { name: "link_received_bytes_total", help: "Bytes received on a link", labels, value: link.receivedBytes },
      ];
    }),
  ];
}

export function formatSamples(samples: Sample[]): string {
  return [...Map.groupBy(samples, ({ name }) => `hashmesh_${name}`)].flatMap(([name, family]) => [
    `# HELP ${name} ${family[0].help}`,
    `# TYPE ${name} ${name.endsWith("_total") ? "counter" : "gauge"}`,
    ...family.map(({ labels = {}, value }) => `${name}${formatLabels(labels)} ${value}`),
  ]).join("\n") + "\n";
}

function formatLabels(labels: Record<string, string>): string {
  const pairs = Object.entries(labels).map(([name, text]) => `${name}="${plainText(text).replace(/["\\]/g, "\\$&")}"`);
  return pairs.length > 0 ? `{${pairs.join(",")}}` : "";
}
