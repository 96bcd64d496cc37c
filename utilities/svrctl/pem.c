/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/svrctl/pem.h"

#include <errno.h>
#include <fcntl.h>
#include <openssl/pem.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "socket-util.h"
#include "util.h"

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

/* Takes 'problem', which may be NULL. */
static char *
blame_file(const char *path, char *problem)
{
    char *error = problem ? xasprintf("%s %s", path, problem) : NULL;

    free(problem);
    return error;
}

char *
svrctl_read_key(const char *path, EVP_PKEY **key)
{
    return blame_file(path, svr_pki_read_key(path, key));
}

char *
svrctl_read_cert(const char *path, X509 **cert)
{
    STACK_OF(X509) * all;
    char *problem = svr_pki_read_certificates(path, &all);

    *cert = sk_X509_shift(all);
    sk_X509_pop_free(all, X509_free);
    return blame_file(path, problem);
}

char *
svrctl_read_crl(const char *path, X509_CRL **crl)
{
    STACK_OF(X509_CRL) * all;
    char *problem = svr_pki_read_crls(path, &all);

    *crl = sk_X509_CRL_shift(all);
    sk_X509_CRL_pop_free(all, X509_CRL_free);
    return blame_file(path, problem);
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
svrctl_write_certs(const char *path, const X509 *a, const X509 *b)
{
    BIO *bio = BIO_new(BIO_s_mem());

    return finish_writing(
        bio, bio && PEM_write_bio_X509(bio, a) && PEM_write_bio_X509(bio, b),
        path, false);
}

char *
svrctl_write_crl(const char *path, const X509_CRL *crl)
{
    BIO *bio = BIO_new(BIO_s_mem());

    return finish_writing(bio, bio && PEM_write_bio_X509_CRL(bio, crl), path,
                          false);
}
