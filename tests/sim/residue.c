/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/sim/residue.h"

#include "dpif-svr/arena.h"
#include "dpif-svr/server.h"
#include "dpif-svr/table.h"
#include "dpif-svr/worker.h"
#include "svrd/peers/pathway.h"
#include "svrd/peers/peer.h"
#include "tests/sim/routers.h"
#include "tests/sim/wrap.h"

static const char *
residue_in_pathway(const struct svr_pathway *pathway)
{
    return pathway->n_sides || pathway->n_refs != 1 ? "a pathway's reference"
           : pathway->n_doubts                      ? "a lease's doubt"
           : pathway->hop->n_refs != 1              ? "a hop's reference"
                                                    : NULL;
}

static bool
has_charges(const struct svr_accounts *accounts)
{
    const struct shash_node *node;

    for (size_t i = 0; i < SVR_N_PAYERS; i++) {
        SHASH_FOR_EACH (node, &accounts->by_name[i]) {
            const struct svr_account *account = node->data;

            if (account->n_sessions || account->n_half_open
                || !is_all_zeros(account->held, sizeof account->held)) {
                return true;
            }
        }
    }
    return false;
}

static const char *
residue_in_svrd(const struct svr_router *router)
{
    const struct svr_pathway *pathway;
    const struct svr_key *key;
    const char *what =
        svr_sessions_count(&router->sessions) ? "a session in svrd"
        : router->holds.n_holds || router->holds.n_bytes
                || router->waiting.n_packets
            ? "held packets"
        : !ovs_list_is_empty(&router->errands.queue)
                || router->errands.n_awaited
            ? "an errand"
        : has_charges(&router->accounts)           ? "a charge to an account"
        : !shash_is_empty(&router->sessions.names) ? "a session's name"
                                                   : NULL;

    HMAP_FOR_EACH (pathway, node, &router->pathways) {
        what = what ? what : residue_in_pathway(pathway);
    }
    LIST_FOR_EACH (key, node, &router->keys) {
        if (!what && (key->state != SVR_KEY_CURRENT || key->n_refs != 1)) {
            what = "a key's reference";
        }
    }
    return what;
}

static const char *
residue_in_datapath(const struct svr_table *table,
                    const struct svr_router *router)
{
    const size_t n_pathways = hmap_count(&router->pathways);
    const struct svr_key *key;
    size_t n_keys = 0;

    LIST_FOR_EACH (key, node, &router->keys) {
        n_keys += svr_key_datapath_id(key) != 0;
    }
    return table->n_entries || !cmap_is_empty(&table->flows)
               ? "a session in the datapath"
           : hmap_count(&table->next_hops) != n_pathways ? "a next hop"
           : cmap_count(&table->pathways) != n_pathways
               ? "a pathway in the datapath"
           : hmap_count(&table->keys) != n_keys ? "a key in the datapath"
                                                : NULL;
}

const char *
residue_of_offload(int router)
{
    const struct node *node = nodes[router];

    return !hmap_is_empty(&node->router->leases.by_ports) ? "a lease"
           : svr_promoter_count_rules(node->router->promoter)
               ? "a rule in svrd"
           : node->rules.n_rules ? "a rule in the switch"
                                 : NULL;
}

const char *
residue_of_sessions(int router)
{
    const struct node *node = nodes[router];
    const char *what = residue_in_svrd(node->router);

    if (!what) {
        what = residue_in_datapath(svr_server_worker(node->server, 0)->table,
                                   node->router);
    }
    return what                                 ? what
           : routers_datapath_has_timer(router) ? "fragments or upcalls"
                                                : residue_of_offload(router);
}

const char *
residue_of_ports(int router)
{
    const struct svr_pathway *pathway;

    HMAP_FOR_EACH (pathway, node, &nodes[router]->router->pathways) {
        if (svr_port_pool_count_busy(pathway->ports)) {
            return "a pair of ports";
        }
    }
    return NULL;
}

/* Counting finds a leak in any build.  LeakSanitizer says where it is, and
 * sees those of shared libraries too. */

static ptrdiff_t n_blocks;

ptrdiff_t
residue_count_blocks(void)
{
    return n_blocks;
}

DECLARE_WRAPPER(malloc);
void *
WRAPPER(malloc)(size_t size)
{
    n_blocks++;
    return REAL(malloc)(size);
}

DECLARE_WRAPPER(calloc);
void *
WRAPPER(calloc)(size_t n, size_t size)
{
    n_blocks++;
    return REAL(calloc)(n, size);
}

DECLARE_WRAPPER(realloc);
void *
WRAPPER(realloc)(void *block, size_t size)
{
    n_blocks += !block;
    return REAL(realloc)(block, size);
}

DECLARE_WRAPPER(posix_memalign);
int
WRAPPER(posix_memalign)(void **block, size_t alignment, size_t size)
{
    n_blocks++;
    return REAL(posix_memalign)(block, alignment, size);
}

DECLARE_WRAPPER(free);
void
WRAPPER(free)(void *block)
{
    n_blocks -= block != NULL;
    REAL(free)(block);
}

DECLARE_WRAPPER(svr_arena_alloc);
void *
WRAPPER(svr_arena_alloc)(size_t size)
{
    n_blocks++;
    return REAL(svr_arena_alloc)(size);
}

DECLARE_WRAPPER(svr_arena_free);
void
WRAPPER(svr_arena_free)(void *block)
{
    n_blocks -= block != NULL;
    REAL(svr_arena_free)(block);
}
