/** Two endpoints of one cipher set, with an exchange towards each other. */

import { concatBytes, NO_BYTES } from "../../src/bytes.ts";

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
