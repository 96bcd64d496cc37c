/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "proto/dialect.h"

#include <string.h>

const struct svr_dialect_info svr_dialects[SVR_N_DIALECTS] = {
    [SVR_DIALECT_DRAFT_08] =
        {
            .name = "draft-08",
            .padding = SVR_PADDING_LENGTH,
            .keying = SVR_KEYING_EACH_SENDER,
            .has_health_check = true,
            .has_icmp_errors = true,
        },
    [SVR_DIALECT_DRAFT_05] =
        {
            .name = "draft-05",
            .padding = SVR_PADDING_LENGTH_MOD_16,
            .keying = SVR_KEYING_INGRESS,
            .one_peer_key = true,
            .has_health_check = true,
            .has_icmp_errors = true,
        },
    [SVR_DIALECT_DRAFT_00] =
        {
            .name = "draft-00",
            .padding = SVR_PADDING_LENGTH_MOD_16,
            .keying = SVR_KEYING_PRE_SHARED,
        },
    [SVR_DIALECT_SSR] =
        {
            .name = "ssr",
            .padding = SVR_PADDING_LENGTH_MINUS_1,
            .keying = SVR_KEYING_EACH_SENDER,
            .has_health_check = true,
            .has_icmp_errors = true,
        },
};

bool
svr_dialect_from_name(const char *name, enum svr_dialect *dialect)
{
    for (enum svr_dialect i = 0; i < SVR_N_DIALECTS; i++) {
        if (!strcmp(svr_dialects[i].name, name)) {
            *dialect = i;
            return true;
        }
    }
    return false;
}

/* Returns true if a payload that was encrypted for a hop in dialect 'a' can go
 * on untouched over a hop in 'b'.  A pre-shared key is one hop's alone. */
bool
svr_dialects_join(enum svr_dialect a, enum svr_dialect b, bool is_cbc)
{
    const struct svr_dialect_info *x = &svr_dialects[a];
    const struct svr_dialect_info *y = &svr_dialects[b];

    return x->keying == y->keying && x->keying != SVR_KEYING_PRE_SHARED
           && (!is_cbc || x->padding == y->padding);
}
