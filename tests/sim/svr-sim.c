/* SPDX-License-Identifier: Apache-2.0 */

/* Runs seeds, each in a process of its own, and reports on them. */

#include <config.h>

#include <errno.h>
#include <getopt.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "openvswitch/vlog.h"
#include "tests/sim/chance.h"
#include "tests/sim/plants.h"
#include "tests/sim/simulate.h"
#include "tests/sim/trace.h"
#include "tests/unit/harness.h"

#define SEED_SECONDS 60

struct options {
    unsigned int first;
    unsigned int n_seeds;
    bool twice;
    bool trace;
    bool totals;
    bool plants;
    bool until_caught;
};

struct totals {
    unsigned int verdicts[N_VERDICTS];
    uint64_t digest;
    uint64_t faults[N_FAULT_KINDS];
    uint64_t tallies[N_TALLIES];
    struct svr_counts counts;
    int slowest_resumption;
    uint64_t slowest_seed;
};

static void
run_in_child(uint64_t seed)
{
    int status;

    plan_draw(seed);
    outcome_begin();
    fflush(NULL);

    const pid_t pid = fork();
    if (!pid) {
        alarm(SEED_SECONDS);
        simulate();

        /* The certificates go at exit(), and the next seed needs them. */
        _exit(EXIT_SUCCESS);
    }
    if (pid < 0 || waitpid(pid, &status, 0) < 0) {
        ovs_fatal(errno, "cannot run a seed");
    }
    if (outcome->verdict == VERDICT_CRASH) {
        snprintf(outcome->detail, sizeof outcome->detail, "%s",
                 WIFSIGNALED(status) ? strsignal(WTERMSIG(status))
                                     : "a check failed, as said above");
    }
}

static void
run_seed(uint64_t seed, bool twice)
{
    run_in_child(seed);
    if (twice && outcome->verdict == VERDICT_PASS) {
        const uint64_t digest = outcome->digest;

        run_in_child(seed);
        if (outcome->digest != digest) {
            outcome->verdict = VERDICT_DETERMINISM;
            snprintf(outcome->detail, sizeof outcome->detail,
                     "a second run had other packets");
        }
    }
}

static void
add_outcome(struct totals *totals)
{
    totals->verdicts[outcome->verdict]++;
    totals->digest = mix(totals->digest ^ outcome->digest);
    for (size_t i = 0; i < plan.n_faults; i++) {
        totals->faults[plan.faults[i].kind]++;
    }
    for (size_t i = 0; i < N_TALLIES; i++) {
        totals->tallies[i] += outcome->tallies[i];
    }
    add_counts(&totals->counts, &outcome->counts);
    if (outcome->resumed_after >= totals->slowest_resumption) {
        totals->slowest_resumption = outcome->resumed_after;
        totals->slowest_seed = plan.seed;
    }
}

static void
print_totals(const struct totals *totals)
{
    printf("Traffic resumed within %d ms; seed %" PRIu64 " took longest.\n",
           totals->slowest_resumption, totals->slowest_seed);
    puts("Faults:");
    for (size_t i = 0; i < N_FAULT_KINDS; i++) {
        printf("%12" PRIu64 " %s\n", totals->faults[i], fault_names[i]);
    }
    puts("Hosts and WAN:");
    for (size_t i = 0; i < N_TALLIES; i++) {
        printf("%12" PRIu64 " %s\n", totals->tallies[i], tally_names[i]);
    }
    puts("Routers:");
    for (size_t i = SVR_FIRST_COUNTER; i < SVR_N_COUNTERS; i++) {
        if (totals->counts.n[i]) {
            printf("%12" PRIu64 " %s\n", totals->counts.n[i],
                   svr_counter_info[i].name);
        }
    }
}

static bool
run_seeds(const struct options *options)
{
    struct totals totals = {.digest = 0};

    for (uint64_t i = 0; i < options->n_seeds; i++) {
        run_seed(options->first + i, options->twice);
        add_outcome(&totals);
        if (outcome->verdict != VERDICT_PASS) {
            printf("FAILED seed %" PRIu64 ": %s: %s\n", plan.seed,
                   verdict_names[outcome->verdict], outcome->detail);
        }
        if (outcome->verdict != VERDICT_PASS || options->trace) {
            plan_print(stdout);
        }
    }
    if (options->totals) {
        print_totals(&totals);
    }

    const unsigned int n_passed = totals.verdicts[VERDICT_PASS];

    printf("%u seeds passed, %u failed, digest %016" PRIx64 "\n", n_passed,
           options->n_seeds - n_passed, totals.digest);
    return n_passed == options->n_seeds;
}

/* Returns true if the invariant that it violates catches the plant. */
static bool
hunt_plant(const struct options *options)
{
    const struct plant_info *info = &plant_info[planted];
    unsigned int n_caught = 0;
    unsigned int n_otherwise = 0;
    unsigned int n = 0;

    while (n < options->n_seeds && !(options->until_caught && n_caught)) {
        run_seed((uint64_t) options->first + n++,
                 info->verdict == VERDICT_DETERMINISM);
        n_caught += outcome->verdict == info->verdict;
        n_otherwise += outcome->verdict != info->verdict
                       && outcome->verdict != VERDICT_PASS;
    }
    printf("%s %s: %u of %u seeds failed on %s, and %u otherwise\n",
           n_caught ? "caught" : "MISSED", info->name, n_caught, n,
           verdict_names[info->verdict], n_otherwise);
    return n_caught;
}

static bool
hunt_plants(const struct options *options)
{
    bool ok = true;

    for (planted = PLANT_none + 1; planted < N_PLANTS; planted++) {
        ok &= hunt_plant(options);
    }
    return ok;
}

static void
usage(void)
{
    printf("usage: %s [OPTION...] FIRST-SEED [N-SEEDS]\n"
           "  --totals        count faults, packets and the routers' events\n"
           "  --twice         run each seed again, and compare all packets\n"
           "  --trace         show each packet, drop and log message\n"
           "  --plant=BUG     run with one of the bugs below\n"
           "  --plants        fail unless each is caught by its invariant\n"
           "  --until-caught  with --plants, stop at the first catch\n\n",
           program_name);
    for (size_t i = PLANT_none + 1; i < N_PLANTS; i++) {
        printf("  %-16s%s\n", plant_info[i].name, plant_info[i].description);
    }
}

static enum plant
parse_plant(const char *name)
{
    for (enum plant i = PLANT_none + 1; i < N_PLANTS; i++) {
        if (!strcmp(name, plant_info[i].name)) {
            return i;
        }
    }
    ovs_fatal(0, "no bug is called '%s'; see --help", name);
}

static struct options
parse_options(int argc, char *argv[])
{
    static const struct option known[] = {
        {"totals", no_argument, NULL, 's'},
        {"twice", no_argument, NULL, '2'},
        {"trace", no_argument, NULL, 't'},
        {"plant", required_argument, NULL, 'p'},
        {"plants", no_argument, NULL, 'P'},
        {"until-caught", no_argument, NULL, 'u'},
        {"help", no_argument, NULL, 'h'},
        {NULL, 0, NULL, 0},
    };
    struct options options = {.n_seeds = 1};

    for (int c; (c = getopt_long(argc, argv, "", known, NULL)) != -1;) {
        options.totals |= c == 's';
        options.twice |= c == '2';
        options.trace |= c == 't';
        options.plants |= c == 'P';
        options.until_caught |= c == 'u';
        if (c == 'p') {
            planted = parse_plant(optarg);
        } else if (c == 'h' || c == '?') {
            usage();
            exit(c == 'h' ? EXIT_SUCCESS : EXIT_FAILURE);
        }
    }
    argc -= optind;
    argv += optind;
    if (argc < 1 || argc > 2 || !str_to_uint(argv[0], 10, &options.first)
        || (argc == 2 && !str_to_uint(argv[1], 10, &options.n_seeds))
        || !options.n_seeds) {
        ovs_fatal(0, "give the first seed, and how many to run if more than "
                     "one; see --help");
    }
    return options;
}

int
main(int argc, char *argv[])
{
    set_program_name(argv[0]);

    const struct options options = parse_options(argc, argv);

    vlog_set_levels(NULL, VLF_ANY_DESTINATION, VLL_OFF);
    vlog_set_levels(NULL, VLF_CONSOLE, VLL_ERR);
    outcome = mmap(NULL, sizeof *outcome, PROT_READ | PROT_WRITE,
                   MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK(outcome != MAP_FAILED);
    simulate_prepare();
    if (options.trace) {
        trace_enable();
    }
    return (options.plants ? hunt_plants(&options) : run_seeds(&options))
               ? EXIT_SUCCESS
               : EXIT_FAILURE;
}
