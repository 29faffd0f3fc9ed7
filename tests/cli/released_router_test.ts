import assert from "node:assert/strict";
import { formatLinkUri, parseLinkUri } from "../../src/wire/uri.ts";
import { User } from "../support/cli.ts";
import { checkOutRelease } from "../support/release.ts";

Deno.test("a new home's first invite works through a released router", async () => {
  using release = await checkOutRelease();
  await using router = new User();
  await using server = new User();
  await using guest = new User();

  const routerUri = await release.start(router, ["router"]).line();
  const { keys, paths, secret } = parseLinkUri(await server.start(["share", "22", "--router", routerUri]).line());
  const invite = formatLinkUri({ keys, secret, paths: paths.filter(({ type }) => type === "peer") });

  const { code, stderr } = await guest.run(["ping", invite, "-c", "1", "--timeout", "15"]);
  assert.equal(code, 0, stderr);
});
