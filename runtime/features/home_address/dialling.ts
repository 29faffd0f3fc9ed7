/** Reaches every process of a peer's home. It is installed when the first peer is dialled. */

import { processFinders } from "../../../channels/any_process.ts";
import { PeerProcesses } from "../../../channels/home/peer_processes.ts";
import type { Endpoint } from "../../endpoint/endpoint.ts";

export function install(endpoint: Endpoint): void {
  processesOf(endpoint);
}

export function processesOf({ mesh }: Endpoint): PeerProcesses {
  if (!processFinders.has(mesh)) processFinders.set(mesh, new PeerProcesses(mesh));
  return processFinders.get(mesh) as PeerProcesses;
}
