/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/unit/harness.h"

#include <stdarg.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "openvswitch/vlog.h"
#include "ovs-rcu.h"
#include "random.h"
#include "svrd/schema/schema.h"

#define EXIT_SKIP 77
#define TEST_SECONDS 120

static struct {
    const char *name;
    void (*run)(void);
} tests[1024];
static size_t n_tests;

void
test_register(const char *name, void (*run)(void))
{
    ovs_assert(n_tests < ARRAY_SIZE(tests));
    tests[n_tests].name = name;
    tests[n_tests++].run = run;
}

void
test_fail(const char *file, int line, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    fprintf(stderr, "%s:%d: failed: %s\n", file, line,
            xvasprintf(format, args));
    va_end(args);
    _exit(EXIT_FAILURE);
}

void
test_skip(const char *reason)
{
    fprintf(stderr, "skipping: %s\n", reason);
    _exit(EXIT_SKIP);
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

static int
run_test(void (*run)(void))
{
    int status = -1;

    fflush(NULL);

    pid_t pid = fork();
    if (!pid) {
        alarm(TEST_SECONDS);
        random_set_seed(1);
        run();
        ovsrcu_quiesce();
        exit(EXIT_SUCCESS);
    }
    waitpid(pid, &status, 0);
    return WIFEXITED(status) ? WEXITSTATUS(status) : EXIT_FAILURE;
}

/* Runs the tests whose names contain the argument, or all of them.  A program
 * that wants only the checks has a main() of its own. */
__attribute__((weak)) int
main(int argc, char *argv[])
{
    int passed = 0;
    int failed = 0;
    int skipped = 0;

    set_program_name(argv[0]);
    vlog_set_levels(NULL, VLF_ANY_DESTINATION, VLL_OFF);
    vlog_set_levels(NULL, VLF_CONSOLE, getenv("VERBOSE") ? VLL_INFO : VLL_ERR);
    for (size_t i = 0; i < n_tests; i++) {
        if (argc > 1 && !strstr(tests[i].name, argv[1])) {
            continue;
        }

        int status = run_test(tests[i].run);
        if (status == EXIT_SKIP) {
            skipped++;
        } else if (status) {
            printf("FAILED %s\n", tests[i].name);
            failed++;
        } else {
            passed++;
        }
    }
    printf("%d passed, %d failed, %d skipped\n", passed, failed, skipped);
    return failed || !passed ? EXIT_FAILURE : EXIT_SUCCESS;
}
