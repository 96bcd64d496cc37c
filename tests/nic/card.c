/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "tests/nic/card.h"

#include <limits.h>

#include "tests/nic/profile.h"

struct nic_card nic = {
    .lock = PTHREAD_MUTEX_INITIALIZER,
    .profile = &nic_generic,
    .capacity = SIZE_MAX,
    .refusal = "",
};

const char *const nic_call_names[NIC_N_CALLS] = {
    [NIC_VALIDATE] = "validate",
    [NIC_CREATE] = "create",
    [NIC_DESTROY] = "destroy",
    [NIC_QUERY] = "query",
};

static const char *const feature_names[] = {
#define NIC_FEATURE(NAME) #NAME,
    NIC_FEATURES
#undef NIC_FEATURE
};

static bool
parse_set(char *list, const char *const names[], size_t n, unsigned int *bits)
{
    *bits = 0;
    for (char *word; (word = strtok_r(list, ",", &list));) {
        size_t i = 0;

        while (strcmp(word, names[i])) {
            if (++i == n) {
                return false;
            }
        }
        *bits |= 1u << i;
    }
    return true;
}

static bool
set_profile(const char *name)
{
    static const struct nic_profile *const profiles[] = {
        &nic_generic, &nic_mlx5, &nic_mlx5_cx5, &nic_nfp, &nic_bnxt,
    };

    for (size_t i = 0; i < RTE_DIM(profiles); i++) {
        if (!strcmp(name, profiles[i]->name)) {
            nic.profile = profiles[i];
            return true;
        }
    }
    return false;
}

static bool
apply_setting(const char *key, char *value)
{
    char *end = "";

    if (!strcmp(key, "profile")) {
        return set_profile(value);
    } else if (!strcmp(key, "without")) {
        return parse_set(value, feature_names, RTE_DIM(feature_names),
                         &nic.without);
    } else if (!strcmp(key, "failing")) {
        return parse_set(value, nic_call_names, NIC_N_CALLS, &nic.failing);
    } else if (!strcmp(key, "capacity")) {
        nic.capacity = *value ? strtoul(value, &end, 10) : SIZE_MAX;
    } else if (!strcmp(key, "delay_ms")) {
        nic.delay_ms = strtoul(value, &end, 10);
    } else if (!strcmp(key, "uplink")) {
        snprintf(nic.uplink, sizeof nic.uplink, "%s", value);
    } else if (!strcmp(key, "apart")) {
        snprintf(nic.apart, sizeof nic.apart, "%s", value);
    } else {
        return false;
    }
    return !*end;
}

bool
nic_configure(char *settings)
{
    for (char *word; (word = strtok_r(settings, " \n", &settings));) {
        const char *key = strsep(&word, "=");

        if (!word || !apply_setting(key, word)) {
            return false;
        }
    }
    return true;
}

bool
nic_has(enum nic_feature feature)
{
    return !(nic.without & 1u << feature);
}

bool
nic_port_exists(uint64_t port)
{
    return port < RTE_MAX_ETHPORTS && nic.ports[port].if_index;
}

uint16_t
nic_port_switch(uint16_t port)
{
    return *nic.apart && !strcmp(nic.ports[port].name, nic.apart);
}

bool
nic_port_is_uplink(uint16_t port)
{
    return nic_port_switch(port) || !strcmp(nic.ports[port].name, nic.uplink);
}

uint16_t
nic_port_proxy(uint16_t port)
{
    uint16_t proxy = 0;

    while (proxy < RTE_MAX_ETHPORTS
           && !(nic_port_exists(proxy) && nic_port_is_uplink(proxy)
                && nic_port_switch(proxy) == nic_port_switch(port))) {
        proxy++;
    }
    return proxy;
}

/* In a file, to outlast a crash or a restart. */
void
nic_violation(const char *call, const char *what)
{
    char path[PATH_MAX];

    snprintf(path, sizeof path, "%s/nic.violations", getenv("OVS_RUNDIR"));
    FILE *file = fopen(path, "ae");
    if (!file) {
        abort();
    }
    fprintf(file, "%s: %s\n", call, what);
    fclose(file);
}

int64_t
nic_now(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * INT64_C(1000) + now.tv_nsec / 1000000;
}

bool
nic_rule_has_aged(struct nic_rule *rule, int64_t now)
{
    const struct nic_action *age =
        nic_action_find(rule, RTE_FLOW_ACTION_TYPE_AGE);

    if (age && age->value && now - rule->last_hit >= age->value * 1000) {
        rule->aged = true;
    }
    return rule->aged;
}
