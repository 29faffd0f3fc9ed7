import assert from "node:assert/strict";
import { once } from "node:events";
import { formatLinkUri, parseLinkUri } from "../../src/wire/uri.ts";
import { listeningPort, User } from "../support/cli.ts";
import { eventually } from "../support/process.ts";
import { checkOutRelease } from "../support/release.ts";
import { dial, echoes, startService, stillEchoes } from "../support/tunnel.ts";

function withoutSecret(invite) {
  const { keys, paths } = parseLinkUri(invite);
  return formatLinkUri({ keys, paths });
}

async function connectBySocks(proxyPort, port) {
  const socket = dial(proxyPort).on("error", () => {});
  let received = "";

  socket.on("data", (bytes) => received += bytes.toString("latin1"));
  socket.write(new Uint8Array([5, 1, 0, 5, 1, 0, 1, 127, 0, 0, 1, port >> 8, port & 255, "a".charCodeAt(0)]));
  await eventually(() => received.endsWith("a"));
  return socket;
}

/** The guest has narrow ranges for ever, and uses wider ones that it has by a temporary invite. */
async function startWithTwoRanges() {
  await using stack = new AsyncDisposableStack();
  const service = stack.use(await startService());
  const [server, guest] = [stack.use(new User()), stack.use(new User())];

  const narrow = server.start(["share", "--exit", "127.0.0.2", "--allow-reverse", "127.0.0.2:0"]);
  assert.equal((await guest.run(["ping", await narrow.line(), "-c", "1"])).code, 0);
  await narrow.stop();

  const wide = ["--exit", "127.0.0.0/24", "--allow-reverse", "0", "--allow-reverse", "127.0.0.2:0"];
  await server.start(["share", ...wide]).line();

  const inviter = server.start(["invite", "exit", "reverse", "--temporary"]);
  const invite = await inviter.line();
  const socket = await connectBySocks(await listeningPort(guest.start(["socks", invite, "0"])), service.port);
  const forward = guest.start(["forward", invite, "-R", `127.0.0.1:0:${service.port}`]);
  const port = await listeningPort(forward);

  return Object.assign(stack.move(), { service, server, guest, inviter, invite, socket, port });
}

Deno.test("a connection and a reverse port end with their range, though the peer keeps another", async () => {
  await using scene = await startWithTwoRanges();
  const { service, guest, inviter, invite, socket, port } = scene;

  const kept = guest.start(["forward", invite, "-R", `127.0.0.2:0:${service.port}`]);
  const keptPort = await listeningPort(kept);
  using visitor = await Deno.connect({ hostname: "127.0.0.2", port: keptPort });

  assert.ok(await echoes(port));
  await once(socket.write("b") && socket, "data");
  await inviter.stop("SIGKILL");

  await eventually(() => socket.closed);
  await eventually(() => echoes(port).then(() => false, () => true));

  await visitor.write(new Uint8Array([7]));
  assert.equal(await visitor.read(new Uint8Array(1)), 1);
});

Deno.test("a confirmed change leaves nothing open in a lost range", async () => {
  await using scene = await startWithTwoRanges();
  const { server, guest, inviter, socket, port } = scene;

  await inviter.stop();
  assert.equal((await server.run(["grant", await guest.hashname(), "other"])).code, 0);

  assert.equal(await stillEchoes(socket), false);
  await assert.rejects(echoes(port));
});

Deno.test("a timed grant is revoked by name while its holder is linked, and an open invite is pointed out", async () => {
  await using server = new User();
  await using guest = new User();

  const invite = await server.start(["share", "one=9", "two=9", "--uses", "2"]).line();
  const hashname = await guest.hashname();
  await listeningPort(guest.start(["forward", invite, "0:one"]));

  assert.doesNotMatch((await server.run(["grant", hashname, "two", "--for", "1h"])).stderr, /also gets in/);

  const { code, stdout, stderr } = await server.run(["revoke", hashname, "two"]);

  assert.equal(code, 0, stderr);
  assert.equal(stdout, `${hashname}  one\n`);
  assert.match(stderr, /still open.*invites close \w{8}/);
});

Deno.test("an allowance counts even if its command is slow to report", async () => {
  await using server = new User();
  await using guest = new User();

  const hashname = await guest.hashname();
  const share = server.start(["share", "one=9", "--allow", hashname]);
  const uri = withoutSecret(await share.line());
  const stored = () => Deno.readTextFileSync(`${server.home}/trust.json`);

  /** The share answers only once the change is stored. */
  async function runWhileSuspended(args) {
    const before = stored();

    share.signal("SIGSTOP");
    const outcome = server.run(args);
    await eventually(() => stored() !== before).finally(() => share.signal("SIGCONT"));
    return await outcome;
  }

  assert.match((await runWhileSuspended(["grant", hashname, "one", "--for", "1h"])).stderr, /also gets in by "allow"/);
  assert.match((await runWhileSuspended(["revoke", hashname, "one"])).stderr, /still gets in by "allow"/);
  assert.equal((await guest.run(["ping", uri, "-c", "1"])).code, 0);

  assert.equal((await runWhileSuspended(["peers", "forget", hashname])).code, 0);
  assert.equal((await guest.run(["ping", uri, "-c", "1", "--timeout", "2"])).code, 1);
});

Deno.test("beside a released share, grant and revoke say what that share will not obey", async () => {
  using release = await checkOutRelease();
  await using server = new User();
  await using guest = new User();

  const hashname = await guest.hashname();
  const uri = withoutSecret(await release.start(server, ["share", "one=9", "--allow", hashname]).line());

  assert.match((await server.run(["grant", hashname, "one", "--for", "1h"])).stderr, /0\.1 is running, which refuses/);
  assert.match((await server.run(["revoke", hashname, "one"])).stderr, /If it has --allow for the peer/);
  assert.equal((await guest.run(["ping", uri, "-c", "1"])).code, 0);

  assert.equal((await server.run(["peers", "forget", hashname])).code, 0);
  assert.equal((await guest.run(["ping", uri, "-c", "1", "--timeout", "2"])).code, 1);
});
