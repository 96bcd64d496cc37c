/* SPDX-License-Identifier: Apache-2.0 */

/* usage: flood DEVICE PPS FRAME [OFFSET:BITS]...
 *
 * Sends FRAME, which is TCP or UDP in IPv4 and given in hex, over and over,
 * with that many bits random from each OFFSET, and the checksums right.  Ends
 * with its standard input, so that it cannot outlive a test, and prints the
 * packets a second that it reached. */

#include <config.h>

#include <errno.h>
#include <net/if.h>
#include <netpacket/packet.h>
#include <poll.h>
#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

#include "csum.h"
#include "openvswitch/ofpbuf.h"
#include "packets.h"
#include "random.h"
#include "timeval.h"
#include "util.h"

#define BATCH 64
#define MAX_FIELDS 8
#define PACKET_QDISC_BYPASS 20

struct field {
    unsigned int offset;
    unsigned int n_bits;
};

static bool
input_has_ended(void)
{
    struct pollfd input = {.fd = STDIN_FILENO, .events = POLLIN};

    return poll(&input, 1, 0) > 0;
}

static void
randomise(uint8_t *frame, const struct field *field)
{
    uint8_t *start = frame + field->offset;

    random_bytes(start, field->n_bits / 8);
    if (field->n_bits % 8) {
        start[field->n_bits / 8] ^= random_uint8() >> (8 - field->n_bits % 8);
    }
}

static void
fix_checksums(uint8_t *frame, size_t len)
{
    struct ip_header *ip = (void *) (frame + ETH_HEADER_LEN);
    struct tcp_header *tcp = (void *) (ip + 1);
    struct udp_header *udp = (void *) (ip + 1);
    ovs_be16 *sum =
        ip->ip_proto == IPPROTO_TCP ? &tcp->tcp_csum : &udp->udp_csum;

    ip->ip_csum = 0;
    ip->ip_csum = csum(ip, sizeof *ip);
    *sum = 0;
    *sum = csum_finish(csum_continue(packet_csum_pseudoheader(ip), ip + 1,
                                     len - ETH_HEADER_LEN - sizeof *ip));
}

static int
open_device(const char *name)
{
    const struct sockaddr_ll address = {
        .sll_family = AF_PACKET, .sll_ifindex = (int) if_nametoindex(name)};
    const int fd = socket(AF_PACKET, SOCK_RAW, 0);
    const int on = 1;

    if (fd < 0 || !address.sll_ifindex
        || bind(fd, (const struct sockaddr *) &address, sizeof address)) {
        ovs_fatal(errno, "%s", name);
    }
    setsockopt(fd, SOL_PACKET, PACKET_QDISC_BYPASS, &on, sizeof on);
    return fd;
}

static size_t
send_batch(int fd, const struct ofpbuf *model, const struct field fields[],
           size_t n_fields)
{
    static uint16_t frames[BATCH][ETH_TOTAL_MAX / 2];
    struct mmsghdr messages[BATCH];
    struct iovec iovs[BATCH];

    for (size_t i = 0; i < BATCH; i++) {
        uint8_t *frame = memcpy(frames[i], model->data, model->size);

        for (size_t j = 0; j < n_fields; j++) {
            randomise(frame, &fields[j]);
        }
        fix_checksums(frame, model->size);
        iovs[i] = (struct iovec){frame, model->size};
        messages[i].msg_hdr =
            (struct msghdr){.msg_iov = &iovs[i], .msg_iovlen = 1};
    }

    const int n = sendmmsg(fd, messages, BATCH, 0);
    return MAX(n, 0);
}

int
main(int argc, char *argv[])
{
    struct field fields[MAX_FIELDS];
    uint8_t stub[ETH_TOTAL_MAX];
    struct ofpbuf model = OFPBUF_STUB_INITIALIZER(stub);
    unsigned int pps;

    if (argc < 4 || argc > 4 + MAX_FIELDS || !str_to_uint(argv[2], 10, &pps)
        || *ofpbuf_put_hex(&model, argv[3], NULL) || model.size > sizeof stub
        || model.size < ETH_HEADER_LEN + IP_HEADER_LEN + TCP_HEADER_LEN) {
        ovs_fatal(0, "usage: DEVICE PPS FRAME [OFFSET:BITS]...");
    }
    for (int i = 4; i < argc; i++) {
        struct field *f = &fields[i - 4];

        if (!ovs_scan(argv[i], "%u:%u", &f->offset, &f->n_bits)
            || (uint64_t) f->offset * 8 + f->n_bits
                   > (uint64_t) 8 * model.size) {
            ovs_fatal(0, "%s is not within the frame", argv[i]);
        }
    }

    const int fd = open_device(argv[1]);
    const long long int start = time_msec();
    long long int elapsed = 0;
    long long int n_sent = 0;

    while (!input_has_ended()) {
        elapsed = time_msec() - start;
        if (n_sent <= elapsed * pps / 1000) {
            n_sent += send_batch(fd, &model, fields, argc - 4);
        } else {
            usleep(100);
        }
    }
    printf("%lld\n", n_sent * 1000 / MAX(elapsed, 1));
    return 0;
}
