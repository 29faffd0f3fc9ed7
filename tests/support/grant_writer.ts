/** A process that stores COUNT grants in HOME, one write each, and prints each hashname once it is stored. */

import { Home } from "../../runtime/home/home.ts";
import { TrustFile } from "../../runtime/home/trust_file.ts";
import { encodeBase32 } from "../../src/wire/base32.ts";

const [path, count] = Deno.args;
const trust = new TrustFile(new Home(path));

for (let index = 0; index < Number(count); index++) {
  const hashname = encodeBase32(crypto.getRandomValues(new Uint8Array(32)));
  trust.update(({ peers }) => peers[hashname] = { services: ["ssh"] });
  console.log(hashname);
}
