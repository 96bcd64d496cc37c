/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "svrd/observe/words.h"

#include <strings.h>

#include "svrd/schema/schema.h"
#include "util.h"

const char *
svr_word_value(const char *word, const char *key)
{
    const size_t len = strlen(key);

    return !strncasecmp(word, key, len) && word[len] == '=' ? &word[len + 1]
                                                            : NULL;
}

char *
svr_word_number(const char *kind, const char *text, unsigned int min,
                unsigned int max, unsigned int *number)
{
    if (str_to_uint(text, 10, number) && *number >= min && *number <= max) {
        return NULL;
    }

    char *range = xasprintf("is not a number from %u to %u", min, max);
    char *error = svr_bad_value(kind, text, range);

    free(range);
    return error;
}

char *
svr_word_protocol(const char *text, uint8_t *proto)
{
    static const uint8_t known[] = {IPPROTO_TCP, IPPROTO_UDP, IPPROTO_ICMP};

    for (size_t i = 0; i < ARRAY_SIZE(known); i++) {
        if (!strcasecmp(text, svr_proto_name(known[i]))) {
            *proto = known[i];
            return NULL;
        }
    }
    return svr_bad_value("protocol", text, "is not tcp, udp or icmp");
}

char *
svr_word_split(const char *text, char **host, ovs_be16 *port)
{
    const char *bracket = text[0] == '[' ? strchr(text, ']') : NULL;
    const char *colon = strrchr(text, ':');
    unsigned int number = 0;

    if (bracket && (!bracket[1] || colon == bracket + 1)) {
        *host = xmemdup0(text + 1, bracket - text - 1);
        colon = bracket[1] ? colon : NULL;
    } else if (colon && colon == strchr(text, ':')) {
        *host = xmemdup0(text, colon - text);
    } else {
        *host = xstrdup(text);
        colon = NULL;
    }

    char *error =
        colon ? svr_word_number("port", colon + 1, 1, UINT16_MAX, &number)
              : NULL;
    *port = htons(number);
    return error;
}

char *
svr_word_endpoint(const char *kind, const char *text, struct in6_addr *addr,
                  ovs_be16 *port)
{
    char *host;
    char *error = svr_word_split(text, &host, port);

    if (!error && !svr_addr_parse(host, addr)) {
        error = svr_bad_value(kind, text,
                              "is not an address; write it as 10.0.2.1, "
                              "10.0.2.1:80 or [fd00::1]:80");
    }
    free(host);
    return error;
}
