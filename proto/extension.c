/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "proto/extension.h"

#include "openvswitch/dynamic-string.h"

const char *const svr_extension_names[SVR_N_EXTENSIONS] = {
    "authenticated-bfd", "forward-secrecy", "bound-signatures",
    "key-generation",    "pinhole",         "offload-lease",
};

void
svr_extensions_format(uint32_t extensions, struct ds *s)
{
    const char *separator = "";

    for (size_t i = 0; i < SVR_N_EXTENSIONS; i++) {
        if (extensions & UINT32_C(1) << i) {
            ds_put_format(s, "%s%s", separator, svr_extension_names[i]);
            separator = ",";
        }
    }
}
