import assert from "node:assert/strict";
import { encodeText } from "../../src/base/bytes.ts";
import { decryptMessage, encryptMessage } from "../../src/e3x/offline_message.ts";
import { hashnameOf } from "../../src/wire/hashname.ts";
import { SimulatedNetwork } from "../../transports/simulated/network.ts";
import { localIdentities } from "../support/cipher_pair.ts";

const environment = new SimulatedNetwork().host();
const DATA = encodeText("water the plants");

Deno.test("an offline message uses the highest common set, and names its verified sender", async () => {
  const sender = await localIdentities(["1a", "1c", "2a", "3a"], environment);

  for (const ids of [["1a"], ["1a", "1c"], ["1c", "2a"], ["1a", "3a"]]) {
    const recipient = await localIdentities(ids, environment);
    const message = encryptMessage(sender.locals, recipient.keys, DATA, 1234);

    assert.equal(message[2].toString(16), ids.at(-1));
    assert.deepEqual(decryptMessage(recipient.locals, message), {
      from: hashnameOf(sender.keys),
      sentAt: new Date(1234),
      data: DATA,
    });

    assert.throws(() => decryptMessage(sender.locals, message), /for another endpoint, or was changed/);
    assert.throws(() => decryptMessage(recipient.locals, message.with(-20, message.at(-20) ^ 1)), /was changed/);
  }
});

Deno.test("an offline message that claims another sender is refused", async () => {
  const [forger, victim, recipient] = await Promise.all([1, 2, 3].map(() => localIdentities(["3a"], environment)));
  const posing = [{ ...forger.locals[0], attachment: victim.locals[0].attachment }];

  assert.throws(() => decryptMessage(recipient.locals, encryptMessage(posing, recipient.keys, DATA, 1)), SyntaxError);
  assert.throws(() => encryptMessage(forger.locals, { "1a": new Uint8Array(21) }, DATA, 1), /no usable key/);
});
