/** Chooses paths by what they deliver. A page has no datagrams to choose between, and does without all of this folder. */

import type { Open } from "../../src/e3x/channel.ts";
import type { PathAdviser } from "../../src/link/host.ts";
import type { CoreLink, KnownRoute } from "../../src/link/link.ts";
import type { CoreMesh } from "../../src/mesh/mesh.ts";
import { Rank } from "../../src/wire/pipe.ts";
import { RouteChoice } from "./route_choice.ts";
import { MAX_THROTTLED_BYTES_PER_SECOND, THROTTLED_CHANNEL_TYPE, ThrottleWatch } from "./throttle_watch.ts";

export function installAdviser(mesh: CoreMesh): void {
  mesh.adviser ??= new Adviser(mesh);
}

/** A link's helpers are made when it first needs them, since most of a router's links never do. */
class Adviser implements PathAdviser {
  readonly #mesh: CoreMesh;
  readonly #choices = new WeakMap<CoreLink, RouteChoice>();
  readonly #throttles = new WeakMap<CoreLink, ThrottleWatch>();

  constructor(mesh: CoreMesh) {
    this.#mesh = mesh;

    mesh.linkChanged.listen((link) => this.#onLinkChanged(link));
    mesh.handleUnreliable(THROTTLED_CHANNEL_TYPE, (link, _channel, open) => this.#onThrottled(link, open));
  }

  onAnswer(link: CoreLink, route: KnownRoute, rttMs?: number): void {
    if (canBeMeasured(link)) return this.#choiceOf(link).onAnswer(route, rttMs);
    if (!link.activeRoute!.isWorking || route.pipe.rank < link.pipe!.rank) link.useRoute(route);
  }

  onLoad(link: CoreLink): void {
    if (isOnDatagrams(link) && link.allowance.isServed) this.#throttleOf(link).onLoad();
  }

  #onLinkChanged(link: CoreLink): void {
    this.#choices.get(link)?.onLinkChanged();
    if (!isOnDatagrams(link)) this.#throttles.get(link)?.stop();
  }

  /** Our acknowledgements would be throttled too, so we follow the peer, once the connection has answered us as well. */
  #onThrottled(link: CoreLink, { head: { rate }, pipe }: Open): void {
    const route = link.knownRoutes.find((known) => known.pipe.key === pipe.key);
    if (route && rate === 0) return this.#choices.get(link)?.onThrottleLifted(route);

    if (!isOnDatagrams(link) || !link.allowance.isServed) return;
    if (typeof rate !== "number") return this.#throttleOf(link).connect();
    if (!(rate > 0 && rate <= MAX_THROTTLED_BYTES_PER_SECOND)) return this.#mesh.drops.count("malformed");
    if (route?.pipe.rank !== Rank.stream || !link.allowance.allows(pipe.mtu)) return;

    this.#mesh.prober(link, {
      pipe,
      onAnswer: () => isOnDatagrams(link) && this.#choiceOf(link).leaveThrottled(route, rate, { isFollowing: true }),
    });
  }

  #choiceOf(link: CoreLink): RouteChoice {
    if (!this.#choices.has(link)) this.#choices.set(link, new RouteChoice(this.#mesh, link));
    return this.#choices.get(link)!;
  }

  #throttleOf(link: CoreLink): ThrottleWatch {
    const watch = this.#throttles.get(link) ?? new ThrottleWatch(this.#mesh, link, (route, bytesPerSecond) => {
      this.#choiceOf(link).leaveThrottled(route, bytesPerSecond);
      link.notify({ type: THROTTLED_CHANNEL_TYPE, rate: Math.ceil(bytesPerSecond) });
    });

    this.#throttles.set(link, watch);
    return watch;
  }
}

/** A stock peer answers on every route at once, and a small device cannot spare the time. */
function canBeMeasured({ profile }: CoreLink): boolean {
  return profile !== undefined && profile.answersProbes && !profile.isSmallDevice;
}

function isOnDatagrams(link: CoreLink): boolean {
  return canBeMeasured(link) && link.pipe?.path.type.startsWith("udp") === true;
}
