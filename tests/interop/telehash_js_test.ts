/** Links, paths, streams and thtp with a live telehash-js 0.4.18. */

import assert from "node:assert/strict";
import { accepted } from "../../channels/web_streams.ts";
import { encodeText } from "../../src/base/bytes.ts";
import { User } from "../support/cli.ts";
import { isolatedTest } from "../support/namespace.ts";
import { eventually, mustRun } from "../support/process.ts";
import { assertStockEchoes, assertWeEcho, linkStock, openOurs, STOCK_IDENTITY } from "../support/stock_links.ts";
import { installTelehashJs, StockPeer } from "../support/telehash_js.ts";

await installTelehashJs();

const MEGABYTE = 1024 * 1024;
const CIPHERS = ["1a", "2a", "3a"];
const STARTERS = ["hashmesh", "telehash-js"];

async function startPair(cipher, transport, starter) {
  await using stack = new AsyncDisposableStack();
  const ours = stack.use(await openOurs({ ciphers: [cipher], transport }));
  const stock = stack.use(
    await StockPeer.start({
      identity: STOCK_IDENTITY,
      transports: [`${transport}4`],
    }),
  );
  const link = await linkStock(ours, stock, starter);

  const echo = (size) => starter === "hashmesh" ? assertStockEchoes(link, size) : assertWeEcho(ours, stock, size);
  return Object.assign(stack.move(), { ours, stock, link, echo });
}

for (const cipher of CIPHERS) {
  isolatedTest(
    import.meta,
    `telehash-js, ${cipher}: link, path, 1 MB and thtp, by UDP and TCP, from either side`,
    {},
    async () => {
      for (const transport of ["udp", "tcp"]) {
        await Promise.all(STARTERS.map(async (starter) => {
          await using pair = await startPair(cipher, transport, starter);
          const { ours, stock, link } = pair;

          // telehash-js may still be busy with repeats of the handshake, and a ping is not resent.
          assert.ok(await eventually(() => link.ping()) > 0);
          assert.ok(await stock.call("ping", ours.mesh.hashname) >= 0);
          assert.ok(link.path.startsWith(`${transport}://127.0.0.1:`));

          await pair.echo(MEGABYTE);

          const response = await link.fetch("/bytes/30000");
          assert.deepEqual([
            response.status,
            response.headers.get("content-type"),
          ], [200, "text/plain"]);
          assert.equal(
            await response.text(),
            "abcdefg".repeat(5000).slice(0, 30_000),
          );

          const body = "x".repeat(5000);
          const answer = await stock.call("request", ours.mesh.hashname, {
            method: "POST",
            path: "/notes",
            body,
          });
          assert.deepEqual([answer.status, answer.body], [
            201,
            `POST /notes ${body}`,
          ]);
        }));
      }
    },
  );
}

isolatedTest(
  import.meta,
  "telehash-js: 1 MB arrives intact at 2% loss, in each set, from either side",
  {
    packages: ["nftables"],
  },
  async () => {
    await using stack = new AsyncDisposableStack();
    const cases = CIPHERS.flatMap((cipher) => STARTERS.map((starter) => startPair(cipher, "udp", starter)));
    const pairs = (await Promise.all(cases)).map((pair) => stack.use(pair));

    // Only now, because telehash-js resends a lost handshake after 30 s.
    const rule = "meta l4proto udp numgen random mod 50 == 0 counter drop";
    await mustRun([
      "nft",
      `table ip loss { chain input { type filter hook input priority 0; ${rule}; }; }`,
    ]);

    await Promise.all(pairs.map((pair) => pair.echo(MEGABYTE)));
    assert.ok(
      Number(/packets (\d+)/.exec(await mustRun(["nft", "list ruleset"]))[1]) >
        100,
    );
  },
);

isolatedTest(
  import.meta,
  "telehash-js: the highest common set is used; values, refusals and messages cross",
  {},
  async () => {
    await using stock = await StockPeer.start({ identity: STOCK_IDENTITY });

    for (
      const [ciphers, chosen] of [[["1a", "1c"], "1a"], [["1a", "2a"], "2a"], [[
        "1a",
        "3a",
      ], "3a"]]
    ) {
      await using ours = await openOurs({ ciphers });
      const link = await ours.mesh.link(stock.uri);
      const coreLink = ours.endpoint.mesh.links.get(stock.hashname);
      assert.equal(coreLink.exchange.local.cipherSetId, chosen);

      const message = ours.mesh.encrypt(stock.json, encodeText("later"));
      const opened = await stock.call(
        "decrypt",
        ours.mesh.hashname,
        message.toHex(),
      );
      assert.deepEqual(opened, {
        type: "message",
        text: "later",
        isVerified: true,
      });

      // Too long for one packet, so it goes and comes back in pieces marked `frag`.
      const value = { text: "v".repeat(5000) };
      const { readable, writable } = await link.stream();
      await writable.getWriter().write(value);
      assert.deepEqual((await readable.getReader().read()).value, value);

      await assert.rejects(
        accepted(coreLink.openReliable({ type: "unheard-of" })),
        {
          code: "REFUSED",
          message: /unknown type/,
        },
      );
    }
  },
);

isolatedTest(
  import.meta,
  "telehash-js: ping and fetch work on its link JSON, and under its identity file",
  {},
  async () => {
    await using user = new User();
    await using stock = await StockPeer.start({
      ciphers: ["1a", "3a"],
      transports: ["udp4", "tcp4", "http"],
    });
    await using old = await StockPeer.start({
      ciphers: ["1a"],
      transports: ["tcp4"],
    });

    const [linkFile, identityFile] = [
      `${user.folder}/link.json`,
      `${user.folder}/id.json`,
    ];
    Deno.writeTextFileSync(linkFile, JSON.stringify(stock.json));
    Deno.writeTextFileSync(identityFile, JSON.stringify(STOCK_IDENTITY));

    // One after the other on one home: telehash-js must take each for a restart of the last.
    assert.match(
      (await user.run(["ping", "-c", "1", linkFile])).stdout,
      /ms udp:\S+ direct\n$/,
    );
    assert.equal(
      (await user.run(["fetch", linkFile, "/a?b"])).stdout,
      "GET /a?b",
    );
    assert.equal(
      (await user.run(["fetch", linkFile, "/c", "-X", "PUT", "-d", "x"]))
        .stdout,
      "PUT /c",
    );

    const refused = await user.run(["ping", JSON.stringify(old.json)]);
    assert.match(refused.stderr, /only for cipher set 1a.*--ciphers/);

    const args = [
      "ping",
      "-c",
      "1",
      JSON.stringify(old.json),
      "--ciphers",
      "1a,3a",
      "--identity",
      identityFile,
    ];
    assert.match((await user.run(args)).stdout, /ms tcp:\S+ direct\n$/);
    assert.deepEqual(await old.call("seen"), [STOCK_IDENTITY.hashname]);
  },
);

isolatedTest(import.meta, "telehash-js: its lost first packet, and its lost acks, are made good", {}, async () => {
  await using pair = await startPair("3a", "udp", "hashmesh");
  const { channels } = pair.ours.endpoint.mesh.links.get(pair.stock.hashname);
  const receive = channels.receive.bind(channels);
  let [hasLostFirst, acksToLose] = [false, 40];

  channels.receive = (frame, ...rest) => {
    if (frame.seq === 1 && !hasLostFirst) return void (hasLostFirst = true);
    if (frame.seq === 0 && frame.ack > 1 && acksToLose-- > 0) return undefined;
    return receive(frame, ...rest);
  };

  await pair.echo(200_000);
  assert.ok(hasLostFirst && acksToLose < 0);
});
