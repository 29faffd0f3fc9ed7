/**
 * A slow and obvious model of who gets in, compared with the real thing on seeded random histories. The real thing is
 * two processes on one home folder, which reach their peers through a router on the simulated network.
 */

import assert from "node:assert/strict";
import * as jose from "jose";
import { beginTerms, termsOf } from "../../cli/invite_terms.ts";
import { Home } from "../../runtime/home/home.ts";
import { TrustFile } from "../../runtime/home/trust_file.ts";
import { Admission } from "../../src/access/admission.ts";
import { closeInvite, forget, grantTo, takeFrom } from "../../src/access/manage.ts";
import { tokenRule } from "../../src/access/token_rule.ts";
import { randomBelow } from "../../src/base/random.ts";
import { tokenCredential } from "../../src/e3x/token_credential.ts";
import { targetOfUri } from "../../src/mesh/mesh.ts";
import { parameterOf, parseLinkUri } from "../../src/wire/uri.ts";
import { temporaryFolder } from "../support/process.ts";
import { RouterWorld, ticketUriOf } from "../support/router_world.ts";

const SEEDS = Number(Deno.env.get("HASHMESH_MODEL_SEEDS") ?? 12);
const STEPS = 60;
const SERVICES = ["ssh", "web", "db"];

/** Each step takes exactly this long, and all that expires does so between two steps. */
const STEP_MS = 20_000;

/** A grant is made early in its step, and this much less than whole steps ends it before the step that is due. */
const EARLY_MS = 5000;

const isPlain = (invite) => !invite.forSteps && !invite.isTemporary;

/** Peers and processes are numbers here, and time is counted in steps. */
class Model {
  now = 0;
  invites = [];
  grants = [];
  allowances = [];
  revoked = new Set();

  /** Each has a peer, a process, and the token that its handshake showed. */
  links = [];

  isOpen(invite) {
    return !invite.isWithdrawn && !invite.isClosed && invite.redeemers.length < invite.uses && this.now < invite.endsAt;
  }

  hasTicket(invite) {
    return this.isOpen(invite) || this.holdersOf(invite).length > 0;
  }

  /** Grants without limits are not told apart, and one that was made by hand keeps the peer's tickets. */
  holdersOf(invite) {
    const counts = (grant) => !grant.invite || grant.invite === invite || (isPlain(grant.invite) && isPlain(invite));

    return invite.isWithdrawn || invite.isDropped
      ? []
      : invite.redeemers.filter((peer) =>
        !invite.losers.includes(peer) && this.grants.some((grant) => grant.peer === peer && counts(grant))
      );
  }

  /** Keeps these grants alone. A link ends with its peer's last one, unless a token came with it. */
  keepGrants(isKept) {
    this.grants = this.grants.filter(isKept);
    this.links = this.links.filter(({ peer, process, token }) => token || this.named(peer, process).length > 0);
  }

  /** The store drops the invites that are of no further use whenever it gets a new one. */
  add(invite) {
    for (const other of this.invites) other.isDropped = !this.hasTicket(other);
    this.invites.push(invite);
  }

  change(peer, { taken, given }) {
    for (const grant of this.grants.filter((each) => each.peer === peer)) {
      grant.services = grant.services.filter((name) => !taken.includes(name));
    }

    if (given) this.grants.push({ peer, ...given });
    this.keepGrants(({ services }) => services.length > 0);
  }

  stopCommand(invite) {
    invite.isClosed = true;
    this.keepGrants((grant) => grant.invite !== invite);
  }

  named(peer, process) {
    return [...this.grants, ...this.allowances.filter((each) => each.process === process)]
      .filter((each) => each.peer === peer);
  }

  servicesOf({ peer, process, token }) {
    const all = [...this.named(peer, process), ...token && this.now < token.endsAt ? [token] : []];
    return SERVICES.filter((name) => all.some(({ services }) => services.includes(name)));
  }

  dial({ peer, process, invite, token, isRelayed }) {
    this.links = this.links.filter((link) => link.peer !== peer);
    if (isRelayed && !this.hasTicket(invite)) return;

    if (invite && this.isOpen(invite) && !invite.redeemers.includes(peer)) {
      invite.redeemers.push(peer);
      this.grants.push({ peer, invite, services: invite.services, endsAt: this.now + (invite.forSteps ?? Infinity) });
    }

    const isNamed = this.named(peer, process).length > 0;
    const tokenCounts = token && this.now < token.endsAt && (isNamed || !this.revoked.has(peer));
    if (isNamed || tokenCounts) this.links.push({ peer, process, token: tokenCounts && token, invite, isRelayed });
  }

  revoke(peer) {
    const others = (list) => list.filter((each) => each.peer !== peer);

    this.revoked.add(peer);
    for (const invite of this.invites) if (invite.redeemers.includes(peer)) invite.losers.push(peer);
    [this.grants, this.allowances, this.links] = [this.grants, this.allowances, this.links].map(others);
  }

  withdraw(invite) {
    for (const peer of this.holdersOf(invite)) this.revoke(peer);
    invite.isWithdrawn = true;
  }

  restart(process) {
    const others = (list) => list.filter((each) => each.process !== process);
    [this.allowances, this.links] = [this.allowances, this.links].map(others);
  }
}

function runHistory(seed, path) {
  const world = new RouterWorld({ seed, delayMs: 2 });
  const router = world.router();
  const model = new Model();
  const history = [];

  const below = (limit) => randomBelow(world.random, limit);
  const oneOf = (list) => list[below(list.length)];
  const someServices = () => [...new Set([oneOf(SERVICES), oneOf(SERVICES)])];
  const openStore = () => new TrustFile(new Home(path));

  function setUp(mesh, { host }) {
    const policy = { signerOf: () => "key", hasKey: () => true, audiences: ["fleet"], services: ["*"] };

    mesh.admission.rules.add(tokenRule(host.clock, policy));
    mesh.admission.store.onOutsideChange = () => mesh.admission.review();
  }

  const first = world.member([router], { trust: openStore(), setUp });
  const { identity } = first.options;
  const processes = [first, world.member([router], { trust: openStore(), setUp, identity, instance: 1 })];
  const peers = [0, 1, 2, 3].map(() => world.routed());
  const uris = new Map();
  const commands = new Map();

  const someSteps = () => below(3) === 0 ? 1 + below(6) : undefined;
  const lengthOf = (steps) => steps && steps * STEP_MS - EARLY_MS;
  const hashnameOf = (peer) => peers[peer].mesh.hashname;

  /** A command such as `revoke` is a process of its own. */
  const command = () => new Admission(first.host, openStore());

  /** A peer whose link has ended would dial again by itself, which is another step's business. */
  function stop(peer) {
    peers[peer].mesh.close();
    world.clock.advance(50);
    peers[peer].restart();
  }

  const actions = {
    invite() {
      const invite = { services: someServices(), uses: 1 + below(2), process: below(2), redeemers: [], losers: [] };
      const steps = 1 + below(12);

      invite.endsAt = model.now + steps;
      invite.forSteps = someSteps();
      invite.isTemporary = below(4) === 0;
      model.add(invite);

      const values = {
        uses: invite.uses,
        expires: steps * STEP_MS - 1000,
        for: lengthOf(invite.forSteps),
        temporary: invite.isTemporary || undefined,
      };
      const undo = new DisposableStack();

      commands.set(invite, undo);
      uris.set(
        invite,
        processes[invite.process].mesh.invite(beginTerms(termsOf(invite.services, values), command(), undo)),
      );
      return invite;
    },

    dial() {
      const [peer, steps] = [below(peers.length), below(4)];
      const invite = below(4) > 0 ? oneOf(model.invites.slice(-4)) : undefined;
      const token = below(3) === 0 ? { services: someServices(), endsAt: model.now + steps } : undefined;
      const attempt = { peer, process: invite?.process ?? below(2), invite, token, isRelayed: invite && below(2) > 0 };

      const { mesh } = processes[attempt.process];
      const bare = { hashname: mesh.name, keys: mesh.keys, paths: mesh.paths(), credentials: [] };
      const target = invite ? targetOfUri(parseLinkUri(uris.get(invite))) : bare;
      const paths = target.paths.filter(({ type }) => type === (attempt.isRelayed ? "peer" : "udp4"));

      if (token) {
        const exp = (first.host.clock.wall() + steps * STEP_MS - 1000) / 1000;
        const claims = { aud: "fleet", exp, services: token.services };
        target.credentials.push(tokenCredential(`${new jose.UnsecuredJWT(claims).encode()}AAAA`));
      }

      stop(peer);
      peers[peer].mesh.link({ ...target, paths });
      model.dial(attempt);
      return attempt;
    },

    allow() {
      const allowance = { peer: below(peers.length), process: below(2), services: someServices() };

      processes[allowance.process].mesh.admission.allow(peers[allowance.peer].mesh.hashname, allowance.services);
      model.allowances.push(allowance);
      return allowance;
    },

    revoke() {
      const peer = below(peers.length);

      oneOf([command(), ...processes.map(({ mesh }) => mesh.admission)]).revoke(peers[peer].mesh.hashname);
      model.revoke(peer);
      return peer;
    },

    withdraw() {
      const invite = oneOf(model.invites.slice(-4));
      if (invite === undefined) return;

      command().withdrawInvite(parameterOf(uris.get(invite), "invite"));
      model.withdraw(invite);
      return invite;
    },

    close() {
      const invite = oneOf(model.invites.slice(-4));
      if (invite === undefined) return;

      const secret = parameterOf(uris.get(invite), "invite");
      openStore().update(({ invites }) => invites.filter((each) => each.secret === secret).forEach(closeInvite));
      invite.isClosed = true;
      return invite;
    },

    grant() {
      const [peer, services, steps] = [below(peers.length), someServices(), someSteps()];
      const terms = { services, forMs: lengthOf(steps) };

      openStore().update((state) => grantTo(state, hashnameOf(peer), { terms, now: first.host.clock.wall() }));
      model.change(peer, { taken: services, given: { services, endsAt: model.now + (steps ?? Infinity) } });
      return { peer, services, steps };
    },

    revokeNames() {
      const [peer, taken] = [below(peers.length), someServices()];

      openStore().update(({ peers }) => peers[hashnameOf(peer)] && takeFrom(peers[hashnameOf(peer)], taken));
      model.change(peer, { taken });
      return { peer, taken };
    },

    forget() {
      const peer = below(peers.length);
      const mustStayOut = [...model.links, ...model.allowances].some((each) => each.peer === peer);
      const staysOut = mustStayOut || model.revoked.has(peer);

      openStore().update((state) => forget(state, hashnameOf(peer), { now: first.host.clock.wall(), mustStayOut }));
      model.revoke(peer);
      if (!staysOut) model.revoked.delete(peer);
      return peer;
    },

    /** The command is another process, which tells nobody of its end, just as if it were killed. */
    stopCommand() {
      const invite = model.invites.find(({ isTemporary }) => isTemporary && below(2) === 0);
      if (invite === undefined) return;

      commands.get(invite).dispose();
      model.stopCommand(invite);
      return invite;
    },

    restart() {
      const process = below(2);

      processes[process].options.trust = openStore();
      processes[process].restart();
      model.restart(process);
      return process;
    },

    /** Nothing is served while the file is damaged, and all is as it was once the file is mended. */
    damage() {
      const whole = Deno.readFileSync(`${path}/trust.json`);

      Deno.writeFileSync(`${path}/trust.json`, whole.subarray(0, 20));
      for (const { options } of processes) options.trust.refresh();

      const served = processes.flatMap(({ mesh }) => [...mesh.links.values()]);
      assert.ok(served.every((link) => SERVICES.every((name) => !link.mayUse(name))));
      Deno.writeFileSync(`${path}/trust.json`, whole);
    },
  };

  function ticketWorks(invite) {
    const stranger = world.peer();
    const link = stranger.dial(ticketUriOf(uris.get(invite)));

    world.clock.advance(50);
    const { isReady } = link;
    stranger.mesh.close();
    return isReady;
  }

  function compare(context) {
    for (const [peer, { mesh: { name } }] of peers.entries()) {
      for (const [process, { mesh }] of processes.entries()) {
        const expected = model.links.find((link) => link.peer === peer && link.process === process);
        const link = mesh.links.get(name);
        const actual = link?.state === "up" ? SERVICES.filter((service) => link.mayUse(service)) : undefined;

        assert.deepEqual(
          actual,
          expected && model.servicesOf(expected),
          `peer ${peer}, process ${process}, ${context}`,
        );
      }
    }

    for (const invite of model.invites.slice(-5)) {
      assert.equal(ticketWorks(invite), model.hasTicket(invite), `the ticket of ${JSON.stringify(invite)}, ${context}`);
    }
  }

  const choices = ["invite", "invite", ...Array(8).fill("dial"), ...Object.keys(actions)];

  for (; model.now < STEPS; model.now++) {
    const endsAt = world.clock.now() + STEP_MS;
    const action = oneOf(choices);
    const before = model.links.map(({ peer }) => peer);

    history.push(`${action} ${JSON.stringify(actions[action]()) ?? ""}`);

    const isLinked = (peer) => model.links.some((link) => link.peer === peer);
    if (action !== "dial") before.filter((peer) => !isLinked(peer)).forEach((peer) => peers[peer].restart());

    for (let round = 0; round < 8; round++) {
      for (const { options } of processes) options.trust.refresh();
      world.clock.advance(1000);
    }

    compare(`seed ${seed}, after:\n${history.join("\n")}`);
    peers.forEach((_, peer) => isLinked(peer) || stop(peer));
    world.clock.advance(endsAt - 1000 - world.clock.now());

    // The grants whose time is over have ended by now, and so must the links that had no other.
    const linked = model.links;
    model.keepGrants((grant) => model.now + 1 < grant.endsAt);

    for (const { peer, process } of linked.filter((link) => !model.links.includes(link))) {
      assert.notEqual(processes[process].mesh.links.get(peers[peer].mesh.name)?.state, "up", `seed ${seed}`);
      stop(peer);
    }

    world.clock.advance(endsAt - world.clock.now());
  }

  for (const { mesh } of processes) mesh.close();
  for (const undo of commands.values()) undo.dispose();
  return model;
}

Deno.test("who gets in, and whose ticket works, is what a plain model says after any history", () => {
  let redeemed = 0;

  for (let seed = 1; seed <= SEEDS; seed++) {
    using folder = temporaryFolder();
    redeemed += runHistory(seed, folder.path).invites.filter(({ redeemers }) => redeemers.length > 0).length;
  }

  assert.ok(redeemed > SEEDS, "the histories did too little to show anything");
});
