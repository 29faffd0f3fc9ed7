import type { PortRange } from "../../channels/sock/bind.ts";
import { parseHostPort, parseIp } from "./host_port.ts";
import { quote } from "./quote.ts";

/** Reads `[BIND:]PORT[-PORT]`. */
export function parsePortRange(text: string): PortRange {
  const [, start, end] = /^(.*?\d)(?:-(\d+))?$/s.exec(text.trim()) ?? [undefined, text];
  const { host, port: first } = parseHostPort(start!, { isForListening: true });
  const ip = parseIp(host);
  const last = Number(end ?? first);

  if (last < first || last > 65535 || (first === 0 && last > 0)) {
    throw new RangeError(`found ${quote(text)}, needs a range of ports such as 8000-8099`);
  }

  return { ip, first, last };
}
