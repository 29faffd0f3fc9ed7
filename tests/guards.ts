/**
 * The checks that security rests on. `deno task mutate` disables each in turn, by putting `replacement` in place of
 * `text`, and fails unless a test notices. A replacement takes the check away and breaks nothing else.
 */

import type { Guard } from "../scripts/mutants.ts";

/** The guards of one source file. They are held by the tests in `test`, unless they name another file. */
function inFile(file: string, test: string, guards: (Omit<Guard, "file" | "test"> & { test?: string })[]): Guard[] {
  return guards.map((guard) => ({ file, test, ...guard }));
}

export const GUARDS: Guard[] = [
  // Handshakes and sessions.
  ...inFile("src/e3x/replay_window.ts", "tests/e3x/replay_window_test.ts", [
    {
      name: "a replay window refuses a number that it has seen",
      text: "if (this.#words[word % count] & bit) return false;",
      replacement: "",
    },
    {
      name: "a replay window refuses a number that it has passed",
      text: " || word <= this.#highestWord - count",
      replacement: "",
    },
  ]),

  ...inFile("src/e3x/session.ts", "tests/e3x/unreliable_channel_test.ts", [
    {
      name: "a replayed channel packet is dropped",
      text: "!this.#counters.accept(this.#cipher.counterOf(bytes, start))",
      replacement: "false",
      filter: "replayed channel packets",
    },
  ]),

  ...inFile("src/e3x/challenge.ts", "tests/e3x/challenge_test.ts", [
    {
      name: "an answer fits only the reply that carries it",
      text: "sha256(challenge, replierToken, replierChallenge)",
      replacement: "sha256(challenge)",
    },
    {
      name: "channel keys depend on both challenges",
      text: "sha256(decrypt, binding)",
      replacement: "sha256(decrypt)",
    },
  ]),

  ...inFile("src/e3x/exchange.ts", "tests/access/admission_test.ts", [
    {
      name: "a reply must answer our challenge",
      text: "equalBytes(answer, answerTo(this.#challenge, token, challenge))",
      replacement: "true",
      filter: "thief of the client's key",
    },
    {
      name: "a session's keys are bound to its challenges",
      text: "bound ?? keys",
      replacement: "keys",
      test: "tests/e3x/challenge_test.ts",
      filter: "ephemeral keys alone",
    },
    {
      name: "a spent challenge begins no session",
      text: 'return { drop: "replayed_handshake" };',
      replacement: "{}",
      test: "tests/mesh/replayed_handshake_test.ts",
      filter: "meets silence",
    },
  ]),

  ...inFile("src/e3x/channel_table.ts", "tests/e3x/allowance_test.ts", [
    {
      name: "a used channel id opens nothing",
      text: "!numbering.usedByPeer.accept(Math.floor(frame.id / 2))",
      replacement: "false",
      filter: "not taken twice",
    },
  ]),

  ...inFile("src/mesh/unfinished_handshake.ts", "tests/mesh/handshake_inbox_test.ts", [
    {
      name: "a link message needs its sender's MAC",
      text: "!cipher.verify(message)",
      replacement: "false",
      filter: "a link message with a wrong MAC",
    },
    {
      name: "an invite or a token needs its sender's MAC",
      text: "!this.#sender.cipher.verify(message)",
      replacement: "false",
      filter: "before the link message or after it",
    },
    {
      name: "one sender's messages never count for another",
      text: "this.#companions.clear();",
      replacement: "",
      filter: "takes over its ephemeral key",
    },
  ]),

  ...inFile("src/mesh/handshake_inbox.ts", "tests/mesh/handshake_inbox_test.ts", [
    {
      name: "a handshake message has a size limit",
      text: "body.length > MAX_MESSAGE_BYTES",
      replacement: "false",
      filter: "more than 8 KiB",
    },
  ]),

  ...inFile("src/e3x/cs3a.ts", "tests/e3x/cs3a_test.ts", [
    {
      name: "a 3a message's MAC is verified",
      text: "equalBytes(this.#authenticate(body.subarray(0, -TAG_BYTES)), body.subarray(-TAG_BYTES))",
      replacement: "true",
      filter: "any changed bit",
    },
  ]),

  ...inFile("src/e3x/offline_message.ts", "tests/e3x/offline_message_test.ts", [
    {
      name: "an offline message's sender is verified",
      text: "?.verify(message!)",
      replacement: "",
      filter: "claims another sender",
    },
  ]),

  ...inFile("src/mesh/handshake_receiver.ts", "tests/access/admission_test.ts", [
    {
      name: "a peer that has answered a challenge must always answer",
      text: 'return "no_challenge";',
      replacement: "{}",
      filter: "thief of the server's key",
    },
    {
      name: "a stranger gets no reply",
      text: 'return "stranger";',
      replacement: "{}",
      filter: "a stranger with the keys",
    },
  ]),

  // Invites and grants.
  ...inFile("src/access/invites.ts", "tests/access/admission_test.ts", [
    {
      name: "an invite needs its secret",
      text: "equalBytes(encodeText(shown), encodeText(secret))",
      replacement: "true",
      filter: "a stranger with the keys",
    },
    {
      name: "an invite expires",
      text: "now < (expiresAt ?? Infinity)",
      replacement: "true",
      filter: "expires after",
    },
    {
      name: "an invite admits only as many as it says",
      text: "redeemedBy.length < uses",
      replacement: "true",
      filter: "as many as it says",
    },
  ]),

  ...inFile("src/access/admission.ts", "tests/access/admission_test.ts", [
    {
      name: "a revoked peer cannot redeem its invite again",
      text: "!hasRedeemed(invite, applicant.hashname)",
      replacement: "true",
      filter: "revoking cuts",
    },
    {
      name: "a revocation cancels what was allowed before",
      text: "lastRevocation === this.lastRevocationOf(hashname)",
      replacement: "true",
      test: "tests/access/held_grant_test.ts",
    },
  ]),

  // Tokens.
  ...inFile("runtime/platform/signatures.ts", "tests/runtime/platform/signatures_test.ts", [
    {
      name: "a token's signature is verified",
      text: "crypto.verify(algorithm.hash, signed, { ...algorithm.options, key }, signature)",
      replacement: "true",
    },
    { name: "a token's algorithm must fit the kind of key", text: "kind !== algorithm.keyKind", replacement: "false" },
    {
      name: "a token's algorithm must be the one that its key names",
      text: "pinned !== header.alg",
      replacement: "false",
    },
  ]),

  ...inFile("src/access/token_rule.ts", "tests/access/token_rule_test.ts", [
    {
      name: "a token needs a signer",
      text: 'if (signer === undefined) return "token_signature";',
      replacement: "",
      filter: "unsigned, altered",
    },
    { name: "an expired token is refused", text: "now >= exp * 1000", replacement: "false", filter: "each checked" },
    { name: "a token needs our audience", text: 'return "token_audience";', replacement: "{}", filter: "each checked" },
    { name: "a token needs our issuer", text: 'return "token_issuer";', replacement: "{}", filter: "each checked" },
    {
      name: "a token for a hashname admits no other",
      text: "bound === holder",
      replacement: "true",
      filter: "each checked",
    },
    {
      name: "a subject that is nearly a hashname is refused",
      text: "!isNearlyHashname(subject)",
      replacement: "true",
      filter: "nearly a hashname",
    },
    {
      name: "a token must meet the rule on claims",
      text: 'return "token_claim";',
      replacement: "{}",
      filter: "a rule needs every name",
    },
    {
      name: "an issuer that serves the public needs a rule",
      text: 'return "token_public_issuer";',
      replacement: "",
      filter: "every customer",
    },
    {
      name: "a token cannot widen what is offered",
      text: "offered.includes(name)",
      replacement: "true",
      filter: "never widen",
    },
    {
      name: "a token's grant ends at its expiry",
      text: "Math.min(exp * 1000, LAST_DATE_MS)",
      replacement: "LAST_DATE_MS",
      filter: "a grant ends",
    },
    {
      name: "a token's grant ends with its key",
      text: "policy.hasKey(signer)",
      replacement: "true",
      filter: "a grant ends",
    },
  ]),

  ...inFile("src/access/token_subject.ts", "tests/access/token_rule_test.ts", [
    {
      name: "an empty subject is refused",
      text: 'text === "" || subject === null',
      replacement: "false",
      filter: "nearly a hashname",
    },
    {
      name: "a subject that holds most of a hashname is refused",
      text: "!HEX.test(run)",
      replacement: "false",
      filter: "nearly a hashname",
    },
    {
      name: "a mistyped hashname is refused",
      text: "strays <= MAX_MISTYPED_CHARACTERS",
      replacement: "false",
      filter: "nearly a hashname",
    },
  ]),

  ...inFile("src/access/token_claims.ts", "tests/access/token_rule_test.ts", [
    {
      name: "an unverified address meets no rule",
      text: 'String(claims.email_verified) === "false"',
      replacement: "false",
      filter: "not verified",
    },
    {
      name: "a rule needs all of its names",
      text: "[...rule].every(",
      replacement: "rule.size === 0 || [...rule].some(",
      filter: "a rule needs every name",
    },
  ]),

  ...inFile("src/access/public_issuers.ts", "tests/access/token_rule_test.ts", [
    {
      name: "a public provider's rule must name an owner",
      text: "claims.some((name) => rule.has(name))",
      replacement: "rule.size > 0",
      filter: "serves the public",
    },
    {
      name: "a key file does not pin a tenant",
      text: "isTenant && isPinned",
      replacement: "isTenant",
      filter: "every customer",
    },
  ]),

  ...inFile("runtime/features/tokens/issuer.ts", "tests/runtime/features/tokens/issuer_test.ts", [
    {
      name: "readings of an issuer's keys are rationed",
      text: "this.#lastReadAt + this.#source.rationMs",
      replacement: "0",
      filter: "unknown keys",
    },
    {
      name: "a withdrawn key is forgotten",
      text: "key.fingerprint === fingerprint",
      replacement: "true",
      filter: "withdrawal",
    },
  ]),

  // Paths that a peer lists.
  ...inFile("channels/listed_paths.ts", "tests/channels/listed_paths_test.ts", [
    {
      name: "a listed path cannot lead to our loopback",
      text: 'if (scope === "loopback") return isNeighbour;',
      replacement: "",
      filter: "cannot lead to this machine",
    },
    {
      name: "a listed path cannot lead to our own addresses",
      text: "if (ownIps.includes(address.ip))",
      replacement: "if (false)",
      filter: "cannot lead to this machine",
    },
    {
      name: "a listed path cannot make us send a web request",
      text: "isGivenUrl(link, path);",
      replacement: "true;",
      filter: "still no URL",
    },
    {
      name: "a proof of the machine must be right",
      text: " && equalBytes(given, expected)",
      replacement: "",
      filter: "sent back",
    },
    {
      name: "a proof of the machine cannot be sent back",
      text: "${from} ${to}",
      replacement: "${[from, to].sort()}",
      filter: "sent back",
    },
    {
      name: "a listed link-local address is the peer's own",
      text: "address.ip === pipe.path.ip",
      replacement: "true",
    },
  ]),

  ...inFile("channels/path.ts", "tests/channels/listed_paths_test.ts", [
    {
      name: "a list of paths is filtered",
      text: "usablePaths(link, open)",
      replacement: "open.head.paths ?? []",
    },
    {
      name: "an impossible observed address is not passed on",
      text: "mayBeOurAddress(link, seenAs, pipe)",
      replacement: "true",
    },
  ]),

  // Routers.
  ...inFile("channels/peer/forwarder.ts", "tests/channels/peer/router_test.ts", [
    {
      name: "a bridge carries only its own sender's packets",
      text: 'return "bridge_wrong_source";',
      replacement: "{}",
      filter: "a bridge carries only",
    },
  ]),

  // Services.
  ...inFile("channels/service_table.ts", "tests/channels/thtp/thtp_test.ts", [
    {
      name: "a peer reaches only the services that it is granted",
      text: "link.mayUse(name)",
      replacement: "true",
      filter: "only granted services",
    },
  ]),

  ...inFile("runtime/services/http.ts", "tests/runtime/services/proxy_headers_test.ts", [
    { name: "a peer cannot set the headers of a proxy", text: "!isProxyHeader(name)", replacement: "true" },
  ]),

  ...inFile("runtime/services/port_claims.ts", "tests/runtime/services/port_claims_test.ts", [
    {
      name: "a kept reverse port is refused to another home",
      text: "claim.hashname === hashname));",
      replacement: "true));",
    },
    {
      name: "a revoked home's reverse port is free",
      text: " || revokedAt(claim.hashname) > claim.revokedAt",
      replacement: "",
    },
  ]),

  // Exits.
  ...inFile("channels/sock/exit.ts", "tests/channels/sock/exit_test.ts", [
    {
      name: "an exit's range holds only its own addresses",
      text: "return formatIp(this.#masked(bytes)) === base;",
      replacement: "return true;",
    },
    { name: "a wide exit range leaves out loopback", text: 'scope === "loopback" || ', replacement: "" },
    { name: "a wide exit range leaves out link-local addresses", text: ' || scope === "link-local"', replacement: "" },
    {
      name: "an exit range leaves out multicast and unspecified addresses",
      text: ' || scope === "unusable"',
      replacement: "",
    },
  ]),

  ...inFile("runtime/services/exit.ts", "tests/runtime/services/exit_test.ts", [
    { name: "an exit dials only within its ranges", text: "range.includes(ip)", replacement: "true" },
  ]),

  // Pairing.
  ...inFile("src/pairing/host.ts", "tests/pairing/pairing_test.ts", [
    {
      name: "a pairing proof must be right",
      text: "equalBytes(body.subarray(SHARE_BYTES, -1), guest.proofTag)",
      replacement: "true",
      filter: "one wrong guess",
    },
    {
      name: "a pairing code allows one guess",
      text: "if (this.#guess === undefined) {",
      replacement: "if (!this.#guess?.isRight) {",
      filter: "share the one guess",
    },
    {
      name: "a pairing code pairs one guest",
      text: "if (this.#guess.guest !== guest) return this.#tooLate(sessionId);",
      replacement: "",
      filter: "share the one guess",
    },
    {
      name: "a pairing code expires while the machine sleeps",
      text: "this.#environment.clock.wall() >= this.#expiresAt",
      replacement: "false",
      filter: "expires",
    },
  ]),

  ...inFile("src/pairing/guest.ts", "tests/pairing/pairing_test.ts", [
    {
      name: "a pairing guest proves itself to one host",
      text: "this.#host ? undefined : ",
      replacement: "",
      filter: "first host only",
    },
  ]),

  // Tox sessions.
  ...inFile("src/tox/net_crypto/data_cipher.ts", "tests/tox/net_crypto/data_cipher_test.ts", [
    { name: "each Tox data packet has a new nonce", text: "incrementNonce(this.#sendNonce);", replacement: "" },
    {
      name: "a forged Tox data packet is refused",
      text: "this.#key)) return false;",
      replacement: "this.#key)) return true;",
    },
  ]),

  ...inFile("src/tox/net_crypto/handshake.ts", "tests/tox/net_crypto/handshake_test.ts", [
    {
      name: "a Tox handshake is bound to its cookie",
      text: "equalBytes(hash, sha512(ourCookie))",
      replacement: "true",
    },
    {
      name: "a Tox cookie expires",
      text: "this.#context.clock.now() - notBefore <= COOKIE_LIFETIME_MS",
      replacement: "true",
    },
    {
      name: "a Tox cookie response echoes its request",
      text: "equalBytes(response.subarray(COOKIE_BYTES), echoId)",
      replacement: "true",
    },
    { name: "only friends' Tox handshakes are opened", text: " && isWelcome(claim.publicKey)", replacement: "" },
  ]),

  ...inFile("src/tox/net_crypto/connection.ts", "tests/tox/friends/replay_test.ts", [
    {
      name: "an old Tox handshake ends no session",
      text: "if (handshake.notBefore <= this.#openedAt) return;",
      replacement: "",
      filter: "earlier session",
    },
  ]),

  ...inFile("src/tox/net_crypto/receive_queue.ts", "tests/tox/net_crypto/receive_queue_test.ts", [
    {
      name: "Tox packets that wait for an earlier one are bounded",
      text: "if (ahead >= MAX_HELD_PACKETS) return;",
      replacement: "",
    },
  ]),

  ...inFile("src/tox/friends/friend.ts", "tests/tox/friends/replay_test.ts", [
    {
      name: "a replayed DHT key packet is ignored",
      text: "if (number <= this.#lastNumber) return;",
      replacement: "",
      filter: "DHT key packet",
    },
    {
      name: "a friend's hints cannot aim us at our own machine",
      text: "this.#services.mayUse(hint)",
      replacement: "true",
      test: "tests/tox/friends/hostile_friend_test.ts",
      filter: "cannot aim us",
    },
  ]),

  ...inFile("src/tox/friends/friends.ts", "tests/tox/friends/replay_test.ts", [
    {
      name: "a routed DHT key packet comes from the key that it names",
      text: "equalBytes(sentUnder, introduction.dhtKey)",
      replacement: "true",
      filter: "DHT key packet",
    },
    {
      name: "a friend request needs the nospam",
      text: "!equalBytes(nospam, this.nospam)",
      replacement: "false",
      test: "tests/tox/friends/friends_test.ts",
      filter: "right nospam",
    },
  ]),

  // Tox relays, the onion and the DHT.
  ...inFile("src/tox/relay/session.ts", "tests/tox/relay/session_test.ts", [
    {
      name: "each relay frame has a new nonce",
      text: "incrementNonce(this.#keys.sendNonce);",
      replacement: "",
      filter: "sealed alike",
    },
    {
      name: "a forged or replayed relay frame is refused",
      text: "if (!isGenuine)",
      replacement: "if (false)",
      filter: "replayed or changed",
    },
  ]),

  ...inFile("src/tox/onion/hop.ts", "tests/tox/onion/onion_test.ts", [
    {
      name: "an onion hop does not lead into a private network",
      text: " || !mayReach(from, next)",
      replacement: "",
      filter: "private network",
    },
    {
      name: "the last onion hop delivers only onion requests",
      text: "if (isLastHop && ",
      replacement: "if (false && ",
      filter: "the last hop",
    },
    {
      name: "an onion's way back carries only onion responses",
      text: "if (!RESPONSE_KINDS.includes(response[0])",
      replacement: "if (false",
      filter: "the way back",
    },
  ]),

  ...inFile("src/tox/onion/announce_store.ts", "tests/tox/onion/onion_test.ts", [
    {
      name: "an announcement needs a ping id",
      text: "equalBytes(givenId, pingId)",
      replacement: "true",
      filter: "needs a ping id",
    },
    {
      name: "a ping id is good through one hop only",
      text: ", encodeAddress(lastHop))",
      replacement: ")",
      filter: "needs a ping id",
    },
  ]),

  ...inFile("src/tox/onion/client.ts", "tests/tox/onion/direct_replies_test.ts", [
    {
      name: "an onion message must come down one of our paths",
      text: "if (!this.#announcing.isWayBack(from)) return false;",
      replacement: "",
      filter: "a message counts only",
    },
  ]),

  ...inFile("src/tox/onion/announce_requests.ts", "tests/tox/onion/direct_replies_test.ts", [
    {
      name: "an announce response must come down its request's path",
      text: " || entranceKey(from) !== entranceKey(request.path.entrance)",
      replacement: "",
      filter: "gets no reaction",
    },
  ]),

  ...inFile("src/tox/dht/rpc.ts", "tests/tox/dht/dht_test.ts", [
    {
      name: "a DHT response must come from the address that was asked",
      text: "sameAddress(address, from.address)",
      replacement: "true",
      filter: "a stranger is listed",
    },
  ]),

  // Files from Tox friends.
  ...inFile("src/tox/messenger/incoming.ts", "tests/tox/messenger/files_test.ts", [
    {
      name: "a file is cut at its offered size",
      text: "bytes.subarray(0, (this.size ?? Infinity) - this.position)",
      replacement: "bytes",
      filter: "runs past its size",
    },
    {
      name: "a sender that ignores a pause is cut off",
      text: "this.#unread.length > MAX_BUFFERED_BYTES",
      replacement: "false",
      filter: "ignores the pause",
    },
  ]),

  ...inFile("runtime/messenger/downloads.ts", "tests/runtime/messenger/downloads_test.ts", [
    {
      name: "a download's name loses its folders",
      text: '.split(/[/\\\\]/).findLast((part) => part !== "")',
      replacement: "",
      filter: "an offered name",
    },
    {
      name: "a download's name loses control characters",
      text: '.replace(UNSAFE_CHARACTERS, "_")',
      replacement: "",
      filter: "an offered name",
    },
    { name: "a download is no dot file and no option", text: "^[\\s.-]+|", replacement: "", filter: "an offered name" },
    {
      name: "a download is saved under its safe name",
      text: "safeFileName(file.name)",
      replacement: "file.name",
      filter: "replaces no file",
    },
    {
      name: "a partial download belongs to one sender",
      text: "[senderKey, encodeHex",
      replacement: "[encodeHex",
      filter: "its sender only",
    },
  ]),

  ...inFile("runtime/platform/files/transfer.ts", "tests/runtime/messenger/downloads_test.ts", [
    {
      name: "a download replaces no file",
      text: "createNew: true",
      replacement: "create: true",
      filter: "replaces no file",
    },
  ]),

  // The device library.
  ...inFile("firmware-bridge/device/src/hm_handshake.c", "tests/firmware-bridge/device/trust_test.ts", [
    {
      name: "a board checks its invite's secret",
      text: "hm_equal(secret, device->invite, sizeof secret)",
      replacement: "device != NULL",
      filter: "a wrong invite",
    },
    {
      name: "a board verifies a handshake's sender",
      text: " && hm_equal(tag, message + length - sizeof tag, sizeof tag)",
      replacement: "",
      filter: "without holding its secret",
    },
  ]),

  ...inFile("firmware-bridge/device/src/hm_session.c", "tests/firmware-bridge/device/trust_test.ts", [
    {
      name: "a board serves only its one owner",
      text: "if (!hm_equal(device->owner, session->home, 32)) return false;",
      replacement: "",
      test: "tests/firmware-bridge/device/ownership_test.ts",
    },
    {
      name: "a board drops a replayed packet",
      text: "if (hm_window_has(&session->nonces, counter)) return false;",
      replacement: "",
      filter: "a replayed channel packet",
    },
  ]),

  // Identity, revocation and tickets.
  ...inFile("src/wire/link_json.ts", "tests/access/identity_test.ts", [
    {
      name: "link JSON with an instance must give its hashname",
      text: "INSTANCE_ID in keys && ",
      replacement: "false && ",
      filter: "lists an instance",
    },
  ]),

  ...inFile("src/mesh/handshake_receiver.ts", "tests/access/identity_test.ts", [
    {
      name: "the home's key alone earns nothing",
      text: "mesh.admission.store.siblings.isVouchedFor(encodeHex(handshake.token))",
      replacement: "true",
      filter: "key alone",
    },
    {
      name: "only proved keys are saved",
      text: "hashnameOf(keys) === hashname ?",
      replacement: "true ?",
      filter: "only stated",
    },
  ]),

  ...inFile("runtime/platform/files/lock.ts", "tests/runtime/home/siblings_test.ts", [
    {
      name: "a sibling's note counts only while it is locked",
      text: "!file.tryLockSync(false)",
      replacement: "true",
    },
  ]),

  ...inFile("runtime/home/trust_file.ts", "tests/cli/revoke_test.ts", [
    {
      name: "an unreadable store is not current",
      text: "this.#fault = fault;",
      replacement: "",
      filter: "is damaged",
    },
  ]),

  ...inFile("src/access/admission.ts", "tests/cli/revoke_test.ts", [
    {
      name: "nothing is served on stale grants",
      text: "this.isCurrent && this.opens(",
      replacement: "this.opens(",
      filter: "is damaged",
    },
    {
      name: "a revoked allowance stays so when the store is lost",
      text: "    this.#dropCancelled();\n",
      replacement: "",
      filter: "moving the trust file",
    },
  ]),

  ...inFile("cli/access/home_access.ts", "tests/cli/revoke_test.ts", [
    {
      name: "revoke waits for every running command",
      text: "if (silent === 0) return",
      replacement: "return",
      filter: "has not applied",
    },
  ]),

  ...inFile("src/access/admission.ts", "tests/access/model_test.ts", [
    {
      name: "a grant for a time ends",
      text: "this.#environment.clock.wall() >= endsAt",
      replacement: "false",
    },
    {
      name: "a temporary grant ends with its command",
      text: "!this.store.siblings.isVouchedFor(command)",
      replacement: "false",
    },
  ]),

  ...inFile("src/mesh/link_table.ts", "tests/cli/access_test.ts", [
    {
      name: "a revoked service loses its open channels",
      text: "link.endLostChannels()",
      replacement: "void 0",
      filter: "one service is revoked",
    },
  ]),

  ...inFile("runtime/services/granted_ranges.ts", "tests/cli/access_test.ts", [
    {
      name: "a grant of exit or reverse keeps its range",
      text: "targets.includes(undefined)",
      replacement: "true",
      filter: "keep their ranges",
    },
  ]),

  ...inFile("cli/run/looser_invites.ts", "tests/cli/access_test.ts", [
    {
      name: "a tightened entry's invite is closed",
      text: "else closeInvite(invite);",
      replacement: "",
      filter: "tightening",
    },
  ]),

  ...inFile("src/access/stored_grants.ts", "tests/runtime/home/trust_journal_test.ts", [
    {
      name: "the release is shown no grant with limits",
      text: "if (!hasLimits(grant)) peer.services",
      replacement: "peer.services",
      filter: "as 0.1 reads it",
    },
    {
      name: "the release's revocation ends a grant with limits",
      text: "lastRevocation === revokedAt",
      replacement: "true",
      filter: "as 0.1 reads it",
    },
  ]),

  ...inFile("runtime/home/trust_format.ts", "tests/runtime/home/trust_journal_test.ts", [
    {
      name: "the release is shown no invite with limits",
      text: "all.filter((invite) => !hasLimits(invite))",
      replacement: "all",
      filter: "as 0.1 reads it",
    },
    {
      name: "the release is not shown the journal's uses",
      text: "journal?.reserved[secret]?.uses ?? 0",
      replacement: "0",
      filter: "as 0.1 reads it",
    },
  ]),

  ...inFile("runtime/home/trust_journal.ts", "tests/runtime/home/trust_journal_test.ts", [
    {
      name: "a journal belongs to one file",
      text: "lines.shift()?.trim() !== JSON.stringify(this.#head.id)",
      replacement: "!lines.shift()",
      filter: "left behind",
    },
    {
      name: "the journal yields to the release's withdrawal",
      text: "this.#wasWithdrawn(secret)",
      replacement: "false",
      filter: "as 0.1 reads it",
    },
  ]),

  ...inFile("cli/commands/revoke.ts", "tests/cli/revoke_test.ts", [
    {
      name: "revoke on the wrong home fails",
      text: '!wasKnown && target?.namedBy === "its invite"',
      replacement: "false",
      filter: "another home",
    },
  ]),

  ...inFile("src/access/tickets.ts", "tests/access/tickets_test.ts", [
    {
      name: "a ticket ends with its invite",
      text: "this.#admission.isAlive(invite, state)",
      replacement: "true",
      filter: "each invite has",
    },
    {
      name: "the common ticket lives only while it is needed",
      text: "this.#needsCommon(invites) ?",
      replacement: "true ?",
      filter: "its ticket ends too",
    },
  ]),

  ...inFile("channels/peer/router.ts", "tests/access/tickets_test.ts", [
    {
      name: "only a member lists tickets",
      text: 'if (!link.mayUse(ROUTER_SERVICE)) return channel.fail("you are no member");',
      replacement: "",
      filter: "cannot list",
    },
    {
      name: "a guest's bridge ends with its ticket",
      text: "this.bridges.remove(bridge)",
      replacement: "void bridge",
      filter: "no way left",
    },
    {
      name: "a revoked copy of the router's home has no tickets",
      text: "isOwnHome && !wasRevoked",
      replacement: "isOwnHome",
      filter: "copy of the router",
    },
  ]),

  ...inFile("channels/peer/guests.ts", "tests/access/tickets_test.ts", [
    {
      name: "a guest's link ends with its tickets",
      text: ".some(this.#isLive)",
      replacement: ".length > 0",
      filter: "guests are cut off",
    },
  ]),

  // The home as it is kept.
  ...inFile("runtime/platform/files/ownership.ts", "tests/runtime/home/ownership_test.ts", [
    {
      name: "root writes only in folders that the home's owner owns",
      text: "if (folder.info.uid === owner.uid) return folder;",
      replacement: "return folder;",
    },
    {
      name: "root gives away no file that has another name",
      text: " && entry.info.nlink === 1",
      replacement: "",
    },
    {
      name: "root reads by a link only what the owner has",
      text: "isLinked && file.info.uid !== owner.uid",
      replacement: "false",
    },
    {
      name: "root follows a profile's link only into the owner's folder",
      text: "Deno.lstatSync(dirname(target)).uid !== owner.uid",
      replacement: "false",
    },
  ]),

  ...inFile("src/access/admission.ts", "tests/access/unstored_test.ts", [
    {
      name: "an at that could not be stored still guards against replay",
      text: ", this.heardAts.get(hashname) ?? 0",
      replacement: "",
    },
    {
      name: "a store that missed sessions trusts no earlier at",
      text: "this.store.incompleteUntil ?? 0",
      replacement: "0",
    },
  ]),

  ...inFile("runtime/features/clones/twins.ts", "tests/runtime/features/clones/clones_test.ts", [
    {
      name: "few questions of twins are answered",
      text: " || answers++ >= MAX_ANSWERS",
      replacement: "",
    },
    {
      name: "a recording is no twin",
      text: "repeats === question()",
      replacement: "repeats !== undefined",
    },
  ]),

  ...inFile("channels/check.ts", "tests/channels/check_test.ts", [
    {
      name: "only a member is lent a port",
      text: "!mesh.isRouter || !link.mayUse(ROUTER_SERVICE)",
      replacement: "false",
      filter: "for members only",
    },
    {
      name: "a knock spares the router's machine",
      text: " && !network.addresses().includes(ip)",
      replacement: "",
      filter: "own machine",
    },
    { name: "a knock needs a proved address", text: " || !isProved", replacement: "", filter: "not been proved" },
    { name: "a knock is a nonce", text: "body.length !== CHECK_NONCE_BYTES || ", replacement: "", filter: "no larger" },
    {
      name: "a member's loans are limited",
      text: "!linkLoans.get(link)!.take(clock.now()) || ",
      replacement: "",
      filter: "sparingly",
    },
    { name: "all loans are limited", text: " || !allLoans.take(clock.now())", replacement: "", filter: "sparingly" },
  ]),

  ...inFile("firmware-bridge/board_tickets.ts", "tests/access/board_tickets_test.ts", [
    {
      name: "a board without an owner needs its ticket",
      text: "equalBytes(encodeText(shown), encodeText(ticket))",
      replacement: "true",
    },
    {
      name: "a board with an owner is closed to others",
      text: "return board.owner === hashname;",
      replacement: "return true;",
    },
  ]),

  ...inFile("runtime/api/mesh.ts", "tests/runtime/api/services_test.ts", [
    {
      name: "a library's wildcard leaves routing out",
      text: "[ROUTER_SERVICE]",
      replacement: "[]",
      filter: "nobody a member",
    },
    {
      name: "a library cannot offer a service under a reserved name",
      text: "refuseReservedName(parseServiceName(name));",
      replacement: "parseServiceName(name);",
      filter: "what a test network cannot do",
    },
    {
      name: "a library forwards only over a link of the same mesh",
      text: "core?.mesh !== this.#endpoint.mesh",
      replacement: "!core",
      filter: "wrong targets, mappings, links",
    },
  ]),

  // The log.
  ...inFile("cli/log_queue.ts", "tests/cli/log_test.ts", [
    {
      name: "a log that nobody reads holds only so much",
      text: "if (this.isFull) return void this.#leftOut++;",
      replacement: "",
      filter: "keeps its first lines",
    },
  ]),

  // Peers that are away.
  ...inFile("channels/adviser/sleepers.ts", "tests/channels/adviser/sleepers_test.ts", [
    { name: "a silent peer is waited for a day at most", text: "silentMs >= MAX_SLEEP_MS || ", replacement: "" },
    { name: "only so many silent peers are waited for", text: "this.#links.size > MAX_SLEEPERS || ", replacement: "" },
    { name: "silent peers hold only so much", text: " || this.#bytes > MAX_SLEEPING_BYTES", replacement: "" },
  ]),

  ...inFile("channels/peer/waiting_room.ts", "tests/channels/peer/waiting_room_test.ts", [
    {
      name: "one link leaves only so much waiting at a router",
      text: 'if (held + bytes > MAX_WAITING_BYTES[isMember ? "member" : "guest"]) return false;',
      replacement: "",
    },
    {
      name: "only so much waits at a router in all",
      text: "if (this.#bytes + bytes > MAX_WAITING_BYTES.all) return false;",
      replacement: "",
    },
  ]),

  ...inFile("runtime/home/clock_steps.ts", "tests/runtime/home/clock_steps_test.ts", [
    {
      name: "a step of the clock revives no invite of an earlier boot",
      text: " || noted.id !== boot.id",
      replacement: "",
    },
  ]),

  // Ways out.
  ...inFile("runtime/platform/http/web_json.ts", "tests/runtime/platform/http/web_json_test.ts", [
    {
      name: "keys over plain HTTP never pass a proxy",
      text: 'if (url.protocol === "http:") return {',
      replacement: "if (false) return {",
    },
  ]),

  ...inFile("runtime/platform/proxy/settings.ts", "tests/runtime/platform/proxy/settings_test.ts", [
    { name: "loopback never goes to a proxy", text: "return isNear || ", replacement: "return " },
  ]),

  ...inFile("transports/tcp.ts", "tests/transports/tcp_test.ts", [
    {
      name: "a peer cannot have a host name dialled",
      text: "this.dialsNames && isPinned",
      replacement: "this.dialsNames",
    },
  ]),

  ...inFile("runtime/features/port_mapping/upnp.ts", "tests/runtime/features/port_mapping/habits_test.ts", [
    {
      name: "a neighbour's port mapping is not deleted",
      text: " || !await isOurs(service, mapping, signal)",
      replacement: "",
    },
  ]),

  // Tox relays.
  ...inFile("src/tox/relay/addresses.ts", "tests/tox/relay_pool_test.ts", [
    {
      name: "a relay has only so many addresses",
      text: "(MAX_RELAY_ADDRESSES)",
      replacement: "(Infinity)",
      filter: "only so many",
    },
  ]),

  ...inFile("src/wire/short_uri.ts", "tests/wire/short_uri_test.ts", [
    {
      name: "a damaged short invite is refused",
      text: "!equalBytes(sha256(fields).subarray(0, CHECK_BYTES), bytes.subarray(-CHECK_BYTES))",
      replacement: "false",
    },
  ]),

  // One address for a home.
  ...inFile("channels/home/door.ts", "tests/channels/home/door_test.ts", [
    {
      name: "a door lists only what it grants",
      text: ".filter((service) => link.mayUse(service.name))",
      replacement: "",
      filter: "only what is granted",
    },
    {
      name: "a sibling lists only what it grants",
      text: ".filter(({ name }) => link?.mayUse(name) || admission.permits(hashname, name, earned))",
      replacement: "",
      filter: "only what is granted",
    },
    {
      name: "a door lets in only whom a sibling admits",
      text: "if (answer?.priority === undefined) return;",
      replacement: "if (answer === undefined) return;",
      filter: "door is silent",
    },
    {
      name: "a sibling's word grants no service",
      text: 'services: [], source: "sibling"',
      replacement: 'services: ["*"], source: "sibling"',
      filter: "door is silent",
    },
    {
      name: "a sibling's word ends with the sibling",
      text: "boolean => this.#line.names.includes(sibling);",
      replacement: "boolean => true;",
      filter: "door is silent",
    },
    { name: "a sibling's word runs out", text: " && clock.now() < voucher.until", replacement: "", filter: "runs out" },
    {
      name: "lists of services are rationed",
      text: "!bucket.take(this.#mesh.environment.clock.now(), 1)",
      replacement: "false",
      filter: "so many lists",
    },
  ]),

  ...inFile("channels/home/door.ts", "tests/channels/home/door_test.ts", [
    {
      name: "a sibling gives no word for a stored grant",
      text: "grants.length > stored.length",
      replacement: "true",
      filter: "time is over",
    },
  ]),

  ...inFile("channels/home/sibling_socket.ts", "tests/channels/home/door_test.ts", [
    {
      name: "only siblings speak on their line",
      text: "= isSealed ? ",
      replacement: "= true ? ",
      filter: "not sealed",
    },
  ]),

  ...inFile("channels/home/peer_processes.ts", "tests/channels/home/door_test.ts", [
    {
      name: "a peer's home gets only so many links",
      text: ">= MAX_PROCESSES_PER_HOME",
      replacement: ">= Infinity",
      filter: "so many links",
    },
  ]),

  // What a peer can make `open` do.
  ...inFile("cli/open/opened_services.ts", "tests/cli/open_test.ts", [
    {
      name: "a peer's list opens few ports",
      text: "this.#seen.size >= MAX_OPENED_SERVICES",
      replacement: "false",
      filter: "up to a limit",
    },
    {
      name: "a port does not lead back to itself",
      text: '...portsOfNeighbour(publicLink(this.#link).path ?? "", all, ownIps),',
      replacement: "",
      filter: "takes the same port",
    },
    {
      name: "a server on ::1 is not shadowed",
      text: 'codeOf(error) === "EADDRINUSE"',
      replacement: "false",
      filter: "takes the same port",
    },
  ]),

  ...inFile("cli/open/local_ports.ts", "tests/cli/open_choices_test.ts", [
    { name: "a peer gets no privileged port", text: "port >= FIRST_UNPRIVILEGED_PORT", replacement: "true" },
    { name: "a peer gets no port that programs trust", text: "mayPeerChoose(port) && ", replacement: "" },
    { name: "a peer gets no proxy's port", text: " && !avoided.includes(port)", replacement: "" },
  ]),

  ...inFile("cli/open/peer_name.ts", "tests/cli/open_choices_test.ts", [
    { name: "a saved name displaces no other", text: "peers[other].name === name", replacement: "false" },
  ]),

  ...inFile("runtime/services/forward_http.ts", "tests/cli/open_choices_test.ts", [
    {
      name: "a site cannot read a peer's pages by pointing its name at loopback",
      text: '!LOOPBACK_HOST.test(request.headers.get("host") ?? "localhost")',
      replacement: "false",
    },
  ]),

  ...inFile("transports/tox/borrowed_keys.ts", "tests/transports/tox/borrowed_keys_test.ts", [
    {
      name: "a process announces only so many Tox keys",
      text: "slice(0, MAX_BORROWED_KEYS)",
      replacement: "slice(0)",
      filter: "so many keys",
    },
  ]),

  ...inFile("runtime/services/granted_ranges.ts", "tests/cli/narrowing_test.ts", [
    {
      name: "what is open ends with its range",
      text: "holding.length === 0",
      replacement: "false",
      filter: "lost range",
    },
  ]),

  ...inFile("cli/commands/peers.ts", "tests/cli/narrowing_test.ts", [
    {
      name: "a forgotten peer loses a slow command's allowance",
      text: " || !access.knowsAll",
      replacement: "",
      filter: "slow",
    },
  ]),
];
