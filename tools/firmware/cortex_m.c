/* An example port for a bare Cortex-M: Arm's MPS2 board with the AN386 image (a Cortex-M4), as QEMU
 * emulates it. For your board, change the clock, the UART, cortex_m.ld and example_air.h. */
#include <string.h>

#include "bsctl.h"
#include "example_air.h"

#define CLOCK_HZ 25000000u
#define BAUD 921600u

/* Every Cortex-M has these registers at the same addresses. */
#define REGISTER(address) (*(volatile uint32_t *)(address))
#define SYSTICK_CONTROL REGISTER(0xE000E010)
#define SYSTICK_RELOAD REGISTER(0xE000E014)
#define SYSTICK_VALUE REGISTER(0xE000E018)
#define INTERRUPT_ENABLE REGISTER(0xE000E100)
#define COPROCESSOR_ACCESS REGISTER(0xE000ED88)
enum { SYSTICK_ON = 1, SYSTICK_INTERRUPT = 2, SYSTICK_CORE_CLOCK = 4 };

/* The board's first UART, which raises interrupt 0 when a byte has arrived. */
#define UART_DATA REGISTER(0x40004000)
#define UART_STATE REGISTER(0x40004004)
#define UART_CONTROL REGISTER(0x40004008)
#define UART_CLEAR_INTERRUPT REGISTER(0x4000400C)
#define UART_DIVIDER REGISTER(0x40004010)
enum { SEND = 1, RECEIVE = 2, RECEIVE_INTERRUPT = 8 };

/* Bytes wait here between the interrupt and the main loop. The size is a power of two. */
#define QUEUE_SIZE 4096u
static volatile uint8_t queue[QUEUE_SIZE];
static volatile uint32_t queued, taken, milliseconds;

static void on_systick(void) { milliseconds++; }

static void on_uart(void) {
    UART_CLEAR_INTERRUPT = RECEIVE;
    while (UART_STATE & RECEIVE) {
        const uint8_t byte = (uint8_t)UART_DATA;
        /* A byte that does not fit is dropped. That spoils a CRC, and the host asks again. */
        if (queued - taken < QUEUE_SIZE) queue[queued++ % QUEUE_SIZE] = byte;
    }
}

/* The array must not stay on if the firmware crashes. */
static void on_fault(void) {
    bsctl_hw_safe();
    for (;;) __asm__ volatile("wfi");
}

void bsctl_hw_send(const uint8_t *bytes, size_t count) {
    while (count--) {
        while (UART_STATE & SEND) {}
        UART_DATA = *bytes++;
    }
}

const char *bsctl_hw_identity(void) { return "Cortex-M example"; }

static void serve(void) {
    make_air();
    bsctl_init();
    SYSTICK_RELOAD = CLOCK_HZ / 1000 - 1;
    SYSTICK_VALUE = 0;
    SYSTICK_CONTROL = SYSTICK_ON | SYSTICK_INTERRUPT | SYSTICK_CORE_CLOCK;
    UART_DIVIDER = CLOCK_HZ / BAUD;
    UART_CONTROL = SEND | RECEIVE | RECEIVE_INTERRUPT;
    INTERRUPT_ENABLE = 1;
    for (;;) {
        bsctl_poll(milliseconds);
        if (taken != queued) bsctl_receive(queue[taken++ % QUEUE_SIZE]);
        /* With interrupts masked, one that is pending still ends the sleep, so none is missed. */
        __asm__ volatile("cpsid i" ::: "memory");
        if (taken == queued) __asm__ volatile("wfi");
        __asm__ volatile("cpsie i" ::: "memory");
    }
}

/* Start-up. cortex_m.ld places these symbols. */
extern uint8_t data_in_flash[], data_start[], data_end[], bss_start[], bss_end[], stack_top[];

void on_reset(void) {
#ifdef __ARM_FP
    COPROCESSOR_ACCESS |= 0xFu << 20; /* Switch on the floating-point unit. */
    __asm__ volatile("dsb\n isb" ::: "memory");
#endif
    memcpy(data_start, data_in_flash, (size_t)(data_end - data_start));
    memset(bss_start, 0, (size_t)(bss_end - bss_start));
    void (*volatile run)(void) = serve; /* Not inlined, so no float is touched before this line. */
    run();
}

__attribute__((section(".vectors"), used)) static const struct {
    uint8_t *stack;
    void (*reset)(void), (*faults[5])(void), (*unused[8])(void), (*systick)(void), (*uart)(void);
} vectors = {
    .stack = stack_top,
    .reset = on_reset,
    .faults = {on_fault, on_fault, on_fault, on_fault, on_fault},
    .systick = on_systick,
    .uart = on_uart,
};
