/* SPDX-License-Identifier: Apache-2.0 */

/* Each direction is decided by its sender, once:
 *
 *                       first payload is recognised
 *     undecided ------------------------------------------> clear
 *         |    it is not, or the peer encrypts
 *         +-----------------------------------------------> encrypted
 *
 * While it is undecided, payloads come to svrd instead of leaving, and
 * metadata has no key.  A key that comes later is news (see transit.c).
 * Nothing goes from clear to encrypted, since a late clear packet would then
 * be decrypted. */

#include <config.h>
#include "svrd/sessions/adaptive.h"

#include "proto/recognise.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "svrd/sessions/handshake.h"
#include "svrd/sessions/session.h"

/* Only with key generations can a peer show that it has had a key. */
void
svr_adaptive_begin(struct svr_side *side)
{
    const struct svr_session *session = svr_side_session(side);

    if (session->protection.adaptive
        && (session->context.proto == IPPROTO_TCP
            || session->context.proto == IPPROTO_UDP)
        && svr_peer_has(side->pathway->peer, SVR_EXT_KEY_GENERATION)) {
        side->payload->is_undecided = true;
        side->payload->keys.tx_is_clear = true;
    }
}

static bool
is_undecided(const struct svr_side *side)
{
    return side->payload && side->payload->is_undecided;
}

bool
svr_adaptive_encrypt(struct svr_side *side)
{
    if (!is_undecided(side)) {
        return false;
    }
    side->payload->is_undecided = false;
    side->payload->keys.tx_is_clear = false;

    /* Metadata without the key may have left. */
    if (svr_side_session(side)->installed || side->awaits_pinhole) {
        svr_handshake_insist(side);
    }
    return true;
}

static uint32_t
tcp_seq_of(const struct svr_upcall *upcall)
{
    const size_t ofs = ETH_HEADER_LEN
                       + svr_ip_header_len(&upcall->info->tuple.src)
                       + offsetof(struct tcp_header, tcp_seq);
    ovs_be32 seq;

    memcpy(&seq, upcall->frame + ofs, sizeof seq);
    return ntohl(seq);
}

/* A client may send a proxy's header and its hello without waiting.  If the
 * header is lost, the hello must not make it clear when it comes again.  A
 * server's SYN does not come to svrd. */
static bool
is_first_payload(const struct svr_side *side, const struct svr_upcall *upcall)
{
    const struct svr_msg_upcall *info = upcall->info;

    return info->tuple.proto != IPPROTO_TCP || side->end != SVR_SERVER
           || info->tcp_flags & TCP_SYN
           || tcp_seq_of(upcall) == side->payload->syn_seq + 1;
}

bool
svr_adaptive_inspect(struct svr_side *lan, const struct svr_upcall *upcall)
{
    const struct svr_msg_upcall *info = upcall->info;
    struct svr_side *side = svr_side_opposite(lan);

    if (!is_undecided(side)) {
        return false;
    }
    if (info->tcp_flags & TCP_SYN) {
        side->payload->syn_seq = tcp_seq_of(upcall);
    }
    if (!info->payload_len) {
        return false;
    }
    if (is_first_payload(side, upcall)) {
        side->payload->recognised = svr_recognise(
            &svr_side_session(side)->context, lan->end == SVR_SERVER,
            upcall->frame + info->payload_ofs, info->payload_len);
    }
    if (!side->payload->recognised) {
        return svr_adaptive_encrypt(side);
    }
    side->payload->is_undecided = false;
    return true;
}

bool
svr_adaptive_is_clear(const struct svr_side *side)
{
    return side->payload->recognised && side->payload->keys.rx_is_clear;
}
