/** The real C library behind a real gateway, with everything that goes wrong on a serial line. */

import assert from "node:assert/strict";
import { concatBytes, encodeText, NO_BYTES } from "../../src/base/bytes.ts";
import { randomBelow, randomBytes, randomFraction } from "../../src/base/random.ts";
import type { Fault } from "../support/device/simulated_board.ts";
import { echoOn, type Site, siteTest } from "../support/device/site.ts";
import { assertEchoed } from "../support/world.ts";

const BOOT_TEXT = encodeText("ets Jul 29 2019 12:21:46\r\n\r\nrst:0x1 (POWERON_RESET),boot:0x13? ready\r\n");

/** Changes about one byte in `every`, and counts how often it did. */
function eachByte(site: Site, every: number, change: (byte: number) => Uint8Array) {
  const fault = Object.assign((bytes: Uint8Array) =>
    concatBytes(...[...bytes].map((byte) => {
      if (randomFraction(site.random) * every >= 1) return Uint8Array.of(byte);

      fault.count++;
      return change(byte);
    })), { count: 0 });

  return fault;
}

const FAULTS: Record<string, (site: Site) => Fault & { count: number }> = {
  "lost bytes": (site) => eachByte(site, 2500, () => NO_BYTES),
  "flipped bytes": (site) => eachByte(site, 2500, (byte) => Uint8Array.of(byte ^ 1 << randomBelow(site.random, 8))),
  "noise": (site) => eachByte(site, 2500, (byte) => concatBytes(Uint8Array.of(byte), randomBytes(site.random, 20))),
  "boot text": (site) => eachByte(site, 2500, (byte) => concatBytes(Uint8Array.of(byte), BOOT_TEXT)),
};

for (const [name, makeFault] of Object.entries(FAULTS)) {
  for (const [seed, baud] of [[1, 115200], [2, 115200], [3, 9600]]) {
    siteTest(`data stays intact with ${name} both ways at ${baud} baud (seed ${seed})`, (site) => {
      const board = site.newBoard({ baud });
      const [outward, inward] = [board.toBoard.fault = makeFault(site), board.toHost.fault = makeFault(site)];

      board.boot();
      site.plugIn(board);
      board.toHost.send(BOOT_TEXT);

      const link = site.user().dial(site.uriOf(board));
      site.clock.runUntil(() => link.state === "up", 90_000);
      site.assertEchoes(link, 12_000);
      site.assertCounts(link, 12_000);
      assert.ok(outward.count > 0 && inward.count > 0);
    }, { seed });
  }
}

siteTest("text between a board's packets costs nothing", (site) => {
  const { board, link } = site.ownedBoard();
  const cleanMs = site.assertEchoes(link, 8000);

  board.toHost.fault = (bytes) => bytes.length > 0 ? concatBytes(encodeText("ok\r\n"), bytes) : bytes;
  assert.ok(site.assertEchoes(link, 8000) < 1.3 * cleanMs);
  assert.equal(site.gatewayPeer.mesh.drops.get("serial_damage"), 0);
});

siteTest("a link works with every terminator missing from the board's packets", (site) => {
  const { board, link } = site.ownedBoard();

  board.toHost.fault = (bytes) => bytes.length > 64 ? bytes.subarray(0, -1) : bytes;
  site.assertEchoes(link, 4000);
});

siteTest("data stays intact when terminators on the way to the board go missing", (site) => {
  const { board, link } = site.ownedBoard();
  let count = 0;

  board.toBoard.fault = (bytes) => bytes.at(-1) === 0 && count++ % 2 === 0 ? bytes.subarray(0, -1) : bytes;
  site.assertEchoes(link, 8000);
  assert.ok(count > 10);
});

siteTest("a stream never overflows a 64-byte buffer, and survives the pings that do while the board stalls", (site) => {
  const { board, link } = site.ownedBoard({ bufferBytes: 64 });

  board.overflowed = 0;
  site.assertCounts(link, 20_000);
  site.assertEchoes(link, 5000);
  assert.equal(board.overflowed, 0);

  for (const atMs of [100, 1700, 5000]) site.clock.after(atMs, () => board.stall(1200));
  site.assertCounts(link, 40_000);
  assert.ok(board.overflowed > 0);
});

siteTest("a board that is deaf for 3 s after its port opens is found within 2 s more", (site) => {
  const board = site.newBoard();
  board.boot(3000);
  site.plugIn(board);

  const uri = site.uriOf(board);
  assert.ok(site.clock.now() > 3000 && site.clock.now() < 5000);
  site.assertEchoes(site.user().dial(uri), 1000);
});

siteTest("a board that needs over 20 s for a handshake links, and pays for it once", (site) => {
  const { board, link } = site.ownedBoard({ x25519Ms: 4600 });

  site.assertEchoes(link, 3000);
  assert.equal(board.x25519Count, 1 + 5);
});

siteTest("after a reboot, an open stream ends with a clear error and the link comes back by itself", (site) => {
  const { board, link, uri } = site.ownedBoard();
  site.clock.advance(600_000);

  const transfer = echoOn(link, 1e6);
  site.clock.runUntil(() => transfer.received > 20_000);
  board.toHost.send(BOOT_TEXT);
  board.boot(500);

  site.clock.runUntil(() => transfer.isClosed, 20_000);
  assert.equal(transfer.error?.code, "PEER_RESTARTED");
  site.assertEchoes(link, 2000, 5000);
  assert.equal(site.uriOf(board), uri);
});

siteTest("a stream outlasts unplugging and replugging, and a restart of the gateway", (site) => {
  const { board, link } = site.ownedBoard();
  const transfer = echoOn(link, 30_000);

  site.clock.runUntil(() => transfer.received > 5000);
  board.unplug();
  site.clock.advance(80_000);
  site.plugIn(board);
  site.clock.runUntil(() => transfer.received > 15_000, 15_000);

  site.restartGateway();
  site.plugIn(board);
  assertEchoed(site, transfer, 20_000);
});

siteTest("a link that is dialled while the board is away comes up when it is back", (site) => {
  const { board, uri, owner } = site.ownedBoard();
  board.unplug();
  owner.restart();

  const transfer = echoOn(owner.dial(uri), 1000);
  site.clock.advance(10_000);
  board.boot();
  site.plugIn(board);
  assertEchoed(site, transfer, 10_000);
});

siteTest("boards that babble, hang or vanish do not slow a good one", (site) => {
  const good = site.ownedBoard();
  const [babbling, hanging, vanishing] = [site.ownedBoard(), site.ownedBoard(), site.ownedBoard()];
  const aloneMs = site.assertEchoes(good.link, 10_000);

  for (const { link } of [babbling, hanging, vanishing]) echoOn(link, 1e6);
  site.clock.advance(500);
  babbling.board.toHost.send(randomBytes(site.random, 60_000));
  hanging.board.powerOff();
  vanishing.board.unplug();

  assert.ok(site.assertEchoes(good.link, 10_000) < 1.1 * aloneMs);
});

siteTest("data stays intact when the network loses a tenth of its packets", (site) => {
  const { link } = site.ownedBoard();

  site.conditions = { loss: 0.1, duplication: 0.05, reordering: 0.2, delayMs: 20 };
  site.assertEchoes(link, 10_000);
  site.assertCounts(link, 20_000);
});

for (const baud of [9600, 115200]) {
  siteTest(`at ${baud} baud, a stream to the board carries at least 60% of the line's bytes`, (site) => {
    const { link } = site.ownedBoard({ baud, bufferBytes: 64 });
    const lineBytes = site.assertCounts(link, 60_000) / 1000 * baud / 10;

    assert.ok(60_000 / lineBytes >= 0.6, `${60_000 / lineBytes}`);
  });
}

siteTest("a slow handshake does not put off the resending of the first open", (site) => {
  const board = site.newBoard({ x25519Ms: 2500 });
  board.boot();
  site.plugIn(board);

  const link = site.user().dial(site.uriOf(board));
  site.clock.runUntil(() => link.state === "up", 90_000);

  site.filter = () => false;
  site.clock.after(500, () => site.filter = () => true);
  site.assertEchoes(link, 100, 10_000);
});
