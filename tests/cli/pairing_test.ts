import assert from "node:assert/strict";
import { listeningPort, User } from "../support/cli.ts";
import { echoes, startService } from "../support/tunnel.ts";

Deno.test("pairing by a code, over a common router", async (test) => {
  await using service = await startService();
  await using operator = new User();
  await using server = new User();
  await using client = new User();
  await using latecomer = new User();

  const viaRouter = ["--router", await operator.start(["router", "--open"]).line()];
  const shareArgs = ["share", `echo=${service.port}`, "--code", ...viaRouter];
  const ping = (user, peer, ...args) => user.run(["ping", "-c", "1", peer, ...viaRouter, ...args]);

  await test.step("a wrong guess is told to both sides, and cancels the code", async () => {
    const share = server.start(shareArgs);
    const code = await share.line();

    const guess = await ping(client, code.replace(/\w+$/, (word) => word === "zoo" ? "act" : "zoo"));
    assert.equal(guess.code, 1);
    assert.match(guess.stderr, /the code is wrong/);

    await share.line(/Somebody gave a wrong code/, "stderr");
    assert.match((await ping(client, code)).stderr, /a wrong guess has cancelled the code/);
    await share.stop();
  });

  await test.step("the code works once, and a saved name works from then on", async () => {
    const share = server.start(shareArgs);
    const code = await share.line();
    const [first, second, ...password] = code.split("-");
    assert.match(code, /^[a-z]+(-[a-z]+){4}$/);

    assert.match((await ping(client, `${code}qq`)).stderr, /word 5 is not on the word list/);

    const forward = client.start(["forward", code.toUpperCase().replaceAll("-", " "), "0:echo", ...viaRouter]);
    assert.ok(await echoes(await listeningPort(forward)));
    assert.ok(forward.stderr.includes(`give ${first}-${second} in place of the code`));
    assert.match((await ping(latecomer, code)).stderr, /has been used already/);

    const outcomes = [await forward.stop(), await share.stop()];
    assert.ok(outcomes.every(({ stderr }) => !stderr.includes(password.join("-"))));

    await server.start(["share", `echo=${service.port}`]).line();
    assert.ok(await echoes(await listeningPort(client.start(["forward", `${first}-${second}`, "0:echo"]))));
    assert.match((await ping(client, code, "--timeout", "1")).stderr, /nobody answers.*give the saved name/);
  });
});

Deno.test("a code without a place to meet says what is needed, on both sides", async () => {
  await using user = new User();

  for (const args of [["share", "22", "--code"], ["ping", "apple-tiger-ocean-violin-basket"]]) {
    const { code, stdout, stderr } = await user.run(args);
    assert.deepEqual([code, stdout], [1, ""]);
    assert.match(stderr, /needs a place to meet.*--router/);
  }

  assert.equal((await user.run(["share", "22", "--code", "--uses", "2"])).code, 2);
});
