/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/fuzz/mutate.h"

#include "proto/bfd.h"
#include "tests/fuzz/chance.h"

#define REPEATS_MAX 64

static void mutate_message(ProtobufCMessage *);

static void *
member(ProtobufCMessage *message, size_t offset)
{
    return (uint8_t *) message + offset;
}

/* With the messages that it requires, without which it cannot be packed. */
static ProtobufCMessage *
create_message(const ProtobufCMessageDescriptor *type)
{
    ProtobufCMessage *message = xmalloc(type->sizeof_message);

    protobuf_c_message_init(type, message);
    for (size_t i = 0; i < type->n_fields; i++) {
        const ProtobufCFieldDescriptor *f = &type->fields[i];

        if (f->type == PROTOBUF_C_TYPE_MESSAGE
            && f->label == PROTOBUF_C_LABEL_REQUIRED) {
            *(void **) member(message, f->offset) =
                create_message(f->descriptor);
        }
    }
    return message;
}

/* Returns false if 'b' has no such message from 'offset' on. */
static bool
mutate_packed(const ProtobufCMessageDescriptor *type, struct ofpbuf *b,
              size_t offset)
{
    ProtobufCMessage *message =
        offset <= b->size ? protobuf_c_message_unpack(
            type, NULL, b->size - offset, ofpbuf_at_assert(b, offset, 0))
                          : NULL;

    if (message) {
        mutate_message(message);
        buffer_splice(b, offset, b->size - offset, NULL,
                      protobuf_c_message_get_packed_size(message));
        protobuf_c_message_pack(message, ofpbuf_at_assert(b, offset, 0));
        protobuf_c_message_free_unpacked(message, NULL);
    }
    return message != NULL;
}

static void
mutate_bytes(const ProtobufCFieldDescriptor *f, ProtobufCBinaryData *bytes)
{
    static const uint16_t lengths[] = {0, 16, 32, 36, 48, 63, 64, 65, 256};
    struct ofpbuf b;

    ofpbuf_init(&b, 0);
    buffer_splice(&b, 0, 0, bytes->data, bytes->len);
    if (!b.size || !dice(8)) {
        buffer_splice(&b, 0, b.size, NULL, lengths[dice(ARRAY_SIZE(lengths))]);
    } else if (strcmp(f->name, "offer") != 0 || !dice(8)
               || !mutate_packed(&pb__bfd__offer__descriptor, &b, 0)) {
        mutate_range(&b, 0, b.size);
    }
    free(bytes->data);
    bytes->len = b.size;
    bytes->data = ofpbuf_steal_data(&b);
}

static void
mutate_scalar(const ProtobufCFieldDescriptor *f, void *value)
{
    const uint64_t number =
        dice(2) ? dice_number()
                : (uint64_t) dice_number() << 32 | dice_number();
    const bool is_near = !dice(3);

    if (f->type == PROTOBUF_C_TYPE_BYTES) {
        mutate_bytes(f, value);
    } else if (f->type == PROTOBUF_C_TYPE_BOOL) {
        *(protobuf_c_boolean *) value = !*(protobuf_c_boolean *) value;
    } else if (f->type == PROTOBUF_C_TYPE_UINT64
               || f->type == PROTOBUF_C_TYPE_FIXED64) {
        *(uint64_t *) value =
            is_near ? *(uint64_t *) value + dice(9) - 4 : number;
    } else {
        *(uint32_t *) value =
            is_near ? *(uint32_t *) value + dice(9) - 4 : number;
    }
}

/* Only messages are repeated. */
static void
mutate_repeated(const ProtobufCFieldDescriptor *f, ProtobufCMessage ***all,
                size_t *n)
{
    if (!*n || (*n < REPEATS_MAX && !dice(8))) {
        *all = xrealloc(*all, (*n + 1) * sizeof **all);
        (*all)[(*n)++] = create_message(f->descriptor);
    }
    mutate_message((*all)[dice(*n)]);
}

static bool
is_present(ProtobufCMessage *message, const ProtobufCFieldDescriptor *f)
{
    return f->type == PROTOBUF_C_TYPE_MESSAGE
               ? *(void **) member(message, f->offset) != NULL
               : f->label == PROTOBUF_C_LABEL_REQUIRED
                     || *(protobuf_c_boolean *) member(message,
                                                       f->quantifier_offset);
}

static void
mutate_message(ProtobufCMessage *message)
{
    const ProtobufCMessageDescriptor *type = message->descriptor;
    const ProtobufCFieldDescriptor *f = &type->fields[dice(type->n_fields)];

    for (int tries = 0; tries < 3 && !is_present(message, f); tries++) {
        f = &type->fields[dice(type->n_fields)];
    }

    const bool is_optional = f->label == PROTOBUF_C_LABEL_OPTIONAL;
    const bool goes = is_optional && !dice(8);
    void *quantifier = member(message, f->quantifier_offset);
    void *value = member(message, f->offset);
    ProtobufCMessage **inner = value;

    if (f->label == PROTOBUF_C_LABEL_REPEATED) {
        mutate_repeated(f, value, quantifier);
    } else if (f->type != PROTOBUF_C_TYPE_MESSAGE) {
        mutate_scalar(f, value);
        if (is_optional) {
            *(protobuf_c_boolean *) quantifier = !goes;
        }
    } else if (goes) {
        protobuf_c_message_free_unpacked(*inner, NULL);
        *inner = NULL;
    } else {
        *inner = *inner ? *inner : create_message(f->descriptor);
        mutate_message(*inner);
    }
}

bool
mutate_protobuf(struct ofpbuf *b, size_t offset)
{
    return mutate_packed(&pb__bfd__metadata__descriptor, b, offset);
}
