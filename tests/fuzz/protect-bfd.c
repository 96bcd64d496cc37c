/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/fuzz/protect.h"

#include <openssl/err.h>
#include <openssl/pem.h>

#include "svrd/peers/peer.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/stage.h"
#include "tests/unit/pki.h"

#define LENGTH_OFS 3
#define OFFER_LABEL "ovs-svr offer"

static EVP_PKEY *
private_key_of(const char *name)
{
    static struct shash keys = SHASH_INITIALIZER(&keys);
    EVP_PKEY *key = shash_find_data(&keys, name);

    if (!key) {
        BIO *file = BIO_new_file(pki_path(name, "key"), "r");

        key = PEM_read_bio_PrivateKey(file, NULL, NULL, NULL);
        CHECK(key);
        BIO_free(file);
        shash_add(&keys, name, key);
    }
    return key;
}

static const struct node *
sender_of(uint8_t way)
{
    return way & BFD_FROM_NORTH && east.more_peers[0] ? &north : &west;
}

static const struct svr_peer *
peer_of(uint8_t way)
{
    return shash_find_data(&east.router->peers, sender_of(way)->name);
}

/* May return NULL. */
static const struct svr_agreement *
agreement_of(uint8_t way)
{
    const struct svr_exchange *x = &peer_of(way)->exchange;

    return way & BFD_NEXT_KEY     ? x->next
           : way & BFD_FORMER_KEY ? x->former
                                  : x->active;
}

/* May return NULL. */
static Pb__Bfd__Metadata *
unpack(const struct ofpbuf *b)
{
    return b->size > SVR_BFD_LEN
               ? pb__bfd__metadata__unpack(NULL, b->size - SVR_BFD_LEN,
                                           ofpbuf_at_assert(b, SVR_BFD_LEN, 0))
               : NULL;
}

static void
repack(struct ofpbuf *b, const Pb__Bfd__Metadata *metadata)
{
    b->size = SVR_BFD_LEN;
    pb__bfd__metadata__pack(
        metadata,
        ofpbuf_put_uninit(b, pb__bfd__metadata__get_packed_size(metadata)));
}

static void
sign_offer(Pb__Bfd__Hello *hello, uint8_t way)
{
    const struct svr_peer *peer = peer_of(way);
    ProtobufCBinaryData *signature = &hello->signature;
    struct ofpbuf text;

    ofpbuf_init(&text, 0);
    ofpbuf_put(&text, OFFER_LABEL, sizeof OFFER_LABEL);
    buffer_splice(&text, text.size, 0, hello->offer.data, hello->offer.len);
    signature->data = xrealloc(signature->data, SVR_ECDSA_MAX);
    if (svr_peer_uses_certificates(peer)) {
        signature->len = svr_ecdsa_sign(private_key_of(peer->name), text.data,
                                        text.size, signature->data);
    } else {
        svr_mac(svr_keyring_newest(&peer->keys.rx)->secret.hmac, text.data,
                text.size, signature->data);
        signature->len = SVR_DIGEST_LEN;
    }
    ofpbuf_uninit(&text);
}

static struct svr_tuple
tuple_of(uint8_t way)
{
    const int link = way & BFD_ON_INET ? INET : MPLS;
    const uint16_t port = east.pathway.bfd_port;
    struct svr_tuple t =
        tuple(IPPROTO_UDP, sender_of(way)->waypoints[link],
              port + !!(way & BFD_OTHER_PORT), east.waypoints[link], port);

    t.src.s6_addr[sizeof t.src - 1] ^= way & BFD_OTHER_ADDRESS;
    return t;
}

void
protect_bfd(struct ofpbuf *b, const struct step_header *h, uint64_t sequence,
            struct svr_datagram *datagram)
{
    Pb__Bfd__Metadata *metadata = h->flags & AS_IS_METADATA ? NULL : unpack(b);
    const struct svr_agreement *agreement =
        h->flags & AS_IS_SIGNATURE || b->size < SVR_BFD_LEN
            ? NULL
            : agreement_of(h->where);

    if (metadata && metadata->hello) {
        sign_offer(metadata->hello, h->where);
        repack(b, metadata);
    }
    pb__bfd__metadata__free_unpacked(metadata, NULL);
    if (b->size > LENGTH_OFS && !(h->flags & AS_IS_LENGTHS)) {
        ((uint8_t *) b->data)[LENGTH_OFS] = MIN(b->size, UINT8_MAX);
    }
    if (agreement) {
        svr_bfd_put_seal(b, stage.crypto, &agreement->rx_seal,
                         &(struct svr_bfd_seal){agreement->key_id, sequence});
        ((uint8_t *) b->data)[b->size - 1] ^= (h->flags & STEP_FORGED) != 0;
    }
    *datagram = (struct svr_datagram){
        .tuple = tuple_of(h->where),
        .ifindex = WAYPOINT,
        .fragments = h->where & BFD_IN_FRAGMENTS,
        .data = b->data,
        .len = b->size,
        .ttl = SVR_BFD_TTL - !!(h->where & BFD_ROUTED),
    };
}

/* Padding goes too, since there is nothing in it to mutate. */
struct step_header
unprotect_bfd(const struct node *from, const struct svr_datagram *d,
              struct ofpbuf *b)
{
    static const uint8_t keys[] = {0, BFD_NEXT_KEY, BFD_FORMER_KEY};
    const struct in6_addr inet = addr(east.waypoints[INET]);
    struct step_header h = {
        .kind = STEP_BFD,
        .where = (ipv6_addr_equals(&d->tuple.dst, &inet) ? BFD_ON_INET : 0)
                 | (from == &north ? BFD_FROM_NORTH : 0),
        .flags = AS_IS_SIGNATURE,
    };
    struct svr_bfd_seal seal;

    ofpbuf_put(b, d->data, d->len);

    Pb__Bfd__Metadata *metadata = unpack(b);
    const bool is_sealed = svr_bfd_find_seal(d->data, d->len, &seal);

    for (size_t i = 0; is_sealed && i < ARRAY_SIZE(keys); i++) {
        const struct svr_agreement *a = agreement_of(h.where | keys[i]);

        if (a && a->key_id == seal.key_id) {
            h.where |= keys[i];
            h.flags = 0;
            metadata->has_seal = metadata->has_padding = false;
            repack(b, metadata);
            break;
        }
    }
    pb__bfd__metadata__free_unpacked(metadata, NULL);
    return h;
}

void
protect_certificate(struct ofpbuf *b)
{
    const uint8_t *der = b->data;
    X509 *x509 = d2i_X509(NULL, &der, b->size);
    BIO *pem = BIO_new(BIO_s_mem());
    char *text = NULL;

    if (!x509 || !X509_sign(x509, private_key_of("ca"), EVP_sha256())
        || !PEM_write_bio_X509(pem, x509)) {
        PEM_write_bio(pem, PEM_STRING_X509, "", b->data, b->size);
    }

    const size_t len = BIO_get_mem_data(pem, &text);

    buffer_splice(b, 0, b->size, text, len);
    BIO_free(pem);
    X509_free(x509);
    ERR_clear_error();
}
