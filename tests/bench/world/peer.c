/* SPDX-License-Identifier: Apache-2.0 */

/* It checks no signature, and has one payload key for all its sessions. */

#include <config.h>

#include <time.h>

#include "proto/metadata.h"
#include "proto/payload.h"
#include "proto/signature.h"
#include "tests/bench/world/world.h"
#include "unaligned.h"

#define LOCAL 0xcb007101
#define FIRST_PORT 16384
#define N_PORTS 8192 /* Of each parity. */
#define CONTEXTS (SVR_ATTR_BIT(FORWARD) | SVR_ATTR_BIT(REVERSE))

static const uint8_t payload_key[SVR_KEY_LEN] = {1};

static void
set_keys(struct world *world, struct key_set *keys, enum svr_key_use use,
         const uint8_t octets[])
{
    ovs_be32 id;

    memcpy(&id, octets, sizeof id);
    keys->security_id = ntohl(id);
    keys->metadata = svr_cipher_key_create(
        world->crypto, SVR_CIPHER_AES_256_CBC, use, octets + sizeof id);
    svr_hmac_key_init(world->crypto, &keys->hmac, SVR_HMAC_SHA256_128, true,
                      octets + sizeof id + SVR_KEY_LEN);
}

void
peer_set_keys(struct world *world, const uint8_t own[], const uint8_t router[])
{
    set_keys(world, &world->own, SVR_DECRYPT, own);
    set_keys(world, &world->router, SVR_ENCRYPT, router);
    world->payload_key = svr_cipher_key_create(world->crypto, world->cipher,
                                               SVR_ENCRYPT, payload_key);
}

/* 'attrs' may be NULL. */
static void
build(struct world *world, const struct svr_tuple *wire,
      struct svr_attrs *attrs, uint64_t epoch, struct frame *frame)
{
    const struct svr_tuple t = svr_tuple_reverse(wire);
    uint8_t *payload = frame_payload(frame);
    size_t len = 0;

    if (attrs) {
        uint8_t block[SVR_METADATA_MAX];

        attrs->present |= SVR_ATTR_BIT(SECURITY_ID) | SVR_ATTR_BIT(UUID)
                          | SVR_ATTR_BIT(PATHWAY);
        attrs->security_id = world->router.security_id;
        strcpy(attrs->pathway, "model");
        if (world->cipher && attrs->present & CONTEXTS) {
            attrs->present |=
                SVR_ATTR_BIT(ENCRYPTED) | SVR_ATTR_BIT(PAYLOAD_KEY);
            attrs->payload_key.len = SVR_KEY_LEN;
            memcpy(attrs->payload_key.octets, payload_key, SVR_KEY_LEN);
        }
        len = svr_metadata_encode(world->crypto, SVR_DIALECT_DRAFT_08,
                                  world->router.metadata, attrs, block);
        memcpy(payload, block, len);
    }
    if (!attrs || !svr_attrs_has(attrs, SVR_ATTR_CONTROL)) {
        struct svr_cipher_job job = {world->payload_key, payload + len,
                                     PAYLOAD_LEN, false};

        memcpy(job.data, world_payload, PAYLOAD_LEN);
        if (job.key) {
            svr_payload_encrypt(world->crypto, &job, 1);
        }
        len += job.len;
    }

    const bool signs = attrs || world->signs_all;
    struct svr_signature_job job = {
        &world->router.hmac, NULL, payload - UDP_HEADER_LEN,
        UDP_HEADER_LEN,      len,  false};

    frame_begin(frame, &t,
                len + (signs ? svr_hmac_len(SVR_HMAC_SHA256_128) : 0));
    if (signs) {
        svr_signature_sign(world->crypto, &job, 1, epoch);
    }
    frame_finish(frame, WAN);
}

void
peer_frame(struct world *world, size_t i, uint64_t epoch, struct frame *frame)
{
    build(world, &world->sessions[i].wire, NULL, epoch, frame);
}

void
peer_open(struct world *world, size_t i, struct frame *frame)
{
    const struct svr_tuple wire = {
        .src = in6_addr_mapped_ipv4(htonl(LOCAL)),
        .dst = in6_addr_mapped_ipv4(htonl(LOCAL + 1)),
        .src_port = htons(FIRST_PORT + 1 + i / N_PORTS * 2),
        .dst_port = htons(FIRST_PORT + i % N_PORTS * 2),
    };
    struct svr_attrs attrs;

    svr_attrs_init(&attrs);
    attrs.present = SVR_ATTR_BIT(FORWARD) | SVR_ATTR_BIT(TENANT)
                    | SVR_ATTR_BIT(SERVICE) | SVR_ATTR_BIT(POLICY)
                    | SVR_ATTR_BIT(SOURCE_ROUTER);
    attrs.forward = world_context(i);
    attrs.uuid = (struct uuid){{1, 2, 3, i}};
    strcpy(attrs.tenant, "bench");
    strcpy(attrs.service, "s");
    strcpy(attrs.policy, "p");
    strcpy(attrs.source_router, "west");
    build(world, &wire, &attrs, time(NULL), frame);
}

/* For a frame with metadata. */
bool
peer_answer(struct world *world, const uint8_t *data, size_t len,
            struct frame *frame)
{
    struct svr_attrs attrs;

    if (!svr_metadata_decode(world->crypto, SVR_DIALECT_DRAFT_08,
                             world->own.metadata, data + HEADERS_LEN,
                             len - HEADERS_LEN, &attrs)
        || !svr_attrs_has(&attrs, SVR_ATTR_UUID)) {
        return false;
    }

    const struct svr_tuple wire = frame_tuple(data);

    if (!(attrs.present & CONTEXTS)) {
        const bool is_check = svr_attrs_has(&attrs, SVR_ATTR_HEALTH_CHECK);

        attrs.present = SVR_ATTR_BIT(CONTROL);
        attrs.control = SVR_CONTROL_SESSION_EXISTS;
        build(world, &wire, &attrs, time(NULL), frame);
        return is_check;
    }

    const size_t i =
        world_index(world->is_ingress ? &attrs.forward : &attrs.reverse);
    struct session *session = &world->sessions[i];

    if (!session->first.len) {
        session->first.len = len;
        memcpy(session->first.data, data, len);
    } else {
        world->n_moved += !svr_tuple_equals(&session->wire, &wire);
    }
    session->wire = wire;
    attrs.present =
        SVR_ATTR_BIT(REVERSE) | (attrs.present & SVR_ATTR_BIT(CONTROL));
    attrs.control = SVR_CONTROL_DISABLE_METADATA;
    attrs.reverse = world_context(i);
    build(world, &wire, world->is_ingress ? &attrs : NULL, time(NULL), frame);
    return true;
}

/* Plain BFD, at the router's own pace. */
void
peer_answer_bfd(const uint8_t *data, struct frame *frame)
{
    enum {
        BFD_LEN = 24,
        STATE_DOWN = 0x40,
        STATE_INIT = 0x80,
        STATE_UP = 0xc0,
        POLL = 0x20,
        FINAL = 0x10,
    };
    const uint8_t *request = data + HEADERS_LEN;
    const struct svr_tuple from = frame_tuple(data);
    struct svr_tuple t = svr_tuple_reverse(&from);
    uint8_t *reply = memcpy(frame_payload(frame), request, BFD_LEN);

    reply[1] = ((request[1] & STATE_UP) == STATE_DOWN ? STATE_INIT : STATE_UP)
               | (request[1] & POLL ? FINAL : 0);
    memcpy(&reply[8], &request[4], 4); /* The discriminators. */
    memcpy(&reply[4], &t.src.s6_addr[12], 4);
    t.src_port = from.src_port;
    t.dst_port = from.dst_port;
    frame_begin(frame, &t, BFD_LEN);
    frame_finish(frame, WAN);
}
