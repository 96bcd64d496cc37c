/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/decode/output.h"

#include <errno.h>
#include <fcntl.h>
#include <pcap/pcap.h>
#include <sys/stat.h>
#include <unistd.h>

#include "utilities/decode/input.h"

#define SNAPLEN 262144 /* The most that libpcap reads. */
#define PRIVATE_MODE 0600

struct svr_output {
    const char *path;
    pcap_t *pcap;
    pcap_dumper_t *dumper;
    bool is_stream; /* Its reader may be waiting. */
};

/* Whoever already has an older file open could read on, whatever its mode
 * becomes, so that is replaced. */
static FILE *
create(const char *path)
{
    struct stat s;

    if (!lstat(path, &s) && S_ISREG(s.st_mode) && unlink(path)) {
        return NULL;
    }

    const int fd = open(path, O_WRONLY | O_CREAT | O_CLOEXEC, PRIVATE_MODE);
    FILE *file = fd < 0 ? NULL : fdopen(fd, "wb");

    /* The target of a symbolic link is still as it was. */
    if (file && !fstat(fd, &s) && S_ISREG(s.st_mode)
        && (fchmod(fd, PRIVATE_MODE) || ftruncate(fd, 0))) {
        ovs_fatal(errno, "%s", path);
    }
    return file;
}

static void
flush(const struct svr_output *output)
{
    if (pcap_dump_flush(output->dumper)) {
        ovs_fatal(errno, "%s: cannot write", output->path);
    }
}

struct svr_output *
svr_output_open(const char *path, int link_type)
{
    FILE *file = strcmp(path, "-") ? create(path) : stdout;
    struct stat s;

    if (!file || fstat(fileno(file), &s)) {
        ovs_fatal(errno, "%s", path);
    }
    if (isatty(fileno(file))) {
        ovs_fatal(0, "%s: will not write a capture to a terminal", path);
    }

    struct svr_output *output = xmalloc(sizeof *output);

    output->path = path;
    output->is_stream = !S_ISREG(s.st_mode);
    output->pcap = pcap_open_dead_with_tstamp_precision(
        link_type, SNAPLEN, PCAP_TSTAMP_PRECISION_NANO);
    if (!output->pcap) {
        out_of_memory();
    }
    output->dumper = pcap_dump_fopen(output->pcap, file);
    if (!output->dumper) {
        ovs_fatal(0, "%s: %s", path, pcap_geterr(output->pcap));
    }
    flush(output);
    return output;
}

void
svr_output_close(struct svr_output *output)
{
    flush(output);
    pcap_dump_close(output->dumper);
    pcap_close(output->pcap);
    free(output);
}

void
svr_output_write(struct svr_output *output, const struct svr_frame *frame)
{
    const struct pcap_pkthdr header = {
        .ts = {frame->time.tv_sec, frame->time.tv_nsec},
        .caplen = frame->captured_len,
        .len = frame->len,
    };

    pcap_dump((u_char *) output->dumper, &header, frame->data);
    if (ferror(pcap_dump_file(output->dumper))) {
        ovs_fatal(errno, "%s: cannot write", output->path);
    }
    if (output->is_stream) {
        flush(output);
    }
}
