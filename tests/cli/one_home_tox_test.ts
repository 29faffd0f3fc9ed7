import assert from "node:assert/strict";
import { formatLinkUri, parseLinkUri } from "../../src/wire/uri.ts";
import { User } from "../support/cli.ts";
import { LIBTOXCORE_PACKAGES, nodeText, startStockNetwork } from "../support/libtoxcore.ts";
import { isolatedTest } from "../support/namespace.ts";
import { startService } from "../support/tunnel.ts";

function onlyByTox(invite: string): string {
  const { keys, secret, paths } = parseLinkUri(invite);
  return formatLinkUri({ keys, secret, paths: paths.filter(({ type }) => type === "tox") });
}

isolatedTest(import.meta, "through Tox, an invite leads to its home while its slot is vacant or has no Tox", {
  packages: LIBTOXCORE_PACKAGES,
}, async () => {
  using network = await startStockNetwork();
  await using service = await startService();
  await using server = new User({ timeoutMs: 60_000 });
  await using client = new User({ timeoutMs: 60_000 });

  const tox = network.nodes.slice(0, 4).flatMap((node) => ["--tox-node", nodeText(node)]);
  const shareSsh = () => server.start(["share", `ssh=${service.port}`, ...tox]);
  const first = shareSsh();
  const invite = onlyByTox(await first.line());

  async function assertReaches(name: string) {
    const { stdout, stderr } = await client.run(["pipe", invite, name, "--timeout", "50", ...tox], { input: "knock" });
    assert.equal(stdout, "knock", stderr);
  }

  const second = server.start(["share", `web=${service.port}`, "--allow", await client.hashname(), ...tox]);
  await second.line();
  await first.stop("SIGKILL");
  await assertReaches("web");

  // As after a reboot, a command without Tox takes the first slot, and the share gets another.
  await second.stop();
  await server.start(["share", "other=1"]).line();
  await shareSsh().line();
  await assertReaches("ssh");
});
