/** What `doctor` asks over a link. Each question gives undefined if no answer comes, as from an earlier release. */

import { CHECK_CHANNEL_TYPE, CHECK_NONCE_BYTES } from "../../channels/check.ts";
import type { SystemEndpoint } from "../../runtime/endpoint/open_endpoint.ts";
import { type Address, isPort } from "../../src/base/address.ts";
import { randomBytes } from "../../src/base/random.ts";
import type { CoreLink } from "../../src/link/link.ts";
import type { Json } from "../../src/wire/lob.ts";
import { addressOf, readAddress } from "../../src/wire/path.ts";
import type { Pipe } from "../../src/wire/pipe.ts";
import { UdpTransport } from "../../transports/udp.ts";

const ATTEMPTS = 3;
const MIN_PATIENCE_MS = 700;

export interface Echo {
  readonly roundTripMs: number;

  /** The other end sees us here, if the pipe is UDP. */
  readonly seenAt?: Address;
}

interface LinkQuestion<Answer> {
  readonly head: Json;
  readonly body?: Uint8Array;
  readonly pipe: Pipe;

  /** It is given each packet of the reply, until it returns the answer. */
  read(head: Json, waitedMs: number, arrival: Pipe): Answer | undefined;
}

/** Makes a round trip on this pipe, whether or not the link uses it. */
export function echo(link: CoreLink, pipe: Pipe): Promise<Echo | undefined> {
  return ask(link, {
    head: { type: "path", paths: link.profile?.answersProbes ? undefined : [] },
    pipe,
    read: ({ path }, roundTripMs, arrival) =>
      arrival.key === pipe.key ? { roundTripMs, seenAt: addressOf(pipe.path, "udp") && readAddress(path) } : undefined,
  });
}

/** Gives how far our clock is ahead of the peer's. */
export async function clockLead(link: CoreLink): Promise<number | undefined> {
  if (link.pipe === undefined || !link.profile?.answersProbes) return undefined;

  return await ask(link, {
    head: { type: CHECK_CHANNEL_TYPE },
    pipe: link.pipe,
    read: ({ time }, waitedMs) =>
      Number.isFinite(time) ? link.mesh.environment.clock.wall() - waitedMs / 2 - (time as number) : undefined,
  });
}

/** Has a router send a datagram to this port of ours, from a port that we have never sent to. */
export function knock(link: CoreLink, pipe: Pipe, port: number): Promise<true | undefined> {
  return ask(link, {
    head: { type: CHECK_CHANNEL_TYPE, knock: port },
    body: nonceFrom(link),
    pipe,
    read: (head) => isPort(head.port) || undefined,
  });
}

/** Gives where a router sees us when we send to another port of its. */
export function seenFromSecondPort(link: CoreLink, pipe: Pipe, endpoint: SystemEndpoint): Promise<Address | undefined> {
  const router = addressOf(pipe.path, "udp")!;
  const body = nonceFrom(link);

  return ask(link, {
    head: { type: CHECK_CHANNEL_TYPE },
    body,
    pipe,

    read({ port, seen }) {
      if (isPort(port)) endpoint.transport(UdpTransport).socketFor(router)?.send({ ip: router.ip, port }, body);
      return readAddress(seen);
    },
  });
}

/** No Tox packet begins with this byte, so a command that also speaks Tox counts the datagram as dropped. */
export function nonceFrom({ mesh }: { mesh: Pick<CoreLink["mesh"], "environment"> }): Uint8Array {
  return randomBytes(mesh.environment.random, CHECK_NONCE_BYTES).fill(0xff, 0, 1);
}

async function ask<Answer>(link: CoreLink, question: LinkQuestion<Answer>): Promise<Answer | undefined> {
  for (let attempt = 0; attempt < ATTEMPTS && link.isReady; attempt++) {
    const outcome = await askOnce(link, question);
    if (outcome !== undefined) return outcome.answer;
  }
}

/** Gives undefined after silence, and an outcome without an answer after a refusal. */
function askOnce<Answer>(
  link: CoreLink,
  { head, body, pipe, read }: LinkQuestion<Answer>,
): Promise<{ answer?: Answer } | undefined> {
  const { clock } = link.mesh.environment;
  const { promise, resolve } = Promise.withResolvers<{ answer?: Answer } | undefined>();
  const sentAt = clock.now();

  const channel = link.openUnreliable(head, { body, detour: { pipe, mtu: pipe.mtu } });
  const timer = clock.after(Math.max(MIN_PATIENCE_MS, 2 * link.patienceMs), () => resolve(undefined));

  channel.onClose = () => resolve({});
  channel.onPacket = (reply, _body, arrival) => {
    const answer = read(reply, clock.now() - sentAt, arrival);
    if (answer !== undefined) resolve({ answer });
  };

  return promise.finally(() => {
    timer.cancel();
    channel.close();
  });
}
