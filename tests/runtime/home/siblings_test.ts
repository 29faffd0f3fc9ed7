import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { Home } from "../../../runtime/home/home.ts";
import { SiblingNotes } from "../../../runtime/home/siblings.ts";
import { temporaryFolder } from "../../support/process.ts";

Deno.test("a note counts only in its own home, and only while its process holds it", () => {
  using folder = temporaryFolder();
  const notesIn = (name) => new SiblingNotes(new Home(`${folder.path}/${name}`));
  const release = notesIn("home").vouchFor("00ff");

  // The copy has the file without its lock, as after a crash.
  cpSync(`${folder.path}/home`, `${folder.path}/copy`, { recursive: true });
  assert.deepEqual(["home", "copy"].map((name) => notesIn(name).isVouchedFor("00ff")), [true, false]);

  release();
  assert.equal(notesIn("home").isVouchedFor("00ff"), false);
});
