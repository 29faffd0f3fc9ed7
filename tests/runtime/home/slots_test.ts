import assert from "node:assert/strict";
import { Home } from "../../../runtime/home/home.ts";
import { heldSlots, Slot } from "../../../runtime/home/slots.ts";
import { temporaryFolder } from "../../support/process.ts";

const HASHNAME = "a".repeat(52);
const serve = (home: Home, ...words: string[]) => new Slot(home, HASHNAME, { words, serves: true });
const dial = (home: Home, hashname = HASHNAME) => new Slot(home, hashname, { words: ["ping"], serves: false });

Deno.test("each holder gets a slot of its own, and a freed one is used again", () => {
  using folder = temporaryFolder();
  const home = new Home(folder.path);
  const slots = [dial(home), dial(home), dial(home), dial(home, "b".repeat(52))];

  assert.deepEqual(slots.map(({ instance }) => instance), [0, 1, 2, 0]);
  slots[1].release();
  assert.equal(heldSlots(home).length, 3);

  slots.push(dial(home));
  assert.equal(slots.at(-1).instance, 1);
  slots.forEach((slot) => slot.release());
  assert.deepEqual(heldSlots(home), []);
});

Deno.test("serving commands get their slots and records back, in whatever order they restart", () => {
  using folder = temporaryFolder();
  const home = new Home(folder.path);

  const before = [serve(home, "share", "22"), serve(home, "share", "80")];
  before[1].remember({ ports: { udp: 4000 } });
  before.forEach((slot) => slot.release());

  const after = [dial(home), serve(home, "share", "80"), serve(home, "share", "22")];
  assert.deepEqual(after.map(({ instance }) => instance), [2, 1, 0]);
  assert.deepEqual(after[1].record.ports, { udp: 4000 });
  after.forEach((slot) => slot.release());
});

Deno.test("a serving command with new arguments inherits the first free slot, so old invites go on working", () => {
  using folder = temporaryFolder();
  const home = new Home(folder.path);

  const before = serve(home, "share", "22");
  before.remember({ ports: { udp: 4000 } });
  before.release();

  const after = serve(home, "share", "22", "80");
  assert.deepEqual([after.instance, after.record.ports], [0, { udp: 4000 }]);
  after.release();
});
