/**
 * Finds the machine that a home was copied from. Two sharers at two addresses may never have a peer in common, but the
 * copy knows where the home last served. It asks there, in a handshake to its own key, which only a twin can read.
 */

import { randomBytes } from "../../../src/base/random.ts";
import { Exchange } from "../../../src/e3x/exchange.ts";
import type { CoreMesh } from "../../../src/mesh/mesh.ts";
import { encodeBase32 } from "../../../src/wire/base32.ts";
import { cloak } from "../../../src/wire/cloak.ts";
import type { Json } from "../../../src/wire/lob.ts";
import type { Pipe } from "../../../src/wire/pipe.ts";

const MESSAGE_TYPE = "hashmesh:twin";
const QUESTION_BYTES = 10;

/** Anybody can replay a question from another's address, so few are answered. */
const MAX_ANSWERS = 64;

/** Answers twins from now on, and returns the function that asks for one. `onTwin` runs at both ends. */
export function watchForTwins(mesh: CoreMesh, onTwin: (pipe: Pipe) => void): (pipe: Pipe) => void {
  const { environment } = mesh;
  let ownQuestion: string | undefined;
  let answers = 0;

  const question = (): string => ownQuestion ??= encodeBase32(randomBytes(environment.random, QUESTION_BYTES));

  function send(pipe: Pipe, members: Json): void {
    const [local] = mesh.identities.values();
    const exchange = new Exchange(environment, local, {
      key: local.key,
      cipher: local.cipher.exchangeWith(local.key)!,
    });

    for (const packet of exchange.packets(exchange.request(), [{ head: { type: MESSAGE_TYPE, ...members } }])) {
      const cloaked = cloak(environment, packet);
      pipe.send(cloaked, cloaked.length);
    }
  }

  mesh.ownHandshake.listen((messages, pipe) => {
    const { asks, repeats } = messages.get(MESSAGE_TYPE)?.packet.json ?? {};

    // A former address may still lead to this very process.
    if (asks === question()) return;

    // A recording cannot repeat what this process made up.
    if (repeats === question()) onTwin(pipe);

    if (typeof asks !== "string" || answers++ >= MAX_ANSWERS) return;
    send(pipe, repeats === undefined ? { repeats: asks, asks: question() } : { repeats: asks });
  });

  return (pipe) => send(pipe, { asks: question() });
}
