/** A mesh has router tickets only once something needs them, so a web page does not load their code. */

import { Tickets } from "../access/tickets.ts";
import type { CoreMesh } from "./mesh.ts";

export function ticketsOf(mesh: CoreMesh): Tickets {
  return mesh.tickets ??= new Tickets(mesh.admission, { clock: mesh.environment.clock, identity: mesh.identity });
}
