/* SPDX-License-Identifier: Apache-2.0 */

/* Commands that run a certificate authority in a directory, with no database.
 */

#include <config.h>

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <openssl/x509v3.h>
#include <sys/file.h>
#include <unistd.h>

#include "random.h"
#include "unicode.h"
#include "util.h"
#include "utilities/svrctl/output.h"
#include "utilities/svrctl/pem.h"
#include "utilities/svrctl/svrctl.h"
#include "utilities/svrctl/x509.h"
#include "uuid.h"

#define DEFAULT_CA_DAYS 3650
#define DEFAULT_ROUTER_DAYS 365
#define MAX_DAYS 36500

/* The files of an authority's directory, or of a router's. */
struct paths {
    char *ca_key;
    char *ca_cert;
    char *ca_crl;
    char *router_key;
    char *router_cert;
};

static struct paths
paths_in(const char *dir)
{
    return (struct paths){
        .ca_key = svrctl_path(dir, SVR_CA_KEY),
        .ca_cert = svrctl_path(dir, SVR_CA_CERT),
        .ca_crl = svrctl_path(dir, SVR_CA_CRL),
        .router_key = svrctl_path(dir, SVR_ROUTER_KEY),
        .router_cert = svrctl_path(dir, SVR_ROUTER_CERT),
    };
}

static void
paths_destroy(struct paths *paths)
{
    free(paths->ca_key);
    free(paths->ca_cert);
    free(paths->ca_crl);
    free(paths->router_key);
    free(paths->router_cert);
}

/* Returns VALUE if 'arg' is 'key'=VALUE, otherwise NULL. */
static const char *
value_of(const char *arg, const char *key)
{
    size_t len = strlen(key);

    return !strncmp(arg, key, len) && arg[len] == '=' ? &arg[len + 1] : NULL;
}

/* Checks the command's 'n_dirs' directories, and parses the settings that may
 * follow: "days" into '*days', if it is given, and 'key' into '*value'. */
static char *
parse_arguments(const struct ctl_context *ctx, int n_dirs, const char *key,
                const char **value, int *days)
{
    const char *days_text = NULL;

    *value = NULL;
    for (int i = 1; i < ctx->argc; i++) {
        const char *arg = ctx->argv[i];
        const char *name = value_of(arg, key) ? key : "days";
        const char **slot = name == key ? value : &days_text;
        const char *text = value_of(arg, name);

        if (i <= n_dirs) {
            if (text || !arg[0]) {
                return xasprintf("a directory is missing; give one in place "
                                 "of \"%s\"",
                                 arg);
            }
        } else if (!text) {
            return xasprintf("\"%s\" is not a setting of %s; write KEY=VALUE, "
                             "where KEY is %s or days",
                             arg, ctx->argv[0], key);
        } else if (*slot) {
            return xasprintf("%s is given twice; it takes one value", name);
        } else {
            *slot = text;
        }
    }
    if (days_text
        && (!str_to_int(days_text, 10, days) || *days < 1
            || *days > MAX_DAYS)) {
        return xasprintf(
            "days \"%s\" is not valid; write a number from 1 to %d", days_text,
            MAX_DAYS);
    }
    return NULL;
}

static char *
check_ca_name(const char *name)
{
    size_t len = 0;
    char *bad_utf8 = utf8_validate(name, &len);
    bool ok = !bad_utf8 && len && len <= SVRCTL_CA_NAME_MAX;

    free(bad_utf8);
    return ok ? NULL
              : xasprintf("name \"%s\" is not valid; write 1 to %d characters "
                          "in UTF-8",
                          name, SVRCTL_CA_NAME_MAX);
}

static char *
check_no_ca(const struct paths *paths)
{
    const char *const files[] = {paths->ca_key, paths->ca_cert, paths->ca_crl};

    for (size_t i = 0; i < ARRAY_SIZE(files); i++) {
        if (svrctl_file_exists(files[i])) {
            return xasprintf("%s already exists; choose another directory",
                             files[i]);
        }
    }
    return NULL;
}

/* Writes all three files or none.  The key decides a race for the directory.
 */
static char *
write_ca(const struct svrctl_ca *ca, const struct paths *paths)
{
    char *error = svrctl_write_key(paths->ca_key, ca->key);

    if (error) {
        return error;
    }
    error = svrctl_write_cert(paths->ca_cert, ca->cert);
    if (!error) {
        error = svrctl_write_crl(paths->ca_crl, ca->crl);
    }
    if (error) {
        unlink(paths->ca_crl);
        unlink(paths->ca_cert);
        unlink(paths->ca_key);
    }
    return error;
}

static char *
create_ca(const char *dir, const char *name, int days)
{
    struct paths paths = paths_in(dir);
    char *error = svrctl_make_dirs(dir);
    struct svrctl_ca ca;

    svrctl_ca_generate(&ca, name, days);
    if (!error) {
        error = write_ca(&ca, &paths);
    }
    svrctl_ca_destroy(&ca);
    paths_destroy(&paths);
    return error;
}

static void
cmd_create_ca(struct ctl_context *ctx)
{
    struct paths paths = paths_in(ctx->argv[1]);
    int days = DEFAULT_CA_DAYS;
    const char *name;

    /* An authority and its successor should not share a name. */
    char *unique = xasprintf("SVR CA %08" PRIx32, random_uint32());

    ctx->error = parse_arguments(ctx, 1, "name", &name, &days);
    if (!ctx->error && name) {
        ctx->error = check_ca_name(name);
    }
    if (!ctx->error) {
        ctx->error = check_no_ca(&paths);
    }
    if (!ctx->error && !svrctl_options.dry_run) {
        ctx->error = create_ca(ctx->argv[1], name ? name : unique, days);
    }
    free(unique);
    paths_destroy(&paths);
}

/* An authority, locked so that concurrent commands lose no revocation. */
struct authority {
    struct svrctl_ca ca;
    const char *dir;
    struct paths paths;
    int lock;
};

static char *
read_p256_key(const char *path, EVP_PKEY **key)
{
    char *error = svrctl_read_key(path, key);

    return error || svrctl_key_is_p256(*key)
               ? error
               : xasprintf("%s is not a P-256 key; use another directory",
                           path);
}

/* Call authority_close() even on failure. */
static char *
authority_open(struct authority *a, const char *dir)
{
    *a = (struct authority){
        .dir = dir,
        .paths = paths_in(dir),
        .lock = open(dir, O_RDONLY | O_DIRECTORY | O_CLOEXEC),
    };
    if (!svrctl_file_exists(a->paths.ca_key)) {
        return xasprintf("cannot find %s (%s); give a directory made by "
                         "\"ovs-svrctl create-ca\"",
                         a->paths.ca_key, ovs_strerror(errno));
    }
    if (a->lock < 0 || flock(a->lock, LOCK_EX)) {
        return xasprintf("cannot lock %s (%s)", dir, ovs_strerror(errno));
    }

    char *error = read_p256_key(a->paths.ca_key, &a->ca.key);
    if (!error) {
        error = svrctl_read_cert(a->paths.ca_cert, &a->ca.cert);
    }
    if (!error) {
        error = svrctl_read_crl(a->paths.ca_crl, &a->ca.crl);
    }
    if (error) {
        return error;
    }

    const char *stray =
        !X509_check_private_key(a->ca.cert, a->ca.key) ? a->paths.ca_cert
        : X509_CRL_verify(a->ca.crl, a->ca.key) <= 0   ? a->paths.ca_crl
                                                       : NULL;
    return stray
               ? xasprintf("%s does not belong to %s; restore the right file",
                           stray, a->paths.ca_key)
               : NULL;
}

static void
authority_close(struct authority *a)
{
    svrctl_ca_destroy(&a->ca);
    paths_destroy(&a->paths);
    if (a->lock >= 0) {
        close(a->lock);
    }
}

/* A router that is being enrolled. */
struct applicant {
    struct paths paths;
    struct uuid id; /* Zero until it is known. */
    EVP_PKEY *key;  /* NULL if it has none yet. */
    X509 *old_cert; /* NULL unless this is a renewal. */
};

static bool
parse_router_id(const char *s, struct uuid *id)
{
    return s && uuid_from_string(id, s) && !uuid_is_zero(id);
}

/* A renewal must not change the identity by which peers know the router. */
static char *
keep_router_id(struct applicant *r)
{
    char *name = svr_pki_common_name(r->old_cert);
    char *error = NULL;
    struct uuid id;

    if (!parse_router_id(name, &id)) {
        error = xasprintf("the common name in %s is not a UUID; remove the "
                          "file, or use another directory",
                          r->paths.router_cert);
    } else if (!uuid_is_zero(&r->id) && !uuid_equals(&r->id, &id)) {
        error = xasprintf("%s is that of router %s; remove the file to change "
                          "the UUID, or use another directory",
                          r->paths.router_cert, name);
    } else {
        r->id = id;
    }
    free(name);
    return error;
}

static char *
applicant_read(struct applicant *r)
{
    char *error = NULL;

    if (svrctl_file_exists(r->paths.router_key)) {
        error = read_p256_key(r->paths.router_key, &r->key);
    }
    if (!error && svrctl_file_exists(r->paths.router_cert)) {
        error = svrctl_read_cert(r->paths.router_cert, &r->old_cert);
        if (!error) {
            error = keep_router_id(r);
        }
    }
    if (uuid_is_zero(&r->id)) {
        uuid_generate(&r->id);
    }
    return error;
}

static void
warn_about_cert(const struct authority *a, const struct applicant *r,
                const X509 *cert)
{
    if (r->old_cert && svrctl_ca_has_revoked(&a->ca, r->old_cert)
        && X509_check_private_key(r->old_cert, r->key)) {
        svrctl_warn("%s is the key of a revoked certificate; if it may have "
                    "leaked, revoke the new one too, remove the key and enrol "
                    "again",
                    r->paths.router_key);
    }
    if (ASN1_TIME_compare(X509_get0_notAfter(cert),
                          X509_get0_notAfter(a->ca.cert))
        > 0) {
        svrctl_warn("%s expires first, and the new certificate fails with it",
                    a->paths.ca_cert);
    }
}

/* Tells the router in 'dir' whom to trust for its fleet's database. */
static char *
copy_db_authority(const struct authority *a, const char *dir)
{
    char *from = svrctl_path(a->dir, SVR_DB_CA_DIR "/" SVR_CA_CERT);
    char *to = svrctl_path(dir, SVR_DB_CA_CERT);
    X509 *cert = NULL;
    char *error =
        svrctl_file_exists(from) ? svrctl_read_cert(from, &cert) : NULL;

    if (cert) {
        error = svrctl_write_cert(to, cert);
    }
    X509_free(cert);
    free(to);
    free(from);
    return error;
}

/* The certificate comes last, so that svrd finds all that it depends on. */
static char *
issue(const struct authority *a, struct applicant *r, const char *dir,
      int days)
{
    char *error = svrctl_make_dirs(dir);

    if (!error && !r->key) {
        r->key = svrctl_key_generate();
        error = svrctl_write_key(r->paths.router_key, r->key);
    }
    if (!error) {
        error = svrctl_write_cert(r->paths.ca_cert, a->ca.cert);
    }
    if (!error) {
        error = svrctl_write_crl(r->paths.ca_crl, a->ca.crl);
    }
    if (!error) {
        error = copy_db_authority(a, dir);
    }
    if (!error) {
        char *id = xasprintf(UUID_FMT, UUID_ARGS(&r->id));
        X509 *cert = svrctl_ca_issue(&a->ca, r->key, id, days);

        error = svrctl_write_cert(r->paths.router_cert, cert);
        if (!error) {
            warn_about_cert(a, r, cert);
        }
        free(id);
        X509_free(cert);
    }
    return error;
}

static char *
enrol(const struct authority *a, struct applicant *r, const char *dir,
      int days)
{
    if (X509_cmp_current_time(X509_get0_notAfter(a->ca.cert)) <= 0) {
        return xasprintf("%s has expired; run \"ovs-svrctl create-ca\" for a "
                         "new authority",
                         a->paths.ca_cert);
    }

    /* Swapped arguments could otherwise cost an authority its revocations. */
    if (svrctl_file_exists(r->paths.ca_key)) {
        return xasprintf("%s holds an authority; give the router a directory "
                         "of its own",
                         dir);
    }

    char *error = applicant_read(r);
    return error || svrctl_options.dry_run ? error : issue(a, r, dir, days);
}

static void
cmd_enrol(struct ctl_context *ctx)
{
    struct applicant r = {.paths = paths_in(ctx->argv[2])};
    int days = DEFAULT_ROUTER_DAYS;
    const char *id;

    ctx->error = parse_arguments(ctx, 2, "router-id", &id, &days);
    if (!ctx->error && id && !parse_router_id(id, &r.id)) {
        ctl_error(ctx,
                  "router-id \"%s\" is not valid; write a UUID, or leave it "
                  "out for a random one",
                  id);
    }
    if (!ctx->error) {
        struct authority a;

        ctx->error = authority_open(&a, ctx->argv[1]);
        if (!ctx->error) {
            ctx->error = enrol(&a, &r, ctx->argv[2], days);
        }
        authority_close(&a);
    }
    if (!ctx->error) {
        ds_put_format(&ctx->output, UUID_FMT "\n", UUID_ARGS(&r.id));
    }
    X509_free(r.old_cert);
    EVP_PKEY_free(r.key);
    paths_destroy(&r.paths);
}

/* OVS checks who signed a server's certificate, but not whom it names, so a
 * router could pose as the database if one authority signed for both. */
static char *
open_db_authority(const char *dir, struct authority *db)
{
    char *key = svrctl_path(dir, SVR_CA_KEY);
    char *name = xasprintf("SVR database CA %08" PRIx32, random_uint32());
    char *error =
        svrctl_file_exists(key) ? NULL : create_ca(dir, name, DEFAULT_CA_DAYS);

    free(name);
    free(key);
    return error ? error : authority_open(db, dir);
}

/* 'routers' is NULL for a server that only other servers may reach. */
static char *
issue_for_db(const struct authority *routers, const struct authority *db,
             const char *dir, int days)
{
    char *key_path = svrctl_path(dir, SVR_DB_KEY);
    char *cert_path = svrctl_path(dir, SVR_DB_CERT);
    char *trust_path = svrctl_path(dir, SVR_DB_TRUST);
    char *error = svrctl_make_dirs(dir);
    EVP_PKEY *key = NULL;

    if (!error && svrctl_file_exists(key_path)) {
        error = read_p256_key(key_path, &key);
    } else if (!error) {
        key = svrctl_key_generate();
        error = svrctl_write_key(key_path, key);
    }
    if (!error) {
        error = routers ? svrctl_write_certs(trust_path, db->ca.cert,
                                             routers->ca.cert)
                        : svrctl_write_cert(trust_path, db->ca.cert);
    }
    if (!error) {
        X509 *cert = svrctl_ca_issue(&db->ca, key, SVR_DB_COMMON_NAME, days);

        error = svrctl_write_cert(cert_path, cert);
        X509_free(cert);
    }
    EVP_PKEY_free(key);
    free(trust_path);
    free(cert_path);
    free(key_path);
    return error;
}

static void
cmd_enrol_db(struct ctl_context *ctx)
{
    char *db_dir = svrctl_path(ctx->argv[1], SVR_DB_CA_DIR);
    struct authority routers = {.lock = -1};
    struct authority db = {.lock = -1};
    int days = DEFAULT_CA_DAYS;
    const char *trust;

    ctx->error = parse_arguments(ctx, 2, "trust", &trust, &days);

    const bool only_servers = nullable_string_is_equal(trust, "servers");
    if (!ctx->error && trust && !only_servers && strcmp(trust, "all") != 0) {
        ctl_error(ctx, "trust \"%s\" is not valid; write all or servers",
                  trust);
    }
    if (!ctx->error) {
        ctx->error = authority_open(&routers, ctx->argv[1]);
    }
    if (!ctx->error && !svrctl_options.dry_run) {
        ctx->error = open_db_authority(db_dir, &db);
        if (!ctx->error) {
            ctx->error = issue_for_db(only_servers ? NULL : &routers, &db,
                                      ctx->argv[2], days);
        }
    }
    authority_close(&db);
    authority_close(&routers);
    free(db_dir);
}

static char *
revoke_cert(struct authority *a, X509 *cert, const char *path)
{
    if (!svrctl_ca_has_issued(&a->ca, cert)) {
        return xasprintf("%s was not issued by %s; give the directory of its "
                         "own authority",
                         path, a->paths.ca_cert);
    }
    if (X509_check_private_key(cert, a->ca.key)) {
        return xasprintf("%s is the authority's own certificate; take it out "
                         "of each router's ca-cert instead",
                         path);
    }
    if (svrctl_options.dry_run || svrctl_ca_has_revoked(&a->ca, cert)) {
        return NULL;
    }
    svrctl_ca_revoke(&a->ca, cert);
    return svrctl_write_crl(a->paths.ca_crl, a->ca.crl);
}

static void
cmd_revoke(struct ctl_context *ctx)
{
    struct authority a;
    X509 *cert = NULL;

    ctx->error = authority_open(&a, ctx->argv[1]);
    if (!ctx->error) {
        ctx->error = svrctl_read_cert(ctx->argv[2], &cert);
    }
    if (!ctx->error) {
        ctx->error = revoke_cert(&a, cert, ctx->argv[2]);
    }
    X509_free(cert);
    authority_close(&a);
}

const struct ctl_command_syntax svrctl_pki_commands[] = {
    /* svrctl_pki_claim_revoke() needs this one first. */
    {"revoke-certificate", 2, 2, "CA-DIR CERTIFICATE", NULL, cmd_revoke, NULL,
     "", RO},
    {"create-ca", 1, INT_MAX, "DIR [KEY=VALUE]...", NULL, cmd_create_ca, NULL,
     "", RO},
    {"enrol", 2, INT_MAX, "CA-DIR OUT-DIR [KEY=VALUE]...", NULL, cmd_enrol,
     NULL, "", RO},
    {"enroll", 2, INT_MAX, "CA-DIR OUT-DIR [KEY=VALUE]...", NULL, cmd_enrol,
     NULL, "", RO},
    {"enrol-db", 2, INT_MAX, "CA-DIR OUT-DIR [KEY=VALUE]...", NULL,
     cmd_enrol_db, NULL, "", RO},
    {NULL, 0, 0, NULL, NULL, NULL, NULL, NULL, RO},
};

/* "revoke" also takes a service and a tenant.  Makes 'command' into
 * "revoke-certificate" if its first argument starts as only a path can, or is
 * an authority's directory. */
void
svrctl_pki_claim_revoke(struct ctl_command *command)
{
    if (!strcmp(command->syntax->name, "revoke")) {
        const char *dir = command->argv[1];
        char *key = svrctl_path(dir, SVR_CA_KEY);

        if (dir[0] == '/' || dir[0] == '.' || svrctl_file_exists(key)) {
            command->syntax = &svrctl_pki_commands[0];
        }
        free(key);
    }
}
