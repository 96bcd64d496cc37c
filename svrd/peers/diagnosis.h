/* SPDX-License-Identifier: Apache-2.0 */

/* Why a peer or a pathway is not working, in words for its operator. */

#ifndef SVR_DIAGNOSIS_H
#define SVR_DIAGNOSIS_H 1

struct svr_pathway;
struct svr_peer;
struct svr_router;

/* Both return NULL if nothing is wrong, otherwise text to free. */
char *svr_diagnose_peer(const struct svr_router *, const struct svr_peer *);
char *svr_diagnose_pathway(const struct svr_router *,
                           const struct svr_pathway *);

const char *svr_diagnose_bfd(const struct svr_pathway *);
const char *svr_diagnose_nat(const struct svr_pathway *);

/* Why a new TCP session would cross as UDP, or NULL if it would not. */
const char *svr_diagnose_tcp(const struct svr_pathway *);

#endif /* svrd/peers/diagnosis.h */
