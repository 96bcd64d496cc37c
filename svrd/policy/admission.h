/* SPDX-License-Identifier: Apache-2.0 */

/* Where a session may go under the current configuration, and whether one that
 * exists still may. */

#ifndef SVR_ADMISSION_H
#define SVR_ADMISSION_H 1

#include "proto/tuple.h"

struct svr_peer;
struct svr_router;
struct svr_routes;
struct svr_service;
struct svr_session;
struct svr_side;

bool svr_admission_tuple_is_sane(const struct svr_router *,
                                 const struct svr_tuple *);
const char *svr_admission_tenant(const struct svr_router *,
                                 const struct svr_tuple *, uint16_t origin);
struct svr_pathway *svr_admission_pathway(const struct svr_router *,
                                          const struct svr_service *,
                                          const struct svr_routes *,
                                          const struct svr_peer *except,
                                          const struct svr_peer *and_except);
void svr_admission_note_dead_end(const struct svr_router *,
                                 const struct svr_side *);
uint16_t svr_admission_gateway(struct svr_router *, const char *tenant,
                               const struct svr_tuple *);
bool svr_admission_may_stay_local(const struct svr_router *,
                                  const struct svr_service *,
                                  uint16_t gateway);

/* Tells the peer of a side, if it is one, that the session is over. */
void svr_admission_notify(struct svr_router *, const struct svr_side *);
void svr_admission_end(struct svr_router *, struct svr_session *);

/* Must come between finding a session and using it.  Brings it up to date with
 * the configuration and the datapath, and returns it; or ends it, and returns
 * NULL.  Takes NULL too. */
struct svr_session *svr_admission_refresh(struct svr_router *,
                                          struct svr_session *);
struct svr_side *svr_admission_find(struct svr_router *,
                                    const struct svr_tuple *);

#endif /* svrd/policy/admission.h */
