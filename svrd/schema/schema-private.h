/* SPDX-License-Identifier: Apache-2.0 */

/* What the files behind schema.h share. */

#ifndef SVR_SCHEMA_PRIVATE_H
#define SVR_SCHEMA_PRIVATE_H 1

#include "svrd/schema/schema.h"

bool svr_parse_port_range(const char *, struct svr_port_range *);
bool svr_looks_like_name(const char *, size_t max_len);
char *svr_check_prefixes(char *const prefixes[], size_t n);
char *svr_check_path(const char *kind, const char *path);

#endif /* svrd/schema/schema-private.h */
