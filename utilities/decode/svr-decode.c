/* SPDX-License-Identifier: Apache-2.0 */

/* Prints the SVR metadata in a packet capture, or decrypts the capture. */

#include <config.h>

#include <getopt.h>
#include <stdio.h>
#include <sys/stat.h>

#include "utilities/decode/decoder.h"
#include "utilities/decode/input.h"
#include "utilities/decode/key-log.h"
#include "utilities/decode/listing.h"
#include "utilities/decode/restore.h"
#include "utilities/decode/reveal.h"

struct options {
    const char *capture;
    const char **key_logs;
    size_t n_key_logs;
    const char *metadata_path;
    const char *original_path;
    uint64_t count;
};

OVS_NO_RETURN static void
usage(void)
{
    printf("%s: print or decrypt the SVR in a packet capture\n"
           "usage: %s [OPTIONS] CAPTURE\n"
           "\nPrints metadata, unless told to write a capture:\n"
           "  -m, --write-metadata=FILE  a copy with metadata decrypted\n"
           "  -w, --write-original=FILE  the packets that the hosts sent\n"
           "CAPTURE or FILE may be - for standard input or output.\n"
           "\nOptions:\n"
           "  -k, --key-log=FILE  decrypt with the keys that svrd logged\n"
           "  -d, --dialect=NAME  " SVR_DIALECT_NAMES "\n"
           "  -u, --unsigned      the routers have hmac=none\n"
           "  -c, --count=N       stop after N packets with metadata\n"
           "  -h, --help          display this help message\n"
           "  -V, --version       display version information\n",
           program_name, program_name);
    exit(EXIT_SUCCESS);
}

static uint64_t
parse_count(const char *text)
{
    unsigned int count;

    if (!str_to_uint(text, 10, &count)) {
        ovs_fatal(0, "--count \"%s\" must be a number", text);
    }
    return count;
}

static struct options
parse_options(int argc, char *argv[], struct svr_decoder *d)
{
    static const struct option long_options[] = {
        {"write-metadata", required_argument, NULL, 'm'},
        {"write-original", required_argument, NULL, 'w'},
        {"key-log", required_argument, NULL, 'k'},
        {"dialect", required_argument, NULL, 'd'},
        {"unsigned", no_argument, NULL, 'u'},
        {"count", required_argument, NULL, 'c'},
        {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'V'},
        {NULL, 0, NULL, 0},
    };
    struct options o = {.key_logs = xcalloc(argc, sizeof *o.key_logs),
                        .count = UINT64_MAX};
    int c;

    while ((c = getopt_long(argc, argv, "m:w:k:d:uc:hV", long_options, NULL))
           != -1) {
        switch (c) {
        case 'm':
            o.metadata_path = optarg;
            break;
        case 'w':
            o.original_path = optarg;
            break;
        case 'k':
            o.key_logs[o.n_key_logs++] = optarg;
            break;
        case 'd':
            if (!svr_dialect_from_name(optarg, &d->dialect)) {
                ovs_fatal(0, "--dialect \"%s\" must be " SVR_DIALECT_NAMES,
                          optarg);
            }
            break;
        case 'u':
            d->is_unsigned = true;
            break;
        case 'c':
            o.count = parse_count(optarg);
            break;
        case 'h':
            usage();
        case 'V':
            printf("svr-decode (ovs-svr) %s\n", PACKAGE_VERSION);
            exit(EXIT_SUCCESS);
        default:
            exit(EXIT_FAILURE);
        }
    }
    if (optind != argc - 1) {
        ovs_fatal(0, "name one capture file; use --help for usage");
    }
    o.capture = argv[optind];
    return o;
}

/* 'dash' is what "-" stands for in 'b', as standard output does in 'a'. */
static bool
is_same_file(const char *a, const char *b, const char *dash)
{
    struct stat x;
    struct stat y;

    return !stat(strcmp(a, "-") ? a : "/dev/stdout", &x)
           && !stat(strcmp(b, "-") ? b : dash, &y) && x.st_dev == y.st_dev
           && x.st_ino == y.st_ino
           && (S_ISREG(x.st_mode) || S_ISFIFO(x.st_mode));
}

static void
check_output(const struct options *o, const char *path)
{
    if (!path) {
        return;
    }
    if (is_same_file(path, o->capture, "/dev/stdin")) {
        ovs_fatal(0, "%s: will not overwrite the capture", path);
    }
    for (size_t i = 0; i < o->n_key_logs; i++) {
        if (is_same_file(path, o->key_logs[i], "-")) {
            ovs_fatal(0, "%s: will not overwrite the key log", path);
        }
    }
}

static struct svr_restore *
start_restoring(const struct options *o, const struct svr_decoder *d)
{
    if (o->metadata_path
        && is_same_file(o->original_path, o->metadata_path, "/dev/stdout")) {
        ovs_fatal(0, "%s: each output needs a file of its own",
                  o->original_path);
    }
    return svr_restore_create(d, o->original_path);
}

/* Returns false if there was something to decrypt, and none of it could be. */
static bool
report(const char *title, struct svr_tally tally, enum svr_outcome success)
{
    svr_tally_print(&tally, title);
    return tally.n[success] || !svr_tally_failures(&tally);
}

static bool
decode(const struct options *o, const struct svr_decoder *d)
{
    struct svr_input *input = svr_input_open(o->capture);
    struct svr_reveal *reveal =
        o->metadata_path ? svr_reveal_create(d, o->metadata_path,
                                             svr_input_link_type(input))
                         : NULL;
    struct svr_restore *restore =
        o->original_path ? start_restoring(o, d) : NULL;
    uint64_t n_with_cookie = 0;
    uint64_t n_read = 0;
    struct svr_frame frame;
    bool ok = true;

    while (n_with_cookie < o->count && svr_input_read(input, &frame)) {
        const bool has_cookie = svr_frame_has_cookie(&frame);

        n_read++;
        n_with_cookie += has_cookie;
        if (reveal) {
            svr_reveal_take(reveal, &frame);
        }
        if (restore) {
            svr_restore_take(restore, &frame);
        }
        if (!reveal && !restore && has_cookie) {
            svr_listing_print(d, n_read, &frame);
        }
    }

    if (reveal) {
        ok &= report(o->metadata_path, svr_reveal_finish(reveal),
                     SVR_OUTCOME_OPENED);
    }
    if (restore) {
        ok &= report(o->original_path, svr_restore_finish(restore),
                     SVR_OUTCOME_RESTORED);
    }
    if (svr_input_error(input)) {
        ovs_error(0, "%s: cannot read past packet %" PRIu64 " (%s)",
                  o->capture, n_read, svr_input_error(input));
        ok = false;
    }
    svr_input_close(input);
    return ok;
}

int
main(int argc, char *argv[])
{
    struct svr_decoder d = {.dialect = SVR_DIALECT_DRAFT_08};

    set_program_name(argv[0]);

    const struct options o = parse_options(argc, argv, &d);

    check_output(&o, o.metadata_path);
    check_output(&o, o.original_path);
    d.crypto = svr_crypto_create(&svr_crypto_openssl);
    d.log = svr_key_log_create();
    for (size_t i = 0; i < o.n_key_logs; i++) {
        svr_key_log_add_file(d.log, o.key_logs[i]);
    }

    const bool ok = decode(&o, &d);

    svr_key_log_destroy(d.log);
    svr_crypto_destroy(d.crypto);
    free(o.key_logs);
    return ok ? EXIT_SUCCESS : EXIT_FAILURE;
}
