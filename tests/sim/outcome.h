/* SPDX-License-Identifier: Apache-2.0 */

/* What a run has done and found. */

#ifndef SVR_SIM_OUTCOME_H
#define SVR_SIM_OUTCOME_H 1

#include "tests/sim/plan.h"

enum verdict {
    VERDICT_CRASH, /* Until the run says otherwise. */
    VERDICT_DELIVERY,
    VERDICT_SECRECY,
    VERDICT_RESUMPTION,
    VERDICT_RELEASE,
    VERDICT_DETERMINISM,
    VERDICT_PASS,
    N_VERDICTS
};
extern const char *const verdict_names[N_VERDICTS];

/* clang-format off */
#define TALLIES(TALLY)      \
    TALLY(sent_by_hosts)    \
    TALLY(delivered)        \
    TALLY(icmp_errors)      \
    TALLY(session_packets)  \
    TALLY(bfd_packets)      \
    TALLY(lost)             \
    TALLY(duplicated)       \
    TALLY(delayed)          \
    TALLY(virtual_msec)

enum tally {
#define TALLY(NAME) TALLY_##NAME,
    TALLIES(TALLY)
#undef TALLY
    N_TALLIES
};
/* clang-format on */
extern const char *const tally_names[N_TALLIES];

struct outcome {
    enum verdict verdict;
    char detail[512];
    uint64_t digest; /* Of every packet, with its time and place. */
    int resumed_after;
    uint64_t tallies[N_TALLIES];
    struct svr_counts counts; /* Of each svrd and datapath that has ended. */
};

/* In memory that outlives the run's process. */
extern struct outcome *outcome;

void outcome_begin(void);
int elapsed(void);
void digest_packet(const struct node *, const void *, size_t);
void add_counts(struct svr_counts *total, const struct svr_counts *);
OVS_NO_RETURN void violated(enum verdict, const char *format, ...)
    OVS_PRINTF_FORMAT(2, 3);

#endif /* tests/sim/outcome.h */
