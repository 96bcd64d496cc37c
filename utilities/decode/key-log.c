/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "utilities/decode/key-log.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "hash.h"
#include "proto/crypto.h"
#include "proto/keying.h"
#include "svrd/schema/text.h"

#define BLANKS " \t"
#define FIRST_READ_LEN 4096
#define FILE_MAX (256U << 20)

struct file {
    const char *path;
    size_t len; /* When it was last read. */
};

struct svr_key_log {
    struct hmap keys;
    struct file *files;
    size_t n_files;
};

struct svr_key_log *
svr_key_log_create(void)
{
    struct svr_key_log *log = xzalloc(sizeof *log);

    hmap_init(&log->keys);
    return log;
}

void
svr_key_log_destroy(struct svr_key_log *log)
{
    struct svr_logged_key *key;

    HMAP_FOR_EACH_POP (key, node, &log->keys) {
        svr_wipe(key, sizeof *key);
        free(key);
    }
    hmap_destroy(&log->keys);
    free(log->files);
    free(log);
}

static const struct svr_logged_key *
match_from(const struct hmap_node *node, enum svr_logged_kind kind,
           uint32_t security_id)
{
    for (; node; node = hmap_next_with_hash(node)) {
        const struct svr_logged_key *key =
            CONTAINER_OF(node, struct svr_logged_key, node);

        if (key->kind == kind && key->security_id == security_id) {
            return key;
        }
    }
    return NULL;
}

static const struct svr_logged_key *
find(const struct svr_key_log *log, enum svr_logged_kind kind,
     uint32_t security_id)
{
    return match_from(
        hmap_first_with_hash(&log->keys, hash_int(security_id, kind)), kind,
        security_id);
}

const struct svr_logged_key *
svr_key_log_next(const struct svr_logged_key *key)
{
    return match_from(hmap_next_with_hash(&key->node), key->kind,
                      key->security_id);
}

/* Static keys are logged again at each start. */
static void
add(struct svr_key_log *log, const struct svr_logged_key *new)
{
    for (const struct svr_logged_key *key =
             find(log, new->kind, new->security_id);
         key; key = svr_key_log_next(key)) {
        if (svr_tags_equal(key->octets, new->octets, SVR_KEY_LEN)) {
            return;
        }
    }

    struct svr_logged_key *copy = xmemdup(new, sizeof *new);

    hmap_insert(&log->keys, &copy->node,
                hash_int(new->security_id, new->kind));
}

static bool
parse_line(struct svr_key_log *log, char *line)
{
    char *rest = NULL;

    line[strcspn(line, "#")] = '\0';

    const char *kind = strtok_r(line, BLANKS, &rest);
    if (!kind) {
        return true;
    }

    const char *id = strtok_r(NULL, BLANKS, &rest);
    const char *hex = strtok_r(NULL, BLANKS, &rest);
    const bool is_hmac = !strcmp(kind, "HMAC");
    struct svr_logged_key key = {
        .kind = is_hmac ? SVR_LOGGED_HMAC : SVR_LOGGED_METADATA,
    };
    const bool ok = (is_hmac || !strcmp(kind, "METADATA")) && hex
                    && !strtok_r(NULL, BLANKS, &rest)
                    && str_to_uint(id, 10, &key.security_id)
                    && svr_key_from_hex(hex, key.octets);

    if (ok) {
        add(log, &key);
    }
    svr_wipe(&key, sizeof key);
    return ok;
}

/* Returns the number of the first bad line, or 0.  Wipes and frees 'text'. */
static size_t
parse_text(struct svr_key_log *log, char *text)
{
    const size_t len = strlen(text);
    char *rest = text;
    size_t number = 0;
    bool ok = true;

    while (ok && rest) {
        ok = parse_line(log, strsep(&rest, "\n"));
        number++;
    }
    svr_wipe(text, len);
    free(text);
    return ok ? 0 : number;
}

/* Neither stdio nor realloc() would wipe its copies.  It may be a pipe. */
static uint8_t *
read_all(const char *path, size_t *len)
{
    const int fd = open(path, O_RDONLY | O_CLOEXEC);
    size_t room = FIRST_READ_LEN;
    uint8_t *data = xmalloc(room);
    ssize_t n = -1;

    *len = 0;
    while (fd >= 0 && (n = read(fd, data + *len, room - *len)) > 0) {
        *len += n;
        if (*len == FILE_MAX) {
            ovs_fatal(0, "%s: too large for a key log", path);
        }
        if (*len == room) {
            uint8_t *larger = memcpy(xmalloc(2 * room), data, room);

            svr_wipe(data, room);
            free(data);
            data = larger;
            room *= 2;
        }
    }
    if (n < 0) {
        ovs_fatal(errno, "%s", path);
    }
    close(fd);
    return data;
}

static void
load(struct svr_key_log *log, struct file *file)
{
    uint8_t *data = read_all(file->path, &file->len);
    char *text = NULL;
    const char *error = svr_text_decode(data, file->len, &text);

    svr_wipe(data, file->len);
    free(data);
    if (error) {
        ovs_fatal(0, "%s: %s", file->path, error);
    }

    const size_t bad_line = parse_text(log, text);
    if (bad_line) {
        ovs_fatal(0,
                  "%s: line %" PRIuSIZE ": expected METADATA or HMAC, a "
                  "Security ID and 64 hexadecimal digits",
                  file->path, bad_line);
    }
}

void
svr_key_log_add_file(struct svr_key_log *log, const char *path)
{
    log->files = xrealloc(log->files, (log->n_files + 1) * sizeof *log->files);
    log->files[log->n_files] = (struct file){.path = path};
    load(log, &log->files[log->n_files++]);
}

const struct svr_logged_key *
svr_key_log_first(struct svr_key_log *log, enum svr_logged_kind kind,
                  uint32_t security_id)
{
    const struct svr_logged_key *key = find(log, kind, security_id);

    for (size_t i = 0; !key && i < log->n_files; i++) {
        struct file *file = &log->files[i];
        struct stat s;

        if (!stat(file->path, &s) && S_ISREG(s.st_mode)
            && s.st_size != file->len) {
            load(log, file);
            key = find(log, kind, security_id);
        }
    }
    return key;
}
