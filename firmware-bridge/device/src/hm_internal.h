/* How the library's files call each other, from the line up to the application. Not for applications. */

#ifndef HM_INTERNAL_H
#define HM_INTERNAL_H

#include "hashmesh.h"
#include "hm_bytes.h"
#include "hm_crypto.h"
#include "hm_lob.h"

/* What comes before a channel packet's plaintext: an empty head, the token, the nonce and the tag. */
#define HM_CHANNEL_OVERHEAD (2 + 16 + 24 + 16)

/* hm_page.c */
hm_status hm_page_load(hm_device *device);
bool hm_page_store_owner(hm_device *device, const uint8_t owner[32]);

/* hm_hashname.c: reads a link handshake's attachment. False if it is malformed. */
bool hm_hashname_of(uint8_t home[32], uint8_t voucher[8], hm_span intermediates, const uint8_t key[32]);

/* hm_line.c. Receiving returns the length of a packet in `incoming`, or 0 when the line has no whole one. */
size_t hm_line_receive(hm_device *device);
void hm_line_send(hm_device *device, size_t length);
void hm_line_answer_ping(hm_device *device, uint8_t ping);

/* hm_handshake.c: takes the body of a 3a message, and returns false if it was dropped. */
bool hm_handshake_receive(hm_device *device, uint8_t *message, size_t length);

/* hm_window.c */
bool hm_window_has(const hm_window *window, uint64_t number);
void hm_window_add(hm_window *window, uint64_t number);

/* hm_session.c. Receiving returns false for a drop. Beginning a packet writes its head as far as `{"c":id`. */
bool hm_session_receive(hm_device *device, uint8_t *packet, size_t length);
hm_writer hm_session_begin(hm_device *device, uint32_t channel_id);
void hm_session_send(hm_device *device, hm_session *session, hm_writer *writer, const uint8_t *body, size_t length);
void hm_session_forget(hm_device *device, hm_session *session);
void hm_session_poll(hm_device *device);

/* hm_channel.c */
void hm_channel_receive(hm_device *device, hm_session *session, const hm_lob *packet);
void hm_channel_send_error(hm_device *device, hm_session *session, uint32_t id, const char *reason);
void hm_channel_close(hm_stream *channel, bool clean);

/* hm_reliable.c */
void hm_reliable_receive(hm_stream *channel, const hm_lob *packet);
void hm_reliable_poll(hm_stream *channel);

/* hm_thtp.c */
void hm_thtp_receive(hm_stream *channel, hm_span bytes, bool is_last);

#endif
