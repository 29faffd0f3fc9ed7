/** Asks peers what the processes of their homes grant us. */

import { decodeText } from "../../src/base/bytes.ts";
import { OPEN_TIMEOUT_MS } from "../../src/e3x/channel.ts";
import type { UnreliableChannel } from "../../src/e3x/unreliable_channel.ts";
import type { CoreLink } from "../../src/link/link.ts";
import type { CoreMesh } from "../../src/mesh/mesh.ts";
import { type ListedProcess, LISTING_CHANNEL_TYPE, readListing, SERVICES_CHANNEL_TYPE } from "./protocol.ts";

const MIN_RESEND_MS = 500;

/** It is undefined if the peer keeps no list, as version 0.1 and stock telehash do not. */
export type Listing = ListedProcess[] | undefined;

interface OpenQuestion extends PromiseWithResolvers<Listing> {
  channel?: UnreliableChannel;
}

export class Listings {
  readonly #questions = new Map<CoreLink, OpenQuestion>();

  constructor(mesh: CoreMesh) {
    mesh.handleUnreliable(LISTING_CHANNEL_TYPE, (link, _channel, { body }) => {
      const question = this.#questions.get(link);
      if (question === undefined) return mesh.drops.count("unknown_channel");

      question.resolve(decodeListing(body));
      question.channel!.close();
    });
  }

  /** Waits for the link. Rejects if it is closed, or if no answer comes in half a minute. */
  ask(link: CoreLink): Promise<Listing> {
    if (link.profile?.isSmallDevice || link.profile?.hasStockChannels) return Promise.resolve(undefined);

    const known = this.#questions.get(link);
    if (known) return known.promise;

    const question: OpenQuestion = Promise.withResolvers();
    this.#send(link, question, link.mesh.environment.clock.now() + OPEN_TIMEOUT_MS);
    return question.promise;
  }

  #send(link: CoreLink, question: OpenQuestion, deadline: number): void {
    const { clock } = link.mesh.environment;
    const timeoutMs = Math.max(MIN_RESEND_MS, 2 * link.patienceMs);

    question.channel = link.openUnreliable({ type: SERVICES_CHANNEL_TYPE }, { timeoutMs });
    this.#questions.set(link, question);

    question.channel.onClose = (error) => {
      this.#questions.delete(link);

      if (error === undefined || error.code === "REFUSED") return question.resolve(undefined);
      if (link.isClosed || clock.now() >= deadline) return question.reject(error);

      link.checkPath();
      link.hurry();
      this.#send(link, question, deadline);
    };
  }
}

function decodeListing(bytes: Uint8Array): Listing {
  try {
    return readListing(JSON.parse(decodeText(bytes)));
  } catch {
    return undefined;
  }
}
