/* The entry points: starting, and the loop that hands each packet to the file that deals with it. */

#include "hm_internal.h"

#include <string.h>

/* A ping is the line's own packet: a one-byte head of zero, which is no cipher set's id, and one byte to repeat. */
#define PING_BYTES 4

hm_status hm_start(hm_device *device, const hm_board *board, const hm_application *application) {
  static const uint8_t BASE_POINT[32] = {9};

  memset(device, 0, sizeof *device);
  device->board = board;
  device->application = application;

  hm_status status = hm_page_load(device);
  if (status == HM_OK) hm_x25519(device->public_key, device->secret_key, BASE_POINT);
  return status;
}

/* Returns false if the packet was dropped. */
static bool receive(hm_device *device, uint8_t *packet, size_t length) {
  if (length < PING_BYTES || packet[0] != 0 || packet[1] > 1) return false;
  if (packet[1] == 0) return hm_session_receive(device, packet, length);
  if (packet[2] == 0x3a) return hm_handshake_receive(device, packet + 3, length - 3);
  if (packet[2] != 0 || length != PING_BYTES) return false;

  hm_line_answer_ping(device, packet[3]);
  return true;
}

void hm_poll(hm_device *device) {
  size_t length = hm_line_receive(device);

  if (length > 0 && !receive(device, device->incoming, length)) device->dropped++;
  hm_session_poll(device);

  for (size_t index = 0; index < HM_CHANNELS; index++) {
    if (device->channels[index].session != NULL) hm_reliable_poll(&device->channels[index]);
  }
}

void hm_hashname(const hm_device *device, char hashname[53]) {
  hm_span no_intermediates = {NULL, 0};
  hm_writer writer = hm_writer_on((uint8_t *)hashname, 53);
  uint8_t digest[32], voucher[8];

  hm_hashname_of(digest, voucher, no_intermediates, device->public_key);
  hm_put_base32(&writer, digest, sizeof digest);
  hm_put(&writer, "", 1);
}

bool hm_is_owned(const hm_device *device) {
  return device->is_owned;
}

uint32_t hm_dropped(const hm_device *device) {
  return device->dropped;
}
