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
#include "svrd/adaptive.h"

#include "proto/recognise.h"
#include "svrd/handshake.h"
#include "svrd/pathway.h"
#include "svrd/peer.h"
#include "svrd/session.h"

/* Only with key generations can a peer show that it has had a key. */
void
svr_adaptive_begin(struct svr_side *side)
{
    const struct svr_session *session = svr_side_session(side);

    if (session->protection.adaptive
        && !svr_proto_is_icmp(session->context.proto)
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

bool
svr_adaptive_inspect(struct svr_side *lan, const struct svr_upcall *upcall)
{
    const struct svr_msg_upcall *info = upcall->info;
    struct svr_side *side = svr_side_opposite(lan);

    if (!is_undecided(side) || !info->payload_len) {
        return false;
    }
    side->payload->recognised =
        svr_recognise(&svr_side_session(side)->context, lan->end == SVR_SERVER,
                      upcall->frame + info->payload_ofs, info->payload_len);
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
