/* SPDX-License-Identifier: Apache-2.0 */

/* The columns and settings that follow a command for svrd. */

#ifndef SVRCTL_ARGUMENTS_H
#define SVRCTL_ARGUMENTS_H 1

struct ctl_context;
struct svec;

char *svrctl_unexpected(const struct ctl_context *, int i,
                        const char *expected);
char *svrctl_choose_columns(const struct ctl_context *, int first,
                            const char *all, const char *brief,
                            struct svec *columns, struct svec *settings);
char *svrctl_take_number(struct svec *settings, const char *key, double min,
                         double max, double *);

#endif /* utilities/svrctl/arguments.h */
