import { answerChecks } from "../../../channels/check.ts";
import type { SystemEndpoint } from "../../endpoint/open_endpoint.ts";

export function install({ mesh, network }: SystemEndpoint): void {
  answerChecks(mesh, network);
}
