import assert from "node:assert/strict";
import { expandPrefix, shortenerOf } from "../../cli/hashname_prefix.ts";
import { readInvocation } from "../../cli/invocation.ts";
import { narrowTable } from "../../cli/narrow_table.ts";
import { forget, isKnown, takeFrom } from "../../src/access/manage.ts";

const [ONE, TWO] = ["abcdefghij", "abcdefghik"].map((start) => start.padEnd(52, "a"));

Deno.test("a prefix names a peer only if no other has it, and a saved name comes first", () => {
  const state = { invites: [], peers: { [ONE]: { name: "abcde" }, [TWO]: {} } };

  assert.equal(expandPrefix("ABCDEFGHIK", state), TWO);
  assert.deepEqual(["abcde", "abc", "zzzz"].map((text) => expandPrefix(text, state)), ["abcde", "abc", "zzzz"]);
  assert.throws(() => expandPrefix("abcd", state), /2 hashnames begin with "abcd"/);
  assert.equal(shortenerOf([ONE, TWO])(ONE), "abcdefghij");
});

Deno.test("a narrow table counts wide characters twice, and wraps what does not fit", () => {
  assert.deepEqual(narrowTable([["A", "B"], ["x", "日".repeat(40)]]).split("\n"), [
    "A  B",
    `x  ${"日".repeat(38)}`,
    "   日日",
  ]);
});

Deno.test("taking a name from a grant of everything leaves the other names", () => {
  const peer = { services: ["*"] };

  takeFrom(peer, ["ssh"], ["ssh", "web"]);
  assert.deepEqual(peer.services, ["web"]);
});

Deno.test("forgetting a revoked peer does not undo its revocation", () => {
  const state = { invites: [], peers: { [ONE]: { revokedAt: 5, name: "lost" }, [TWO]: { services: ["ssh"] } } };

  for (const hashname of [ONE, TWO]) forget(state, hashname, { now: 9, mustStayOut: false });
  assert.deepEqual(state.peers, { [ONE]: { revokedAt: 9, isForgotten: true } });
  assert.equal(isKnown(state.peers[ONE]), false);
});

Deno.test("terms that make no sense are wrong usage", async () => {
  const cases = [
    [["share", "22", "--uses", "0", "--for", "1h"], /--for with --uses 0/],
    [["invite", "--uses", "0"], /makes no invite/],
    [["share", "22", "--for", "0"], /needs a time above zero/],
    [["share", "22", "--label", "a\x1b[2Jb"], /printable/],
    [["router", "--open", "--temporary"], /has no invite/],
    [["grant", "laptop"], /NAME is missing/],
  ];

  for (const [args, message] of cases) await assert.rejects(readInvocation(args), message);
});
