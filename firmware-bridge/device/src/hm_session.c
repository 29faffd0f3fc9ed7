/* Channel packets in cipher set 3a, and the life of a session: candidate, live, gone. */

#include "hm_internal.h"

#include <string.h>

#define TOKEN_START 2
#define NONCE_START 18
#define COUNTER_START 34
#define BOX_START 42

/* Several of the peer's keepalives. */
#define SILENCE_LIMIT_MS 120000

void hm_session_forget(hm_device *device, hm_session *session) {
  for (size_t index = 0; index < HM_CHANNELS; index++) {
    if (device->channels[index].session == session) hm_channel_close(&device->channels[index], false);
  }

  hm_wipe(session, sizeof *session);
}

static bool has_channels(const hm_device *device, const hm_session *session) {
  for (size_t index = 0; index < HM_CHANNELS; index++) {
    if (device->channels[index].session == session) return true;
  }

  return false;
}

/* A new link replaces its own process's old one. Failing that, an idle link goes before a busy one, and then by age. */
static void make_room(hm_device *device, const hm_session *newcomer) {
  uint32_t now = device->board->milliseconds(), worst_rank = 0;
  hm_session *worst = NULL;
  size_t live_count = 0;

  for (size_t index = 0; index < HM_SESSIONS; index++) {
    hm_session *session = &device->sessions[index];
    if (session->state != HM_SESSION_LIVE) continue;

    if (memcmp(session->voucher, newcomer->voucher, sizeof session->voucher) == 0) {
      hm_session_forget(device, session);
      return;
    }

    uint32_t rank = now - session->heard_at + (has_channels(device, session) ? 0 : SILENCE_LIMIT_MS);
    live_count++;

    if (rank >= worst_rank) {
      worst = session;
      worst_rank = rank;
    }
  }

  if (live_count == HM_LINKS) hm_session_forget(device, worst);
}

/* The peer has answered the challenge. If the board has no owner, this is the moment that the invite is redeemed. */
static bool promote(hm_device *device, hm_session *session) {
  if (!device->is_owned && !hm_page_store_owner(device, session->home)) return false;
  if (!hm_equal(device->owner, session->home, 32)) return false;

  make_room(device, session);
  session->state = HM_SESSION_LIVE;
  return true;
}

static hm_session *find_by_token(hm_device *device, const uint8_t token[16]) {
  for (size_t index = 0; index < HM_SESSIONS; index++) {
    hm_session *session = &device->sessions[index];
    if (session->state != HM_SESSION_FREE && memcmp(session->token, token, 16) == 0) return session;
  }

  return NULL;
}

bool hm_session_receive(hm_device *device, uint8_t *packet, size_t length) {
  hm_session *session = length < HM_CHANNEL_OVERHEAD ? NULL : find_by_token(device, packet + TOKEN_START);
  if (session == NULL) return false;

  hm_span plaintext = {packet + HM_CHANNEL_OVERHEAD, length - HM_CHANNEL_OVERHEAD};
  uint64_t counter = 0;
  hm_lob inner;

  for (size_t index = COUNTER_START; index < BOX_START; index++) counter = counter << 8 | packet[index];

  if (hm_window_has(&session->nonces, counter)) return false;

  bool is_genuine = hm_secretbox_open(packet + BOX_START, plaintext.length, packet + NONCE_START, session->receive_key);
  if (!is_genuine) return false;

  if (session->state == HM_SESSION_CANDIDATE && !promote(device, session)) {
    hm_session_forget(device, session);
    return false;
  }

  hm_window_add(&session->nonces, counter);
  session->heard_at = device->board->milliseconds();
  if (hm_lob_decode(&inner, plaintext)) hm_channel_receive(device, session, &inner);
  return true;
}

hm_writer hm_session_begin(hm_device *device, uint32_t channel_id) {
  hm_writer writer = hm_writer_on(device->outgoing + HM_CHANNEL_OVERHEAD, HM_OUTGOING_BYTES - HM_CHANNEL_OVERHEAD);

  hm_lob_begin(&writer);
  hm_put_text(&writer, "{\"c\":");
  hm_put_number(&writer, channel_id);
  return writer;
}

void hm_session_send(hm_device *device, hm_session *session, hm_writer *writer, const uint8_t *body, size_t length) {
  uint8_t *packet = device->outgoing;
  uint64_t counter = ++session->send_counter;

  hm_put_text(writer, "}");
  hm_lob_end_head(writer);
  hm_put(writer, body, length);

  packet[0] = packet[1] = 0;
  memcpy(packet + TOKEN_START, session->peer_token, 16);
  memcpy(packet + NONCE_START, session->nonce_prefix, 16);
  for (size_t index = BOX_START; index > COUNTER_START; counter >>= 8) packet[--index] = (uint8_t)counter;

  hm_secretbox_seal(packet + BOX_START, writer->length, packet + NONCE_START, session->send_key);
  hm_line_send(device, HM_CHANNEL_OVERHEAD + writer->length);
}

void hm_session_poll(hm_device *device) {
  uint32_t now = device->board->milliseconds();

  for (size_t index = 0; index < HM_SESSIONS; index++) {
    hm_session *session = &device->sessions[index];
    bool is_silent = now - session->heard_at > SILENCE_LIMIT_MS;

    if (session->state != HM_SESSION_FREE && is_silent) hm_session_forget(device, session);
  }
}
