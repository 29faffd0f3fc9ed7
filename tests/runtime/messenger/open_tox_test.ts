import assert from "node:assert/strict";
import { openTox } from "../../../tox.ts";
import { eventually, temporaryFolder } from "../../support/process.ts";
import { EXPECTED, fixture } from "../../support/tox_profiles.ts";

const OFFLINE = { listen: [] };

Deno.test("a profile is made on first use, and keeps what was set", async () => {
  using folder = temporaryFolder();
  const options = { ...OFFLINE, profile: `${folder.path}/me.tox`, password: "sesame" };

  const first = await openTox(options);
  first.name = "Me";
  first.addFriend(EXPECTED["full.tox"].toxId, "hello");
  first.createConference().title = "Mine";
  await first.close();
  await first.close();

  assert.equal(Deno.statSync(options.profile).mode & 0o777, 0o600);
  await assert.rejects(openTox({ ...options, password: "barley" }), { code: "WRONG_PASSWORD", message: /me\.tox/ });

  await using second = await openTox(options);
  assert.deepEqual([second.id, second.name, second.conferences[0].title], [first.id, "Me", "Mine"]);
  assert.ok(second.friend(EXPECTED["full.tox"].publicKey));
  await assert.rejects(openTox(options), { code: "IN_USE" });
});

Deno.test("a profile that is only opened, or cannot be opened, stays as it is", async () => {
  using folder = temporaryFolder();
  const profile = `${folder.path}/me.tox`;

  Deno.writeFileSync(profile, fixture("profile.tox"));
  await (await openTox({ ...OFFLINE, profile })).close();
  assert.deepEqual(Deno.readFileSync(profile), fixture("profile.tox"));

  Deno.truncateSync(profile, 100);
  await assert.rejects(openTox({ ...OFFLINE, profile }), { code: "CUT_OFF" });
  assert.deepEqual(Deno.readFileSync(profile), fixture("profile.tox").slice(0, 100));
});

Deno.test("a change is saved by itself, by replacing the file behind a link", async () => {
  using folder = temporaryFolder();
  const [real, link] = [`${folder.path}/real.tox`, `${folder.path}/link.tox`];

  Deno.writeFileSync(real, fixture("profile.tox"));
  Deno.symlinkSync(real, link);
  using old = Deno.openSync(real);

  await using tox = await openTox({ ...OFFLINE, profile: link });
  tox.name = "Renamed";
  await eventually(() => Deno.readTextFileSync(real).includes("Renamed"));

  assert.ok(Deno.lstatSync(link).isSymlink);
  assert.notEqual(old.statSync().ino, Deno.statSync(real).ino);
  assert.equal(old.statSync().size, fixture("profile.tox").length);
});

Deno.test("a relay is dialled where it is given, and not where the profile last knew it", async () => {
  using folder = temporaryFolder();
  using saved = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  using given = Deno.listen({ hostname: "127.0.0.1", port: 0 });

  const profile = `${folder.path}/me.tox`;
  const openAt = ({ addr }) => openTox({ ...OFFLINE, profile, relays: [`127.0.0.1:${addr.port}:${"AB".repeat(32)}`] });

  const first = await openAt(saved);
  using _firstConnection = await saved.accept();
  await first.save();
  await first.close();

  await using _second = await openAt(given);
  using connection = await Promise.race([given.accept(), saved.accept()]);
  assert.equal(connection.localAddr.port, given.addr.port);
});
