/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/config/problems.h"

#include "openvswitch/dynamic-string.h"
#include "openvswitch/vlog.h"
#include "uuid.h"

VLOG_DEFINE_THIS_MODULE(svr_config);

void
svr_problems_init(struct svr_problems *problems)
{
    smap_init(&problems->rows);
    smap_init(&problems->router);
}

void
svr_problems_destroy(struct svr_problems *problems)
{
    smap_destroy(&problems->rows);
    smap_destroy(&problems->router);
}

/* The first problem under a key is kept. */
static bool
add(struct smap *smap, const char *key, char *error)
{
    if (!error) {
        return false;
    }
    smap_add_once(smap, key, error);
    free(error);
    return true;
}

bool
svr_problems_add_row(struct svr_problems *problems, const struct uuid *row,
                     char *error)
{
    char key[UUID_LEN + 1];

    if (error) {
        snprintf(key, sizeof key, UUID_FMT, UUID_ARGS(row));
    }
    return add(&problems->rows, key, error);
}

bool
svr_problems_add(struct svr_problems *problems, const char *key, char *error)
{
    return add(&problems->router, key, error);
}

const char *
svr_problems_row(const struct svr_problems *problems, const struct uuid *row)
{
    char key[UUID_LEN + 1];

    if (smap_is_empty(&problems->rows)) {
        return NULL;
    }
    snprintf(key, sizeof key, UUID_FMT, UUID_ARGS(row));
    return smap_get(&problems->rows, key);
}

static void
log_new(const struct smap *now, const struct smap *old)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(30, 30);
    const struct smap_node *node;

    SMAP_FOR_EACH (node, now) {
        if (!nullable_string_is_equal(smap_get(old, node->key), node->value)) {
            char *text = xasprintf("%s: %s", node->key, node->value);
            struct ds s = DS_EMPTY_INITIALIZER;

            ds_put_printable(&s, text, strlen(text));
            VLOG_WARN_RL(&rl, "%s", ds_cstr(&s));
            ds_destroy(&s);
            free(text);
        }
    }
}

void
svr_problems_replace(struct svr_problems *problems,
                     struct svr_problems *latest)
{
    log_new(&latest->rows, &problems->rows);
    log_new(&latest->router, &problems->router);
    hmap_swap(&problems->rows.map, &latest->rows.map);
    hmap_swap(&problems->router.map, &latest->router.map);
    svr_problems_destroy(latest);
}
