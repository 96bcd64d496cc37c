/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/sim/outcome.h"

#include <stdarg.h>
#include <unistd.h>

#include "tests/sim/chance.h"
#include "tests/sim/trace.h"

const char *const verdict_names[N_VERDICTS] = {
    "crash",   "delivery",    "secrecy", "resumption",
    "release", "determinism", "pass"};

const char *const tally_names[N_TALLIES] = {
#define TALLY(NAME) #NAME,
    TALLIES(TALLY)
#undef TALLY
};

struct outcome *outcome;
static int64_t start;

void
outcome_begin(void)
{
    memset(outcome, 0, sizeof *outcome);
    start = network_now();
}

int
elapsed(void)
{
    return network_now() - start;
}

void
digest_packet(const struct node *node, const void *data, size_t len)
{
    outcome->digest = mix_octets(
        mix(outcome->digest + elapsed()) + node->name[0], data, len);
}

void
add_counts(struct svr_counts *total, const struct svr_counts *counts)
{
    for (size_t i = 0; i < SVR_N_COUNTERS; i++) {
        total->n[i] += counts->n[i];
    }
}

void
violated(enum verdict verdict, const char *format, ...)
{
    const int n = snprintf(outcome->detail, sizeof outcome->detail,
                           "at %d ms, ", elapsed());
    va_list args;

    va_start(args, format);
    vsnprintf(outcome->detail + n, sizeof outcome->detail - n, format, args);
    va_end(args);
    outcome->verdict = verdict;
    trace_sessions();
    _exit(EXIT_FAILURE);
}
