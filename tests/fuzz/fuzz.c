/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>
#include "tests/fuzz/fuzz.h"

#include "openvswitch/dynamic-string.h"
#include "openvswitch/vlog.h"
#include "tests/fuzz/chance.h"
#include "tests/fuzz/stage.h"
#include "tests/fuzz/watch.h"

static const struct fuzz_target *const targets[] = {
    &fuzz_metadata,   &fuzz_engine,  &fuzz_reassembly, &fuzz_bfd,
    &fuzz_membership, &fuzz_channel, &fuzz_config,
};

const struct fuzz_target *
fuzz_init(const char *name)
{
    struct ds names = DS_EMPTY_INITIALIZER;

    set_program_name("fuzz");
    test_fail_aborts = true;
    vlog_set_levels(NULL, VLF_ANY_DESTINATION, VLL_OFF);
    vlog_set_levels(NULL, VLF_CONSOLE, getenv("VERBOSE") ? VLL_INFO : VLL_ERR);
    for (size_t i = 0; i < ARRAY_SIZE(targets); i++) {
        if (nullable_string_is_equal(name, targets[i]->name)) {
            ds_destroy(&names);
            chance_init();
            watch_init();
            stage_init();
            return targets[i];
        }
        ds_put_format(&names, " %s", targets[i]->name);
    }
    ovs_fatal(0, "choose one of these targets:%s", ds_cstr(&names));
}
