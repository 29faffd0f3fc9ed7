import assert from "node:assert/strict";
import { formatSamples } from "../../runtime/features/metrics/install.ts";
import { listeningPort, User } from "../support/cli.ts";
import { mustRun } from "../support/process.ts";
import { systemTest } from "../support/system.ts";
import { exchange, startService } from "../support/tunnel.ts";

const PROMTOOL = { packages: ["prometheus"] };
const promtool = (input: string) => mustRun(["promtool", "check", "metrics"], { input });

systemTest("status and --metrics show links, paths, traffic and drops, and no secret", PROMTOOL, async () => {
  await using service = await startService();
  await using server = new User();
  await using client = new User();

  const share = server.start(["share", `echo=${service.port}`, "--metrics", "127.0.0.1:0", "--verbose"]);
  const invite = await share.line();
  const metricsUrl = /http:\S+/.exec(await share.line(/^Metrics/, "stderr"))[0];

  const junk = Deno.listenDatagram({ transport: "udp", hostname: "127.0.0.1", port: 0 });
  await junk.send(new Uint8Array(3), { transport: "udp", hostname: "127.0.0.1", port: Number(new URL(invite).port) });
  junk.close();

  const forward = client.start(["forward", invite, "0:echo", "--verbose"]);
  await exchange(await listeningPort(forward), new Uint8Array(1_000_000));

  const peer = await client.hashname();
  await server.run(["peers", "name", peer, "Laptop"]);

  const { stdout: table } = await server.run(["status"]);
  assert.match(table, new RegExp(`^share, process ${share.pid}, [^]*services: echo[^]*drops: .*junk 1`));
  assert.match(
    table,
    new RegExp(`${peer} +laptop +up +udp://127.0.0.1:\\d+ direct +[\\d.]+ ms +\\d+ +1.\\d MB +1.\\d MB`),
  );

  const metrics = await (await fetch(metricsUrl)).text();
  await promtool(metrics);
  assert.match(metrics, /^hashmesh_links\{state="direct"\} 1$/m);
  assert.match(metrics, /^hashmesh_dropped_packets_total\{reason="junk"\} 1$/m);
  assert.match(metrics, new RegExp(`^hashmesh_link_received_bytes_total\\{peer="${peer}".* 1\\d{6}$`, "m"));

  const { stdout: json } = await server.run(["status", "--json"]);
  const { secrets } = JSON.parse(Deno.readTextFileSync(`${server.home}/identity.json`));
  const shown = [table, json, metrics, share.stderr, forward.stderr].join();
  for (const secret of [secrets["3a"], /invite=(\w+)/.exec(invite)[1]]) assert.ok(!shown.includes(secret));

  await share.stop("SIGKILL");
  const afterwards = await server.run(["status"]);
  assert.deepEqual([afterwards.code, afterwards.stdout], [0, ""]);
  assert.match(afterwards.stderr, /Nothing is running/);
});

systemTest("text in a metric's label stays text", PROMTOOL, async () => {
  const text = formatSamples([{ name: "things", help: "Things", labels: { who: '"} 1\nforged 2\\' }, value: 3 }]);

  await promtool(text);
  assert.equal(text.split("\n")[2], String.raw`hashmesh_things{who="\"} 1\\u000aforged 2\\"} 3`);
});
