import assert from "node:assert/strict";
import { UsageError } from "../../cli/command.ts";
import { readInvocation } from "../../cli/invocation.ts";
import { adviceFor } from "../../cli/open/advice.ts";
import { grantedServices, namesInRefusal } from "../../cli/open/granted_services.ts";
import { portsFor, proxyPortsIn } from "../../cli/open/local_ports.ts";
import { saveName } from "../../cli/open/peer_name.ts";
import { forwardHttp } from "../../runtime/services/forward_http.ts";
import { temporaryFolder } from "../support/process.ts";
import { exchange } from "../support/tunnel.ts";
import { World } from "../support/world.ts";

const tcp = (port, name = "service") => ({ name, kind: "tcp", port });

Deno.test("a service gets its own port, then one nearby that no other wants, then any", () => {
  const services = [tcp(5432), tcp(5433, "other"), { name: "dns", kind: "udp", port: 5434 }];

  assert.deepEqual(portsFor(services[0], services).slice(0, 3), [5432, 5434, 5435]);
  assert.deepEqual(portsFor(tcp(65535), []), [65535, 0]);
  assert.deepEqual(portsFor(tcp(undefined), []), [0]);
});

Deno.test("a peer cannot choose a privileged port, or one that programs here trust", () => {
  const firstFor = (port, proxies?) => portsFor(tcp(port), [], proxies)[0];

  assert.deepEqual([22, 53, 80, 443, 1023, 1024].map((port) => firstFor(port)), [2222, 8053, 8080, 8443, 9023, 1024]);
  assert.deepEqual([1080, 2375, 118, 9050, 6010].map((port) => firstFor(port)), [1081, 2377, 8119, 9052, 0]);

  const variables = { HTTPS_PROXY: "http://user:1@localhost:7890/", all_proxy: "socks5://127.0.0.1:7891" };
  assert.equal(firstFor(7890, proxyPortsIn((name) => variables[name])), 7892);
});

Deno.test("the advice fits the service", () => {
  assert.match(adviceFor(tcp(22, "shell"), 2222, "office"), /ssh -p 2222 -o HostKeyAlias=office /);
  assert.match(adviceFor(tcp(3000), 3001, "office"), /browse to http:\/\/127.0.0.1:3001\//);
  assert.match(adviceFor(tcp(443), 8443, "office"), /browse to https:/);
  assert.match(adviceFor(tcp(5432), 5432, "office"), /connect to 127.0.0.1:5432/);
});

Deno.test("a saved name displaces no other, and is not the peer's to choose", () => {
  const state = { peers: { aaaab: { name: "office" } } };
  const store = { read: () => state, update: (change) => change(state) };
  const services = [tcp(80, "80"), tcp(22, "Bank")];

  assert.equal(saveName(store, "aaaab", { services }), "office");
  assert.equal(saveName(store, "aaaac", { wanted: "office", services }), "bank-aaaa");
  assert.equal(saveName(store, "aaaad", { services }), "bank-aaaad");
  assert.equal(saveName(store, "aaaad", { wanted: "shop", services }), "shop");
  assert.equal(saveName(store, "aaaad", { wanted: "office", services }), "shop");
  assert.equal(saveName(store, "bbbbb", { services: [] }), "peer-bbbb");
  assert.equal(state.peers.aaaab.name, "office");
});

Deno.test("a name that a refusal cut short is left out", () => {
  const opening = 'no service "?" is shared with you; those that are:';

  assert.deepEqual(namesInRefusal(`${opening} ssh, pri…`), { names: ["ssh"], isCut: true });
  assert.deepEqual(namesInRefusal(`${opening} none`), { names: [], isCut: false });
  assert.equal(namesInRefusal("unknown channel type"), undefined);
});

Deno.test("a board is asked nothing that it could take for a request", async () => {
  const { mesh } = new World().peer();
  const link = { mesh, hashname: "board", profile: { isSmallDevice: true }, isReady: true };

  await assert.rejects(grantedServices(link, { mesh }), /does not say what it shares.*hashmesh fetch board \//);
});

Deno.test("an invite or a code needs no command, and a mistyped command is still one", async () => {
  using folder = temporaryFolder();
  const invite = new World().peer().mesh.invite();
  const code = "apple banana cherry dog eagle";

  Deno.writeTextFileSync(`${folder.path}/kept`, `# From the office.\n${invite}\n`);
  Deno.writeTextFileSync(`${folder.path}/notes`, "Nothing of the kind.\n");

  const read = (...args) => readInvocation(["--home", `${folder.path}/home`, ...args]);
  const lines = [
    [invite],
    ["--name", "office", invite],
    [`${folder.path}/kept`],
    ["env:INVITE"],
    ["-"],
    code.split(" "),
  ];

  for (const line of [...lines, [code.replaceAll(" ", "-")]]) assert.equal((await read(...line)).words[0], "open");

  await assert.rejects(read(...code.replace("dog", "dgo").split(" ")), /word 4 is not on the word list/);
  await assert.rejects(read(`${folder.path}/notes`), /no command/);

  for (const line of [["opne", invite], ["opne", ...code.split(" ")], ["opne"]]) {
    await assert.rejects(
      read(...line),
      (error) => error instanceof UsageError && /Did you mean "open"/.test(error.message),
    );
  }
});

Deno.test("the local web port answers to loopback names only, and keeps redirects on itself", async () => {
  let asked = 0;

  const link = {
    fetch(request) {
      asked++;
      if (request.url.endsWith("/down")) return Promise.reject(new Error("the link is down"));

      const location = new URL(request.url).searchParams.get("to");
      return Promise.resolve(new Response(null, { status: 302, headers: { location } }));
    },
  };

  using web = forwardHttp(0, { link, service: "web", farPort: 80, note() {} });

  const get = async (path, host, more = "") =>
    String(await exchange(web.port, `GET ${path} HTTP/1.0\r\nHost: ${host}\r\n${more}\r\n`));

  for (const host of ["site.test", "localhost.site.test", "127.0.0.1.site.test:80"]) {
    assert.match(await get("/", host), /^HTTP\S+ 421/);
  }

  assert.match(await get("/", "localhost", "Upgrade: websocket\r\n"), /^HTTP\S+ 501[^]*bare port/);
  assert.equal(asked, 0);

  assert.match(await get("/?to=http://127.0.0.1/in", "localhost:81"), /location: http:\/\/localhost:81\/in\r/);
  assert.match(await get("/?to=http://site.test/in", "localhost:81"), /location: http:\/\/site.test\/in\r/);
  assert.match(await get("/down", "127.0.0.1"), /^HTTP\S+ 502[^]*the link is down/);
});
