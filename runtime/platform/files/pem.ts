import { readUserText } from "./user_file.ts";

/** The file's blocks of one kind, such as "PRIVATE KEY", as parsers take them: alone, and without stray spaces. */
export function readPem(path: string, label: string): string {
  const block = new RegExp(`-----BEGIN [A-Z ]*${label}-----.*?-----END [A-Z ]*-----`, "gs");
  return readUserText(path).match(block)?.map((text) => `${text.replace(/\s*\n\s*/g, "\n")}\n`).join("") ?? "";
}
