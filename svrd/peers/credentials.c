/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/peers/credentials.h"

#include <stdarg.h>

#include "svrd/peers/peer.h"
#include "svrd/router.h"

#define PEER_CHECKS_PER_SECOND 10
#define PEER_CHECKS_BURST 20

struct svr_chain_parts {
    uint8_t digest[SVR_DIGEST_LEN];
    uint32_t len;
    uint64_t missing; /* A bit for each part. */
    uint8_t pem[];
};
BUILD_ASSERT_DECL(SVR_CHAIN_MAX / SVR_CERTIFICATE_PART_LEN <= 64);

void
svr_credentials_init(struct svr_credentials *c)
{
    *c = (struct svr_credentials){
        .checks = svr_budget(PEER_CHECKS_PER_SECOND, PEER_CHECKS_BURST)};
}

static void
set_certificate(struct svr_certificate **slot, struct svr_certificate *new)
{
    svr_certificate_destroy(*slot);
    *slot = new;
}

void
svr_credentials_forget(struct svr_credentials *c)
{
    set_certificate(&c->current, NULL);
    set_certificate(&c->candidate, NULL);
    free(c->parts);
    free(c->lapse);
    c->parts = NULL;
    c->lapse = NULL;
}

void
svr_credentials_destroy(struct svr_credentials *c)
{
    svr_credentials_forget(c);
    free(c->refusal);
}

/* Takes ownership of 'text', which may be NULL, and logs it if it is news. */
static void
set_text(struct svr_router *router, const struct svr_peer *peer, char **slot,
         char *text)
{
    if (!nullable_string_is_equal(*slot, text)) {
        router->status_seqno++;
        if (text) {
            svr_event(router,
                      slot == &peer->credentials.lapse
                          ? SVR_EVENT_peer_certificate_lapsed
                          : SVR_EVENT_peer_refused,
                      peer, "%s", text);
        }
    }
    free(*slot);
    *slot = text;
}

void
svr_credentials_refuse(struct svr_router *router, struct svr_peer *peer,
                       const char *format, ...)
{
    va_list args;

    va_start(args, format);
    set_text(router, peer, &peer->credentials.refusal,
             xvasprintf(format, args));
    va_end(args);
}

/* Frees 'cause', and returns true unless it is NULL. */
static bool
refuse_for(struct svr_router *router, struct svr_peer *peer, char *cause)
{
    if (cause) {
        svr_credentials_refuse(router, peer, "the peer's certificate %s",
                               cause);
        router->counts.n[SVR_COUNT_certificates_refused]++;
        free(cause);
    }
    return cause != NULL;
}

bool
svr_credentials_may_check(struct svr_router *router, struct svr_peer *peer)
{
    return svr_budget_spend(&peer->credentials.checks, router->now.msec)
           && svr_budget_spend(&router->checks, router->now.msec);
}

/* Returns NULL, or why 'c' is no good for 'peer' whatever the date. */
static char *
check(const struct svr_router *router, const struct svr_peer *peer,
      struct svr_certificate *c)
{
    if (!uuid_equals(&c->router_id, &peer->config.router_id)) {
        return xasprintf("is for router " UUID_FMT ", not " UUID_FMT,
                         UUID_ARGS(&c->router_id),
                         UUID_ARGS(&peer->config.router_id));
    }
    return svr_certificate_verify(c, router->identity.trusted);
}

static struct svr_certificate *
parse_and_check(struct svr_router *router, struct svr_peer *peer,
                const uint8_t *pem, size_t len, bool check_dates)
{
    struct svr_certificate *c;
    char *cause = svr_certificate_parse(pem, len, &c);

    if (!cause) {
        cause = check(router, peer, c);
    }
    if (!cause && check_dates) {
        cause = svr_certificate_check_dates(c, router->now.epoch);
    }
    if (refuse_for(router, peer, cause)) {
        set_certificate(&c, NULL);
    }
    return c;
}

const struct svr_certificate *
svr_credentials_find(const struct svr_credentials *c,
                     ProtobufCBinaryData digest)
{
    const struct svr_certificate *held[] = {c->current, c->candidate};

    for (size_t i = 0; i < ARRAY_SIZE(held); i++) {
        if (held[i]
            && svr_pb_equals(digest, held[i]->digest, SVR_DIGEST_LEN)) {
            return held[i];
        }
    }
    return NULL;
}

const struct svr_certificate *
svr_credentials_latest(const struct svr_credentials *c)
{
    return c->candidate ? c->candidate : c->current;
}

enum svr_counter
svr_credentials_offer(struct svr_router *router, struct svr_peer *peer,
                      const uint8_t *pem, size_t len)
{
    uint8_t digest[SVR_DIGEST_LEN];

    svr_digest(pem, len, digest);
    if (svr_credentials_find(&peer->credentials,
                             svr_pb_bytes(digest, sizeof digest))) {
        return SVR_OK;
    }
    if (!svr_credentials_may_check(router, peer)) {
        return SVR_DROP_bfd_rate_limit;
    }

    struct svr_certificate *c = parse_and_check(router, peer, pem, len, true);
    if (!c) {
        return SVR_DROP_bad_certificate;
    }
    set_certificate(&peer->credentials.candidate, c);
    return SVR_OK;
}

/* Parts outlast a retransmission, so a long chain gets through heavy loss. */
static struct svr_chain_parts *
parts_for(struct svr_credentials *c, const Pb__Bfd__CertificatePart *part)
{
    if (!c->parts || c->parts->len != part->length
        || !svr_pb_equals(part->digest, c->parts->digest, SVR_DIGEST_LEN)) {
        size_t n = DIV_ROUND_UP(part->length, SVR_CERTIFICATE_PART_LEN);

        free(c->parts);
        c->parts = xmalloc(sizeof *c->parts + part->length);
        c->parts->len = part->length;
        c->parts->missing = UINT64_MAX >> (64 - n);
        memcpy(c->parts->digest, part->digest.data, SVR_DIGEST_LEN);
    }
    return c->parts;
}

enum svr_counter
svr_credentials_offer_part(struct svr_router *router, struct svr_peer *peer,
                           const Pb__Bfd__CertificatePart *part)
{
    struct svr_credentials *c = &peer->credentials;

    if (part->digest.len != SVR_DIGEST_LEN || part->length > SVR_CHAIN_MAX
        || part->offset >= part->length
        || part->offset % SVR_CERTIFICATE_PART_LEN
        || part->data.len
               != MIN(SVR_CERTIFICATE_PART_LEN, part->length - part->offset)) {
        return SVR_DROP_bfd_malformed;
    }
    if (svr_credentials_find(c, part->digest)) {
        return SVR_OK;
    }

    struct svr_chain_parts *parts = parts_for(c, part);

    memcpy(&parts->pem[part->offset], part->data.data, part->data.len);
    parts->missing &=
        ~(UINT64_C(1) << part->offset / SVR_CERTIFICATE_PART_LEN);
    if (parts->missing) {
        return SVR_OK;
    }

    enum svr_counter verdict =
        svr_credentials_offer(router, peer, parts->pem, parts->len);
    free(parts);
    c->parts = NULL;
    return verdict;
}

/* Takes back the certificate that an earlier svrd accepted, if it still may.
 */
bool
svr_credentials_restore(struct svr_router *router, struct svr_peer *peer,
                        const uint8_t *pem, size_t len)
{
    struct svr_credentials *c = &peer->credentials;

    set_certificate(&c->current, parse_and_check(router, peer, pem, len,
                                                 router->fail_hard));
    return c->current != NULL;
}

void
svr_credentials_prove(struct svr_peer *peer,
                      const struct svr_certificate *certificate)
{
    struct svr_credentials *c = &peer->credentials;

    if (certificate && certificate == c->candidate) {
        /* Whoever had the old certificate has had our keys. */
        peer->keys.rotation_due |= c->current != NULL;
        set_certificate(&c->current, c->candidate);
        c->candidate = NULL;
    }
}

void
svr_credentials_accept(struct svr_credentials *c)
{
    free(c->refusal);
    c->refusal = NULL;
}

/* Returns NULL, or why the peer must be cut off. */
static char *
recheck(struct svr_router *router, struct svr_peer *peer, bool trust_changed)
{
    struct svr_credentials *c = &peer->credentials;
    char *cause = trust_changed ? check(router, peer, c->current) : NULL;

    if (cause) {
        return cause;
    }
    cause = svr_certificate_check_dates(c->current, router->now.epoch);
    if (cause && router->fail_hard) {
        return cause;
    }
    set_text(router, peer, &c->lapse,
             cause ? xasprintf("the peer's certificate %s", cause) : NULL);
    free(cause);
    return NULL;
}

void
svr_credentials_run(struct svr_router *router, struct svr_peer *peer)
{
    struct svr_credentials *c = &peer->credentials;
    bool trust_changed = c->identity_epoch != router->identity_epoch;

    c->identity_epoch = router->identity_epoch;
    if (c->candidate
        && (trust_changed
            || (int64_t) router->now.epoch > c->candidate->not_after)) {
        set_certificate(&c->candidate, NULL);
    }
    if (c->current
        && (!svr_router_may_peer(router)
            || refuse_for(router, peer,
                          recheck(router, peer, trust_changed)))) {
        svr_peer_cut_off(router, peer);
    }
}
