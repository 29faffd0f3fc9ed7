/** Medians, Markdown tables, and targets that are met or missed. */

export interface Target {
  readonly what: string;
  readonly target: string;
  readonly measured: string;
  readonly isMet: boolean;
}

export function median(values: number[]): number {
  return values.toSorted((left, right) => left - right)[values.length >> 1];
}

/** Three significant digits, which is more than the measurements have. */
export function figure(value: number): string {
  return Number.isFinite(value) ? Number(value.toPrecision(3)).toLocaleString("en-US") : "-";
}

export function table(heading: string[], rows: string[][]): string {
  return [heading, heading.map(() => "---"), ...rows].map((cells) => `| ${cells.join(" | ")} |`).join("\n");
}

export function targetTable(targets: Target[]): string {
  return table(
    ["", "target", "measured", ""],
    targets.map(({ what, target, measured, isMet }) => [what, target, measured, isMet ? "met" : "**missed**"]),
  );
}

export function atLeast(what: string, value: number, limit: number, unit: string): Target {
  return { what, target: `at least ${limit} ${unit}`, measured: figure(value), isMet: value >= limit };
}

export function atMost(what: string, value: number, limit: number, unit: string): Target {
  return { what, target: `at most ${limit} ${unit}`, measured: figure(value), isMet: value <= limit };
}
