/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/schema/pki-file.h"

#include <errno.h>
#include <fcntl.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/x509v3.h>
#include <sys/stat.h>
#include <unistd.h>

#include "proto/crypto.h"
#include "proto/keying.h"
#include "socket-util.h"
#include "svrd/schema/text.h"
#include "util.h"

#define FILE_MAX (16 << 20)
#define BEGIN "-----BEGIN "

struct file {
    uint8_t *data;
    size_t len;
    char *pem; /* NULL unless it has a block of PEM. */
};

/* OpenSSL would pass over a block that is indented, as in YAML. */
static void
remove_indents(char *text)
{
    const size_t len = strlen(text);
    char *to = text;

    for (const char *from = text; *from; from++) {
        if (!strchr(" \t", *from) || (to != text && to[-1] != '\n')) {
            *to++ = *from;
        }
    }
    svr_wipe(to, len - (to - text));
}

static void
find_pem(struct file *file)
{
    free(svr_text_decode(file->data, file->len, &file->pem));
    if (file->pem && strstr(file->pem, BEGIN)) {
        remove_indents(file->pem);
    } else {
        svr_text_wipe_and_free(file->pem);
        file->pem = NULL;
    }
}

/* Call file_close() even on failure. */
static char *
file_open(struct file *file, const char *path, bool secret)
{
    const int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    char *problem = NULL;
    int error = 0;
    struct stat s;

    *file = (struct file){.data = NULL};
    if (fd < 0 || fstat(fd, &s)) {
        error = errno;
    } else if (!S_ISREG(s.st_mode) || s.st_size > FILE_MAX) {
        problem = xstrdup("is not a regular file of at most 16 MB");
    } else if (secret && s.st_mode & S_IRWXO) {
        problem = xstrdup("is open to other users; run \"chmod o=\" on it");
    } else {
        file->data = xmalloc(s.st_size);
        error = read_fully(fd, file->data, s.st_size, &file->len);
        find_pem(file);
    }
    if (fd >= 0) {
        close(fd);
    }
    return error
               ? xasprintf("cannot be read (%s)", ovs_retval_to_string(error))
               : problem;
}

static void
file_close(struct file *file)
{
    if (file->data) {
        svr_wipe(file->data, file->len);
        free(file->data);
    }
    svr_text_wipe_and_free(file->pem);
    ERR_clear_error();
}

static BIO *
open_memory(const void *data, size_t len)
{
    BIO *bio = BIO_new_mem_buf(data, (int) len);

    if (!bio) {
        out_of_memory();
    }
    return bio;
}

char *
svr_pki_read_key(const char *path, EVP_PKEY **key)
{
    struct file file;
    char *problem = file_open(&file, path, true);

    *key = NULL;
    if (!problem) {
        BIO *bio = file.pem ? open_memory(file.pem, strlen(file.pem))
                            : open_memory(file.data, file.len);

        *key = file.pem ? PEM_read_bio_PrivateKey(bio, NULL, svr_no_passphrase,
                                                  NULL)
                        : d2i_PrivateKey_bio(bio, NULL);
        if (!*key) {
            problem =
                xstrdup("is not a key in PEM or DER, or has a passphrase");
        }
        BIO_free(bio);
    }
    file_close(&file);
    return problem;
}

/* What a file can have several of. */
struct object_type {
    const char *label;
    const char *name;
    ASN1_ITEM_EXP *item;
};

static size_t
line_of(const char *text, const char *at)
{
    size_t line = 1;

    for (const char *p = text; p < at; p++) {
        line += *p == '\n';
    }
    return line;
}

static void *
parse_block(const struct object_type *type, const char *start, size_t len)
{
    BIO *bio = open_memory(start, len);
    ASN1_VALUE *object = NULL;
    unsigned char *der = NULL;
    long der_len = 0;

    if (PEM_bytes_read_bio(&der, &der_len, NULL, type->label, bio,
                           svr_no_passphrase, NULL)) {
        const unsigned char *p = der;

        object = ASN1_item_d2i(NULL, &p, der_len, type->item());
    }
    OPENSSL_free(der);
    BIO_free(bio);
    return object;
}

/* Takes each block by itself, so that none is passed over for being damaged,
 * or for sharing a line with the one before. */
static char *
parse_pem(const struct object_type *type, const char *text, OPENSSL_STACK *all)
{
    char *begin = xasprintf(BEGIN "%s-----", type->label);
    char *problem = NULL;

    for (const char *p = strstr(text, begin); p && !problem;
         p = strstr(p + 1, begin)) {
        const char *next = strstr(p + 1, BEGIN);
        void *object = parse_block(type, p, next ? next - p : strlen(p));

        if (object) {
            OPENSSL_sk_push(all, object);
        } else {
            problem = xasprintf("is not %s in PEM or DER: the block on line "
                                "%" PRIuSIZE " is damaged or cut short",
                                type->name, line_of(text, p));
        }
    }
    free(begin);
    return problem;
}

#define ASN1_ERROR 0x80 /* In what ASN1_get_object() returns. */

/* Anything else after an object is ignored, but a further CRL must not be. */
static bool
is_cut_short(const unsigned char *p, const unsigned char *end)
{
    long len;
    int tag;
    int class;

    return p < end && *p == (V_ASN1_CONSTRUCTED | V_ASN1_SEQUENCE)
           && ASN1_get_object(&p, &len, &tag, &class, end - p) & ASN1_ERROR;
}

static char *
parse_der(const struct object_type *type, const struct file *file,
          OPENSSL_STACK *all)
{
    const unsigned char *end = file->data + file->len;
    const unsigned char *p = file->data;
    void *object;

    while (p < end
           && (object = ASN1_item_d2i(NULL, &p, end - p, type->item()))) {
        OPENSSL_sk_push(all, object);
    }
    return OPENSSL_sk_num(all) && is_cut_short(p, end)
               ? xasprintf("is not %s in PEM or DER: object %d is cut short",
                           type->name, OPENSSL_sk_num(all) + 1)
               : NULL;
}

static char *
read_objects(const struct object_type *type, const char *path,
             OPENSSL_STACK *all)
{
    struct file file;
    char *problem = file_open(&file, path, false);

    if (!problem && file.pem) {
        problem = parse_pem(type, file.pem, all);
    } else if (!problem) {
        problem = parse_der(type, &file, all);
    }
    if (!problem && !OPENSSL_sk_num(all)) {
        problem = xasprintf("is not %s in PEM or DER", type->name);
    }
    file_close(&file);
    return problem;
}

char *
svr_pki_read_certificates(const char *path, STACK_OF(X509) * *allp)
{
    static const struct object_type type = {PEM_STRING_X509, "X.509", X509_it};
    STACK_OF(X509) *all = sk_X509_new_null();
    char *problem = read_objects(&type, path, (OPENSSL_STACK *) all);

    for (int i = 0; i < sk_X509_num(all); i++) {
        if (!X509_check_ca(sk_X509_value(all, i))) {
            sk_X509_unshift(all, sk_X509_delete(all, i));
            break;
        }
    }
    if (problem) {
        sk_X509_pop_free(all, X509_free);
    }
    *allp = problem ? NULL : all;
    return problem;
}

char *
svr_pki_read_crls(const char *path, STACK_OF(X509_CRL) * *allp)
{
    static const struct object_type type = {PEM_STRING_X509_CRL, "a CRL",
                                            X509_CRL_it};
    STACK_OF(X509_CRL) *all = sk_X509_CRL_new_null();
    char *problem = read_objects(&type, path, (OPENSSL_STACK *) all);

    if (problem) {
        sk_X509_CRL_pop_free(all, X509_CRL_free);
    }
    *allp = problem ? NULL : all;
    return problem;
}

char *
svr_pki_common_name(const X509 *cert)
{
    const X509_NAME *subject = X509_get_subject_name(cert);
    const X509_NAME_ENTRY *entry = X509_NAME_get_entry(
        subject, X509_NAME_get_index_by_NID(subject, NID_commonName, -1));
    unsigned char *text = NULL;
    int len = entry
                  ? ASN1_STRING_to_UTF8(&text, X509_NAME_ENTRY_get_data(entry))
                  : 0;
    char *name = len > 0 && !memchr(text, '\0', len)
                     ? xmemdup0((const char *) text, len)
                     : NULL;

    OPENSSL_free(text);
    return name;
}
