/* The device library as a shared object, for tests that run it on a virtual clock. See simulated_board.ts. */

#include <string.h>

#include "../../../firmware-bridge/device/boards/demo.h"
#include "hm_crypto.h"

/* The test owns this memory, and reads and writes the fields before `device`. */
typedef struct board {
  uint32_t now, input_length, input_taken, output_length, x25519_count, random_state;
  uint32_t page_bytes_left; /* When it runs out the power has failed, and writes do nothing. */
  uint32_t unused;
  uint8_t page[HM_PAGE_BYTES], input[1024], output[4096];
  hm_board hardware;
  hm_device device;
} board;

static board *current;

size_t board_size(void);
int board_start(board *which, uint16_t receive_buffer);
void board_poll(board *which);

/* The linker's --wrap sends the library's calls here, so that the test can charge time for them. */
void __real_hm_x25519(uint8_t result[32], const uint8_t scalar[32], const uint8_t point[32]);
void __wrap_hm_x25519(uint8_t result[32], const uint8_t scalar[32], const uint8_t point[32]);

void __wrap_hm_x25519(uint8_t result[32], const uint8_t scalar[32], const uint8_t point[32]) {
  current->x25519_count++;
  __real_hm_x25519(result, scalar, point);
}

bool demo_measure(int32_t *quarter_degrees) {
  *quarter_degrees = -13;
  return true;
}

static int read_byte(void) {
  return current->input_taken < current->input_length ? current->input[current->input_taken++] : -1;
}

static void write_bytes(const uint8_t *bytes, size_t length) {
  memcpy(current->output + current->output_length, bytes, length);
  current->output_length += (uint32_t)length;
}

static uint32_t milliseconds(void) {
  return current->now;
}

static void random_bytes(uint8_t *bytes, size_t length) {
  while (length-- > 0) {
    current->random_state = current->random_state * 1664525 + 1013904223;
    *bytes++ = (uint8_t)(current->random_state >> 24);
  }
}

static void page_read(size_t offset, uint8_t *bytes, size_t length) {
  memcpy(bytes, current->page + offset, length);
}

/* As in flash, a write only clears bits. */
static void page_write(size_t offset, const uint8_t *bytes, size_t length) {
  for (; length > 0 && current->page_bytes_left > 0; length--, current->page_bytes_left--) {
    current->page[offset++] &= *bytes++;
  }
}

static void page_erase(void) {
  memset(current->page, 0xff, HM_PAGE_BYTES);
}

size_t board_size(void) {
  return sizeof(board);
}

int board_start(board *which, uint16_t receive_buffer) {
  hm_board hardware = {
    read_byte, write_bytes, receive_buffer, milliseconds, random_bytes, page_read, page_write, page_erase,
  };

  current = which;
  which->hardware = hardware;
  return (int)hm_start(&which->device, &which->hardware, &DEMO_APPLICATION);
}

void board_poll(board *which) {
  current = which;
  hm_poll(&which->device);
}
