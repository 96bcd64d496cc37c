/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/sim/simulate.h"

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/lsan_interface.h>
#endif

#include "tests/sim/chance.h"
#include "tests/sim/configure.h"
#include "tests/sim/faults.h"
#include "tests/sim/hosts.h"
#include "tests/sim/outcome.h"
#include "tests/sim/pki-cache.h"
#include "tests/sim/residue.h"
#include "tests/sim/routers.h"
#include "tests/sim/secrets.h"
#include "tests/sim/underlay.h"

/* Traffic has resumed when no flow has lost a packet for STEADY_MSEC, which is
 * longer than a move lingers.  That must begin within RESUME_MSEC. */
#define RESUME_MSEC 30000
#define STEADY_MSEC 6000
#define IN_FLIGHT_MSEC 500

#define RELEASE_MSEC 30000   /* Beyond the timeout of an idle session. */
#define LAST_WORDS_MSEC 4000 /* For what the last packets have set off. */
#define LOOK_MSEC 500

static void
run_for(int msec)
{
    const int64_t end = network_now() + msec;

    for (;;) {
        const int64_t next = MIN(MIN(faults_next(), hosts_next()),
                                 MIN(wan_next_arrival(), routers_next()));

        network_set_now(MIN(MAX(next, network_now()), end));
        if (next > end) {
            break;
        }
        faults_run();
        wan_deliver();
        hosts_run();
        routers_run();
    }
    outcome->tallies[TALLY_virtual_msec] += msec;
}

/* As if every machine had been suspended, which spares us their idle BFD. */
static void
skip(int64_t msec)
{
    network_set_now(network_now() + msec);
}

static void
await_resumption(void)
{
    const int wait = STEADY_MSEC + IN_FLIGHT_MSEC;
    int since = plan.calm;

    while (elapsed() < since + wait) {
        run_for(since + wait - elapsed());
        for (size_t i = 0; i < plan.n_flows; i++) {
            const int last = hosts_last_trouble(i, elapsed() - IN_FLIGHT_MSEC);

            since = MAX(since, last);
            if (last > plan.calm + RESUME_MSEC) {
                violated(VERDICT_RESUMPTION,
                         "flow %" PRIuSIZE " still lost packets at %d ms", i,
                         last);
            }
        }
    }
    outcome->resumed_after = since - plan.calm;
}

static void
await_release(const char *(*residue_of)(int router), int patience)
{
    const int deadline = elapsed() + patience;

    for (int i = 0; i < N_ROUTERS;) {
        const char *what = residue_of(i);

        if (!what) {
            i++;
        } else if (elapsed() < deadline) {
            run_for(LOOK_MSEC);
            i = 0;
        } else {
            violated(VERDICT_RELEASE, "%s still holds %s", nodes[i]->name,
                     what);
        }
    }
}

static void
check_memory(ptrdiff_t n_before)
{
    const ptrdiff_t n_leaked = residue_count_blocks() - n_before;

#ifdef __SANITIZE_ADDRESS__
    if (__lsan_do_recoverable_leak_check()) {
        violated(VERDICT_RELEASE, "LeakSanitizer has found a leak");
    }
#endif
    if (n_leaked) {
        violated(VERDICT_RELEASE, "%td blocks of memory are not freed",
                 n_leaked);
    }
}

void
simulate_prepare(void)
{
    chance_seed(0);
    network_prepare_triangle();
    pki_cache_fill();
}

void
simulate(void)
{
    /* Each node has an output ring, which goes with it. */
    const ptrdiff_t n_blocks = residue_count_blocks() - N_ROUTERS;

    configure_nodes();
    wan_init();
    secrets_init();
    hosts_init();

    run_for(plan.calm);
    await_resumption();

    hosts_stop();
    if (!plan.idle_seconds) {
        run_for(LAST_WORDS_MSEC);
        await_release(residue_of_offload, RELEASE_MSEC);
        skip(svr_default_timeouts.tcp * SECONDS);
    }
    await_release(residue_of_sessions,
                  plan.idle_seconds * SECONDS + RELEASE_MSEC);
    skip(SVR_PORT_GUARD_MSEC);
    run_for(0);
    await_release(residue_of_ports, 0);

    hosts_destroy();
    routers_destroy();
    check_memory(n_blocks);
    outcome->verdict = VERDICT_PASS;
}
