/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/decode/listing.h"

#include <errno.h>

#include "openvswitch/dynamic-string.h"
#include "utilities/decode/block.h"
#include "utilities/decode/input.h"

static void
describe(enum svr_outcome outcome, const struct svr_block *b, struct ds *s)
{
    if (outcome == SVR_OUTCOME_MALFORMED) {
        ds_put_cstr(s, "malformed metadata\n");
    } else if (outcome == SVR_OUTCOME_CUT_SHORT) {
        ds_put_cstr(s, "metadata cut short by the snapshot length\n");
    } else if (outcome) {
        ds_put_format(s,
                      "metadata under Security ID %" PRIu32
                      ", which no key in the key log opens\n",
                      b->header.security_id);
    } else if (svr_metadata_is_false_positive(&b->header)) {
        ds_put_cstr(s, "false-positive header\n");
    } else {
        ds_put_format(s, "%" PRIuSIZE " octets of metadata, cipher %s\n",
                      b->len, svr_cipher_name(b->cipher));
        svr_attrs_format(&b->attrs, "    ", s);
    }
}

void
svr_listing_print(const struct svr_decoder *d, uint64_t number,
                  const struct svr_frame *frame)
{
    struct ds s = DS_EMPTY_INITIALIZER;
    struct svr_block block;
    const enum svr_outcome outcome =
        svr_block_open(d, svr_packet_payload(&frame->packet),
                       svr_frame_payload_len(frame), frame->n_missing, &block);

    ds_put_format(&s, "packet %" PRIu64 ": ", number);
    svr_tuple_format(&frame->packet.tuple, &s);
    ds_put_cstr(&s, ": ");
    describe(outcome, &block, &s);
    if (fputs(ds_cstr(&s), stdout) == EOF || fflush(stdout)) {
        ovs_fatal(errno, "cannot write the listing");
    }
    ds_destroy(&s);
    svr_block_wipe(&block);
}
