import assert from "node:assert/strict";
import { Cpace } from "../../src/pairing/cpace.ts";
import vectors from "../fixtures/pairing/cpace.json" with { type: "json" };

const bytes = (text) => Uint8Array.fromBase64(text);

const inputs = {
  password: bytes(vectors.PRS),
  channelId: bytes(vectors.CI),
  sessionId: bytes(vectors.sid),
  labels: [bytes(vectors.ADa), bytes(vectors.ADb)],
};

const initiator = new Cpace({ ...inputs, role: "initiator", scalar: bytes(vectors.ya) });
const responder = new Cpace({ ...inputs, role: "responder", scalar: bytes(vectors.yb) });

Deno.test("CPace gives the shares and the key of the published vectors", () => {
  assert.deepEqual(initiator.share, bytes(vectors.Ya));
  assert.deepEqual(responder.share, bytes(vectors.Yb));
  assert.deepEqual(initiator.finish(responder.share), bytes(vectors.ISK_IR));
  assert.deepEqual(responder.finish(initiator.share), bytes(vectors.ISK_IR));
});

Deno.test("CPace refuses the published invalid shares", () => {
  for (const share of vectors.invalid) assert.equal(initiator.finish(bytes(share)), undefined);
});
