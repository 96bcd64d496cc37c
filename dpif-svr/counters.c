/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "dpif-svr/counters.h"

#define EVENT(NAME, TEXT) [SVR_COUNT_##NAME] = {#NAME, TEXT, false},
#define DROP(NAME, TEXT) [SVR_DROP_##NAME] = {#NAME, TEXT, true},
const struct svr_counter_info svr_counter_info[SVR_N_COUNTERS] = {
    SVR_COUNTERS(EVENT, DROP)};

bool
svr_counter_is_alarming(enum svr_counter counter)
{
    static const bool alarming[SVR_N_COUNTERS] = {
        [SVR_DROP_unknown_pathway] = true,
        [SVR_DROP_unknown_key] = true,
        [SVR_DROP_bad_signature] = true,
        [SVR_DROP_bad_metadata] = true,
        [SVR_DROP_bad_payload] = true,
        [SVR_DROP_no_tenant] = true,
        [SVR_DROP_wrong_tenant] = true,
        [SVR_DROP_no_service] = true,
        [SVR_DROP_denied] = true,
        [SVR_DROP_policy_mismatch] = true,
        [SVR_DROP_reflected] = true,
        [SVR_DROP_session_limit] = true,
        [SVR_DROP_forbidden_tenant] = true,
        [SVR_DROP_session_quota] = true,
        [SVR_DROP_half_open_limit] = true,
        [SVR_DROP_setup_rate_limit] = true,
        [SVR_DROP_bad_ticket] = true,
        [SVR_DROP_bfd_unknown_pathway] = true,
        [SVR_DROP_bfd_unauthenticated] = true,
        [SVR_DROP_bfd_replayed] = true,
        [SVR_DROP_bfd_bad_exchange] = true,
        [SVR_DROP_bfd_rate_limit] = true,
        [SVR_DROP_bad_certificate] = true,
        [SVR_DROP_missing_extension] = true,
    };

    return alarming[counter];
}
