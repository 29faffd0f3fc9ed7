/** Every command. A name may be two words, such as "tox send". Only the one that runs is loaded. */

import type { Command } from "./command.ts";

export interface CommandEntry {
  readonly summary: string;

  /** It runs until stopped, so a configuration file may list it. */
  readonly isLasting?: boolean;

  load(): Promise<{ default: Command }>;
}

export const COMMANDS: Record<string, CommandEntry> = {
  id: { summary: "Show this home's hashname", load: () => import("./commands/id.ts") },
};
