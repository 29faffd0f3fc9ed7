/** What the system tells this process about itself. */

export const PROCESS_ID = Deno.pid;
export const OPERATING_SYSTEM = Deno.build.os;

export function residentBytes(): number {
  return Deno.memoryUsage().rss;
}

export function environmentVariable(name: string): string | undefined {
  return Deno.env.get(name);
}
