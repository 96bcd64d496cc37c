/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/unit/harness.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "svrd/schema/schema.h"

bool test_fail_aborts;

void
test_fail(const char *file, int line, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    fprintf(stderr, "%s:%d: failed: %s\n", file, line,
            xvasprintf(format, args));
    va_end(args);
    if (test_fail_aborts) {
        abort();
    }
    _exit(EXIT_FAILURE);
}

void
test_check_eq(int64_t a, int64_t b, const char *file, int line,
              const char *text)
{
    if (a != b) {
        test_fail(file, line, "%s (%" PRId64 " and %" PRId64 ")", text, a, b);
    }
}

struct in6_addr
addr(const char *s)
{
    struct in6_addr a;

    CHECK(svr_addr_parse(s, &a));
    return a;
}

struct svr_prefix
prefix(const char *s)
{
    struct svr_prefix p;

    CHECK(!svr_parse_prefix(s, &p));
    return p;
}

struct svr_tuple
tuple(uint8_t proto, const char *src, uint16_t src_port, const char *dst,
      uint16_t dst_port)
{
    return (struct svr_tuple){.src = addr(src),
                              .dst = addr(dst),
                              .src_port = htons(src_port),
                              .dst_port = htons(dst_port),
                              .proto = proto};
}
