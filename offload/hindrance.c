/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "offload/hindrance.h"

#define SVR_HINDRANCE(NAME, TEXT) {#NAME, TEXT},
const struct svr_hindrance_info svr_hindrance_info[SVR_N_HINDRANCES] = {
    {"", ""}, SVR_HINDRANCES(SVR_HINDRANCE)};
