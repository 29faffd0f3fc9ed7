import assert from "node:assert/strict";
import { symlinkSync } from "node:fs";
import {
  ARM_TOOLS,
  compile,
  DEVICE_FOLDER,
  HOST_TOOLS,
  make,
  PRIMITIVES,
  SANITIZERS,
} from "../../support/device/build.ts";
import { footprintOf } from "../../support/device/footprint.ts";
import { mustRun, run, temporaryFolder } from "../../support/process.ts";
import { systemTest } from "../../support/system.ts";

const beside = (name: string) => new URL(name, import.meta.url);

systemTest("the default primitives match their published vectors, and libsodium", {
  packages: [...HOST_TOOLS, "libsodium-dev"],
}, async () => {
  using folder = temporaryFolder();
  const flags = ["-O2", ...SANITIZERS, ...PRIMITIVES, "-lsodium"];
  const program = await compile(`${folder.path}/check`, beside("crypto_check.c"), flags);

  assert.ok(parseInt(await mustRun([program], { timeoutMs: 120_000 })) > 14_000);
});

systemTest("no branch or address in the default primitives depends on a secret", {
  packages: [...HOST_TOOLS, "valgrind"],
}, async () => {
  using folder = temporaryFolder();
  const program = await compile(`${folder.path}/check`, beside("secret_flow_check.c"), ["-Os", ...PRIMITIVES]);
  const command = ["valgrind", "--quiet", "--error-exitcode=9", program];

  await mustRun(command);
  assert.equal((await run([...command, "leak"])).code, 9);
});

systemTest("the micro:bit image fits in 24 KB of flash and 6 KB of RAM, stack included", {
  packages: ARM_TOOLS,
}, async () => {
  using folder = temporaryFolder();
  await make(folder.path, "microbit");

  const image = `${folder.path}/microbit.elf`;
  const { flash, variables, stack, deepestPath } = footprintOf(image);

  assert.ok(flash <= 24 * 1024, `${flash} bytes of flash`);
  assert.ok(variables + stack <= 6 * 1024, `${variables} bytes of variables, and ${stack} of stack: ${deepestPath}`);
  assert.ok(deepestPath.length > 6, "the call graph was not followed");

  // The heap, and the 64-bit multiply that branches on its operands.
  assert.doesNotMatch(await mustRun(["arm-none-eabi-nm", image]), /malloc|sbrk|__aeabi_lmul/);
});

systemTest("the Arduino sketch builds for a Mega 2560", {
  packages: ["arduino-builder", "arduino-core-avr"],
}, async () => {
  using libraries = temporaryFolder();
  using build = temporaryFolder();
  symlinkSync(DEVICE_FOLDER, `${libraries.path}/hashmesh`);

  const { code, stdout, stderr } = await run([
    ...["arduino-builder", "-compile", "-warnings", "all", "-fqbn", "arduino:avr:mega:cpu=atmega2560"],
    ...["-hardware", "/usr/share/arduino/hardware", "-hardware", "/usr/share/arduino-builder", "-tools", "/usr/bin"],
    ...["-libraries", libraries.path, "-build-path", build.path],
    // Debian's Arduino core uses this macro, and Debian's compiler lacks it.
    ...["-prefs", "compiler.cpp.extra_flags=-DDECIMAL_DIG=9"],
    `${DEVICE_FOLDER}/examples/Sensor/Sensor.ino`,
  ], { timeoutMs: 120_000 });

  assert.equal(code, 0, stderr);
  assert.doesNotMatch(stderr, /(hm_\w+\.[ch]|hashmesh\.h|Sensor\.ino):\d+:\d+: warning/);
  assert.ok(Number(/leaving (\d+) bytes/.exec(stdout)?.[1]) > 1400, stdout);
});
