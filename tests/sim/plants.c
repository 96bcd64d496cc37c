/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/sim/plants.h"

#include "dpif-svr/packet.h"
#include "entropy.h"
#include "proto/keying.h"
#include "proto/metadata.h"
#include "proto/recognise.h"
#include "svrd/sessions/hop.h"
#include "svrd/sessions/move.h"
#include "svrd/sessions/recovery.h"
#include "svrd/sessions/rekey.h"
#include "svrd/sessions/transit.h"
#include "svrd/tier/plan.h"
#include "tests/sim/wrap.h"
#include "tests/unit/harness.h"

const struct plant_info plant_info[N_PLANTS] = {
#define PLANT(NAME, VERDICT, TEXT) \
    [PLANT_##NAME] = {#NAME, VERDICT_##VERDICT, TEXT},
    PLANTS(PLANT)
#undef PLANT
};

enum plant planted;

/* Delivery. */

DECLARE_WRAPPER(svr_packet_strip);
void
WRAPPER(svr_packet_strip)(struct svr_packet *p, size_t n)
{
    if (planted != PLANT_escape_kept || n != SVR_METADATA_HEADER_LEN) {
        REAL(svr_packet_strip)(p, n);
    }
}

DECLARE_WRAPPER(svr_lease_cookies);
enum svr_cookie_mode
WRAPPER(svr_lease_cookies)(const struct svr_lease *lease)
{
    return planted == PLANT_lease_undrained
                   && svr_lease_memo(lease).stage == SVR_LEASE_QUIET
               ? SVR_COOKIES_TAKEN
               : REAL(svr_lease_cookies)(lease);
}

DECLARE_WRAPPER(svr_plan_make);
enum svr_hindrance
WRAPPER(svr_plan_make)(const struct svr_router *router,
                       const struct svr_session *session, struct svr_plan *out)
{
    const enum svr_hindrance hindrance =
        REAL(svr_plan_make)(router, session, out);

    if (planted == PLANT_rule_misdirected && !hindrance
        && !session->sides[SVR_CLIENT].pathway) {
        ovs_be16 *port = &out->rewrites[SVR_SERVER].out.dst_port;

        *port = htons(ntohs(*port) + 1);
    }
    return hindrance;
}

/* Secrecy. */

DECLARE_WRAPPER(svr_recognise);
enum svr_recognised
WRAPPER(svr_recognise)(const struct svr_tuple *context, bool from_server,
                       const uint8_t *payload, size_t len)
{
    return planted == PLANT_all_recognised
               ? SVR_RECOGNISED_SSH
               : REAL(svr_recognise)(context, from_server, payload, len);
}

DECLARE_WRAPPER(svr_rekey_for_datapath);
void
WRAPPER(svr_rekey_for_datapath)(const struct svr_side *side,
                                struct svr_payload_keys *out)
{
    REAL(svr_rekey_for_datapath)(side, out);
    if (planted == PLANT_rekey_in_clear && side->payload->has_next_tx) {
        out->tx_is_clear = true;
    }
}

DECLARE_WRAPPER(svr_wrap_key);
void
WRAPPER(svr_wrap_key)(const uint8_t peer_key[SVR_KEY_LEN],
                      const uint8_t key[SVR_KEY_LEN],
                      uint8_t wrapped[SVR_WRAPPED_KEY_LEN])
{
    REAL(svr_wrap_key)(peer_key, key, wrapped);
    if (planted == PLANT_keys_unwrapped) {
        memcpy(wrapped, key, SVR_KEY_LEN);
    }
}

/* Resumption. */

DECLARE_WRAPPER(svr_recovery_note_silence);
void
WRAPPER(svr_recovery_note_silence)(struct svr_router *router,
                                   struct svr_side *side, uint32_t n_seconds)
{
    if (planted != PLANT_silence_ignored) {
        REAL(svr_recovery_note_silence)(router, side, n_seconds);
    }
}

DECLARE_WRAPPER(svr_move_receive_request);
void
WRAPPER(svr_move_receive_request)(struct svr_router *router,
                                  struct svr_pathway *pathway,
                                  const struct svr_session_request *request)
{
    if (planted != PLANT_requests_ignored) {
        REAL(svr_move_receive_request)(router, pathway, request);
    }
}

/* Release. */

DECLARE_WRAPPER(svr_lease_orphan);
void
WRAPPER(svr_lease_orphan)(struct svr_router *router, struct svr_lease *lease,
                          struct svr_port_pair ports)
{
    if (planted == PLANT_ports_kept) {
        ports = (struct svr_port_pair){0, 0};
    }
    REAL(svr_lease_orphan)(router, lease, ports);
}

/* An svrd that ends would notice by itself. */
DECLARE_WRAPPER(svr_hop_unref);
void
WRAPPER(svr_hop_unref)(struct svr_hops *hops, struct svr_hop *hop)
{
    if (planted != PLANT_hop_kept || !hop || hop->n_refs > 1
        || hop->key.ofport != GATEWAY || elapsed() <= plan.calm) {
        REAL(svr_hop_unref)(hops, hop);
    }
}

DECLARE_WRAPPER(svr_transit_destroy);
void
WRAPPER(svr_transit_destroy)(struct svr_transit *transit)
{
    if (planted != PLANT_transit_leaked) {
        REAL(svr_transit_destroy)(transit);
    }
}

/* Determinism. */

DECLARE_WRAPPER(svr_random);
void
WRAPPER(svr_random)(void *out, size_t n)
{
    if (planted == PLANT_real_entropy) {
        CHECK(!get_entropy(out, n));
    } else {
        REAL(svr_random)(out, n);
    }
}
