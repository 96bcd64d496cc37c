/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/decode/outcome.h"

#include "util.h"

static const struct {
    const char *text;
    bool is_failure;
} outcomes[SVR_N_OUTCOMES] = {
#define FINE(NAME, TEXT) [SVR_OUTCOME_##NAME] = {TEXT, false},
#define FAILED(NAME, TEXT) [SVR_OUTCOME_##NAME] = {TEXT, true},
    SVR_OUTCOMES(FINE, FAILED)};

static uint64_t
sum(const struct svr_tally *tally, bool failures)
{
    uint64_t n = 0;

    for (size_t i = SVR_OUTCOME_NONE + 1; i < SVR_N_OUTCOMES; i++) {
        n += outcomes[i].is_failure == failures ? tally->n[i] : 0;
    }
    return n;
}

uint64_t
svr_tally_failures(const struct svr_tally *tally)
{
    return sum(tally, true);
}

static void
print_lines(const struct svr_tally *tally, bool failures)
{
    for (size_t i = SVR_OUTCOME_NONE + 1; i < SVR_N_OUTCOMES; i++) {
        if (tally->n[i] && outcomes[i].is_failure == failures) {
            fprintf(stderr, "%10" PRIu64 " %s%s\n", tally->n[i],
                    failures ? "not decrypted: " : "", outcomes[i].text);
        }
    }
}

/* On standard error, since standard output may be a capture. */
void
svr_tally_print(const struct svr_tally *tally, const char *title)
{
    fprintf(stderr,
            "%s: %s: %" PRIu64 " of %" PRIu64 " packets not decrypted\n",
            program_name, title, sum(tally, true),
            sum(tally, true) + sum(tally, false));
    print_lines(tally, false);
    print_lines(tally, true);
}
