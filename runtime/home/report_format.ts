/** What a running process tells the others on its home about itself. */

import type { Grant } from "../../src/access/grant.ts";

export interface Report {
  readonly pid: number;

  /** The first word of its command line, such as "share". */
  readonly command: string;
  readonly hashname: string;

  /** Others dial it. */
  readonly serves: boolean;

  /** For `invite` to add a secret to. A router's path in it is not for everyone, so it is never shown. */
  readonly uri: string;
  readonly paths: string[];
  readonly services: string[];
  readonly links: LinkReport[];

  /** Dropped packets, by reason. */
  readonly drops: Record<string, number>;
  readonly samples: Sample[];

  /** For `peers` and `revoke`. A process of version 0.1 gives none. */
  readonly access?: AccessReport;
}

export interface AccessReport {
  /** The revision of the trust file that it has applied. Absent while it cannot read that file. */
  readonly revision?: number;

  /** The grants that it holds in memory alone. */
  readonly grants: GrantReport[];
  readonly openDoors: string[];
}

export interface GrantReport extends Pick<Grant, "source" | "services" | "expiresAt"> {
  readonly hashname: string;
}

export interface LinkReport {
  /** Of the peer's home. */
  readonly hashname: string;

  /** The hashname that its process links under: a temporary one, unless it is the first on its home. */
  readonly instance: string;
  readonly name?: string;
  readonly state: string;
  readonly path?: string;
  readonly isRelayed: boolean;
  readonly roundTripMs?: number;
  readonly channels: number;
  readonly sentBytes: number;
  readonly receivedBytes: number;
}

/** One figure, as Prometheus has them. */
export interface Sample {
  /** In snake case, without `hashmesh_`. A name that ends in `_total` is a counter, and any other is a gauge. */
  readonly name: string;
  readonly help: string;
  readonly value: number;
  readonly labels?: Record<string, string>;
}
