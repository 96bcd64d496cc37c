/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/svrctl-pem.h"

#include <errno.h>
#include <fcntl.h>
#include <openssl/pem.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "socket-util.h"
#include "proto/keying.h"
#include "util.h"

#define FILE_MAX (16 * 1024 * 1024)

/* The caller must free the result. */
char *
svrctl_path(const char *dir, const char *name)
{
    size_t len = strlen(dir);

    return xasprintf("%s%s%s", dir, len && dir[len - 1] != '/' ? "/" : "",
                     name);
}

/* A dangling link counts, so that nothing takes its place unnoticed. */
bool
svrctl_file_exists(const char *path)
{
    struct stat s;

    return !lstat(path, &s);
}

static char *
file_error(const char *verb, const char *path, int error)
{
    return xasprintf("cannot %s %s (%s)", verb, path,
                     ovs_retval_to_string(error));
}

/* Creates 'dir' and its parents, as far as they are missing. */
char *
svrctl_make_dirs(const char *dir)
{
    char *path = svrctl_path(dir, "");
    char *error = NULL;

    for (char *p = path; !error && *p; p++) {
        if (*p == '/' && p != path) {
            *p = '\0';
            if (mkdir(path, 0755) && errno != EEXIST) {
                error = file_error("create", path, errno);
            }
            *p = '/';
        }
    }
    free(path);
    return error;
}

/* On success, '*bio' has the contents, which BIO_free() wipes. */
static char *
read_file(const char *path, bool secret, BIO **bio)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    char *error = NULL;
    struct stat s;

    *bio = NULL;
    if (fd < 0 || fstat(fd, &s)) {
        error = file_error("read", path, errno);
    } else if (!S_ISREG(s.st_mode) || s.st_size > FILE_MAX) {
        error = xasprintf("%s is not a regular file of at most 16 MB", path);
    } else if (secret && s.st_mode & S_IRWXO) {
        error = xasprintf("other users have access to %s; run \"chmod o=\" on "
                          "it",
                          path);
    } else {
        char *data = xmalloc(s.st_size);
        size_t n;
        int retval = read_fully(fd, data, s.st_size, &n);

        if (retval) {
            error = file_error("read", path, retval);
        } else {
            *bio = BIO_new(BIO_s_secmem());
            if (!*bio || BIO_write(*bio, data, n) != n) {
                out_of_memory();
            }
            /* So that BIO_reset() rewinds, for a second try as DER. */
            BIO_set_flags(*bio, BIO_FLAGS_NONCLEAR_RST);
        }
        OPENSSL_cleanse(data, s.st_size);
        free(data);
    }
    if (fd >= 0) {
        close(fd);
    }
    return error;
}

/* Frees 'bio', and returns an error unless 'object' was found in it. */
static char *
finish_reading(BIO *bio, const void *object, const char *path,
               const char *what)
{
    BIO_free(bio);
    return object
               ? NULL
               : xasprintf("%s does not hold %s, in PEM or DER", path, what);
}

char *
svrctl_read_key(const char *path, EVP_PKEY **key)
{
    BIO *bio;
    char *error = read_file(path, true, &bio);

    *key = NULL;
    if (error) {
        return error;
    }
    *key = PEM_read_bio_PrivateKey(bio, NULL, svr_no_passphrase, NULL);
    if (!*key && BIO_reset(bio) > 0) {
        *key = d2i_PrivateKey_bio(bio, NULL);
    }
    return finish_reading(bio, *key, path,
                          "a private key without a passphrase");
}

char *
svrctl_read_cert(const char *path, X509 **cert)
{
    BIO *bio;
    char *error = read_file(path, false, &bio);

    *cert = NULL;
    if (error) {
        return error;
    }
    *cert = PEM_read_bio_X509(bio, NULL, svr_no_passphrase, NULL);
    if (!*cert && BIO_reset(bio) > 0) {
        *cert = d2i_X509_bio(bio, NULL);
    }
    return finish_reading(bio, *cert, path, "a certificate");
}

char *
svrctl_read_crl(const char *path, X509_CRL **crl)
{
    BIO *bio;
    char *error = read_file(path, false, &bio);

    *crl = NULL;
    if (error) {
        return error;
    }
    *crl = PEM_read_bio_X509_CRL(bio, NULL, svr_no_passphrase, NULL);
    if (!*crl && BIO_reset(bio) > 0) {
        *crl = d2i_X509_CRL_bio(bio, NULL);
    }
    return finish_reading(bio, *crl, path, "a revocation list");
}

/* Returns 0 or an errno value. */
static int
write_file(const char *path, BIO *bio, bool secret)
{
    char *temp = xasprintf("%s.XXXXXX", path);
    int fd = mkstemp(temp);
    int error = fd < 0 ? errno : 0;

    if (fd >= 0) {
        char *data = NULL;
        size_t len = BIO_get_mem_data(bio, &data);
        size_t n;

        error = write_fully(fd, data, len, &n);

        /* Unlike rename(), link() fails if 'path' exists. */
        if (!error
            && (fchmod(fd, secret ? 0600 : 0644) || fsync(fd)
                || (secret ? link(temp, path) : rename(temp, path)))) {
            error = errno;
        }
        if (error || secret) {
            unlink(temp);
        }
        close(fd);
    }
    free(temp);
    return error ? error : fsync_parent_dir(path);
}

/* Frees 'bio', which is complete only if 'encoded'. */
static char *
finish_writing(BIO *bio, bool encoded, const char *path, bool secret)
{
    int error = encoded ? write_file(path, bio, secret) : ENOMEM;

    BIO_free(bio);
    return error ? file_error("write", path, error) : NULL;
}

char *
svrctl_write_key(const char *path, const EVP_PKEY *key)
{
    BIO *bio = BIO_new(BIO_s_secmem());
    bool encoded =
        bio && PEM_write_bio_PrivateKey(bio, key, NULL, NULL, 0, NULL, NULL);

    return finish_writing(bio, encoded, path, true);
}

char *
svrctl_write_cert(const char *path, const X509 *cert)
{
    BIO *bio = BIO_new(BIO_s_mem());

    return finish_writing(bio, bio && PEM_write_bio_X509(bio, cert), path,
                          false);
}

char *
svrctl_write_crl(const char *path, const X509_CRL *crl)
{
    BIO *bio = BIO_new(BIO_s_mem());

    return finish_writing(bio, bio && PEM_write_bio_X509_CRL(bio, crl), path,
                          false);
}
