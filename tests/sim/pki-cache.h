/* SPDX-License-Identifier: Apache-2.0 */

/* Decoding keys and certificates would be a third of a run's time, so each is
 * decoded once for all runs.  Every check of them is still made each time. */

#ifndef SVR_SIM_PKI_CACHE_H
#define SVR_SIM_PKI_CACHE_H 1

/* After the nodes have their files. */
void pki_cache_fill(void);

#endif /* tests/sim/pki-cache.h */
