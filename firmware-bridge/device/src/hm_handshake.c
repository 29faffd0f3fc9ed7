/*
 * Handshakes in cipher set 3a, with hashmesh's challenge. A board only ever replies, so it needs no clock for `at`.
 *
 * A stranger's message costs one X25519 and gets no reply. A valid request makes a candidate session and nothing more:
 * links and ownership change only when a channel packet answers the challenge (hm_session.c).
 */

#include "hm_internal.h"

#include <string.h>

/* A message's body: ephemeral key, nonce, secretbox (tag, then the inner packet), authenticator. */
#define NONCE_START 32
#define BOX_START 56
#define INNER_START 72
#define AUTHENTICATOR_BYTES 16

#define MAX_AT_DIGITS 20

/* How long a candidate is safe from the next handshake, so that two at once do not keep displacing each other. */
#define CANDIDATE_GRACE_MS 3000

#define TEXT_OF(macro) QUOTED(macro)
#define QUOTED(value) #value

/* NaCl's box precomputation. False for a low-order point, which anybody can claim. */
static bool shared_key(uint8_t key[32], const uint8_t public_key[32], const uint8_t secret_key[32]) {
  static const uint8_t ZEROS[32] = {0};
  uint8_t point[32];

  hm_x25519(point, secret_key, public_key);
  hm_hsalsa20(key, ZEROS, point);

  bool is_sound = !hm_equal(point, ZEROS, sizeof point);
  hm_wipe(point, sizeof point);
  return is_sound;
}

static void token_of(uint8_t token[16], const uint8_t ephemeral[32]) {
  uint8_t digest[32];

  hm_sha256(digest, ephemeral, 16);
  memcpy(token, digest, 16);
}

/* `length` counts the message's body up to the authenticator. */
static void authenticate(const hm_device *device, uint8_t tag[16], const uint8_t *message, size_t length) {
  uint8_t input[24 + 32];

  memcpy(input, message + NONCE_START, 24);
  memcpy(input + 24, device->identity_key, 32);
  hm_sha256(input, input, sizeof input);
  hm_poly1305(tag, message, length, input);
  hm_wipe(input, sizeof input);
}

/* Decrypts a copy of the box into `outgoing`, as the authenticator covers the ciphertext and is checked later. */
static hm_caller *open_message(hm_device *device, const uint8_t *message, size_t inner_length) {
  hm_caller caller = {{0}, {0}, false, false};
  size_t place = HM_CALLERS - 1;

  for (size_t index = 0; index < HM_CALLERS; index++) {
    if (device->callers[index].is_known && memcmp(device->callers[index].ephemeral, message, 32) == 0) {
      caller = device->callers[index];
      place = index;
    }
  }

  for (size_t index = 0; index < HM_SESSIONS && !caller.is_known; index++) {
    const hm_session *session = &device->sessions[index];

    caller.is_known = session->state != HM_SESSION_FREE && memcmp(session->peer_ephemeral, message, 32) == 0;
    if (caller.is_known) memcpy(caller.message_key, session->peer_message_key, 32);
  }

  if (!caller.is_known && !shared_key(caller.message_key, message, device->secret_key)) return NULL;

  memcpy(device->outgoing, message + BOX_START, 16 + inner_length);
  if (!hm_secretbox_open(device->outgoing, inner_length, message + NONCE_START, caller.message_key)) return NULL;

  /* The most recent caller goes first, and the last one is forgotten. */
  memcpy(caller.ephemeral, message, 32);
  caller.is_known = true;
  memmove(&device->callers[1], &device->callers[0], place * sizeof caller);
  device->callers[0] = caller;
  return &device->callers[0];
}

static bool has_invite(const hm_device *device, hm_span uri) {
  static const char PARAMETER[] = "invite=";
  const size_t name_length = sizeof PARAMETER - 1, secret_length = 26;

  for (size_t start = 1; start + name_length + secret_length <= uri.length; start++) {
    if (uri.bytes[start - 1] != '?' && uri.bytes[start - 1] != '&') continue;
    if (memcmp(uri.bytes + start, PARAMETER, name_length) != 0) continue;

    hm_span text = {uri.bytes + start + name_length, secret_length};
    uint8_t secret[16];
    return hm_base32_decode(secret, sizeof secret, text) && hm_equal(secret, device->invite, sizeof secret);
  }

  return false;
}

static bool is_from(hm_device *device, const uint8_t key[32], const uint8_t *message, size_t length) {
  uint8_t tag[AUTHENTICATOR_BYTES];

  if (!device->has_identity_key || memcmp(device->peer_key, key, 32) != 0) {
    memcpy(device->peer_key, key, 32);
    device->has_identity_key = shared_key(device->identity_key, key, device->secret_key);
  }

  authenticate(device, tag, message, length - sizeof tag);
  return device->has_identity_key && hm_equal(tag, message + length - sizeof tag, sizeof tag);
}

/* A verified link request. */
typedef struct request {
  const uint8_t *ephemeral;
  uint8_t home[32], voucher[8];
  uint8_t challenge[16], session_id[8];
  bool has_session_id;
  uint8_t at[MAX_AT_DIGITS];
  uint8_t at_length;
} request;

static bool read_request(request *asked, hm_span head) {
  hm_span at = hm_json_value(head, "at");

  if (hm_json_value(head, "answer").length > 0 || at.length == 0 || at.length > MAX_AT_DIGITS) return false;

  for (size_t index = 0; index < at.length; index++) {
    if (at.bytes[index] < '0' || at.bytes[index] > '9') return false;
  }

  memcpy(asked->at, at.bytes, at.length);
  asked->at_length = (uint8_t)at.length;
  asked->has_session_id = hm_base32_decode(asked->session_id, 8, hm_json_string(head, "session"));
  return hm_base32_decode(asked->challenge, 16, hm_json_string(head, "challenge"));
}

static bool names(const request *asked, const hm_session *session) {
  return asked->has_session_id && memcmp(asked->session_id, session->id, 8) == 0;
}

/* The session that the request names, or that an earlier copy of it made. */
static hm_session *find_session(hm_device *device, const request *asked) {
  for (size_t index = 0; index < HM_SESSIONS; index++) {
    hm_session *session = &device->sessions[index];

    if (session->state == HM_SESSION_FREE || memcmp(session->peer_ephemeral, asked->ephemeral, 32) != 0) continue;
    if (memcmp(session->home, asked->home, 32) != 0 || memcmp(session->voucher, asked->voucher, 8) != 0) continue;
    if (names(asked, session) || memcmp(session->peer_challenge, asked->challenge, 16) == 0) return session;
  }

  return NULL;
}

static hm_session *find_room(hm_device *device) {
  uint32_t now = device->board->milliseconds(), oldest_age = CANDIDATE_GRACE_MS;
  hm_session *oldest = NULL;

  for (size_t index = 0; index < HM_SESSIONS; index++) {
    hm_session *session = &device->sessions[index];

    if (session->state == HM_SESSION_FREE) return session;

    if (session->state == HM_SESSION_CANDIDATE && now - session->heard_at >= oldest_age) {
      oldest = session;
      oldest_age = now - session->heard_at;
    }
  }

  return oldest;
}

/* Turns `key` from the shared key of both ephemerals into one direction's channel key. */
static void derive_key(uint8_t key[32], const uint8_t *sender, const uint8_t *receiver, const uint8_t binding[32]) {
  uint8_t input[96];

  memcpy(input, key, 32);
  memcpy(input + 32, sender, 32);
  memcpy(input + 64, receiver, 32);
  hm_sha256(input, input, 96);

  memcpy(input + 32, binding, 32);
  hm_sha256(key, input, 64);
  hm_wipe(input, sizeof input);
}

static void derive_keys(hm_session *session) {
  uint8_t input[7 + 32] = {'s', 'e', 's', 's', 'i', 'o', 'n'};
  uint8_t *binding = input + 7;

  memcpy(binding, session->is_odd ? session->challenge : session->peer_challenge, 16);
  memcpy(binding + 16, session->is_odd ? session->peer_challenge : session->challenge, 16);

  memcpy(session->receive_key, session->send_key, 32);
  derive_key(session->send_key, session->ephemeral, session->peer_ephemeral, binding);
  derive_key(session->receive_key, session->peer_ephemeral, session->ephemeral, binding);

  hm_sha256(input, input, sizeof input);
  memcpy(session->id, input, sizeof session->id);
}

static hm_session *make_candidate(hm_device *device, const request *asked, const hm_caller *caller) {
  static const uint8_t BASE_POINT[32] = {9};
  hm_session *session = find_room(device);
  uint8_t secret[32];

  if (session == NULL) return NULL;

  hm_wipe(session, sizeof *session);
  session->state = HM_SESSION_CANDIDATE;
  session->is_odd = memcmp(device->public_key, device->peer_key, 32) > 0;
  memcpy(session->home, asked->home, 32);
  memcpy(session->voucher, asked->voucher, 8);
  memcpy(session->peer_challenge, asked->challenge, 16);
  memcpy(session->peer_ephemeral, caller->ephemeral, 32);
  memcpy(session->peer_message_key, caller->message_key, 32);

  device->board->random(session->challenge, sizeof session->challenge);
  device->board->random(session->nonce_prefix, sizeof session->nonce_prefix);
  device->board->random(secret, sizeof secret);

  /* Both of the peer's keys have been through `shared_key` already, so neither is of low order. */
  hm_x25519(session->ephemeral, secret, BASE_POINT);
  shared_key(session->message_key, device->peer_key, secret);
  shared_key(session->send_key, session->peer_ephemeral, secret);
  hm_wipe(secret, sizeof secret);

  token_of(session->token, session->ephemeral);
  token_of(session->peer_token, session->peer_ephemeral);
  derive_keys(session);
  return session;
}

static void write_reply(hm_writer *writer, const hm_session *session, const request *asked) {
  uint8_t answer[48];

  memcpy(answer, asked->challenge, 16);
  memcpy(answer + 16, session->token, 16);
  memcpy(answer + 32, session->challenge, 16);
  hm_sha256(answer, answer, sizeof answer);

  hm_lob_begin(writer);
  hm_put_text(writer, "{\"type\":\"link\",\"mtu\":" TEXT_OF(HM_PACKET_BYTES) ",\"window\":1,\"at\":");
  hm_put(writer, asked->at, asked->at_length);
  hm_put_text(writer, ",\"challenge\":\"");
  hm_put_base32(writer, session->challenge, 16);
  hm_put_text(writer, "\",\"answer\":\"");
  hm_put_base32(writer, answer, 16);

  if (names(asked, session)) {
    hm_put_text(writer, "\",\"session\":\"");
    hm_put_base32(writer, session->id, sizeof session->id);
  }

  hm_put_text(writer, "\"}");
  hm_lob_end_head(writer);
}

static void reply(hm_device *device, hm_session *session, const request *asked) {
  static const char ATTACHMENT_HEAD[] = "\0\013{\"3a\":true}";
  uint8_t *message = device->outgoing + 3;
  hm_writer inner = hm_writer_on(message + INNER_START, HM_OUTGOING_BYTES - 3 - INNER_START - AUTHENTICATOR_BYTES);

  write_reply(&inner, session, asked);
  hm_put(&inner, ATTACHMENT_HEAD, sizeof ATTACHMENT_HEAD - 1);
  hm_put(&inner, device->public_key, 32);

  memcpy(device->outgoing, "\0\001\072", 3);
  memcpy(message, session->ephemeral, 32);
  device->board->random(message + NONCE_START, 24);
  hm_secretbox_seal(message + BOX_START, inner.length, message + NONCE_START, session->message_key);
  authenticate(device, inner.bytes + inner.length, message, INNER_START + inner.length);
  hm_line_send(device, 3 + INNER_START + inner.length + AUTHENTICATOR_BYTES);
}

bool hm_handshake_receive(hm_device *device, uint8_t *message, size_t length) {
  if (length < INNER_START + AUTHENTICATOR_BYTES) return false;

  hm_span plaintext = {device->outgoing + 16, length - INNER_START - AUTHENTICATOR_BYTES};
  hm_caller *caller = open_message(device, message, plaintext.length);
  hm_lob inner, attachment;
  request asked;

  if (caller == NULL || !hm_lob_decode(&inner, plaintext)) return false;

  /* Only the holder of the ephemeral key can make a message under it, which ties the invite to its link request. */
  hm_span type = hm_json_string(inner.head, "type");

  if (hm_span_is(type, "uri") && has_invite(device, hm_json_string(inner.head, "uri"))) {
    caller->is_invited = true;
    return true;
  }

  if (!hm_span_is(type, "link") || !read_request(&asked, inner.head)) return false;

  if (!hm_lob_decode(&attachment, inner.body) || attachment.body.length != 32) return false;
  if (!hm_hashname_of(asked.home, asked.voucher, attachment.head, attachment.body.bytes)) return false;

  bool is_admitted = device->is_owned ? hm_equal(asked.home, device->owner, 32) : caller->is_invited;
  if (!is_admitted || !is_from(device, attachment.body.bytes, message, length)) return false;

  asked.ephemeral = message;
  hm_session *session = find_session(device, &asked);

  if (session == NULL) {
    session = make_candidate(device, &asked, caller);
    if (session == NULL) return false;

    session->heard_at = device->board->milliseconds();
  }

  reply(device, session, &asked);
  return true;
}
