/* SPDX-License-Identifier: Apache-2.0 */

/* What could not be applied, for the status columns and the log. */

#ifndef SVR_PROBLEMS_H
#define SVR_PROBLEMS_H 1

#include "smap.h"

struct uuid;

struct svr_problems {
    struct smap rows;   /* By the row's UUID. */
    struct smap router; /* By the key in this router's status. */
};

void svr_problems_init(struct svr_problems *);
void svr_problems_destroy(struct svr_problems *);

/* Both take ownership of 'error', which may be NULL for none, and return true
 * if it is not. */
bool svr_problems_add_row(struct svr_problems *, const struct uuid *row,
                          char *error);
bool svr_problems_add(struct svr_problems *, const char *key, char *error);

const char *svr_problems_row(const struct svr_problems *, const struct uuid *);

/* Moves 'latest' into 'problems', and logs what is new. */
void svr_problems_replace(struct svr_problems *problems,
                          struct svr_problems *latest);

#endif /* svrd/config/problems.h */
