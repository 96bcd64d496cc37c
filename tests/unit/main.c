/* SPDX-License-Identifier: Apache-2.0 */

/* Runs the tests whose names contain the argument, or all of them. */

#include <config.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "openvswitch/vlog.h"
#include "ovs-rcu.h"
#include "random.h"
#include "tests/unit/harness.h"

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
test_skip(const char *reason)
{
    fprintf(stderr, "skipping: %s\n", reason);
    _exit(EXIT_SKIP);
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
    if (WIFSIGNALED(status)) {
        fprintf(stderr, "%s\n", strsignal(WTERMSIG(status)));
    }
    return WIFEXITED(status) ? WEXITSTATUS(status) : EXIT_FAILURE;
}

int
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
