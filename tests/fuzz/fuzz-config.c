/* SPDX-License-Identifier: Apache-2.0 */

/* The file of "ovs-svrctl apply", through that command and the checks that
 * follow it, on a database in memory.  The same octets are also read as a file
 * of static keys. */

#include <config.h>

#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "openvswitch/dynamic-string.h"
#include "smap.h"
#include "svec.h"
#include "svrd/schema/key-file.h"
#include "tests/fuzz/chance.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/mutate.h"
#include "tests/unit/pki.h"
#include "utilities/svrctl/check.h"
#include "utilities/svrctl/export.h"
#include "utilities/svrctl/lines.h"
#include "utilities/svrctl/owners.h"
#include "utilities/svrctl/svrctl.h"

struct svrctl_options svrctl_options;

static const char example[] =
    "# What the routers share.\n"
    "tenant staff prefix=10.0.1.0/24,fd00:1::/64\n"
    "tenant lab within=staff\n"
    "policy safe cipher=aes-256-gcm hmac=all adaptive=true\n"
    "service web prefix=10.0.2.0/24 transport=tcp:80-90, icmp \\\n"
    "    permit=staff deny=lab policy=safe max-loss = 0.5\n"
    "service site domain=www.example.com permit=staff\n"
    "service link transport=ethernet permit=staff\n"
    "service tv prefix=239.0.0.0/8 permit=staff receiver=staff\n";

static const char *const routers[] = {
    "router east bridge=br0 pki=/etc/svr rekey-peer=600 timeouts:udp=30\n"
    "    peer west router-id=00000000-0000-4000-8000-00000000000f "
    "extensions=pinhole:optional\n"
    "    pathway west mpls local=203.0.113.1 remote=203.0.113.129 mtu=1400\n"
    "    pathway west inet local=wan remote=west.example.com cost=5\n"
    "    route web west cost=5\n"
    "    source-nat web prefix=192.0.2.1/32\n",

    "router east external_ids:\"a b\"='caf\xc3\xa9' multicast-groups=9\r\n"
    "    peer old key-file=\"/my keys/\\u00e9#1\" dialect=draft-05 "
    "bfd=plain\r\n"
    "    pathway old a local=2001:db8::1 remote=2001:db8::2 "
    "multicast-group=ff3e::8000:1\r\n"
    "    circuit link port=eth7\r\n",

    "mesh core hub=east cost:inet=10 ports=20000-30000\n"
    "Router east router-id=00000000-0000-4000-8000-00000000000e\n"
    "    member east mesh=core prefix=10.0.1.0/24 waypoint:inet=wan "
    "public:inet=198.51.100.1\n"
    "add-router north offload=openflow\n"
    "    egress web action=nat address=10.0.2.7 port=8080 "
    "source=10.0.2.9/32\n"
    "    egress site action=dns host=inside.example.com\n",
};

/* Returns the path of a private file with those contents. */
static char *
put_file(const void *data, size_t size)
{
    static char *path;
    static int fd;

    if (!path) {
        fd = memfd_create("input", MFD_CLOEXEC);
        CHECK(fd >= 0 && !fchmod(fd, 0600));
        path = xasprintf("/proc/self/fd/%d", fd);
    }
    CHECK(!ftruncate(fd, 0) && pwrite(fd, data, size, 0) == size);
    return path;
}

static struct ovsdb_idl *
get_database(void)
{
    static struct ovsdb_idl *idl;

    if (!idl) {
        idl = ovsdb_idl_create_unconnected(&svrrec_idl_class, true);
    }
    return idl;
}

/* Does what ovs-svrctl does, short of committing.  Returns NULL, or an error
 * to free.  Appends the difference that the file makes. */
static char *
apply(struct ovsdb_idl_txn *txn, const void *data, size_t size,
      struct ds *difference)
{
    const struct ctl_command_syntax *command = svrctl_file_commands;
    const struct smap no_problems = SMAP_INITIALIZER(&no_problems);
    char *argv[] = {"apply", put_file(data, size)};
    struct ctl_context ctx = {.argc = ARRAY_SIZE(argv),
                              .argv = argv,
                              .output = *difference,
                              .idl = get_database(),
                              .txn = txn};

    while (strcmp(command->name, argv[0]) != 0) {
        command++;
    }
    shash_init(&ctx.options);
    command->prerequisites(&ctx);
    if (!ctx.error) {
        command->run(&ctx);
    }
    if (!ctx.error) {
        svrctl_owners_update(ctx.idl);
        ctx.error = svrctl_check_after(ctx.idl, &no_problems);
    }
    command->postprocess(&ctx);
    *difference = ctx.output;
    CHECK(!ctx.error || !strncmp(ctx.error, argv[1], strlen(argv[1])));
    return ctx.error;
}

static void
must_apply(struct ovsdb_idl_txn *txn, const struct ds *text,
           struct ds *difference)
{
    const char *error = apply(txn, text->string, text->length, difference);

    if (error) {
        test_fail(__FILE__, __LINE__, "%s", error);
    }
}

/* Returns false if no file can stand for the database. */
static bool
export_all(struct ds *text)
{
    static const struct svrctl_scope everything = {true, NULL};
    struct smap lines = SMAP_INITIALIZER(&lines);
    char *error = svrctl_export(get_database(), &everything, &lines);
    const bool ok = !error;

    svrctl_export_format(&lines, text);
    smap_destroy(&lines);
    free(error);
    return ok;
}

/* What is exported can be applied, and changes nothing. */
static void
run_apply(const uint8_t *data, size_t size)
{
    struct ovsdb_idl_txn *txn = ovsdb_idl_txn_create(get_database());
    struct ds difference = DS_EMPTY_INITIALIZER;
    struct ds text = DS_EMPTY_INITIALIZER;

    chance_restart(0);

    char *error = apply(txn, data, size, &difference);

    if (!error && export_all(&text)) {
        CHECK(difference.length);
        ds_clear(&difference);
        must_apply(txn, &text, &difference);
        CHECK_STR(ds_cstr(&difference), "");
    }
    free(error);
    ds_destroy(&difference);
    ds_destroy(&text);
    ovsdb_idl_txn_destroy(txn);
}

static void
run_lines(const uint8_t *data, size_t size)
{
    struct svrctl_lines lines;
    char *error = svrctl_lines_parse(data, size, &lines);

    CHECK(!error || !strncmp(error, "line ", strlen("line ")));
    for (size_t i = 0; i < lines.n; i++) {
        CHECK(lines.lines[i].words.n);
        CHECK(!i || lines.lines[i].number > lines.lines[i - 1].number);
    }
    svrctl_lines_destroy(&lines);
    free(error);
}

/* A file that is refused leaves no key behind. */
static void
run_key_file(const uint8_t *data, size_t size)
{
    struct svr_static_keys keys[2];
    char *error =
        svr_key_file_read(put_file(data, size), size % SVR_N_DIALECTS, "east",
                          "west", &keys[0], &keys[1]);

    for (size_t i = 0; i < 2; i++) {
        CHECK(error ? is_all_zeros(&keys[i], sizeof keys[i])
                    : keys[i].n && keys[i].n <= SVR_KEYS_MAX);
        for (size_t j = 1; j < keys[i].n; j++) {
            CHECK(keys[i].keys[j - 1].security_id
                  < keys[i].keys[j].security_id);
        }
    }
    free(error);
}

static void
run(const uint8_t *data, size_t size)
{
    run_lines(data, size);
    run_apply(data, size);
    run_key_file(data, size);
}

/* Seeds. */

static void
emit_in_utf16(seed_cb *emit, const struct ds *text, bool is_big_endian)
{
    uint8_t *wide = xzalloc(2 * text->length);

    for (size_t i = 0; i < text->length; i++) {
        wide[2 * i + is_big_endian] = text->string[i];
    }
    emit(wide, 2 * text->length);
    free(wide);
}

static void
emit_key_file(seed_cb *emit, enum svr_dialect dialect)
{
    const char *path = pki_path(svr_dialects[dialect].name, "keys");
    char text[1024];

    CHECK(!svr_key_file_create(path, dialect, "east", "west"));

    FILE *file = fopen(path, "re");

    emit(text, fread(text, 1, sizeof text, file));
    fclose(file);
}

/* Each example, and what "export" makes of it. */
static void
make_seeds(seed_cb *emit)
{
    for (size_t i = 0; i < ARRAY_SIZE(routers); i++) {
        struct ovsdb_idl_txn *txn = ovsdb_idl_txn_create(get_database());
        struct ds difference = DS_EMPTY_INITIALIZER;
        struct ds text = DS_EMPTY_INITIALIZER;

        ds_put_format(&text, "%s%s", example, routers[i]);
        emit(text.string, text.length);
        must_apply(txn, &text, &difference);
        ds_clear(&text);
        CHECK(export_all(&text));
        emit(text.string, text.length);
        emit_in_utf16(emit, &text, i % 2);
        ds_destroy(&difference);
        ds_destroy(&text);
        ovsdb_idl_txn_destroy(txn);
    }
    emit_key_file(emit, SVR_DIALECT_DRAFT_08);
    emit_key_file(emit, SVR_DIALECT_DRAFT_05);
}

/* Mutations. */

static size_t
line_start(const struct ofpbuf *text, size_t offset)
{
    while (offset && ((const char *) text->data)[offset - 1] != '\n') {
        offset--;
    }
    return offset;
}

/* Of the line that begins at 'start', without its end. */
static size_t
line_len(const struct ofpbuf *text, size_t start)
{
    const char *line = (const char *) text->data + start;
    const char *end = memchr(line, '\n', text->size - start);

    return end ? end - line : text->size - start;
}

static void
put_value(struct ds *s, const struct svrctl_field *field)
{
    static const char *const words[] = {
        "east",      "west",        "staff",        "web",         "safe",
        "core",      "true",        "off",          "10.0.0.0/8",  "10.0.0.1",
        "239.1.1.1", "::/0",        "fd00::1",      "::ffff:0:0",  "udp:53",
        "2000-2001", "example.com", "/a",           "\"\"",        "\"a\\tb\"",
        "none",      "1e-320",      "\xef\xbb\xbf", "\"\\u00a0\"",
    };
    const struct ovsdb_type *type = &field->column->type;
    const struct ovsdb_base_type *base =
        ovsdb_type_is_map(type) ? &type->value : &type->key;

    if (base->enum_ && base->type == OVSDB_TYPE_STRING) {
        ds_put_cstr(s, json_string(base->enum_->keys[dice(base->enum_->n)].s));
    } else if (base->type == OVSDB_TYPE_INTEGER) {
        ds_put_format(s, "%" PRIu32, dice_number());
    } else {
        ds_put_cstr(s, words[dice(ARRAY_SIZE(words))]);
    }
}

/* Appends a setting to a line, of the kind of row that it seems to be. */
static void
add_setting(struct ofpbuf *text, size_t start, size_t len)
{
    const struct svrctl_kind *kind = &svrctl_kinds[dice(SVRCTL_N_KINDS)];
    char *line = xmemdup0((const char *) text->data + start, len);
    struct ds s = DS_EMPTY_INITIALIZER;
    size_t n = 1;

    for (size_t i = 0; i < SVRCTL_N_KINDS; i++) {
        const char *noun = svrctl_kinds[i].noun;

        if (!strncmp(line + strspn(line, " "), noun, strlen(noun))
            && strlen(noun) > n) {
            kind = &svrctl_kinds[i];
            n = strlen(noun);
        }
    }
    for (n = 1; kind->settings[n].name; n++) {
    }

    const struct svrctl_field *field = &kind->settings[dice(n)];

    ds_put_format(&s, " %s%s=", field->name,
                  svrctl_field_is_map(field) ? ":inet" : "");
    put_value(&s, field);
    buffer_splice(text, start + len, 0, s.string, s.length);
    ds_destroy(&s);
    free(line);
}

/* Most changes spoil a file, so those to one word go furthest. */
static void
mutate_word(struct ofpbuf *text, size_t start, size_t len)
{
    const char *line = (const char *) text->data + start;
    size_t from = dice(len + 1);
    size_t to = from;

    while (from && !strchr(" =,", line[from - 1])) {
        from--;
    }
    while (to < len && !strchr(" ,", line[to])) {
        to++;
    }
    mutate_range(text, start + from, to - from);
}

static size_t
mutate(uint8_t *data, size_t size, size_t max)
{
    struct ofpbuf text;

    ofpbuf_init(&text, 0);
    buffer_splice(&text, 0, 0, data, size);

    const size_t start = line_start(&text, dice(size + 1));
    const size_t len = line_len(&text, start);

    switch (dice(8)) {
    case 0:
        buffer_splice(&text, start, MIN(len + 1, size - start), NULL, 0);
        break;
    case 1:
        buffer_splice(&text, line_start(&text, dice(size + 1)), 0,
                      data + start, MIN(len + 1, size - start));
        break;
    case 2:
    case 3:
        add_setting(&text, start, len);
        break;
    case 4:
        mutate_range(&text, 0, size);
        break;
    default:
        mutate_word(&text, start, len);
        break;
    }
    return mutation_finish(&text, data, size, max);
}

const struct fuzz_target fuzz_config = {"config", make_seeds, run,
                                        mutate,   NULL,       2000};
