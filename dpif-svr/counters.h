/* SPDX-License-Identifier: Apache-2.0 */

/* Every counter of the datapath and svrd, named once. */

#ifndef SVR_DPIF_COUNTERS_H
#define SVR_DPIF_COUNTERS_H 1

#include <stdbool.h>
#include <stdint.h>

/* clang-format off */
#define SVR_COUNTERS(EVENT, DROP)                                             \
    EVENT(to_peer, "packets sent to a peer")                                  \
    EVENT(to_lan, "packets delivered to a LAN")                               \
    EVENT(signed, "packets signed")                                           \
    EVENT(verified, "packets whose signature was right")                      \
    EVENT(encrypted, "payloads encrypted")                                    \
    EVENT(decrypted, "payloads decrypted")                                    \
    EVENT(false_positives, "payloads that began with the cookie")             \
    EVENT(upcalls, "packets handed to svrd")                                  \
    EVENT(detours, "fragments, and packets with IPv6 extension headers")      \
    EVENT(reassembled, "packets put together from fragments")                 \
    EVENT(fragmented, "packets sent in fragments")                            \
    EVENT(icmp_received, "ICMP errors from a LAN or the underlay")            \
    EVENT(icmp_sent, "ICMP errors sent back toward a packet's sender")        \
    EVENT(hellos, "hellos from the far ends of Ethernet circuits")            \
    EVENT(control_sent, "control messages sent")                              \
    EVENT(control_received, "control messages received")                      \
    EVENT(sessions_opened, "sessions opened")                                 \
    EVENT(sessions_adopted, "sessions taken over from an earlier svrd")       \
    EVENT(sessions_expired, "sessions that closed or idled out")              \
    EVENT(sessions_revoked, "sessions ended by a change of configuration")    \
    EVENT(sessions_moved, "moves of sessions to other pathways or ports")     \
    EVENT(sessions_recovered, "sessions given back to a peer that lost them") \
    EVENT(name_waits, "first packets that waited for DNS")                    \
    EVENT(bfd_sent, "BFD packets sent")                                       \
    EVENT(bfd_received, "BFD packets accepted")                               \
    EVENT(certificates_refused, "times that a peer's certificate was refused")\
    EVENT(peer_keys, "Peer Keys agreed")                                      \
    EVENT(metadata_keys, "metadata and HMAC keys made for peers")             \
    EVENT(payload_keys, "payload keys replaced in mid-session")               \
    EVENT(sessions_promoted, "times that a session was given rules")          \
    EVENT(sessions_demoted, "times that a session lost its rules")            \
    EVENT(rules_refused, "session rules that a bridge or a NIC refused")      \
    EVENT(rule_packets, "packets that session rules carried")                 \
    EVENT(leases_held, "offload leases agreed")                               \
    EVENT(leases_ended, "offload leases ended, agreed or not")                \
    EVENT(multicast, "multicast packets that had receivers")                  \
    EVENT(native_copies, "copies sent to an underlay group")                  \
    EVENT(streams_opened, "multicast streams opened")                         \
    EVENT(memberships, "IGMP and MLD messages accepted")                      \
    EVENT(queries_sent, "IGMP and MLD queries sent")                          \
                                                                              \
    DROP(not_steered, "flooded to the svr port, or not steered there")        \
    DROP(malformed, "IP or L4 header is invalid or cut short")                \
    DROP(unsupported, "not TCP, UDP or a known ICMP, or has vital options")   \
    DROP(fragment, "fragment is invalid, or overlaps another")                \
    DROP(reassembly_timeout, "fragment whose datagram was never completed")   \
    DROP(reassembly_full, "fragment pushed out by newer ones")                \
    DROP(detour_queue_full, "reassembly and fragmentation cannot keep up")    \
    DROP(bad_icmp, "ICMP error is malformed, or cannot be translated")        \
    DROP(icmp_rate_limit, "too many ICMP errors")                             \
    DROP(bad_checksum, "IP or L4 checksum is wrong")                          \
    DROP(ttl_expired, "TTL ran out")                                          \
    DROP(too_big, "larger than the next hop's MTU, once protected")           \
    DROP(congested, "marked by ECN on the way, but does not use ECN")         \
    DROP(no_room, "buffer has no room for the packet to grow")                \
    DROP(no_session, "belongs to no session and cannot open one")             \
    DROP(unknown_pathway, "metadata from outside any pathway")                \
    DROP(unknown_key, "Security ID is missing or names no key")               \
    DROP(bad_signature, "forged, altered or stale, or keys or clocks differ") \
    DROP(bad_metadata, "metadata is malformed or under another key")          \
    DROP(bad_payload, "payload does not decrypt, or is not the session's")    \
    DROP(no_payload_key, "encrypted payload arrived before its key")          \
    DROP(no_next_hop, "next hop does not answer ARP")                         \
    DROP(no_svrd, "needs svrd, which is not connected")                       \
    DROP(upcall_queue_full, "svrd cannot keep up")                            \
    DROP(output_queue_full, "OVS does not poll the svr port fast enough")     \
    DROP(missing_tlv, "first packet lacks a required TLV")                    \
    DROP(unsupported_tlv, "nested fragment, or too many TLVs to pass on")     \
    DROP(transit, "came from a peer, and is routed only back to that peer")   \
    DROP(bad_address, "source or destination is not a unicast host")          \
    DROP(no_tenant, "source belongs to no tenant")                            \
    DROP(wrong_tenant, "another tenant's session has the same 5-tuple")       \
    DROP(no_service, "no service covers the destination")                     \
    DROP(denied, "the service does not permit the tenant")                    \
    DROP(policy_mismatch, "peer disagrees on the service or its protection")  \
    DROP(dialect_mismatch, "two peers' dialects encrypt payloads differently")\
    DROP(dialect_no_icmp, "ICMP error for a peer whose dialect has none")     \
    DROP(reflected, "metadata that names this router as its sender")          \
    DROP(no_route, "no route to the destination, or back to the source")      \
    DROP(no_circuit, "Ethernet service has no circuit that ends here")        \
    DROP(no_pathway, "no peer of the service has a usable pathway")           \
    DROP(no_ports, "the pathway's port pairs are all in use or guarded")      \
    DROP(no_server, "no server of the pool or the name can be reached")       \
    DROP(unresolved, "the host name of the egress has no address")            \
    DROP(no_nat_port, "source NAT finds no free port")                        \
    DROP(name_queue_full, "too many packets wait for DNS")                    \
    DROP(session_limit, "the router holds max_sessions already")              \
    DROP(tuple_conflict, "another session has the same 5-tuple")              \
    DROP(loop, "session UUID is already in use here")                         \
    DROP(hold_queue_full, "too many packets wait for ARP or a handshake")     \
    DROP(handshake_timeout, "peer did not acknowledge the metadata in time")  \
    DROP(lease_timeout, "began with the cookie, while a lease was in doubt")  \
    DROP(bad_ticket, "peer tried to restore a session that we never opened")  \
    DROP(bfd_malformed, "BFD packet or its metadata is malformed")            \
    DROP(bfd_unknown_pathway, "BFD from outside any pathway")                 \
    DROP(bfd_not_ready, "BFD while we lack a certificate or a datapath")      \
    DROP(bfd_unauthenticated, "BFD without a seal, or with a wrong one")      \
    DROP(bfd_replayed, "sealed BFD packet that is repeated or too old")       \
    DROP(bfd_bad_exchange, "key exchange that is not rightly signed for us")  \
    DROP(bfd_rate_limit, "too many certificates and signatures to check")     \
    DROP(bad_certificate, "BFD with a certificate that is refused")           \
    DROP(missing_extension, "peer lacks an extension that is required")       \
    DROP(input_queue_full, "the engine in svrd cannot keep up")               \
    DROP(no_receivers, "multicast that nobody has joined")                    \
    DROP(not_subscribed, "native copy of a stream for other routers")         \
    DROP(duplicate_stream, "multicast that already arrives in another way")   \
    DROP(stale_message, "multicast message that a newer one has overtaken")   \
    DROP(bad_membership, "IGMP, MLD or a peer's join is malformed")           \
    DROP(membership_rate_limit, "too much IGMP and MLD")                      \
    DROP(group_limit, "multicast-groups has been reached")                    \
    DROP(source_limit, "the group has multicast-sources already")             \
    DROP(egress_limit, "the egress set has multicast-routers already")        \
    DROP(stream_limit, "the router holds multicast-streams already")          \
    DROP(forbidden_tenant, "peer claims a tenant that it may not use")        \
    DROP(session_quota, "the tenant or peer has all the sessions it may")     \
    DROP(half_open_limit, "the tenant or peer has too many half-open")        \
    DROP(setup_rate_limit, "the tenant or peer opens sessions too quickly")

enum svr_counter {
    SVR_OK, /* Not a counter: the verdict that drops nothing. */
#define SVR_EVENT(NAME, TEXT) SVR_COUNT_##NAME,
#define SVR_DROP(NAME, TEXT) SVR_DROP_##NAME,
    SVR_COUNTERS(SVR_EVENT, SVR_DROP)
#undef SVR_EVENT
#undef SVR_DROP
    SVR_N_COUNTERS
};
/* clang-format on */

#define SVR_FIRST_COUNTER (SVR_OK + 1)

struct svr_counter_info {
    const char *name;
    const char *description;
    bool drop;
};
extern const struct svr_counter_info svr_counter_info[SVR_N_COUNTERS];

/* Whether the drop belongs in the security log. */
bool svr_counter_is_alarming(enum svr_counter);

struct svr_counts {
    uint64_t n[SVR_N_COUNTERS];
};

#endif /* dpif-svr/counters.h */
