/* SPDX-License-Identifier: Apache-2.0 */

#ifndef SVR_FINDINGS_H
#define SVR_FINDINGS_H 1

/* The rows of "ovs-svrctl check". */

#include "compiler.h"

struct json;

enum svr_severity {
    SVR_WARNING,
    SVR_ERROR, /* Traffic is affected already. */
};

/* 'format' gives the problem, then "; ", then the fix. */
void svr_finding_add(struct json *list, enum svr_severity, const char *check,
                     const char *subject, const char *format, ...)
    OVS_PRINTF_FORMAT(5, 6);

#endif /* svrd/schema/findings.h */
