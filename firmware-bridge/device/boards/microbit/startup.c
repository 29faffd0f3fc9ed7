/* The vector table, and the C start-up. */

#include "nrf51.h"

#define SYSTEM_VECTORS 15
#define RESET_REQUEST REGISTER(0xe000ed0c)

extern uint32_t data_image[], data_start[], data_end[], bss_start[], bss_end[], stack_top[];

void on_reset(void) {
  const uint32_t *source = data_image;

  for (uint32_t *word = data_start; word != data_end; word++) *word = *source++;
  for (uint32_t *word = bss_start; word != bss_end; word++) *word = 0;
  main();
}

/* A board that restarts is relinked; one that hangs needs a visit. */
static void on_fault(void) {
  RESET_REQUEST = 0x05fa0004;
  for (;;) {}
}

__attribute__((section(".vectors"), used)) static const struct {
  uint32_t *stack;
  void (*handlers[SYSTEM_VECTORS + TIMER_IRQ + 1])(void);
} VECTORS = {
  stack_top,
  {on_reset, on_fault, on_fault, [SYSTEM_VECTORS + UART_IRQ] = on_uart, [SYSTEM_VECTORS + TIMER_IRQ] = on_timer},
};
