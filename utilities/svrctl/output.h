/* SPDX-License-Identifier: Apache-2.0 */

/* Tables and messages.  Any OVSDB client can store any string, so nothing
 * reaches the terminal with its control characters intact. */

#ifndef SVRCTL_OUTPUT_H
#define SVRCTL_OUTPUT_H 1

#include "compiler.h"

struct ctl_command;
struct ds;
struct json;
struct svec;
struct table;

void svrctl_put_text(struct ds *, const char *);
void svrctl_put_value(struct ds *, const struct json *);
bool svrctl_wants_json(void);
bool svrctl_wants_detail(void);
void svrctl_put_json(struct ds *, const struct json *);

void svrctl_split_list(const char *with_commas, struct svec *);
struct table *svrctl_table_create(const struct svec *headings);
void svrctl_table_destroy(struct table *);
void svrctl_table_add_row(struct table *, const struct svec *headings,
                          const struct json *object);
struct table *svrctl_tabulate(const struct json *rows,
                              const struct svec *columns);
bool svrctl_can_print_parts(void);
void svrctl_print_part(struct table *, bool first, bool last);
void svrctl_print_result(struct ctl_command *);
void svrctl_print_line(const char *format, ...) OVS_PRINTF_FORMAT(1, 2);
void svrctl_print_table(struct table *);
bool svrctl_reader_has_left(void);

void svrctl_warn(const char *format, ...) OVS_PRINTF_FORMAT(1, 2);
void svrctl_exit_on_error(char *error);

#endif /* utilities/svrctl/output.h */
