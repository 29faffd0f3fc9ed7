/** `--discover`: turns discovery on the local network on and off. The rest is loaded when it is first turned on. */

import { Signal } from "../../../src/base/signal.ts";
import type { Contact } from "../../../src/wire/link_json.ts";
import type { SystemEndpoint } from "../../endpoint/open_endpoint.ts";

export interface DiscoverySwitch {
  /** Fires while discovery is on, when an endpoint on the local network is new or is at a new address. */
  readonly found: Signal<[Contact]>;

  /** Calls take effect in their order, even if they are not awaited. */
  turn(isOn: boolean): Promise<void>;
}

const switches = new WeakMap<SystemEndpoint, DiscoverySwitch>();

export function install(endpoint: SystemEndpoint): Promise<void> {
  return discoveryOf(endpoint).turn(true);
}

export function discoveryOf(endpoint: SystemEndpoint): DiscoverySwitch {
  if (switches.has(endpoint)) return switches.get(endpoint)!;

  const found = new Signal<[Contact]>();
  let running: Promise<(() => void) | undefined> = Promise.resolve(undefined);

  async function turn(isOn: boolean): Promise<void> {
    if (isOn) endpoint.finders.add(found);
    else endpoint.finders.delete(found);

    const change = running.then(async (stop) => {
      if (!isOn || endpoint.mesh.isClosed) return void stop?.();
      return stop ?? await (await import("./start.ts")).startDiscovery(endpoint, found);
    });

    running = change.catch(() => undefined);
    await change;
  }

  endpoint.defer(() => turn(false));
  switches.set(endpoint, { found, turn });
  return { found, turn };
}
