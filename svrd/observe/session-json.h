/* SPDX-License-Identifier: Apache-2.0 */

#ifndef SVR_SESSION_JSON_H
#define SVR_SESSION_JSON_H 1

/* A session as a row of "ovs-svrctl sessions". */

struct svr_router;
struct svr_session;
struct svr_session_stats;

const char *svr_session_role(const struct svr_session *);
struct json *svr_session_to_json(const struct svr_router *,
                                 const struct svr_session *,
                                 const struct svr_session_stats *);

#endif /* svrd/observe/session-json.h */
