/** Trying a router or a peer, by each way that is known to it. */

import type { UsedRouter } from "../../channels/connect/used_router.ts";
import { nameOf, whenReady } from "../../runtime/endpoint/linking.ts";
import type { SystemEndpoint } from "../../runtime/endpoint/open_endpoint.ts";
import { savedNames } from "../../runtime/endpoint/peer.ts";
import { reachOf } from "../../runtime/endpoint/reach.ts";
import { routersOf, silenceOf } from "../../runtime/features/routers/install.ts";
import { unlessAborted } from "../../runtime/platform/abort.ts";
import { messageOf } from "../../src/base/errors.ts";
import type { CoreLink } from "../../src/link/link.ts";
import { addressOf, describePath } from "../../src/wire/path.ts";
import { type Pipe, Rank } from "../../src/wire/pipe.ts";
import { pause } from "../command.ts";
import { adviceOn } from "../dial_notes.ts";
import { readPeerArgument } from "../peer_argument.ts";
import { type Finding, note, ok, problem } from "./finding.ts";
import { asProblem } from "./home.ts";
import { type Echo, echo } from "./questions.ts";

/** Through a router, the peers first have to tell each other their addresses, and punch holes. */
const PUNCH_PATIENCE_MS = 3000;
const LOOK_EVERY_MS = 100;

export interface TriedWay {
  readonly pipe: Pipe;
  readonly echo: Echo | undefined;
}

export interface Visit {
  /** Findings call the other end by this. */
  readonly name: string;
  readonly findings: Finding[];

  /** There is no link if the other end did not answer. */
  readonly link?: CoreLink;
  readonly ways: TriedWay[];
}

export function visitRouters(endpoint: SystemEndpoint, signal: AbortSignal): Promise<Visit[]> {
  const routers = endpoint.options.routers?.length ? routersOf(endpoint).defaults : [];
  return Promise.all(routers.map((router) => visitRouter(router, endpoint, signal)));
}

async function visitRouter(router: UsedRouter, { timeoutMs }: SystemEndpoint, signal: AbortSignal): Promise<Visit> {
  const { link, place } = router;
  const name = `the router at ${place}`;
  const late = timeoutMs < Infinity ? [AbortSignal.timeout(timeoutMs)] : [];

  await whenReady(link, AbortSignal.any([signal, ...late])).catch(() => signal.throwIfAborted());

  if (!link.isReady) {
    const remedy =
      "Start it and open its UDP and TCP port, or store its present invite by `hashmesh config set router`.";
    return { name, ways: [], findings: [problem("router", silenceOf(router), remedy)] };
  }

  const ways = await tryWays(link);
  const answer = ok("router", `The router at ${place} answers by ${describePath((bestOf(ways) ?? link.pipe!).path)}.`);

  return { name, link, ways, findings: [answer, ...blockedUdp(name, ways)] };
}

export async function visitPeer(argument: string, endpoint: SystemEndpoint, signal: AbortSignal): Promise<Visit> {
  let dialled: CoreLink | undefined;
  let pipes: Pipe[] = [];

  // A link that has failed is closed, and forgets its routes.
  const watch = setInterval(() => pipes = dialled && !dialled.isClosed ? pipesOf(dialled) : pipes, LOOK_EVERY_MS);

  try {
    const names = savedNames(endpoint.mesh.admission.store.read());
    const peer = await unlessAborted(readPeerArgument(argument, names), signal);

    return await examine(await endpoint.link(peer, { signal, onDial: (link) => dialled = link }), signal);
  } catch (error) {
    signal.throwIfAborted();

    const advice = adviceOn(pipes.map(({ path }) => path));
    const failure = advice ? problem("peer", messageOf(error), advice) : asProblem("peer", error);
    const ways = pipes.map((pipe) => ({ pipe, echo: undefined }));

    return { name: "the peer", ways, findings: [...ways.map(describeWay), failure] };
  } finally {
    clearInterval(watch);
  }
}

async function examine(link: CoreLink, signal: AbortSignal): Promise<Visit> {
  const name = nameOf(link);
  const deadline = performance.now() + PUNCH_PATIENCE_MS;

  do await pause(LOOK_EVERY_MS, signal); while (link.pipe?.rank === Rank.relay && performance.now() < deadline);

  // A router relays only after a handshake has gone through it, and a direct way may have answered before that.
  for (const pipe of pipesOf(link)) if (pipe.rank === Rank.relay && pipe !== link.pipe) pipe.mend?.();

  const ways = await tryWays(link);
  const best = bestOf(ways);

  const verdict = best === undefined
    ? problem("peer", `${name} linked, but then answered on no way.`, "Check that it still runs, and try again.")
    : best.rank === Rank.relay
    ? note("peer", `${name} answers only through a relay, which is slower. Run \`hashmesh doctor\` at both ends.`)
    : ok("peer", `${name} answers directly.`);

  return { name, link, ways, findings: [...ways.map(describeWay), verdict, ...blockedUdp(name, ways)] };
}

function pipesOf({ knownRoutes }: CoreLink): Pipe[] {
  return knownRoutes.map(({ pipe }) => pipe);
}

function tryWays(link: CoreLink): Promise<TriedWay[]> {
  return Promise.all(pipesOf(link).map(async (pipe) => ({ pipe, echo: await echo(link, pipe) })));
}

function bestOf(ways: TriedWay[]): Pipe | undefined {
  return ways.filter(({ echo }) => echo).map(({ pipe }) => pipe).sort((left, right) => left.rank - right.rank).at(0);
}

/** A way that is silent is no problem by itself, since an invite lists all that might work. */
function describeWay({ pipe: { path }, echo }: TriedWay): Finding {
  if (echo) return ok("way", `${describePath(path)} answers in ${echo.roundTripMs.toFixed(1)} ms.`);

  const why = { machine: " It works only on its own machine.", network: " It works only on its own network." };
  const reach = addressOf(path) ? reachOf([path]) : "anywhere";

  return note("way", `${describePath(path)} gives no answer.${reach === "anywhere" ? "" : why[reach]}`);
}

/** TCP's answer shows that the machine is there, so silence by UDP is a firewall's doing. */
function blockedUdp(name: string, ways: TriedWay[]): Finding[] {
  const addresses = (protocol: string, isAnswered: boolean) =>
    ways.filter(({ echo }) => Boolean(echo) === isAnswered).flatMap(({ pipe }) => addressOf(pipe.path, protocol) ?? []);

  const blocked = addresses("udp", false).find(({ ip }) => addresses("tcp", true).some((other) => other.ip === ip));
  if (blocked === undefined || addresses("udp", true).length > 0) return [];

  return [problem(
    "port",
    `UDP port ${blocked.port} is blocked on the way to ${name}, so it is reached by TCP, which is slower.`,
    `Let UDP out of this network, and into port ${blocked.port} there.`,
  )];
}
