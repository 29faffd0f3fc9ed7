/** Echoes every stream, and prints an invite for echo_client.ts. Usage: deno run -A examples/echo_server.ts */

import { openMesh } from "hashmesh";

const mesh = await openMesh();

mesh.onLink((link) => console.error(`${link.hashname} linked by ${link.path}`));
mesh.onStream((stream) => stream.readable.pipeTo(stream.writable));

console.log(await mesh.invite({ services: ["stream"] }));
