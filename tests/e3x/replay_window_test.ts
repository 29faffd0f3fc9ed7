import assert from "node:assert/strict";
import { ReplayWindow } from "../../src/e3x/replay_window.ts";

Deno.test("a replay window takes each number once, in any order", () => {
  const window = new ReplayWindow(64);
  const numbers = [0, 5, 3, 60, 31, 32];

  assert.deepEqual([...numbers, ...numbers].filter((number) => window.accept(number)), numbers);
});

Deno.test("a replay window never takes a number again, however far it has moved on", () => {
  const window = new ReplayWindow(64);
  const numbers = Array.from({ length: 200 }, (_, index) => 7 * index);

  for (const [index, number] of numbers.entries()) {
    assert.equal(window.accept(number), true);
    assert.deepEqual(numbers.slice(0, index + 1).filter((earlier) => window.accept(earlier)), []);
  }
});
