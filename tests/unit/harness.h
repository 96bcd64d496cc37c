/* SPDX-License-Identifier: Apache-2.0 */

/* A test is a function defined with TEST().  It ends at its first failed
 * CHECK, and runs in a process of its own, so a crash or a leak is its own. */

#ifndef SVR_TESTS_HARNESS_H
#define SVR_TESTS_HARNESS_H 1

#include <stdbool.h>
#include <stdint.h>

#include "compiler.h"
#include "proto/tuple.h"

/* Instead of exiting, so that a fuzzer saves its input. */
extern bool test_fail_aborts;

void test_register(const char *name, void (*run)(void));
OVS_NO_RETURN void test_fail(const char *file, int line, const char *format,
                             ...) OVS_PRINTF_FORMAT(3, 4);
OVS_NO_RETURN void test_skip(const char *reason);
void test_check_eq(int64_t a, int64_t b, const char *file, int line,
                   const char *text);

#define TEST(NAME)                         \
    static void test_##NAME(void);         \
    OVS_CONSTRUCTOR(register_##NAME)       \
    {                                      \
        test_register(#NAME, test_##NAME); \
    }                                      \
    static void test_##NAME(void)

#define CHECK(CONDITION) \
    ((CONDITION) ? (void) 0 : test_fail(__FILE__, __LINE__, "%s", #CONDITION))
#define CHECK_EQ(A, B)                                              \
    test_check_eq((int64_t) (A), (int64_t) (B), __FILE__, __LINE__, \
                  #A " == " #B)
#define CHECK_STR(A, B) CHECK(nullable_string_is_equal(A, B))

struct in6_addr addr(const char *);
struct svr_prefix prefix(const char *);
struct svr_tuple tuple(uint8_t proto, const char *src, uint16_t src_port,
                       const char *dst, uint16_t dst_port);

#endif /* tests/unit/harness.h */
