<?xml version="1.0" encoding="utf-8"?>
<!-- SPDX-License-Identifier: Apache-2.0 -->
<database name="svr" title="SVR Database">
  <p>
    This database holds the policy that <code>svrd</code>(8) applies, and
    <code>ovs-svrctl</code>(8) edits.  Tenants, security policies and services
    are common to all routers.  Peers, pathways and routes each belong to one
    router, so one database can serve several.  Keys are never stored here.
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

    <dt><code>external_ids</code>: map of string-string pairs</dt>
    <dd>For other software.  <code>svrd</code> ignores it.</dd>
  </dl>

  <table name="SVR_Global" title="Settings of the whole database.">
    <column name="next_cfg">
      A client increments this with a change, then waits for <ref
      table="Router" column="cur_cfg"/> to reach it.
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
      <column name="status" key="interface:NAME">
        What is wrong with the SVR settings of that OVS interface.
      </column>
    </group>
    <group title="Common Columns">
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
      Destination addresses, such as <code>10.0.2.0/24</code>.
    </column>
    <column name="transports">
      Each is <code>icmp</code> for echo, or <code>tcp</code> or
      <code>udp</code> with an optional port or range, such as
      <code>tcp:443</code> or <code>udp:5000-5100</code>.  None means all
      three.
    </column>
    <column name="permit">
      Tenants that may open sessions, with those inside them.
    </column>
    <column name="deny">
      Tenants that may not.  The longest matching name in either column wins.
    </column>
    <column name="security_policy">
      Without one, payloads are not encrypted.
    </column>
    <group title="Common Columns">
      <column name="status"/>
      <column name="external_ids"/>
    </group>
  </table>

  <table name="Peer" title="Another router, as one router sees it.">
    <p>Both routers must have the same settings for each other.</p>
    <column name="router">The router that this row configures.</column>
    <column name="name">The other router's name.</column>
    <column name="key_file">
      <p>
        The absolute path of a file, on the router's host, to which others have
        no access.  Each line has the keys with which one router receives,
        each as 64 hexadecimal digits.  A <code>#</code> starts a comment.
      </p>
      <pre>ROUTER SECURITY-ID METADATA-KEY HMAC-KEY</pre>
      <p>
        Each of the two routers needs one to four lines.  While the file has an
        error, the keys read before remain in use.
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
      The default is <code>aes-256-cbc</code>.
    </column>
    <group title="Common Columns">
      <column name="status"/>
      <column name="external_ids"/>
    </group>
  </table>

  <table name="Pathway" title="A pair of Waypoints that leads to a peer.">
    <column name="peer">The peer that it leads to.</column>
    <column name="name">Unique for the peer, and not sent.</column>
    <column name="local">
      An IPv4 address of an internal port on the bridge.
    </column>
    <column name="remote">The peer's IPv4 address.</column>
    <column name="cost">
      New sessions take the cheapest pathway that is up.
    </column>
    <column name="ports">
      The range from which sessions get their ports, the same at both ends.
      The host cannot use these ports with the remote Waypoint.  The default is
      <code>16384-32767</code>, below Linux's ephemeral ports.
    </column>
    <column name="mtu">
      The pathway's MTU, if it is below that of the kernel's route.
    </column>
    <group title="Status">
      <column name="status" key="state">
        <code>up</code> if the next hop answers ARP, otherwise
        <code>down</code>.  The peer itself is not probed.
      </column>
      <column name="status" key="reason">Why it is down.</column>
      <column name="status" key="mtu">The MTU in use.</column>
    </group>
    <group title="Common Columns">
      <column name="status"/>
      <column name="external_ids"/>
    </group>
  </table>

  <table name="Route" title="Sends a service's sessions to a peer.">
    <p>
      A router with no route for a service delivers it through a gateway.  One
      whose routes are all unusable drops it.
    </p>
    <column name="service">The service.</column>
    <column name="peer">The peer, which also tells whose route this is.</column>
    <column name="cost">Compared before the costs of pathways.</column>
    <group title="Common Columns">
      <column name="status"/>
      <column name="external_ids"/>
    </group>
  </table>
</database>
