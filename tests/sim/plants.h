/* SPDX-License-Identifier: Apache-2.0 */

/* Bugs to plant in the routers' own code, to show that each invariant can
 * fail.  Each is a wrapper that the linker puts around a real function. */

#ifndef SVR_SIM_PLANTS_H
#define SVR_SIM_PLANTS_H 1

#include "tests/sim/outcome.h"

/* clang-format off */
#define PLANTS(PLANT)                                                         \
    PLANT(escape_kept, DELIVERY,                                              \
          "the receiver leaves a false-positive header in the payload")       \
    PLANT(lease_undrained, DELIVERY,                                          \
          "a lease takes the cookie for data before the peer's have drained") \
    PLANT(rule_misdirected, DELIVERY,                                         \
          "a rule gives a session's packets to the next port")                \
    PLANT(all_recognised, SECRECY,                                            \
          "adaptive encryption takes any payload for SSH")                    \
    PLANT(rekey_in_clear, SECRECY,                                            \
          "payloads are not encrypted while their next key is on offer")      \
    PLANT(keys_unwrapped, SECRECY,                                            \
          "BFD carries metadata keys as they are")                            \
    PLANT(silence_ignored, RESUMPTION,                                        \
          "a session that hears nothing asks nothing")                        \
    PLANT(requests_ignored, RESUMPTION,                                       \
          "a router opens no pinhole, and makes no move, when asked")         \
    PLANT(ports_kept, RELEASE,                                                \
          "a lease does not return its ended session's ports")                \
    PLANT(hop_kept, RELEASE,                                                  \
          "the last reference to a LAN's next hop is not dropped")            \
    PLANT(transit_leaked, RELEASE,                                            \
          "a middle router does not free what it knew of a session")          \
    PLANT(real_entropy, DETERMINISM,                                          \
          "random numbers come from the kernel")

enum plant {
    PLANT_none,
#define PLANT(NAME, VERDICT, TEXT) PLANT_##NAME,
    PLANTS(PLANT)
#undef PLANT
    N_PLANTS
};
/* clang-format on */

struct plant_info {
    const char *name;
    enum verdict verdict; /* That must catch it. */
    const char *description;
};
extern const struct plant_info plant_info[N_PLANTS];

extern enum plant planted;

#endif /* tests/sim/plants.h */
