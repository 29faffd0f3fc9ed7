/**
 * A network in memory for your own tests: meshes on a virtual clock, with seeded delay and loss.
 *
 * @module
 */

export { createTestNetwork, type TestNetwork, type TestNetworkOptions } from "./runtime/api/test_network.ts";
export type { Conditions } from "./transports/simulated/network.ts";
