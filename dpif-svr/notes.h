/* SPDX-License-Identifier: Apache-2.0 */

/* What svrd leaves with the datapath for the svrd after it.  Notes hold keys,
 * and mean nothing here. */

#ifndef SVR_DPIF_NOTES_H
#define SVR_DPIF_NOTES_H 1

#include "openvswitch/hmap.h"
#include "openvswitch/list.h"

struct svr_channel;

struct svr_notes {
    struct hmap by_id;
    struct ovs_list by_age;
};

void svr_notes_init(struct svr_notes *);
void svr_notes_destroy(struct svr_notes *);

/* A note that replaces another keeps its age. */
void svr_notes_put(struct svr_notes *, uint32_t id, const void *, size_t);
void svr_notes_del(struct svr_notes *, uint32_t id);

/* Deletes all notes, after sending them to 'channel' unless that is NULL. */
void svr_notes_clear(struct svr_notes *, struct svr_channel *);

#endif /* dpif-svr/notes.h */
