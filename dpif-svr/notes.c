/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "dpif-svr/notes.h"

#include "dpif-svr/channel.h"
#include "hash.h"
#include "proto/crypto.h"

struct note {
    struct hmap_node node;
    struct ovs_list age_node;
    uint32_t id;
    size_t len;
    uint8_t data[];
};

void
svr_notes_init(struct svr_notes *notes)
{
    hmap_init(&notes->by_id);
    ovs_list_init(&notes->by_age);
}

void
svr_notes_destroy(struct svr_notes *notes)
{
    svr_notes_clear(notes, NULL);
    hmap_destroy(&notes->by_id);
}

static struct note *
note_find(const struct svr_notes *notes, uint32_t id)
{
    struct note *note;

    HMAP_FOR_EACH_WITH_HASH (note, node, hash_int(id, 0), &notes->by_id) {
        if (note->id == id) {
            return note;
        }
    }
    return NULL;
}

static void
note_delete(struct svr_notes *notes, struct note *note)
{
    if (note) {
        hmap_remove(&notes->by_id, &note->node);
        ovs_list_remove(&note->age_node);
        svr_wipe(note->data, note->len);
        free(note);
    }
}

void
svr_notes_put(struct svr_notes *notes, uint32_t id, const void *data,
              size_t len)
{
    struct note *old = note_find(notes, id);
    struct note *note = xmalloc(sizeof *note + len);

    note->id = id;
    note->len = len;
    memcpy(note->data, data, len);
    hmap_insert(&notes->by_id, &note->node, hash_int(id, 0));
    ovs_list_insert(old ? &old->age_node : &notes->by_age, &note->age_node);
    note_delete(notes, old);
}

void
svr_notes_del(struct svr_notes *notes, uint32_t id)
{
    note_delete(notes, note_find(notes, id));
}

void
svr_notes_clear(struct svr_notes *notes, struct svr_channel *channel)
{
    struct note *note;

    LIST_FOR_EACH_SAFE (note, age_node, &notes->by_age) {
        if (channel) {
            svr_channel_send(channel, SVR_MSG_NOTE, note->data, note->len,
                             NULL, 0);
        }
        note_delete(notes, note);
    }
}
