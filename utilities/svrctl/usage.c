/* SPDX-License-Identifier: Apache-2.0 */

/* The text of --help. */

#include <config.h>

#include <stdio.h>

#include "openvswitch/vlog.h"
#include "stream.h"
#include "svrd/schema/schema.h"
#include "util.h"
#include "utilities/svrctl/svrctl.h"

void
svrctl_usage(void)
{
    printf("\
%s: configure and inspect Secure Vector Routing\n\
usage: %s [OPTIONS] COMMAND [ARG...] [-- [OPTIONS] COMMAND [ARG...]]...\n\
\n\
General commands:\n\
  init                        initialize the database\n\
  show                        print an overview of the database\n\
  sync                        with --wait, wait for earlier changes\n\
  enable BRIDGE [name=NAME] [pki=DIR] [gateway=PORT,...]\n\
      [tenant:PORT=TENANT]... add SVR to an existing bridge\n\
  [--shared] export           print the configuration as text\n\
  [--shared] apply FILE       make the configuration that of FILE\n\
\n\
Commands for a fleet:\n\
  join ssl:IP:PORT[,...] BRIDGE [what enable takes] [what add-member takes]\n\
  fleet                       print the state of every router\n\
  add-member ROUTER [mesh=MESH]... [prefix=PREFIX]... [tenant=TENANT]...\n\
      [waypoint:NETWORK=PORT]... [public:NETWORK=IP|HOST|none]...\n\
  add-mesh NAME [hub=ROUTER]... [cost:NETWORK=N]... [hmac=all|metadata]\n\
      [ports=MIN-MAX] [bfd-interval=MS] [bfd-multiplier=N]\n\
  del-member ROUTER, del-mesh NAME, list-members, list-meshes\n\
  [--open] set-connection pssl:PORT[:IP]..., get-connection, del-connection\n\
\n\
Commands for what all routers share:\n\
  add-router NAME [bridge=BRIDGE] [openflow-table=N] [openflow-priority=N]\n\
      [router-id=UUID] [max-sessions=N] [pki=DIR] [private-key=FILE]\n\
      [certificate=FILE]\n\
      [ca-cert=FILE]... [crl=FILE]... [certificate-policy=POLICY]\n\
      [rekey-peer=SECS] [rekey-metadata=SECS] [rekey-payload=SECS]\n\
      [offload=off|openflow|rte_flow|auto] [offload-rules=N]\n\
      [offload-rate=N] [offload-busy=PPS] [offload-idle=SECS]\n\
      [multicast-groups=N] [multicast-sources=N] [multicast-routers=N]\n\
      [multicast-streams=N] [multicast-refresh=SECS] [multicast-query=SECS]\n\
      [multicast-source-active=SECS] [tenant-sessions=N] [peer-sessions=N]\n\
      [tenant-half-open=N] [peer-half-open=N] [tenant-setup-rate=N]\n\
      [peer-setup-rate=N]\n\
  add-tenant NAME [prefix=PREFIX]... [within=TENANT] [max-sessions=N]\n\
      [max-half-open=N] [max-setup-rate=N]\n\
  add-policy NAME cipher=CIPHER [hmac=all|metadata] [adaptive=true|false]\n\
  add-service NAME [prefix=PREFIX]... [domain=DNS-NAME]...\n\
      [transport=PROTOCOL[:PORTS]]... [receiver=TENANT]...\n\
      [permit=TENANT]... [deny=TENANT]... [policy=POLICY] [max-latency=MS]\n\
      [max-jitter=MS] [max-loss=PERCENT] [move-back=true|false]\n\
  del-router NAME, del-tenant NAME, del-policy NAME, del-service NAME\n\
  list-routers, list-tenants, list-policies, list-services\n\
  permit SERVICE TENANT       let TENANT use SERVICE\n\
  deny SERVICE TENANT         keep TENANT from SERVICE\n\
  revoke SERVICE TENANT       undo permit, deny or receiver\n\
\n\
Commands for one router (see --router):\n\
  add-peer NAME [router-id=UUID | key-file=FILE] [hmac=all|metadata|none]\n\
      [hmac-algorithm=ALGORITHM] [hmac-time-based=true|false]\n\
      [metadata-cipher=CIPHER] [bfd=svr|plain|off]\n\
      [dialect=draft-08|draft-05|draft-00|ssr]\n\
      [extensions=[NAME:]required|optional|off]... [tenant=TENANT]...\n\
      [max-sessions=N] [max-half-open=N] [max-setup-rate=N]\n\
  add-pathway PEER NAME local=IP|PORT [remote=IP|HOST] [cost=N]\n\
      [ports=MIN-MAX] [mtu=N] [bfd-port=N] [bfd-interval=MS]\n\
      [bfd-multiplier=N] [measure-interval=MS] [hold-down=SECS]\n\
      [nat-keepalive=SECS] [tcp-as-udp=true|false] [multicast-group=IP]\n\
  add-route SERVICE PEER [cost=N]\n\
  add-egress SERVICE action=forward|nat|dns [address=IP]... [host=DNS-NAME]\n\
      [port=N] [source=PREFIX]...\n\
  add-source-nat SERVICE prefix=PREFIX\n\
  add-circuit SERVICE port=INTERFACE\n\
  del-peer NAME, del-pathway PEER NAME, del-route SERVICE PEER\n\
  del-egress SERVICE, del-source-nat SERVICE, del-circuit SERVICE\n\
  list-peers, list-pathways [PEER], list-routes, list-egresses,\n\
      list-source-nats, list-circuits\n\
\n\
Each add-* has a set-* that changes a row; there, KEY= restores a default.\n\
Put --may-exist before add-*, or --if-exists before set-* or del-*, to\n\
make it safe to repeat.\n\
\n\
Commands for this host, which need no database:\n\
  generate-keys FILE ROUTER ROUTER [dialect=DIALECT]\n\
                              create a key file for two peers\n\
  create-ca DIR [name=NAME] [days=N]  create a certificate authority\n\
  enrol CA-DIR OUT-DIR [router-id=UUID] [days=N]\n\
                              issue or renew a router's certificate\n\
  enrol-db CA-DIR OUT-DIR [trust=all|servers] [days=N]\n\
                              the same for a fleet's database server\n\
  revoke CA-DIR CERTIFICATE   add a certificate to the revocation list\n\
  peers [PEER] [--columns=LIST]  print the state and quality of pathways\n\
  rekey peer|metadata|payload|all [PEER]  replace keys now\n\
  check                       name faults in the set-up, and their fixes\n\
  trace PROTOCOL SOURCE[:PORT] DESTINATION[:PORT] [port=PORT]\n\
      [gateway=PORT] [tenant=TENANT] [peer=PEER]\n\
                              explain what a flow would get, and why\n\
  ping SERVICE|ADDRESS[:PORT] [tenant=TENANT] [to=ADDRESS[:PORT]]\n\
      [protocol=icmp|tcp|udp] [source=ADDRESS] [gateway=PORT] [size=N]\n\
      [count=N] [interval=SECS] [timeout=SECS]\n\
                              test a service as a tenant\n\
  sessions [FILTER]... [--columns=LIST]  print svrd's sessions\n\
  top [FILTER]... [limit=N] [interval=SECS] [count=N]\n\
                              watch the busiest sessions\n\
  del-sessions FILTER...|--all  end sessions\n\
      A FILTER is tenant=, service=, policy=, peer=, pathway=, protocol=,\n\
      role=, tier=, uuid=, or client=, server= or host=PREFIX[:PORT].\n\
  events [--columns=LIST]     print recent security events\n\
  limits [--columns=LIST]     print what each tenant and peer holds\n\
  metrics                     print what Prometheus would get\n\
  multicast [--columns=LIST]  print groups, their receivers and streams\n\
  offload [--columns=LIST]    print what each port can offload\n\
  names [--columns=LIST]      print what svrd has resolved\n\
  counters [--all]            print svrd's nonzero counters, or all\n\
\n\
Database commands, as in ovs-vsctl:\n\
  list, find, get, set, add, remove, clear, create, destroy, wait-until\n\
\n\
Options:\n\
  --db=DATABASE               connect to DATABASE\n\
                              (default: %s)\n\
  --router=NAME               act on router NAME (default: the only one)\n\
  --wait                      wait for svrd to apply the changes\n\
  --target=SOCKET|NAME        talk to this svrd\n\
  -t, --timeout=SECS          give up after SECS seconds\n\
  --dry-run                   check the commands, but change nothing\n\
  --oneline                   print each command's output on one line\n",
           program_name, program_name, svr_default_db());
    table_usage();
    vlog_usage();
    printf(
        "  --no-syslog             keep the command out of the system log\n");
    stream_usage("database", true, false, false);
    printf("\n\
Other options:\n\
  -h, --help                  print this help\n\
  -V, --version               print version information\n");
}
