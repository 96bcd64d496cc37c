/* SPDX-License-Identifier: Apache-2.0 */

/* Finds a pathway's MTU, in this direction, with padded BFD requests.  It
 * needs no ICMP. */

#ifndef SVR_MTU_H
#define SVR_MTU_H 1

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define SVR_MTU_MIN 576
#define SVR_MTU_MIN_IPV6 1280
#define SVR_MTU_PROBES_MAX 17

/* All zeros starts a search. */
struct svr_mtu_search {
    uint16_t mtu; /* The last result, or 0. */
    int64_t next_round;

    /* Private. */
    uint16_t ceiling;
    uint16_t good; /* The largest size that this search has had answered. */
    uint8_t n_rounds;
    uint8_t n_stalls; /* Rounds in which only 'good' was. */
    bool answered;
    bool grew;
};

/* For when 'next_round' has come.  Returns the sizes of the IP packets to
 * send, which are none if the search has ended. */
size_t svr_mtu_round(struct svr_mtu_search *, uint16_t least, uint16_t ceiling,
                     int64_t now, uint32_t round_trip_msec,
                     uint16_t sizes[SVR_MTU_PROBES_MAX]);
void svr_mtu_answered(struct svr_mtu_search *, uint16_t size);
void svr_mtu_restart(struct svr_mtu_search *, int64_t now);

#endif /* svrd/peers/mtu.h */
