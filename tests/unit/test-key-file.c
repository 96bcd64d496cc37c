/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include <openssl/err.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "svrd/schema/key-file.h"
#include "tests/unit/harness.h"

#define HEX(D) D D D D D D D D D D D D D D D D
#define KEY(D) HEX(D D D D)
#define EAST "east 1 " KEY("1") " " KEY("2")
#define WEST "west 7 " KEY("a") " " KEY("B")

static enum svr_dialect dialect;
static struct svr_static_keys east;
static struct svr_static_keys west;

/* Reads 'text' as a key file, and checks that any error has 'expected'. */
static void
check_file(const char *text, mode_t mode, const char *expected)
{
    char path[] = "/tmp/svr-keys-XXXXXX";
    int fd = mkstemp(path);

    CHECK(fd >= 0 && !fchmod(fd, mode));
    CHECK_EQ(write(fd, text, strlen(text)), strlen(text));
    close(fd);

    char *error =
        svr_key_file_read(path, dialect, "east", "west", &east, &west);
    unlink(path);
    CHECK(expected ? error && strstr(error, expected) && !strstr(error, "1111")
                   : !error);
    CHECK(!error || is_all_zeros(&east, sizeof east));
    CHECK(!ERR_peek_error()); /* It would end an SSL connection. */
    free(error);
}

TEST(key_files_are_read_as_people_save_them)
{
    check_file(
        "\xef\xbb\xbf# keys\r\n\r\n  " EAST "\r\n" WEST " # new\r\n"
        "north 1 " KEY("3") " " KEY("4") "\r\n"
                                         "west\t2\t" KEY("5") "\t" KEY("6"),
        0640, NULL);
    CHECK(east.n == 1 && east.keys[0].hmac[31] == 0x22);
    CHECK(west.n == 2 && west.keys[0].security_id == 2);
    CHECK(west.keys[1].metadata[0] == 0xaa && west.keys[1].hmac[0] == 0xbb);
}

TEST(key_file_errors_name_the_cause_and_never_a_key)
{
    check_file(EAST "\n" WEST, 0604, "chmod");
    check_file(EAST "\n", 0600, "no line for router west");
    check_file(EAST "\n" WEST " extra", 0600, "line 2: expected");
    check_file(EAST "0\n" WEST, 0600, "line 1: each key");
    check_file("east 1 " KEY("g") " " KEY("1"), 0600, "line 1: each key");
    check_file("east -1 " KEY("1") " " KEY("2"), 0600, "Security ID must");
    check_file(EAST "\n" EAST "\n" WEST, 0600, "line 2: this router already");
    check_file(EAST "\nwest 1 " KEY("3") " " KEY("2"), 0600, "same HMAC key");
}

#define SHARED "west,east 3 " KEY("1")

TEST(only_older_dialects_share_keys)
{
    check_file(SHARED, 0600, "same HMAC key");
    check_file(SHARED " " KEY("2"), 0600, "same HMAC key");
    check_file(EAST "\n" WEST "\neast,north 1 " KEY("1"), 0600, NULL);

    dialect = SVR_DIALECT_SSR;
    check_file(EAST "\n" WEST, 0600, NULL);
    check_file(SHARED " " KEY("2"), 0600, NULL);
    CHECK(east.keys[0].metadata[0] == 0x11 && east.keys[0].hmac[0] == 0x22);
    CHECK(!memcmp(&east, &west, sizeof east));
    check_file("east,west 1", 0600, "line 1: expected two routers");
    check_file("east,westerly 1 " KEY("1"), 0600, "no line for router east");
    check_file(SHARED "\n" SHARED, 0600, "line 2: this router already");

    dialect = SVR_DIALECT_DRAFT_05;
    check_file(SHARED "\neast,west 2 " KEY("2"), 0600, NULL);
    CHECK(west.n == 2 && west.keys[1].hmac[0] == 0x11);
    check_file(EAST "\n" WEST, 0600, "\"east,west 1 KEY\"");
    check_file(SHARED "\n" EAST, 0600, "has one key");
    check_file(SHARED " " KEY("2"), 0600, "has one key");
}
