/* The least that starts a program with newlib's semihosting on QEMU's mps2-an386 board. */
#include <stdint.h>

#define CPACR (*(volatile uint32_t *)0xE000ED88u)
#define END_OF_RAM 0x20400000u

void _start(void);

static void reset(void) {
    CPACR |= 0xFu << 20; /* the FPU is off after a reset */
    __asm__ volatile("dsb\n isb");
    _start();
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t stack;
    void (*reset)(void);
} VECTORS = {END_OF_RAM, reset};
