import type { Path } from "../wire/path.ts";
import type { Link } from "./link.ts";
import type { Pipe } from "./transport.ts";

export interface Probe {
  readonly pipe: Pipe;

  /** Pads the packet to exactly this size on the wire. */
  readonly size?: number;

  /** Tells the peer where else we can be reached. */
  readonly paths?: Path[];

  /** Runs at most once, when an answer comes back on the same pipe. `seenAs` is our address as the peer saw it. */
  onAnswer(rttMs: number, seenAs: Path | undefined): void;
}

/** Makes one round trip on one pipe. The `path` channel does it. */
export type Prober = (link: Link, probe: Probe) => void;
