/* An example port for a desktop with POSIX. The wire is standard input and output. */
#define _POSIX_C_SOURCE 200809L
#include <poll.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#include "bsctl.h"
#include "example_air.h"

void bsctl_hw_send(const uint8_t *bytes, size_t count) { fwrite(bytes, 1, count, stdout); }

const char *bsctl_hw_identity(void) { return "desktop example"; }

static uint32_t now_ms(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint32_t)now.tv_sec * 1000 + (uint32_t)(now.tv_nsec / 1000000);
}

int main(void) {
    struct pollfd wire = {.fd = STDIN_FILENO, .events = POLLIN};
    uint8_t bytes[4096];
    make_air();
    bsctl_init();
    for (;;) {
        bsctl_poll(now_ms());
        if (poll(&wire, 1, 10) < 1) continue;
        ssize_t count = read(STDIN_FILENO, bytes, sizeof bytes);
        if (count < 1) return 0;
        for (ssize_t n = 0; n < count; n++) bsctl_receive(bytes[n]);
        fflush(stdout);
    }
}
