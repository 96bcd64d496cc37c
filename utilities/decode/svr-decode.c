/* SPDX-License-Identifier: Apache-2.0 */

/* Prints the SVR metadata in a packet capture. */

#include <config.h>

#include <errno.h>
#include <getopt.h>
#include <stdio.h>

#include "dp-packet.h"
#include "flow.h"
#include "openvswitch/dynamic-string.h"
#include "pcap-file.h"
#include "proto/keying.h"
#include "proto/metadata.h"
#include "proto/payload.h"
#include "svec.h"

struct logged_key {
    uint32_t security_id;
    struct svr_cipher_key *key;
};

struct decoder {
    struct svr_crypto *crypto;
    enum svr_dialect dialect;
    struct logged_key *keys;
    size_t n_keys;
    size_t allocated_keys;
};

/* The log does not say which cipher a key is for, so each is tried. */
static void
add_key(struct decoder *d, uint32_t security_id, const uint8_t *key)
{
    for (enum svr_cipher cipher = SVR_N_CIPHERS - 1; cipher; cipher--) {
        if (svr_cipher_is_gcm(cipher) && d->dialect != SVR_DIALECT_SSR) {
            continue;
        }
        if (d->n_keys == d->allocated_keys) {
            d->keys = x2nrealloc(d->keys, &d->allocated_keys, sizeof *d->keys);
        }
        d->keys[d->n_keys++] = (struct logged_key){
            security_id, svr_payload_key_create(d->crypto, d->dialect, cipher,
                                                SVR_DECRYPT, key)};
    }
}

static void
read_key_log(struct decoder *d, const char *path)
{
    struct ds line = DS_EMPTY_INITIALIZER;
    FILE *file = fopen(path, "r");
    int number = 0;

    if (!file) {
        ovs_fatal(errno, "%s", path);
    }
    while (!ds_get_preprocessed_line(&line, file, &number)) {
        uint8_t key[SVR_KEY_LEN];
        uint32_t security_id;
        char kind[16];
        char hex[80];
        int end = 0;

        if (!ovs_scan(ds_cstr(&line), "%15s %" SCNu32 " %79s %n", kind,
                      &security_id, hex, &end)
            || line.string[end]
            || (strcmp(kind, "METADATA") != 0 && strcmp(kind, "HMAC") != 0)
            || !svr_key_from_hex(hex, key)) {
            ovs_fatal(0,
                      "%s: line %d: expected METADATA or HMAC, a Security ID "
                      "and 64 hexadecimal digits",
                      path, number);
        }
        if (!strcmp(kind, "METADATA")) {
            add_key(d, security_id, key);
        }
    }
    ds_destroy(&line);
    fclose(file);
}

/* Returns the length of the block, or 0 if no key opens it. */
static size_t
open_block(const struct decoder *d, const struct svr_metadata_header *header,
           const uint8_t *data, size_t len, struct svr_attrs *attrs,
           enum svr_cipher *cipher)
{
    for (size_t i = 0; header->payload_len && i < d->n_keys; i++) {
        const struct logged_key *k = &d->keys[i];
        size_t n = k->security_id == header->security_id ? svr_metadata_decode(
                       d->crypto, d->dialect, k->key, data, len, attrs)
                                                         : 0;

        if (n) {
            *cipher = k->key->cipher;
            return n;
        }
    }
    *cipher = SVR_CIPHER_NONE;
    return svr_metadata_decode(d->crypto, d->dialect, NULL, data, len, attrs);
}

static void
describe_block(const struct decoder *d, const uint8_t *data, size_t len,
               struct ds *s)
{
    struct svr_metadata_header header;
    struct svr_attrs attrs;
    enum svr_cipher cipher;

    if (!svr_metadata_peek(data, len, &header)) {
        ds_put_cstr(s, "malformed metadata\n");
        return;
    }
    if (svr_metadata_is_false_positive(&header)) {
        ds_put_cstr(s, "false-positive header\n");
        return;
    }

    size_t n = open_block(d, &header, data, len, &attrs, &cipher);
    if (n) {
        ds_put_format(s, "%" PRIuSIZE " octets of metadata, cipher %s\n", n,
                      svr_cipher_name(cipher));
        svr_attrs_format(&attrs, "    ", s);
    } else {
        ds_put_format(s,
                      "metadata under Security ID %" PRIu32
                      ", which no key in the key log opens\n",
                      header.security_id);
    }
}

/* Returns true if 'packet' has metadata. */
static bool
print_packet(const struct decoder *d, size_t number, struct dp_packet *packet)
{
    struct flow flow;

    flow_extract(packet, &flow);
    if (!is_ip_any(&flow) || flow.nw_frag || !dp_packet_l4(packet)) {
        return false;
    }

    const uint8_t *data =
        flow.nw_proto == IPPROTO_TCP   ? dp_packet_get_tcp_payload(packet)
        : flow.nw_proto == IPPROTO_UDP ? dp_packet_get_udp_payload(packet)
                                       : NULL;
    size_t len = data ? dp_packet_l4_size(packet)
                            - (data - (const uint8_t *) dp_packet_l4(packet))
                      : 0;
    if (!data || !svr_has_cookie(data, len)) {
        return false;
    }

    bool ipv4 = flow.dl_type == htons(ETH_TYPE_IP);
    const struct svr_tuple tuple = {
        .src = ipv4 ? in6_addr_mapped_ipv4(flow.nw_src) : flow.ipv6_src,
        .dst = ipv4 ? in6_addr_mapped_ipv4(flow.nw_dst) : flow.ipv6_dst,
        .src_port = flow.tp_src,
        .dst_port = flow.tp_dst,
        .proto = flow.nw_proto,
    };
    struct ds s = DS_EMPTY_INITIALIZER;

    ds_put_format(&s, "packet %" PRIuSIZE ": ", number);
    svr_tuple_format(&tuple, &s);
    ds_put_cstr(&s, ": ");
    describe_block(d, data, len, &s);
    fputs(ds_cstr(&s), stdout);
    ds_destroy(&s);
    return true;
}

static void
print_capture(const struct decoder *d, const char *path, unsigned int count)
{
    struct pcap_file *file = ovs_pcap_open(path, "rb");

    if (!file) {
        ovs_fatal(0,
                  "%s: cannot read it as an Ethernet capture in pcap format",
                  path);
    }
    for (size_t number = 1; count; number++) {
        struct dp_packet *packet;
        int error = ovs_pcap_read(file, &packet, NULL);

        if (error == EOF) {
            break;
        }
        if (error) {
            ovs_fatal(error, "%s: packet %" PRIuSIZE, path, number);
        }
        count -= print_packet(d, number, packet);
        dp_packet_delete(packet);
    }
    ovs_pcap_close(file);
}

OVS_NO_RETURN static void
usage(void)
{
    printf("%s: print the SVR metadata in a packet capture\n"
           "usage: %s [OPTIONS] FILE.pcap\n"
           "\nOptions:\n"
           "  -k, --key-log=FILE  decrypt with the keys that svrd logged\n"
           "  -d, --dialect=NAME  " SVR_DIALECT_NAMES "\n"
           "  -c, --count=N       stop after N packets with metadata\n"
           "  -h, --help          display this help message\n"
           "  -V, --version       display version information\n",
           program_name, program_name);
    exit(EXIT_SUCCESS);
}

int
main(int argc, char *argv[])
{
    static const struct option options[] = {
        {"key-log", required_argument, NULL, 'k'},
        {"dialect", required_argument, NULL, 'd'},
        {"count", required_argument, NULL, 'c'},
        {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'V'},
        {NULL, 0, NULL, 0},
    };
    struct decoder d = {.crypto = svr_crypto_create(&svr_crypto_openssl)};
    struct svec key_logs = SVEC_EMPTY_INITIALIZER;
    unsigned int count = UINT_MAX;
    int c;

    set_program_name(argv[0]);
    while ((c = getopt_long(argc, argv, "k:d:c:hV", options, NULL)) != -1) {
        switch (c) {
        case 'k':
            svec_add(&key_logs, optarg);
            break;
        case 'd':
            if (!svr_dialect_from_name(optarg, &d.dialect)) {
                ovs_fatal(0, "--dialect \"%s\" must be " SVR_DIALECT_NAMES,
                          optarg);
            }
            break;
        case 'c':
            if (!str_to_uint(optarg, 10, &count)) {
                ovs_fatal(0, "--count \"%s\" must be a number", optarg);
            }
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
    for (size_t i = 0; i < key_logs.n; i++) {
        read_key_log(&d, key_logs.names[i]);
    }
    svec_destroy(&key_logs);
    print_capture(&d, argv[optind], count);

    for (size_t i = 0; i < d.n_keys; i++) {
        svr_cipher_key_destroy(d.keys[i].key);
    }
    free(d.keys);
    svr_crypto_destroy(d.crypto);
    return 0;
}
