<?xml version="1.0" encoding="utf-8"?>
<!-- SPDX-License-Identifier: Apache-2.0 -->
<database name="svr" title="SVR Database">
  <p>
    This database holds the policy that <code>svrd</code>(8) applies, and
    <code>ovs-svrctl</code>(8) edits.  Tenants, security policies and services
    are common to all routers.  All other rows belong to one router, so one
    database can serve several.  Keys are never stored here.
  </p>

  <p>
    A name has at most 63 letters, digits, periods, hyphens, underscores and
    slashes, and starts with a letter or digit.
  </p>

  <h2>Common Columns</h2>

  <dl>
    <dt><code>status</code>: map of string-string pairs</dt>
    <dd>
      Written by <code>svrd</code>.  The key <code>error</code> says why a row
      could not be applied.  Other rows keep working.
    </dd>

    <dt><code>owner</code>: string</dt>
    <dd>
      A copy of the <ref table="Router" column="router_id"/> of the router that
      the row belongs to.  <code>ovs-svrctl</code> keeps it up to date, and any
      other client must.  A router that has joined a fleet sees only the rows
      that it owns, besides those common to all, and can write no others.
    </dd>

    <dt><code>relay</code>: optional string</dt>
    <dd>
      <code>svr-database</code>, the name in the certificates of a fleet's
      servers, in each row whose router has a router ID.  A relay checks a
      router's write, then passes it on under that name, which needs this.
    </dd>

    <dt><code>external_ids</code>: map of string-string pairs</dt>
    <dd>For other software.  <code>svrd</code> ignores it.</dd>
  </dl>

  <table name="SVR_Global" title="Settings of the whole database.">
    <column name="next_cfg">
      A client increments this with a change, then waits for <ref
      table="Router" column="cur_cfg"/> to reach it.
    </column>
    <column name="connections">
      Where <code>ovsdb-server</code> listens for a fleet's routers, if it runs
      with <code>--remote=db:SVR,SVR_Global,connections</code>.
    </column>
    <group title="Common Columns">
      <column name="external_ids"/>
    </group>
  </table>

  <table name="Router" title="One host that runs svrd.">
    <column name="name">
      Matches the host's <code>external_ids:svr-router</code> in the
      Open_vSwitch database, or else its host name.  A host without a row opens
      no session.
    </column>
    <column name="router_id">
      The UUID in the router's certificate, in lower case.  A host that has
      joined a fleet finds its row by this, and takes its name from the row.
    </column>
    <column name="bridge">
      The bridge to serve.  Needed only if several have an <code>svr</code>
      port.
    </column>
    <column name="openflow_table">
      The table for the steering rules.  The default is 0.  With any other,
      the bridge's controller must send packets there, including those from the
      <code>svr</code> port.
    </column>
    <column name="openflow_priority">
      The steering rules take this priority and the next three.  The default is
      40000.  They have cookie <code>0x5356520000000001</code>, and
      <code>svrd</code> touches no other rule.
    </column>
    <column name="max_sessions">
      Further sessions are refused.  The default is 1000000.
    </column>
    <column name="limits">
      <p>
        The limits of each tenant and of each peer, unless its row has its own.
        A session counts for its tenant, and for the peer that opened it.
      </p>
      <dl>
        <dt><code>tenant-sessions</code>, <code>peer-sessions</code></dt>
        <dd>
          By default, all of <ref column="max_sessions"/> but a reserve for
          others.
        </dd>
        <dt><code>tenant-half-open</code>, <code>peer-half-open</code></dt>
        <dd>TCP sessions without a whole handshake: 50000 and 200000.</dd>
        <dt><code>tenant-setup-rate</code>, <code>peer-setup-rate</code></dt>
        <dd>New sessions a second, and in a burst: 50000 and 100000.</dd>
      </dl>
    </column>
    <column name="timeouts">
      <p>
        Seconds without a packet after which a session ends.  A change applies
        to new sessions.  Give peers the same values.
      </p>
      <dl>
        <dt><code>tcp</code></dt>
        <dd>An open connection.  The default is 1900.</dd>
        <dt><code>tcp-opening</code></dt>
        <dd>Until each end has acknowledged the other.  The default is 10.</dd>
        <dt><code>tcp-closed</code></dt>
        <dd>After a reset or both FINs.  The default is 10.</dd>
        <dt><code>udp</code></dt>
        <dd>The default is 180.</dd>
        <dt><code>icmp</code></dt>
        <dd>The default is 10.</dd>
      </dl>
    </column>
    <group title="Certificates">
      <p>
        These name files on the router's host, by absolute path, in PEM or DER.
        <code>svrd</code> reads them again within two seconds of a change.
      </p>
      <column name="private_key">
        A P-256 key without a passphrase, to which others have no access.
      </column>
      <column name="certificate">
        The router's certificate, then any intermediate ones, at most 16 kB as
        PEM.  Its common name is the router's UUID.  While this file or the key
        has an error, the pair read before remains in use.
      </column>
      <column name="ca_certs">
        The authorities that a peer's certificate must lead to.  A peer whose
        authority is removed, or cannot be read, is cut off at once.
      </column>
      <column name="crls">
        Revocation lists.  A revoked peer is cut off at once.  A list still
        counts when it is out of date, and an authority need not have one.
      </column>
      <column name="certificate_policy">
        What happens when this router's certificate expires or is revoked, or
        that of a working peer expires.  With <code>fail-soft</code>, the
        default, the status and the log say so and traffic goes on.  With
        <code>fail-hard</code>, the peerings and their sessions end.  A
        certificate that is out of date when first seen is always refused.
      </column>
    </group>
    <column name="rekey">
      <p>Seconds after which each kind of key is replaced.</p>
      <dl>
        <dt><code>peer</code></dt>
        <dd>
          The Peer Key, which protects BFD and the keys that it carries.  The
          default is 86400.
        </dd>
        <dt><code>metadata</code></dt>
        <dd>
          The metadata and HMAC keys of peers that use certificates.  The
          default is 86400.  A session keeps the HMAC keys that it has, unless
          a move goes unanswered.
        </dd>
        <dt><code>payload</code></dt>
        <dd>
          The key that a session sends with, if its peer has the
          <code>key-generation</code> extension.  The default is 3600.
        </dd>
      </dl>
    </column>
    <column name="offload">
      <p>
        Whether busy sessions that need only a rewrite become rules.  Signed or
        encrypted packets never can.
      </p>
      <dl>
        <dt><code>off</code></dt>
        <dd>None does.  The peer may still offload its end.</dd>
        <dt><code>openflow</code></dt>
        <dd>OpenFlow rules, which OVS may hand to a NIC.</dd>
        <dt><code>rte_flow</code></dt>
        <dd>Rules on DPDK ports, which bypass all of the bridge's rules.</dd>
        <dt><code>auto</code></dt>
        <dd>
          The default: OpenFlow rules, where they are faster than the engine.
        </dd>
      </dl>
    </column>

    <column name="offload_limits">
      <dl>
        <dt><code>rules</code></dt>
        <dd>The most rules, at two for a session.  The default is 8000.</dd>
        <dt><code>rate</code></dt>
        <dd>The most rules added in a second.  The default is 2000.</dd>
        <dt><code>busy</code></dt>
        <dd>
          The packets a second, both ways together, from which a session is
          promoted.  The default is 200.
        </dd>
        <dt><code>idle</code></dt>
        <dd>
          The seconds below a quarter of that, after which it is demoted.  The
          default is 5.
        </dd>
      </dl>
    </column>

    <column name="multicast">
      <dl>
        <dt><code>groups</code></dt>
        <dd>
          The most groups that one gateway's hosts may join, that one peer may
          join, and that have streams.  The default is 1024.
        </dd>
        <dt><code>sources</code></dt>
        <dd>The most sources of one group.  The default is 128.</dd>
        <dt><code>routers</code></dt>
        <dd>
          The most peers that may join one group, up to 256.  The default is
          64.
        </dd>
        <dt><code>streams</code></dt>
        <dd>The most streams.  The default is 8192.</dd>
        <dt><code>refresh</code></dt>
        <dd>
          Seconds between repeats of a join or of a stream's metadata, up to
          240.  A peer keeps a join for three times that.  The default is 60.
        </dd>
        <dt><code>source-active</code></dt>
        <dd>
          Seconds without a packet after which a stream ends.  The default is
          210.
        </dd>
        <dt><code>query</code></dt>
        <dd>
          Seconds between general IGMP and MLD queries, up to 31744.  The
          default is 125.
        </dd>
      </dl>
    </column>

    <column name="cur_cfg">
      The last <ref table="SVR_Global" column="next_cfg"/> that this router has
      applied to its rules and sessions, as far as its bridge can be reached.
    </column>
    <group title="Status">
      <column name="status" key="datapath">
        <code>connected</code>, or why the <code>svr</code> port is not.
      </column>
      <column name="status" key="openflow">
        <code>connected</code>, or why the steering rules are not in place.
      </column>
      <column name="status" key="bridge">
        Why no bridge is being served.
      </column>
      <column name="status" key="guard">
        Why the kernel could not be told not to route SVR's traffic.
      </column>
      <column name="status" key="router_id">
        The UUID in this router's certificate, which its peers need.
      </column>
      <column name="status" key="certificate">
        What is wrong with the certificate, its key, an authority or a
        revocation list.
      </column>
      <column name="status" key="shield">
        Why the kernel could not be told to ignore SVR's ports.
      </column>
      <column name="status" key="member">
        What is wrong with its <ref table="Member"/> row, or with a mesh.
      </column>
      <column name="status" key="peers">
        For a member of a mesh, how many of its peers are up, as in
        <code>18/19</code>.
      </column>
      <column name="status" key="peers_down">
        The first ten of the others, by name.
      </column>
      <column name="status" key="dns">
        The first DNS name that does not resolve here, and why.
      </column>
      <column name="status" key="metrics">
        Why Prometheus metrics are not being served.
      </column>
      <column name="status" key="interface:NAME">
        What is wrong with the SVR settings of that OVS interface.
      </column>
    </group>
    <group title="Common Columns">
      <column name="relay"/>
      <column name="status"/>
      <column name="external_ids"/>
    </group>
  </table>

  <table name="Tenant" title="Sources that share an access policy.">
    <column name="name">
      Periods nest names from right to left: <code>release.engineering</code>
      is inside <code>engineering</code>.
    </column>
    <column name="prefixes">
      Sources that are this tenant's, provided that their port and VLAN give no
      tenant or an ancestor of this one.  The longest prefix wins.  A source
      that unrelated tenants claim equally has none.
    </column>
    <column name="limits">
      Its <code>sessions</code>, <code>half-open</code> and
      <code>setup-rate</code> on each router, in place of those in
      <ref table="Router" column="limits"/>.
    </column>
    <column name="within">
      If set, <ref column="prefixes"/> apply instead where the port or VLAN
      gives this other tenant, or one inside it.
    </column>
    <group title="Common Columns">
      <column name="status"/>
      <column name="external_ids"/>
    </group>
  </table>

  <table name="Security_Policy" title="How sessions are protected.">
    <column name="name">
      Sent in metadata.  <code>NONE</code> is reserved.
    </column>
    <column name="cipher">
      Encrypts payloads.  CBC needs every packet signed, and any cipher needs
      the peer's <ref table="Peer" column="metadata_cipher"/>.
    </column>
    <column name="hmac">
      Which packets are signed, in place of the peer's <ref table="Peer"
      column="hmac"/>, which must not be <code>none</code>.
    </column>
    <column name="adaptive">
      If true, <ref column="cipher"/>, which must not be <code>none</code>,
      spares each direction of a session that starts as TLS, DTLS, QUIC, SSH or
      IPsec.  Toward a peer without the <code>key-generation</code> extension,
      everything is encrypted.
    </column>
    <group title="Common Columns">
      <column name="status"/>
      <column name="external_ids"/>
    </group>
  </table>

  <table name="Service" title="Destinations, and who may reach them.">
    <p>
      Of the services that cover a destination and name the tenant, the most
      specific decides.  With none, the session is refused.  A service with an
      error refuses every tenant that it names.
    </p>
    <column name="name">Sent in metadata.</column>
    <column name="prefixes">
      Destination addresses, such as <code>10.0.2.0/24</code>.  A service needs
      these, <ref column="domains"/>, or both, unless it is for Ethernet.
    </column>
    <column name="domains">
      DNS names, without wildcards.  Each router resolves them, and takes each
      address for a prefix of one host.  A router's <code>status:dns</code>
      names one that does not resolve there.
    </column>
    <column name="transports">
      Each is <code>icmp</code> for echo, or <code>tcp</code> or
      <code>udp</code> with an optional port or range, such as
      <code>tcp:443</code> or <code>udp:5000-5100</code>.  None means all
      three.  <code>ethernet</code>, by itself, makes it a service for a <ref
      table="Circuit"/>.
    </column>
    <column name="permit">
      Tenants that may open sessions, with those inside them.
    </column>
    <column name="deny">
      Tenants that may not.  The longest matching name in either column wins.
    </column>
    <column name="receivers">
      Tenants that may join the service's groups, with those inside them.  Any
      makes it a multicast service: its prefixes must be groups, <ref
      column="permit"/> says who may send, and <ref column="deny"/> applies to
      both.
    </column>
    <column name="security_policy">
      Without one, payloads are not encrypted.
    </column>
    <group title="Quality">
      <p>
        Sessions take a pathway within these limits, and move when theirs
        misses one.  If every pathway misses one, traffic still flows.
      </p>
      <column name="max_latency">
        In milliseconds, one way: half the round trip.
      </column>
      <column name="max_jitter">
        In milliseconds: the standard deviation of the round trip.
      </column>
      <column name="max_loss">In percent.</column>
      <column name="move_back">
        Whether sessions return to a cheaper pathway once it has been fit for
        its hold-down time.  The default is false.
      </column>
    </group>
    <group title="Common Columns">
      <column name="status"/>
      <column name="external_ids"/>
    </group>
  </table>

  <table name="Peer" title="Another router, as one router sees it.">
    <p>Both routers must have the same settings for each other.</p>
    <column name="router">The router that this row configures.</column>
    <column name="name">The other router's name.</column>
    <column name="router_id">
      The UUID that the peer's certificate must have as its common name.  A
      peer has either this or <ref column="key_file"/>.
    </column>
    <column name="key_file">
      <p>
        Static keys.  The absolute path of a file, on the router's host, to
        which others have no access.  Each line has the keys with which one
        router receives, each as 64 hexadecimal digits.  A <code>#</code>
        starts a comment.
      </p>
      <pre>ROUTER SECURITY-ID METADATA-KEY HMAC-KEY</pre>
      <p>
        In a <ref column="dialect"/> other than <code>draft-08</code>, a line
        can give both routers the same keys.  If it has only one, that also
        signs.  <code>draft-05</code> takes nothing but such one-key lines.
      </p>
      <pre>ROUTER,ROUTER SECURITY-ID KEY [HMAC-KEY]</pre>
      <p>
        Each of the two routers needs one to four lines.  While the file has an
        error, the keys read before remain in use.
      </p>
    </column>
    <column name="dialect">
      The variant of SVR that the peer speaks, by default
      <code>draft-08</code>.  The others allow no <ref column="router_id"/>,
      no <ref column="extensions"/> and no BFD metadata, and
      <code>draft-05</code> and <code>draft-00</code> no GCM.  A change ends
      the peer's sessions.
    </column>
    <column name="bfd">
      <dl>
        <dt><code>svr</code></dt>
        <dd>
          BFD with the draft's metadata.  Certificates need it, and it is their
          default.
        </dd>
        <dt><code>plain</code></dt>
        <dd>
          RFC 5880 alone, which detects failures and nothing else.
        </dd>
        <dt><code>off</code></dt>
        <dd>
          A pathway is up while its next hop answers ARP.  This is the default
          without certificates.
        </dd>
      </dl>
    </column>
    <column name="tenants">
      If there are any, the peer may open sessions and join groups only for these
      and those inside them.
    </column>
    <column name="limits">
      Its <code>sessions</code>, <code>half-open</code> and
      <code>setup-rate</code> on this router, in place of those in
      <ref table="Router" column="limits"/>.
    </column>
    <column name="extensions">
      <p>
        With certificates, each is <code>required</code> by default, except
        that <code>offload-lease</code> is <code>optional</code>.  To allow a
        peer that speaks only the draft, make all <code>optional</code>.  The
        others depend on <code>authenticated-bfd</code>.
      </p>
      <p>
        With static keys only <code>offload-lease</code> is negotiated, and
        otherwise <code>optional</code> means on.  It,
        <code>authenticated-bfd</code> and <code>pinhole</code> are on by
        default if <ref column="bfd"/> is <code>svr</code>, and the others off.
      </p>
    </column>
    <column name="hmac">
      Which packets are signed.  The default is <code>all</code>.
    </column>
    <column name="hmac_algorithm">
      The default is <code>sha256-128</code>.
    </column>
    <column name="hmac_time_based">
      Whether signatures go stale.  The default is true, which needs clocks
      within two seconds of each other.
    </column>
    <column name="metadata_cipher">
      The default is <code>aes-256-cbc</code>.  GCM is only for
      <ref column="dialect"/> <code>ssr</code>.
    </column>
    <group title="Status">
      <column name="status" key="state">
        <code>up</code> if the peer has keys and a pathway that is up,
        otherwise <code>down</code>.
      </column>
      <column name="status" key="reason">Why it is down.</column>
      <column name="status" key="extensions">Those in use.</column>
      <column name="status" key="certificate">
        What is wrong with a certificate that <code>fail-soft</code> tolerates.
      </column>
    </group>
    <group title="Common Columns">
      <column name="owner"/>
      <column name="relay"/>
      <column name="status"/>
      <column name="external_ids"/>
    </group>
  </table>

  <table name="Pathway" title="A pair of Waypoints that leads to a peer.">
    <column name="peer">The peer that it leads to.</column>
    <column name="name">
      Unique for the peer.  Where several pathways to a peer share a local
      Waypoint and have no known remote one, give each the same name at both
      ends.
    </column>
    <column name="local">
      An address of an internal port on the bridge, or the name of such a port,
      to follow its address.  Both Waypoints are of one family, and never
      link-local.  A port or a host name follows the other end's family, or
      else prefers IPv4.
    </column>
    <column name="remote">
      The peer's address or host name, or empty to wait for the peer's
      BFD.  With <ref table="Peer" column="bfd"/> <code>svr</code>, the address
      that BFD arrives from takes precedence while the pathway is up.
    </column>
    <column name="cost">
      New sessions take the cheapest pathway that is fit, and of several, the
      one with the fewest sessions.
    </column>
    <column name="ports">
      The range from which sessions get their ports, the same at both ends.
      The host cannot receive on these ports at the local Waypoint: from
      anyone if <ref table="Peer" column="bfd"/> is <code>svr</code>, otherwise
      from the remote Waypoint.  The default is <code>16384-32767</code>, below
      Linux's ephemeral ports.
    </column>
    <column name="mtu">
      An upper limit on the MTU.  Otherwise the MTU is that of the kernel's
      route, or less if BFD finds that less gets through.
    </column>
    <column name="bfd_port">
      The UDP port of BFD at both ends, outside <ref column="ports"/>.  The
      default is 1280, or 3784 for plain BFD.
    </column>
    <column name="bfd_interval">
      Milliseconds between BFD packets.  The default is 300, and the slower end
      decides.
    </column>
    <column name="bfd_multiplier">
      How many intervals the peer waits before it takes the pathway for dead.
      The default is 3.
    </column>
    <column name="measure_interval">
      Milliseconds between probes of latency, jitter and loss.  The default is
      1000.  Latency and jitter cover the last 8 probes, and loss the last 50.
    </column>
    <column name="hold_down">
      Seconds for which a pathway that failed, or missed a limit, must behave
      before it is preferred again.  The default is 10.
    </column>
    <column name="nat_keepalive">
      Seconds after which a router behind a NAT sends a keep-alive on a session
      that has sent nothing.  The default is 20.
    </column>
    <column name="multicast_group">
      A group that the underlay delivers between the Waypoints.  Routers that
      share one get a single copy of a multicast stream.  Give both ends the
      same.
    </column>
    <column name="tcp_as_udp">
      Whether TCP sessions always cross the pathway as UDP.  Otherwise they do
      through a NAT, and where a probe shows that a firewall would stop them.
    </column>
    <group title="Status">
      <p>
        Figures change too often for the database.  <code>ovs-svrctl
        peers</code> shows them.
      </p>
      <column name="status" key="state">
        <code>up</code> or <code>down</code>.
      </column>
      <column name="status" key="reason">Why it is down.</column>
      <column name="status" key="mtu">The MTU in use.</column>
      <column name="status" key="remote">
        The peer's address, if that is not the configured one.
      </column>
      <column name="status" key="nat">
        Which end is behind a NAT, if any: <code>local</code>,
        <code>remote</code> or <code>both</code>.
      </column>
      <column name="status" key="tcp_as_udp">
        Why the TCP sessions that this router opens cross as UDP, if they do.
      </column>
    </group>
    <group title="Common Columns">
      <column name="owner"/>
      <column name="relay"/>
      <column name="status"/>
      <column name="external_ids"/>
    </group>
  </table>

  <table name="Route" title="Sends a service's sessions to a peer.">
    <p>
      A router whose routes for a service are all unusable drops it.  One with
      none, and no <ref table="Egress"/>, follows the kernel's routes: to the
      peer whose Waypoint is the next hop, or else through a gateway.
    </p>
    <p>
      A multicast service needs none.  If it has any, its joins and streams
      pass only to and from their peers.
    </p>
    <column name="service">The service.</column>
    <column name="peer">The peer, which also tells whose route this is.</column>
    <column name="cost">Compared before the costs of pathways.</column>
    <group title="Common Columns">
      <column name="owner"/>
      <column name="relay"/>
      <column name="status"/>
      <column name="external_ids"/>
    </group>
  </table>

  <table name="Egress" title="How a router delivers a service's sessions.">
    <p>
      While this row has an error, the router refuses the service.  A router
      that has a <ref table="Route"/> for the service ignores the row.
    </p>
    <column name="router">The router that this row configures.</column>
    <column name="service">The service.</column>
    <column name="action">
      <dl>
        <dt><code>forward</code></dt>
        <dd>To the address that the client gave.</dd>
        <dt><code>nat</code></dt>
        <dd>To one of <ref column="addresses"/>.</dd>
        <dt><code>dns</code></dt>
        <dd>To one of the addresses of <ref column="host"/>.</dd>
      </dl>
    </column>
    <column name="addresses">
      For <code>nat</code>: 1 to 64 servers, of either family.
    </column>
    <column name="host">
      For <code>dns</code>.  The default is the service's name.  While it does
      not resolve, <code>status:reason</code> says why.
    </column>
    <column name="port">
      For <code>nat</code> and <code>dns</code>: replaces the destination port
      of TCP and UDP.
    </column>
    <column name="sources">
      At most one prefix of each family.  Servers of that family see the address
      in it that has the client's low bits.  Without one, they cannot be reached
      by clients of the other family.
    </column>
    <group title="Common Columns">
      <column name="owner"/>
      <column name="relay"/>
      <column name="status"/>
      <column name="external_ids"/>
    </group>
  </table>

  <table name="Source_NAT" title="Hides a router's clients of a service.">
    <p>While this row has an error, the router refuses the service.</p>
    <column name="router">The router whose IPv4 clients are meant.</column>
    <column name="service">The service.</column>
    <column name="prefix">
      An IPv4 address or prefix.  Servers see the address in it that has the
      client's low bits, and the client's port unless that is taken.
    </column>
    <group title="Common Columns">
      <column name="owner"/>
      <column name="relay"/>
      <column name="status"/>
      <column name="external_ids"/>
    </group>
  </table>

  <table name="Circuit" title="One end of a point-to-point Ethernet link.">
    <p>
      Every frame of a port goes to the other router that has a circuit for the
      service.  One of the two has a <ref table="Route"/> for it, and the other
      has none.  While this row has an error, the port's frames are dropped.
    </p>
    <column name="router">The router that has the port.</column>
    <column name="service">
      A service whose transport is <code>ethernet</code>.
    </column>
    <column name="port">
      The name of an OVS interface on the bridge that has the svr port.  Its OVS
      port must be a trunk for VLAN 4095 alone, and no bond.  At the end with
      the route, it must have an <code>svr-tenant</code>.  At the other, one
      admits only that tenant and those inside it.
    </column>
    <group title="Status">
      <column name="status" key="state">
        <code>up</code> if the far end's svrd was heard from in the last 4
        seconds, or else <code>down</code>.
      </column>
      <column name="status" key="reason">Why it is down.</column>
    </group>
    <group title="Common Columns">
      <column name="owner"/>
      <column name="relay"/>
      <column name="status"/>
      <column name="external_ids"/>
    </group>
  </table>

  <table name="Member" title="What the other routers of a mesh know of one.">
    <p>
      Each router makes peers, pathways and routes from these rows.  A <ref
      table="Peer"/> row with a member's name takes the place of the peer and
      the pathways that the member would give.
    </p>
    <column name="router">The router, which needs a router ID.</column>
    <column name="name">
      A copy of the router's name, kept like <code>owner</code>.
    </column>
    <column name="meshes">The names of the meshes that it is in.</column>
    <column name="prefixes">
      The destinations that it delivers.  Sessions of a service without routes
      go to the member with the longest prefix.  A prefix permits nothing.
    </column>
    <column name="waypoints">
      For each network that it is on, its Waypoint, as in <ref table="Pathway"
      column="local"/>.  Two peers get a pathway on each network that both name.
    </column>
    <column name="tenants">
      What the other members take for its <ref table="Peer" column="tenants"/>.
      A hub needs those of all its spokes.
    </column>
    <column name="public">
      For a network, the address or host name at which others reach it, if that
      is not its own; or <code>none</code> if they must wait for it to call.
    </column>
    <column name="addresses">
      Written by <code>svrd</code>: the address that each Waypoint has now.
    </column>
    <group title="Common Columns">
      <column name="owner"/>
      <column name="relay"/>
      <column name="external_ids"/>
    </group>
  </table>

  <table name="Mesh" title="Routers that peer without rows of their own.">
    <p>
      Two routers that several meshes join take the settings of the first by
      name.
    </p>
    <column name="name">What its members call it.</column>
    <column name="hubs">
      With none, each member peers with every other.  Otherwise members peer
      only with these, and reach each other through them.
    </column>
    <column name="costs">
      The cost of the pathways on each network.  The default is 0.
    </column>
    <column name="hmac">As in <ref table="Peer"/>.</column>
    <column name="ports">As in <ref table="Pathway"/>.</column>
    <column name="bfd_interval">As in <ref table="Pathway"/>.</column>
    <column name="bfd_multiplier">As in <ref table="Pathway"/>.</column>
    <group title="Common Columns">
      <column name="external_ids"/>
    </group>
  </table>

  <table name="Connection" title="A port on which routers reach the database.">
    <p>
      <code>ovs-svrctl set-connection</code> writes this table and the next two,
      which <code>ovsdb-server</code>(1) reads.
    </p>
    <column name="target">Such as <code>pssl:6648</code>.</column>
    <column name="role">
      The <ref table="RBAC_Role"/> of its clients.  Without one, any router can
      change anything.
    </column>
    <column name="inactivity_probe">
      Milliseconds of silence after which a client is probed.
    </column>
    <group title="Common Columns">
      <column name="external_ids"/>
    </group>
  </table>

  <table name="RBAC_Role" title="What a kind of client may write.">
    <column name="name">As in <ref table="Connection" column="role"/>.</column>
    <column name="permissions">
      By the name of a table.  The role can write no other table.
    </column>
  </table>

  <table name="RBAC_Permission" title="What a role may write in one table.">
    <column name="table">The table's name.</column>
    <column name="authorization">
      Columns, one of which must hold the common name of the client's
      certificate.
    </column>
    <column name="insert_delete">Whether it may add and delete rows.</column>
    <column name="update">The columns that it may change.</column>
  </table>
</database>
