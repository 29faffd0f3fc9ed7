import assert from "node:assert/strict";
import { User } from "../support/cli.ts";
import { isolatedTest } from "../support/namespace.ts";
import { startService } from "../support/tunnel.ts";

isolatedTest(import.meta, "a reverse port waits for its holder while either end restarts", {}, async () => {
  await using service = await startService();
  await using server = new User();
  await using holder = new User();
  await using other = new User();

  const shareArgs = ["share", "--allow-reverse", "8000", "--uses", "2"];
  const share = server.start(shareArgs);
  const invite = await share.line();
  const take = ["forward", invite, "--reverse", `8000:${service.port}`];

  async function holding(user) {
    const forward = user.start(take);
    assert.equal(await forward.line(), "listening on 127.0.0.1:8000");
    return forward;
  }

  async function assertKept() {
    const forward = other.start(take);
    assert.equal(await forward.line().catch(() => undefined), undefined);

    const { code, stderr } = await forward.exit();
    assert.match(stderr, /kept for a peer that is away/);
    assert.equal(code, 1);
  }

  // The holder crashes, and its next process tells the server so.
  await (await holding(holder)).stop("SIGKILL");
  await holder.run(["ping", invite, "-c", "1"]);
  await assertKept();

  await (await holding(holder)).stop("SIGKILL");
  await share.stop();
  await server.start(shareArgs).line();
  await assertKept();

  await (await holding(holder)).stop();
  await (await holding(other)).stop("SIGKILL");

  await server.run(["revoke", await other.hashname()]);
  await holding(holder);
});
