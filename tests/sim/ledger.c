/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/sim/ledger.h"

#include "proto/payload.h"
#include "tests/sim/chance.h"
#include "tests/sim/outcome.h"
#include "tests/sim/wrap.h"

void
ledger_destroy(struct ledger *ledger)
{
    free(ledger->entries);
}

/* Of all from the L4 header on, which no router of the plan translates. */
static uint64_t
hash_datagram(const struct dp_packet *packet)
{
    const struct frame f = frame_read(packet);
    const size_t skip = ETH_HEADER_LEN + svr_ip_header_len(&f.tuple.src);

    return mix_octets(0, (const uint8_t *) dp_packet_data(packet) + skip,
                      dp_packet_size(packet) - skip);
}

void
ledger_add(struct ledger *ledger, const struct dp_packet *packet,
           bool is_awaited)
{
    if (ledger->n == ledger->allocated) {
        ledger->entries = x2nrealloc(ledger->entries, &ledger->allocated,
                                     sizeof *ledger->entries);
    }
    ledger->entries[ledger->n++] =
        (struct ledger_entry){hash_datagram(packet), elapsed(), is_awaited};
}

/* Returns false if no such packet was sent.  Of several that are alike, it is
 * taken for the last that is awaited. */
bool
ledger_take(struct ledger *ledger, const struct dp_packet *packet)
{
    const uint64_t hash = hash_datagram(packet);
    bool was_sent = false;

    for (size_t i = ledger->n; i--;) {
        struct ledger_entry *entry = &ledger->entries[i];

        was_sent |= entry->hash == hash;
        if (entry->hash == hash && entry->is_awaited) {
            entry->is_awaited = false;
            break;
        }
    }
    return was_sent;
}

int
ledger_last_loss(const struct ledger *ledger, int until)
{
    for (size_t i = ledger->n; i--;) {
        const struct ledger_entry *entry = &ledger->entries[i];

        if (entry->is_awaited && entry->sent <= until) {
            return entry->sent;
        }
    }
    return -1;
}

/* Under a wrong key, CBC's padding is right once in 256 tries, and noise is
 * delivered.  So the other 255 count as well. */
DECLARE_WRAPPER(svr_payload_decrypt);
void
WRAPPER(svr_payload_decrypt)(struct svr_crypto *crypto,
                             struct svr_cipher_job *jobs, size_t n)
{
    REAL(svr_payload_decrypt)(crypto, jobs, n);
    for (size_t i = 0; i < n; i++) {
        if (!jobs[i].ok && svr_cipher_is_cbc(jobs[i].key->cipher)) {
            violated(VERDICT_DELIVERY,
                     "only its padding keeps noise from a host");
        }
    }
}
