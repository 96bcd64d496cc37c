/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "svrd/schema/key-file.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "proto/crypto.h"
#include "proto/keying.h"
#include "socket-util.h"
#include "svrd/schema/text.h"
#include "util.h"

#define KEY_FILE_MAX 65536

/* Reads 'path' without stdio's unwiped buffers. */
static char *
read_private_file(const char *path, char **text)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    char *error = NULL;
    struct stat s;

    *text = NULL;
    if (fd < 0 || fstat(fd, &s)) {
        error = xstrdup(ovs_strerror(errno));
    } else if (!S_ISREG(s.st_mode) || s.st_size > KEY_FILE_MAX) {
        error = xstrdup("not a regular file of at most 64 kB");
    } else if (s.st_mode & S_IRWXO) {
        error = xstrdup("other users have access; run \"chmod o=\" on it");
    } else {
        uint8_t *data = xmalloc(s.st_size);
        size_t n;
        int retval = read_fully(fd, data, s.st_size, &n);

        error = retval ? xstrdup(ovs_retval_to_string(retval))
                       : svr_text_decode(data, n, text);
        svr_wipe(data, n);
        free(data);
    }
    if (fd >= 0) {
        close(fd);
    }
    return error;
}

static const char *
add_key(struct svr_static_keys *keys, const struct svr_key_secret *key)
{
    size_t i = 0;

    while (i < keys->n && keys->keys[i].security_id < key->security_id) {
        i++;
    }
    if (i < keys->n && keys->keys[i].security_id == key->security_id) {
        return "this router already has that Security ID; choose another";
    }
    if (keys->n == SVR_KEYS_MAX) {
        return "a router can have 4 keys at most; remove an old one";
    }
    memmove(&keys->keys[i + 1], &keys->keys[i], (keys->n++ - i) * sizeof *key);
    keys->keys[i] = *key;
    return NULL;
}

/* Whether 'pair' is "A,B". */
static bool
is_pair(const char *pair, const char *a, const char *b)
{
    size_t len = strlen(a);

    return !strncmp(pair, a, len) && pair[len] == ','
           && !strcmp(&pair[len + 1], b);
}

/* Messages never quote the line, since any part of it might be a key. */
static const char *
parse_line(char *line, const char *const names[2],
           struct svr_static_keys *const keys[2])
{
    const char *fields[5];
    char *save = NULL;
    size_t n = 0;

    line[strcspn(line, "#")] = '\0';
    while (n < ARRAY_SIZE(fields)
           && (fields[n] = strtok_r(n ? NULL : line, " \t", &save))) {
        n++;
    }
    if (!n) {
        return NULL;
    }

    const bool is_shared = strchr(fields[0], ',') != NULL;
    struct svr_key_secret key;
    const char *error = NULL;

    if (n != 4 && !(n == 3 && is_shared)) {
        error =
            is_shared
                ? "expected two routers, a Security ID and one or two keys"
                : "expected a router, a Security ID, a metadata key and an "
                  "HMAC key";
    } else if (!isdigit((uint8_t) fields[1][0])
               || !str_to_uint(fields[1], 10, &key.security_id)) {
        error = "the Security ID must be a number from 0 to 4294967295";
    } else if (!svr_key_from_hex(fields[2], key.metadata)
               || !svr_key_from_hex(fields[n - 1], key.hmac)) {
        error = "each key must be 64 hexadecimal digits";
    }
    for (size_t i = 0; !error && i < 2; i++) {
        if (!strcmp(fields[0], names[i])
            || is_pair(fields[0], names[0], names[1])
            || is_pair(fields[0], names[1], names[0])) {
            error = add_key(keys[i], &key);
        }
    }
    svr_wipe(&key, sizeof key);
    return error;
}

/* With one key in both directions, a router would accept its own packets. */
static bool
share_hmac_key(const struct svr_static_keys *a,
               const struct svr_static_keys *b)
{
    for (size_t i = 0; i < a->n; i++) {
        for (size_t j = 0; j < b->n; j++) {
            if (svr_tags_equal(a->keys[i].hmac, b->keys[j].hmac,
                               SVR_KEY_LEN)) {
                return true;
            }
        }
    }
    return false;
}

static bool
have_one_key(const struct svr_static_keys *a, const struct svr_static_keys *b)
{
    for (size_t i = 0; i < a->n; i++) {
        if (!svr_tags_equal(a->keys[i].metadata, a->keys[i].hmac,
                            SVR_KEY_LEN)) {
            return false;
        }
    }
    return !memcmp(a, b, sizeof *a);
}

static char *
check_sharing(enum svr_dialect dialect, const char *const names[2],
              struct svr_static_keys *const keys[2])
{
    if (svr_dialects[dialect].one_peer_key
        && !have_one_key(keys[0], keys[1])) {
        return xasprintf("dialect %s has one key for both routers; give "
                         "them only lines like \"%s,%s 1 KEY\"",
                         svr_dialects[dialect].name, names[0], names[1]);
    }
    return dialect == SVR_DIALECT_DRAFT_08 && share_hmac_key(keys[0], keys[1])
               ? xstrdup("both routers have the same HMAC key; give each its "
                         "own")
               : NULL;
}

static char *
parse_text(char *text, const char *const names[2],
           struct svr_static_keys *const keys[2])
{
    for (int number = 1; text; number++) {
        const char *error = parse_line(strsep(&text, "\n"), names, keys);

        if (error) {
            return xasprintf("line %d: %s", number, error);
        }
    }
    for (size_t i = 0; i < 2; i++) {
        if (!keys[i]->n) {
            return xasprintf("no line for router %s; add one", names[i]);
        }
    }
    return NULL;
}

char *
svr_key_file_read(const char *path, enum svr_dialect dialect,
                  const char *local_name, const char *peer_name,
                  struct svr_static_keys *local, struct svr_static_keys *peer)
{
    const char *const names[2] = {local_name, peer_name};
    struct svr_static_keys *const keys[2] = {local, peer};
    char *text;

    memset(local, 0, sizeof *local);
    memset(peer, 0, sizeof *peer);

    char *problem = read_private_file(path, &text);
    if (text) {
        const size_t len = strlen(text);

        problem = parse_text(text, names, keys);
        svr_wipe(text, len);
        free(text);
    }
    if (!problem) {
        problem = check_sharing(dialect, names, keys);
    }
    if (!problem) {
        return NULL;
    }

    char *error = xasprintf("%s: %s", path, problem);
    svr_wipe(local, sizeof *local);
    svr_wipe(peer, sizeof *peer);
    free(problem);
    return error;
}

static int
write_text(int fd, const char *text)
{
    size_t n;

    return write_fully(fd, text, strlen(text), &n);
}

static int
write_random_key(int fd)
{
    uint8_t key[SVR_KEY_LEN];
    char hex[1 + SVR_KEY_HEX_SIZE] = " ";

    svr_random_key(key);
    svr_key_to_hex(key, &hex[1]);

    int error = write_text(fd, hex);
    svr_wipe(key, sizeof key);
    svr_wipe(hex, sizeof hex);
    return error;
}

static int
write_line(int fd, const char *name, int n_keys)
{
    char *start = xasprintf("%s 1", name);
    int error = write_text(fd, start);

    for (int i = 0; !error && i < n_keys; i++) {
        error = write_random_key(fd);
    }
    free(start);
    return error ? error : write_text(fd, "\n");
}

static int
write_own_keys(int fd, const char *router_a, const char *router_b)
{
    int error = write_text(fd, "# router security-id metadata-key hmac-key\n");

    if (!error) {
        error = write_line(fd, router_a, 2);
    }
    return error ? error : write_line(fd, router_b, 2);
}

static int
write_shared_key(int fd, const char *router_a, const char *router_b)
{
    char *pair = xasprintf("%s,%s", router_a, router_b);
    int error = write_text(fd, "# router,router security-id key\n");

    if (!error) {
        error = write_line(fd, pair, 1);
    }
    free(pair);
    return error;
}

/* Creates 'path', which must not exist, with fresh keys for two routers. */
char *
svr_key_file_create(const char *path, enum svr_dialect dialect,
                    const char *router_a, const char *router_b)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);

    if (fd < 0) {
        return xasprintf("%s: %s", path, ovs_strerror(errno));
    }

    int error = svr_dialects[dialect].one_peer_key
                    ? write_shared_key(fd, router_a, router_b)
                    : write_own_keys(fd, router_a, router_b);
    if (!error && fsync(fd)) {
        error = errno;
    }
    close(fd);
    if (error) {
        unlink(path);
        return xasprintf("%s: %s", path, ovs_strerror(error));
    }
    return NULL;
}
