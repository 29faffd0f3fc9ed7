/* The library's memory. It is in a header only so that an application can allocate it; the fields are private. */

#ifndef HM_STATE_H
#define HM_STATE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define HM_LINKS 2
#define HM_SESSIONS (HM_LINKS + 1) /* One more, so that a handshake never needs a live link's place. */
#define HM_CHANNELS 3
#define HM_PACKET_BYTES 640
#define HM_OUTGOING_BYTES (HM_PACKET_BYTES + 60) /* Any piece that came in fits, with an ack in its head too. */
#define HM_CHANNEL_BYTES 640
#define HM_CALLERS 2
#define HM_FINISHED_CHANNELS 4

/* Which of the numbers at and below `highest` were seen: bit 0 stands for `highest`. */
typedef struct hm_window {
  uint64_t highest;
  uint64_t seen;
} hm_window;

typedef enum hm_session_state { HM_SESSION_FREE, HM_SESSION_CANDIDATE, HM_SESSION_LIVE } hm_session_state;

/* The keys of one handshake. It is a candidate until a channel packet proves that the peer holds them too. */
typedef struct hm_session {
  hm_window nonces;
  hm_window channel_ids;
  uint64_t send_counter;
  uint32_t heard_at;
  uint16_t round_trip_ms;
  uint8_t state;
  bool is_odd;

  uint8_t home[32];   /* The hashname that is admitted. */
  uint8_t voucher[8]; /* Tells the processes of one home apart; zero for the first. */
  uint8_t id[8];

  uint8_t ephemeral[32], peer_ephemeral[32];
  uint8_t token[16], peer_token[16];
  uint8_t challenge[16], peer_challenge[16];
  uint8_t message_key[32], peer_message_key[32];
  uint8_t send_key[32], receive_key[32];
  uint8_t nonce_prefix[16];

  /* Channels that closed cleanly, whose last ack the peer may have missed. */
  struct {
    uint32_t id, ack;
  } finished[HM_FINISHED_CHANNELS];
} hm_session;

/* A recent sender of messages, kept so that its further messages and resends cost no X25519. */
typedef struct hm_caller {
  uint8_t ephemeral[32];
  uint8_t message_key[32];
  bool is_known;
  bool is_invited;
} hm_caller;

/* A reliable channel. It has one packet in flight: the first `flight_length` bytes of the buffer. */
typedef struct hm_stream {
  struct hm_device *device;
  hm_session *session;              /* NULL while the channel is free. */
  const struct hm_service *service; /* NULL for thtp. */
  const char *error;                /* Why this side is breaking it off. */

  uint32_t id;
  uint32_t received, acked, sent;
  uint32_t sent_at, heard_at;
  uint16_t length, flight_length;
  uint16_t body_start; /* thtp: where the request's body begins, once its head has been read. */
  uint8_t resends;
  bool is_ack_due, is_in_flight, is_ending, has_sent_end, has_received_end, has_sent_error;

  uint8_t buffer[HM_CHANNEL_BYTES];
} hm_stream;

typedef struct hm_device {
  const struct hm_board *board;
  const struct hm_application *application;

  uint8_t secret_key[32], public_key[32];
  uint8_t invite[16];
  uint8_t owner[32];
  bool is_owned;

  /* The key that both identities share, for the last peer that was verified. */
  bool has_identity_key;
  uint8_t peer_key[32], identity_key[32];

  hm_caller callers[HM_CALLERS];
  hm_session sessions[HM_SESSIONS];
  hm_stream channels[HM_CHANNELS];

  uint32_t dropped;
  uint16_t incoming_length;
  uint8_t chunk_remaining;
  bool is_incoming_spoilt;
  uint8_t incoming[HM_PACKET_BYTES];
  uint8_t outgoing[HM_OUTGOING_BYTES];
} hm_device;

#endif
