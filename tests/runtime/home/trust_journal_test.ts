import assert from "node:assert/strict";
import { appendFileSync, cpSync, existsSync } from "node:fs";
import { followTrust } from "../../../runtime/home/follow_trust.ts";
import { Home } from "../../../runtime/home/home.ts";
import { TrustFile } from "../../../runtime/home/trust_file.ts";
import { systemEnvironment } from "../../../runtime/platform/environment.ts";
import { Admission } from "../../../src/access/admission.ts";
import { encodeBase32 } from "../../../src/wire/base32.ts";
import { ROOT } from "../../support/cli.ts";
import { temporaryFolder } from "../../support/process.ts";
import { checkOutRelease } from "../../support/release.ts";

const environment = await systemEnvironment();
const memberOf = (number) => encodeBase32(new Uint8Array(new Uint32Array(8).fill(number).buffer));
const open = (path) => new Admission(environment, new TrustFile(new Home(path)));

/** Makes the two writes of a first handshake, for each of these members. Returns how many got in. */
function enrol(admission, secret, from, to) {
  const messages = new Map([["uri", { json: { uri: `link:///?invite=${secret}` } }]]);
  let admitted = 0;

  for (let number = from; number < to; number++) {
    const hashname = memberOf(number);

    admission.consider({ hashname, messages });
    if (!admission.recordOf(hashname)?.services && !admission.recordOf(hashname)?.grants) continue;

    admission.remember(hashname, { answersChallenge: true });
    admitted++;
  }

  return admitted;
}

/** The last 18 of the 50 members are in the journal alone. */
function crowdedHome(terms = {}) {
  const folder = temporaryFolder();
  const admission = open(folder.path);
  const secret = encodeBase32(admission.invite({ services: ["ssh"], uses: 100, ...terms }));

  enrol(admission, secret, 0, 50);
  assert.equal(Object.keys(JSON.parse(Deno.readTextFileSync(`${folder.path}/trust.json`)).peers).length, 32);
  return Object.assign(folder, { admission, secret, journal: `${folder.path}/trust.journal` });
}

Deno.test("ten times the members cost about ten times the bytes written, and all are stored", () => {
  function bytesFor(members) {
    using folder = temporaryFolder();
    const home = new Home(folder.path);
    const admission = new Admission(environment, new TrustFile(home));
    const write = home.write.bind(home);
    let bytes = 0;

    home.write = (name, value) => {
      bytes += JSON.stringify(value).length;
      write(name, value);
    };

    enrol(admission, encodeBase32(admission.invite({ services: ["router"], uses: 100_000 })), 0, members);
    assert.equal(open(folder.path).admitted().length, members);
    assert.deepEqual(open(folder.path).store.read(), JSON.parse(JSON.stringify(admission.store.read())));
    return bytes;
  }

  assert.ok(bytesFor(1000) < 10 * bytesFor(100));
});

Deno.test("a session that begins after its member has left the journal causes no rewrite", () => {
  using home = crowdedHome();
  const { revision } = home.admission.store.read();

  home.admission.remember(memberOf(3), { at: 7 });
  assert.deepEqual([open(home.path).store.read().revision, open(home.path).recordOf(memberOf(3)).at], [revision, 7]);
});

Deno.test("two processes that take turns at the journal admit exactly as many as the invite allows", () => {
  using home = crowdedHome();
  const processes = [home.admission, open(home.path)];

  for (let number = 50; number < 130; number++) enrol(processes[number % 2], home.secret, number, number + 1);
  assert.equal(open(home.path).admitted().length, 100);
});

Deno.test("a line that a crash cut short is passed over and replaced, and a damaged one is named", () => {
  using home = crowdedHome();

  appendFileSync(home.journal, `{"hashname":"${memberOf(999)}","sec`);
  assert.equal(enrol(open(home.path), home.secret, 50, 52), 2);
  assert.equal(open(home.path).admitted().length, 52);

  appendFileSync(home.journal, `{"secret":${home.secret}\n`);
  assert.throws(
    () => open(home.path),
    ({ message }) => /trust.journal is damaged/.test(message) && !message.includes(home.secret),
  );
  assert.equal(home.admission.store.refresh(), false);
});

Deno.test("a journal that a crash left behind a newer file brings nobody back", () => {
  using home = crowdedHome();
  const stale = Deno.readFileSync(home.journal);

  home.admission.store.update(({ peers, invites }) => {
    delete peers[memberOf(40)];
    invites[0].redeemedBy = invites[0].redeemedBy.filter((hashname) => hashname !== memberOf(40));
  });

  home.admission.consider({
    hashname: memberOf(50),
    messages: new Map([["uri", { json: { uri: `link:///?invite=${home.secret}` } }]]),
  });
  Deno.writeFileSync(home.journal, stale);

  assert.equal(open(home.path).admits(memberOf(40)), false);
  assert.equal(enrol(open(home.path), home.secret, 51, 53), 2);
  assert.equal(open(home.path).admitted().length, 52);
});

Deno.test("a command that stops leaves every member, and every use, in trust.json", () => {
  using home = crowdedHome();

  followTrust(new Home(home.path), home.admission.store, () => {})();

  const { peers, invites } = JSON.parse(Deno.readTextFileSync(`${home.path}/trust.json`));
  assert.deepEqual([Object.keys(peers).length, invites[0].uses, existsSync(home.journal)], [50, 100, false]);
});

Deno.test("the release beside this version loses nothing, and admits no more than was meant", async (test) => {
  using release = await checkOutRelease();

  // A module outside the project cannot name the project's packages.
  for (const file of ["src/wire/base32.ts", "src/crypto/hash.ts"].map((name) => `${release.path}/${name}`)) {
    Deno.writeTextFileSync(
      file,
      Deno.readTextFileSync(file).replace(/(?<=from ")@[^"]+/g, (name) => import.meta.resolve(name)),
    );
  }

  const [old, oldFile, oldHome] = await Promise.all(
    ["src/mesh/admission.ts", "runtime/home/trust_file.ts", "runtime/home/home.ts"].map((file) =>
      import(`${release.path}/${file}`)
    ),
  );
  const openOld = (path) => new old.Admission(environment, new oldFile.TrustFile(new oldHome.Home(path)));

  await test.step("the two share an invite's uses", () => {
    using home = crowdedHome();

    enrol(openOld(home.path), home.secret, 45, 200);
    enrol(home.admission, home.secret, 200, 300);
    assert.equal(open(home.path).admitted().length, 100);
    assert.ok(open(home.path).admits(memberOf(40)));
  });

  await test.step("its revocation holds for a member that it cannot see", () => {
    using home = crowdedHome();

    openOld(home.path).revoke(memberOf(40));
    assert.equal(enrol(open(home.path), home.secret, 40, 41), 0);
    assert.equal(open(home.path).admitted().length, 49);
  });

  await test.step("an invite that it drops as expired keeps its members, and one that it withdraws does not", () => {
    using home = crowdedHome();
    const earlier = openOld(home.path);

    earlier.store.update((state) => state.invites = []);
    assert.equal(open(home.path).admitted().length, 50);

    for (const hashname of earlier.admitted()) earlier.revoke(hashname);
    assert.deepEqual(open(home.path).admitted(), []);
  });

  await test.step("it honours no invite or grant whose limits it does not know, and keeps them", () => {
    for (const limit of [{ forMs: 3_600_000 }, { services: ["exit"], targets: { exit: "10.0.0.0/8" } }]) {
      using home = crowdedHome(limit);
      const earlier = openOld(home.path);

      assert.equal(enrol(earlier, home.secret, 60, 61), 0);
      assert.deepEqual(earlier.admitted(), []);

      earlier.invite();
      earlier.revoke(memberOf(3));
      assert.equal(enrol(open(home.path), home.secret, 60, 61), 1);
      assert.deepEqual([open(home.path).admitted().length, open(home.path).admits(memberOf(3))], [50, false]);
    }
  });
});

Deno.test("a stored home with limited grants and a journal opens whole", () => {
  using folder = temporaryFolder();
  cpSync(`${ROOT}tests/fixtures/home-1-grants`, folder.path, { recursive: true });

  const admission = open(folder.path);
  const summary = () => ({
    admitted: open(folder.path).admitted().length,
    invites: open(folder.path).store.read().invites.map((
      { label, uses, redeemedBy },
    ) => [label, uses, redeemedBy.length]),
  });
  const expected = { admitted: 36, invites: [["visitor", 2, 1], ["lan", 1, 1], ["demo", 1, 1], ["fleet", 100, 34]] };

  assert.deepEqual(summary(), expected);
  assert.equal(admission.grantsOf(memberOf(101))[0].targets.exit, "192.168.1.0/24");
  assert.deepEqual([100, 102, 33].map((number) => admission.permits(memberOf(number), "ssh")), [true, false, true]);

  admission.store.update(() => {});
  assert.deepEqual(summary(), expected);
});

// This says the same as the test with the real release, for a copy of the source that has no history.
Deno.test("the file, as 0.1 reads it and writes it, admits no more than was meant", () => {
  const read = ({ path }) => JSON.parse(Deno.readTextFileSync(`${path}/trust.json`));

  function revokeAll(home, invites) {
    const stored = read(home);

    for (const peer of Object.values(stored.peers)) Object.assign(peer, { services: undefined, revokedAt: 1 });
    new Home(home.path).write("trust.json", { ...stored, invites });
  }

  using plain = crowdedHome();
  assert.ok(read(plain).invites[0].uses <= 100 - 18);

  revokeAll(plain, []);
  assert.deepEqual(open(plain.path).admitted(), []);

  using limited = crowdedHome({ forMs: 3_600_000 });
  assert.deepEqual(read(limited).invites, []);
  assert.ok(Object.values(read(limited).peers).every(({ services }) => services === undefined));

  revokeAll(limited, []);
  assert.equal(open(limited.path).admits(memberOf(3)), false);
});
