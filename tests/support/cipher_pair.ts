/** Endpoints at the level of cipher sets, without a mesh. */

import { loadCipherSets } from "../../runtime/platform/ciphers.ts";
import { concatBytes, NO_BYTES } from "../../src/base/bytes.ts";
import { encodeAttachment } from "../../src/e3x/handshake.ts";

/** Two endpoints of one set, with an exchange towards each other. */
export function cipherPair(set, environment) {
  const [senderKeys, receiverKeys] = [set.generate(environment), set.generate(environment)];
  const senderIdentity = set.load(environment, senderKeys);
  const receiverIdentity = set.load(environment, receiverKeys);
  const sender = senderIdentity.exchangeWith(receiverKeys.publicKey);
  const receiver = receiverIdentity.exchangeWith(senderKeys.publicKey);

  const cipherOf = (own, identity, other) =>
    own.channelCipher(own.channelKeys(identity.openMessage(other.sealMessage(NO_BYTES))));

  const ciphers = () => ({
    sending: cipherOf(sender, senderIdentity, receiver),
    receiving: cipherOf(receiver, receiverIdentity, sender),
  });

  return { senderKeys, receiverKeys, receiverIdentity, sender, receiver, ciphers };
}

/** What follows the token in a channel packet. */
export function sealed(cipher, payload, counter) {
  const bytes = concatBytes(new Uint8Array(cipher.prefixBytes), payload, new Uint8Array(cipher.suffixBytes));
  cipher.seal(bytes, 0, bytes.length, counter);
  return bytes;
}

/** One endpoint with a key in each of these sets. */
export async function localIdentities(ids, environment) {
  const sets = await loadCipherSets(ids);
  const pairs = sets.map((set) => set.generate(environment));
  const keys = Object.fromEntries(ids.map((id, index) => [id, pairs[index].publicKey]));

  const locals = sets.map((set, index) => ({
    cipherSetId: set.id,
    key: keys[set.id],
    cipher: set.load(environment, pairs[index]),
    attachment: encodeAttachment(keys, set.id),
  }));

  return { keys, locals };
}
