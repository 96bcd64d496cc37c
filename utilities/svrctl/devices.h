/* SPDX-License-Identifier: Apache-2.0 */

#ifndef SVR_SVRCTL_DEVICES_H
#define SVR_SVRCTL_DEVICES_H 1

/* Offloads that OVS's userspace datapath cannot cope with. */

struct json;

/* Only root can look at the far end of a veth in another namespace. */
void svrctl_check_device(const char *name, struct json *findings);

#endif /* utilities/svrctl/devices.h */
