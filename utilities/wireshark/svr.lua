-- SPDX-License-Identifier: Apache-2.0

-- Dissects Secure Vector Routing: "svr" is a session's metadata, payload and
-- signature, and "svr_bfd" the metadata that follows BFD.  It is one file so
-- that it can be copied alone.  See docs/captures.rst.
--
-- Wireshark has had Lua 5.2 to 5.4, which share no bitwise operators.

-- luacheck: std min
-- luacheck: read globals Address base expert DissectorTable Field Pref Proto
-- luacheck: read globals ProtoExpert ProtoField register_postdissector UInt64

local svr = Proto("svr", "Secure Vector Routing")
local svr_bfd = Proto("svr_bfd", "SVR BFD Metadata")

local svr_fields, bfd_fields = {}, {}

local function field(kind, name, ...)
    local list = name:find("^svr_bfd%.") and bfd_fields or svr_fields

    list[#list + 1] = ProtoField[kind](name, ...)
    return list[#list]
end

local function malformed_expert(name)
    return ProtoExpert.new(name, "Malformed metadata", expert.group.MALFORMED,
                           expert.severity.ERROR)
end

local function cut_short_expert(name)
    return ProtoExpert.new(name, "The rest was not captured",
                           expert.group.UNDECODED, expert.severity.NOTE)
end

-- Reading.  Every length is checked here, so that no input raises an error.

local Reader = {}
Reader.__index = Reader

local function new_reader(tvb, pinfo, tree)
    return setmetatable({
        tvb = tvb, data = tvb:raw(), tree = tree, offset = 0, stop = tvb:len(),
        is_cut = tvb:len() < tvb:reported_len() or pinfo.caplen < pinfo.len
            or pinfo.in_error_pkt,
    }, Reader)
end

function Reader:left()
    return self.stop - self.offset
end

-- The integer in 'n' octets, 'skip' octets ahead.  0 past the end.
function Reader:peek(n, skip)
    local start = self.offset + (skip or 0)
    local value = 0

    for i = start + 1, start + n <= self.stop and start + n or 0 do
        value = value * 256 + self.data:byte(i)
    end
    return value
end

function Reader:text(n, skip)
    local start = self.offset + (skip or 0)

    return self.data:sub(start + 1, math.min(start + n, self.stop))
end

function Reader:fail(problem)
    self.problem = self.problem or problem
end

-- Returns nil if there are not that many.
function Reader:take(n)
    if n > self:left() then
        self:fail("too short")
    end
    if self.problem then
        return nil
    end
    self.offset = self.offset + n
    return self.tvb(self.offset - n, n)
end

-- Takes 'n' octets and shows them as each of the fields.
function Reader:add(n, ...)
    local range = self:take(n)
    local item

    for _, each in ipairs(range and n > 0 and {...} or {}) do
        item = self.tree:add(each, range)
    end
    return range, item
end

-- Takes 'n' octets, which must be there, as a reader of their own.
function Reader:split(n, tree)
    local start = self.offset

    self.offset = start + n
    return setmetatable({tvb = self.tvb, data = self.data, offset = start,
                         tree = tree or self.tree, stop = start + n}, Reader)
end

-- Values of TLVs.  Each function declares fields under 'name', and returns a
-- function that shows a value and returns its summary.

local CONTROL_REASONS = {
    [1] = "keep alive",
    [2] = "enable metadata",
    [3] = "disable metadata",
    [4] = "flow moved",
    [6] = "delete session",
    [8] = "session exists",
    [128] = "refused",
    [129] = "tcp probe",
    [130] = "tcp answer",
    [131] = "no way on",
    [132] = "membership",
    [133] = "membership taken",
    [134] = "membership refused",
    [135] = "no receivers",
    [136] = "native hello",
    [137] = "native heard",
    [138] = "native lost",
}
local PROTOCOLS = {
    [1] = "icmp", [6] = "tcp", [17] = "udp", [58] = "icmpv6",
    [143] = "ethernet",
}
local KEY_LEN = 32
local NAME_MAX = 255
local HIDDEN_ICMP_MAX = 192
local IPV4_MAPPED = string.rep("\0", 10) .. "\255\255"

local function flag(name, label)
    local f = field("bool", name, label)

    return function(r)
        r.tree:add(f, r.tvb(r.offset - 4, 4), true)
    end
end

local function integer(size, names)
    return function(name, label)
        local f = field("uint" .. 8 * size, name, label, base.DEC, names)

        return function(r)
            local range = r:add(size, f)

            return range and (names and names[range:uint()]
                              or tostring(range:uint64()))
        end
    end
end

local function address(name, label)
    local v4 = field("ipv4", name, label)
    local v6 = field("ipv6", name .. "6", label)

    return function(r)
        if r.is_ipv6 and r:text(#IPV4_MAPPED) == IPV4_MAPPED then
            r:fail("an IPv4 address in IPv6's place")
        end

        local range = r:add(r.is_ipv6 and 16 or 4, r.is_ipv6 and v6 or v4)
        return range and tostring(r.is_ipv6 and range:ipv6() or range:ipv4())
    end
end

local function endpoint(r, host, port)
    return (r.is_ipv6 and "[%s]:%s" or "%s:%s"):format(host or "", port or "")
end

local function context(name)
    local src = address(name .. ".src", "Source")
    local dst = address(name .. ".dst", "Destination")
    local src_port = integer(2)(name .. ".src_port", "Source Port")
    local dst_port = integer(2)(name .. ".dst_port", "Destination Port")
    local protocol = integer(1, PROTOCOLS)(name .. ".protocol", "Protocol")

    return function(r)
        local from = src(r)
        local to = dst(r)

        from = endpoint(r, from, src_port(r))
        to = endpoint(r, to, dst_port(r))
        return ("%s %s > %s"):format(protocol(r) or "", from, to)
    end
end

local function printable(name, label)
    local f = field("string", name, label)

    return function(r)
        local text = r:text(r:left())

        r:add(#text, f)
        if #text > NAME_MAX or not text:find("^[ -~]+$") then
            r:fail("not 1 to 255 printable characters")
        end
        return text
    end
end

local function uuid(name, label)
    local f = field("guid", name, label)

    return function(r)
        local range = r:add(16, f)

        return range and (range:bytes():tohex(true):gsub(
            "^(........)(....)(....)(....)", "%1-%2-%3-%4-"))
    end
end

local function octets(min, max)
    return function(name, label)
        local f = field("bytes", name, label)

        return function(r)
            r:add(math.max(min, math.min(r:left(), max)), f)
        end
    end
end

local function fragment(name)
    local id = field("uint32", name .. ".id", "Extended ID")
    local original = field("uint16", name .. ".original_id", "Original ID")
    local df = field("bool", name .. ".df", "Don't Fragment", 16, nil, 0x4000)
    local mf = field("bool", name .. ".mf", "More Fragments", 16, nil, 0x2000)
    local offset = field("uint16", name .. ".offset", "Offset, in 8 octets",
                         base.DEC, nil, 0x1fff)
    local largest = field("uint16", name .. ".largest", "Largest Seen")

    return function(r)
        local word = r:peek(2, 6)

        r:add(4, id)
        r:add(2, original)
        r:add(2, df, mf, offset)
        r:add(2, largest)
        if word >= 0x8000 then
            r:fail("its reserved bit is set")
        end
        return ("offset %d"):format(word % 0x2000 * 8)
    end
end

local function metrics(name)
    local function color_and_time(way, label)
        return field("uint32", name .. way .. "_color", label .. " Color",
                     base.DEC, nil, 0xf0000000),
               field("uint32", name .. way .. "_time", label .. " Time, in ms",
                     base.DEC, nil, 0x0fffffff)
    end
    local tx_color, tx_time = color_and_time(".tx", "Transmit")
    local rx_color, rx_time = color_and_time(".rx", "Received")
    local drop = field("bool", name .. ".drop", "Drop", 16, nil, 0x8000)
    local count = field("uint16", name .. ".previous_count", "Previous Count",
                        base.DEC, nil, 0x7fff)

    return function(r)
        r:add(4, tx_color, tx_time)
        r:add(4, rx_color, rx_time)
        r:add(2, drop, count)
    end
end

local function source_nat(name, label)
    local host = address(name, label)
    local port = integer(2)(name .. ".port", "Port")

    return function(r)
        local text = host(r)

        return r:left() > 0 and endpoint(r, text, port(r)) or text
    end
end

-- A key is marked, but is never a field's value.
local function secret(name, label)
    local f = field("none", name, label .. ", not shown")

    return function(r, n)
        r:add(n, f)
    end
end

local function payload_key(name)
    local key = secret(name, "Key")

    return function(r, dialect)
        if dialect ~= "draft-05" then
            key(r, r:left() == 16 and 16 or KEY_LEN)
        elseif r:text(r:left()):find("-----BEGIN ", 1, true) or r.is_blanked then
            key(r, r:left())
        else
            r:fail("not PEM")
        end
    end
end

local function group(name)
    local family = field("uint8", name .. ".family", "IP Version")
    local ssm = field("bool", name .. ".ssm", "Source-Specific", 8, nil, 0x01)
    local join = field("bool", name .. ".join", "Join", 8, nil, 0x02)
    local source = address(name .. ".source", "Source")
    local destination = address(name .. ".address", "Group")
    local protocol = integer(1, PROTOCOLS)(name .. ".protocol", "Protocol")

    return function(r)
        local version = r:peek(1)

        r:add(1, family)
        if version ~= 4 and version ~= 6 then
            r:fail("neither IPv4 nor IPv6")
        end
        r.is_ipv6 = version == 6
        r:add(1, ssm, join)

        local from = source(r)
        local to = destination(r)
        return ("%s %s > %s"):format(protocol(r) or "", from or "", to or "")
    end
end

local function routers(name)
    local count = field("uint16", name .. ".count", "Count")
    local router = field("string", name .. ".router", "Router")

    return function(r)
        local n = r:peek(2)

        r:add(2, count)
        while n > 0 and not r.problem do
            local len = r:peek(1)

            r:take(1)
            if len == 0 or r:text(len):find("\0", 1, true) then
                r:fail("a name is empty or has a zero")
            end

            local range = r:take(len)
            if range then
                r.tree:add(router, range, r:text(len, -len))
            end
            n = n - 1
        end
    end
end

local function generations(name)
    local sent = integer(4)(name .. ".sent", "Of This Key")
    local received = integer(4)(name .. ".received", "Newest Received")

    return function(r)
        local own = sent(r)

        return ("%s, received %s"):format(own or "", received(r) or "")
    end
end

local function native(name)
    local destination = address(name .. ".group", "Group")
    local src_port = integer(2)(name .. ".src_port", "Source Port")
    local dst_port = integer(2)(name .. ".dst_port", "Destination Port")
    local key = secret(name .. ".key", "HMAC Key")

    return function(r)
        local to = destination(r)

        src_port(r)
        to = endpoint(r, to, dst_port(r))
        key(r, KEY_LEN)
        return to
    end
end

-- TLVs, as in proto/tlv.c: the field's name, the TLV's, its value, its type,
-- and its type with IPv6.

local HEADER_TLVS = {
    {"fragment", "Fragment", fragment, 1},
    {"security_id", "Security ID", integer(4), 16},
    {"disable_forward", "Disable Forward Metadata", flag, 18},
    {"icmp_source", "ICMP Error Location", address, 20, 21},
    {"control", "Control Message", integer(1, CONTROL_REASONS), 24},
    {"path_metrics", "Path Metrics", metrics, 26},
    {"health_check", "Session Health Check", integer(1), 46},
    {"sender", "Egress Source Address", address},
}

local PAYLOAD_TLVS = {
    {"forward", "Forward Context", context, 2, 3},
    {"reverse", "Reverse Context", context, 4, 5},
    {"uuid", "Session UUID", uuid, 6},
    {"tenant", "Tenant Name", printable, 7},
    {"service", "Service Name", printable, 10},
    {"session_encrypted", "Session Encrypted", flag, 11},
    {"tcp_as_udp", "TCP SYN Packet", flag, 12},
    {"source_router", "Source Router Name", printable, 14},
    {"policy", "Security Policy", printable, 15},
    {"pathway", "Peer Pathway ID", printable, 19},
    {"source_nat", "Source NAT Address", source_nat, 25},
    {"remaining_time", "Remaining Session Time", integer(4), 42},
    {"payload_key", "Security Encryption Key", payload_key, 46},
    {"group", "Multicast Group Context", group, 50},
    {"egress_list", "Multicast Egress List", routers, 51},
    {"syn", "SYN", flag},
    {"destination_router", "Destination Router Name", printable},
    {"generation", "Key Generation", generations, 0xf000},
    {"ticket", "Ticket", octets(16, 16), 0xf001},
    {"hidden_icmp_source", "Hidden ICMP Location", address, 0xf002, 0xf003},
    {"hidden_icmp", "Hidden ICMP Message", octets(0, HIDDEN_ICMP_MAX), 0xf004},
    {"serial", "Serial", integer(8), 0xf005},
    {"native", "Native Copy", native, 0xf006, 0xf007},
}

-- In the order of enum svr_dialect, with the types that differ.
local DIALECTS = {
    {name = "draft-08"},
    {name = "draft-05", group = {}, egress_list = {}},
    {name = "draft-00", group = {}, egress_list = {}, icmp_source = {},
     health_check = {}, remaining_time = {}, payload_key = {},
     sender = {20, 21}, tcp_as_udp = {0xf0ff}, syn = {12},
     destination_router = {17}},
    {name = "ssr", group = {}, egress_list = {}, payload_key = {50}},
}

-- Gives each dialect a table, by type, of the TLVs of one 'space'.
local function index_tlvs(space, rows)
    for _, dialect in ipairs(DIALECTS) do
        dialect[space] = {}
    end
    for _, row in ipairs(rows) do
        local key, label = row[1], row[2]
        local show = row[3]("svr." .. key, label)

        for _, dialect in ipairs(DIALECTS) do
            for i, number in ipairs(dialect[key] or {row[4], row[5]}) do
                dialect[space][number] = {key = key, label = label,
                                          show = show, is_ipv6 = i == 2}
            end
        end
    end
end
index_tlvs("header_tlvs", HEADER_TLVS)
index_tlvs("payload_tlvs", PAYLOAD_TLVS)

-- The metadata block, as in proto/metadata.h.

local COOKIE = "\x4c\x48\xdb\xc6\xdd\xf6\x67\x0c"
local FIXED_LEN = 12
local TLV_HEADER_LEN = 4
local TLVS_MAX = 2048
local AES_BLOCK_LEN = 16

-- What "svr-decode --write-metadata" leaves in place of the IV.
local NOTE_MARK = "(svr-decode)"
local NOTE_LEN = 16
local SIGNATURE_UNKNOWN = 0xff

local F = {
    metadata = field("none", "svr.metadata", "Metadata"),
    cookie = field("bytes", "svr.cookie", "Cookie"),
    version = field("uint16", "svr.version", "Version", base.DEC, nil, 0xf000),
    header_len = field("uint16", "svr.header_length", "Header Length",
                       base.DEC, nil, 0x0fff),
    payload_len = field("uint16", "svr.payload_length", "Payload Length"),
    false_positive = field("bool", "svr.false_positive",
                           "False-Positive Header"),
    tlv = field("string", "svr.tlv", "TLV"),
    tlv_type = field("uint16", "svr.tlv.type", "Type"),
    tlv_len = field("uint16", "svr.tlv.length", "Length"),
    tlv_value = field("bytes", "svr.tlv.value", "Value"),
    encrypted = field("bytes", "svr.encrypted", "Encrypted TLVs"),
    iv = field("bytes", "svr.iv", "Initialization Vector"),
    padding = field("bytes", "svr.padding", "Padding"),
    decrypted = field("none", "svr.decrypted", "Decrypted by svr-decode"),
    piece = field("bytes", "svr.fragment.data", "Fragment Data"),
    payload = field("bytes", "svr.payload", "Payload"),
    payload_encrypted = field("bool", "svr.payload.encrypted", "Encrypted"),
    signature = field("bytes", "svr.signature", "Signature"),
    verified = field("bool", "svr.signature.verified",
                     "Verified by svr-decode"),
    first_frame = field("framenum", "svr.session.frame", "First Metadata In"),
    session_uuid = field("string", "svr.session.uuid", "Session"),
}
local MALFORMED = malformed_expert("svr.malformed")
local CUT_SHORT = cut_short_expert("svr.cut_short")

local function complain(block, tree, problem)
    tree:add_proto_expert_info(MALFORMED, problem)
    block.is_malformed = true
end

local function show_tlv(r, known, block)
    local number, len = r:peek(2), r:peek(2, 2)
    local tlv = known[number]
    local label = tlv and tlv.label or ("Unknown TLV %d"):format(number)
    local tree = r.tree:add(F.tlv, r.tvb(r.offset, TLV_HEADER_LEN + len), label)
    local value = r:split(TLV_HEADER_LEN + len, tree)

    tree:set_text(label)
    value:add(2, F.tlv_type)
    value:add(2, F.tlv_len)
    if not tlv then
        value:add(len, F.tlv_value)
        return
    end

    value.is_ipv6 = tlv.is_ipv6
    value.is_blanked = block.note ~= nil

    local summary = tlv.show(value, block.dialect.name)
    local problem = value.problem or value:left() > 0 and "too long"
        or block.values[tlv.key] and "repeated"
    if problem then
        complain(block, tree, label .. ": " .. problem)
    else
        tree:append_text(summary and ": " .. summary or "")
        block.values[tlv.key] = summary or ""
    end
end

local function show_tlvs(r, known, block)
    while r:left() > 0 do
        if TLV_HEADER_LEN + r:peek(2, 2) > r:left() then
            complain(block, r.tree, "A TLV runs past the end of its part")
            return
        end
        show_tlv(r, known, block)
    end
end

-- The octets that 'len' of TLVs take once encrypted.
local function sealed_len(dialect, len)
    return dialect.name == "ssr" and len
        or len + -len % AES_BLOCK_LEN + AES_BLOCK_LEN
end

-- 'skip' octets ahead are the payload TLVs.
local function find_note(r, skip, payload_len)
    for i, dialect in ipairs(DIALECTS) do
        local room = sealed_len(dialect, payload_len) - NOTE_LEN
        local at = skip + room + #NOTE_MARK

        if room > 0 and at + 4 <= r:left() and r:peek(1, at) == i - 1
           and r:text(#NOTE_MARK, skip + room) == NOTE_MARK
           and r:peek(2, at + 2) <= room then
            return {dialect = dialect, signature_len = r:peek(1, at + 1),
                    tlvs_len = r:peek(2, at + 2), room = room}
        end
    end
    return nil
end

-- Nothing says whether TLVs are encrypted.  Ciphertext passes for clear here
-- about once in a million.
local function looks_clear(r, known, len)
    local skip = 0
    local has_known = false

    while skip + TLV_HEADER_LEN <= len do
        local stop = skip + TLV_HEADER_LEN + r:peek(2, skip + 2)

        has_known = has_known or known[r:peek(2, skip)] and stop <= len
        skip = stop
    end
    return has_known or false
end

-- Returns false if they are not all there.
local function show_payload_tlvs(r, len, block)
    local known, note = block.dialect.payload_tlvs, block.note
    local sealed = sealed_len(block.dialect, len)

    if note then
        show_tlvs(r:split(note.tlvs_len), known, block)
        r:add(note.room - note.tlvs_len, F.padding)
        r:add(NOTE_LEN, F.decrypted)
    elseif len > r:left() then
        return false
    elseif not block.values.security_id or looks_clear(r, known, len) then
        show_tlvs(r:split(len), known, block)
    elseif sealed > r:left() then
        return false
    else
        -- SSR's trailer depends on the cipher, which does not show.
        local iv_len = sealed > len and AES_BLOCK_LEN or 0

        r:add(sealed - iv_len, F.encrypted)
        r:add(iv_len, F.iv)
        block.is_encrypted = true
    end
    return true
end

-- Returns false if what follows the block cannot be found.
local function show_block(r, block)
    local function lacks(problem)
        if r.is_cut then
            r.tree:add_proto_expert_info(CUT_SHORT)
        else
            complain(block, r.tree, problem)
        end
        return false
    end

    local word, payload_len = r:peek(2, #COOKIE), r:peek(2, #COOKIE + 2)
    local tlvs_len = word % 0x1000 - FIXED_LEN

    r:add(#COOKIE, F.cookie)
    r:add(2, F.version, F.header_len)
    if not r:add(2, F.payload_len) then
        return lacks("The header is incomplete")
    elseif word < 0x1000 or word >= 0x2000 then
        return complain(block, r.tree, "Unknown version")
    elseif tlvs_len < 0 then
        return complain(block, r.tree, "Header Length is less than 12")
    elseif payload_len > TLVS_MAX then
        return complain(block, r.tree, "Payload Length is over 2048")
    elseif tlvs_len > r:left() then
        return lacks("Header Length runs past the end of the packet")
    elseif tlvs_len == 0 and payload_len == 0 then
        block.is_false_positive = true
        r.tree:add(F.false_positive, true):set_generated()
    end

    block.note = find_note(r, tlvs_len, payload_len)
    block.dialect = block.note and block.note.dialect or block.dialect
    show_tlvs(r:split(tlvs_len), block.dialect.header_tlvs, block)
    return payload_len == 0 or show_payload_tlvs(r, payload_len, block)
        or block.values.fragment ~= nil
        or lacks("Payload Length runs past the end of the packet")
end

local function summarize(block)
    local values = block.values
    local parts = {}

    local function note(format, value)
        parts[#parts + 1] = value and format:format(value) or nil
    end

    note("Malformed", block.is_malformed and "")
    note("False-positive header", block.is_false_positive and "")
    note("Fragment at %s", values.fragment)
    note("Control: %s", values.control)
    note("ICMP error", values.icmp_source)
    note("Forward %s", values.forward)
    note("Reverse %s", values.reverse)
    note("Group %s", values.group)
    note("tenant %s", values.tenant)
    note("service %s", values.service)
    note("Encrypted under Security ID %s",
         block.is_encrypted and values.security_id)
    return #parts > 0 and table.concat(parts, ", ") or "Metadata"
end

-- Sessions.  A packet without metadata is SVR if its ports have had some.

local SIGNED_NONE, SIGNED_METADATA, SIGNED_ALL = 0, 1, 2

local dialect_choices = {}
for i, dialect in ipairs(DIALECTS) do
    dialect_choices[i] = {i, dialect.name, i}
end
svr.prefs.dialect = Pref.enum("Dialect", 1, "The peers' dialect",
                              dialect_choices, false)
svr.prefs.hmac = Pref.enum(
    "Signed packets", SIGNED_ALL, "The peers' hmac setting",
    {{1, "all", SIGNED_ALL}, {2, "metadata", SIGNED_METADATA},
     {3, "none", SIGNED_NONE}}, false)
svr.prefs.signature_length = Pref.uint(
    "Signature length", 16, "16 for SHA256-128, 20 for SHA1, 32 for SHA256")

-- Past this many, a new session is seen only in its packets with metadata.
local SESSIONS_MAX = 262144

local by_ports, n_sessions = {}, 0

function svr.init()
    by_ports, n_sessions = {}, 0
end

-- Without the protocol, since a TCP session has control messages in UDP.
local function name_ports(pinfo)
    local from = ("%s %d"):format(tostring(pinfo.src), pinfo.src_port)
    local to = ("%s %d"):format(tostring(pinfo.dst), pinfo.dst_port)

    return from < to and from .. " " .. to or to .. " " .. from, from
end

local function learn(pinfo, block)
    local ports, sender = name_ports(pinfo)
    local values, session = block.values, by_ports[ports]
    local own_uuid = (values.forward or values.reverse) and values.uuid

    if not session or (own_uuid and own_uuid ~= (session.uuid or own_uuid)) then
        if session then
            session.stop = session.stop or pinfo.number
        end
        if n_sessions == SESSIONS_MAX then
            return
        end
        session = {frame = pinfo.number, encrypted_from = {}, before = session}
        by_ports[ports], n_sessions = session, n_sessions + 1
    end
    session.uuid = session.uuid or own_uuid
    if values.session_encrypted and not session.encrypted_from[sender] then
        session.encrypted_from[sender] = pinfo.number
    end
    if block.note and block.note.signature_len ~= SIGNATURE_UNKNOWN then
        session.signature_len = block.note.signature_len
    end
end

-- Ports are used again, and Wireshark comes back to packets in any order.
local function find_session(pinfo)
    if pinfo.in_error_pkt or n_sessions == 0 then
        return nil
    end

    local session = by_ports[name_ports(pinfo)]
    while session and session.frame > pinfo.number do
        session = session.before
    end
    return session and pinfo.number < (session.stop or math.huge) and session
        or nil
end

-- Returns its length, and whether svr-decode has verified it.
local function measure_signature(block, session)
    local noted = block and block.note and block.note.signature_len

    if noted and noted ~= SIGNATURE_UNKNOWN then
        return noted, true
    elseif svr.prefs.hmac < (block and SIGNED_METADATA or SIGNED_ALL) then
        return 0, false
    end
    return session and session.signature_len or svr.prefs.signature_length,
           false
end

local function show_rest(r, pinfo, block, session)
    if block and block.values.fragment then
        r:add(r:left(), F.piece)
        return
    end

    local signature_len, is_verified = measure_signature(block, session)
    if r.is_cut or signature_len > r:left() then
        signature_len = 0
    end

    local _, payload = r:add(r:left() - signature_len, F.payload)
    local _, signature = r:add(signature_len, F.signature)
    local _, sender = name_ports(pinfo)
    local since = session and session.encrypted_from[sender]

    if payload and since and since <= pinfo.number then
        payload:add(F.payload_encrypted, true):set_generated()
    end
    if signature then
        signature:add(F.verified, is_verified):set_generated()
    end
end

local function show_metadata(r, pinfo)
    local tree = r.tree
    local block = {dialect = DIALECTS[svr.prefs.dialect], values = {}}

    r.tree = tree:add(F.metadata, r.tvb(0, r.stop))
    block.is_whole = show_block(r, block)
    if block.is_whole then
        r.tree:set_len(r.offset)
    end
    r.tree = tree
    if not (pinfo.visited or pinfo.in_error_pkt or block.is_malformed) then
        learn(pinfo, block)
    end
    return block
end

local function dissect(tvb, pinfo, tree)
    local has_cookie = tvb:len() >= #COOKIE and tvb:raw(0, #COOKIE) == COOKIE

    if tvb:len() == 0 or not (has_cookie or find_session(pinfo)) then
        return false
    end
    pinfo.private.svr = "dissected"
    tree = tree:add(svr, tvb(0, tvb:len()))

    local r = new_reader(tvb, pinfo, tree)
    local block = has_cookie and show_metadata(r, pinfo) or nil
    local session = find_session(pinfo)

    if not block or block.is_whole then
        show_rest(r, pinfo, block, session)
    end
    if session then
        tree:add(F.first_frame, session.frame):set_generated()
    end
    if session and session.uuid then
        tree:add(F.session_uuid, session.uuid):set_generated()
    end
    if not pinfo.in_error_pkt then
        pinfo.cols.protocol:set("SVR")
        pinfo.cols.info:set(("%d > %d "):format(pinfo.src_port, pinfo.dst_port)
                            .. (block and summarize(block) or "Data"))
    end
    return true
end

function svr.dissector(tvb, pinfo, tree)
    return dissect(tvb, pinfo, tree) and tvb:len() or 0
end

svr.fields = svr_fields
svr.experts = {MALFORMED, CUT_SHORT}
svr:register_heuristic("tcp", dissect)
svr:register_heuristic("udp", dissect)

-- Heuristics never see a packet on another protocol's port, nor one that TCP
-- takes for a retransmission, as it does most of SVR's: sequence numbers do not
-- count what a router adds.  This picks those up afterward.
local latecomers = Proto("svr_late", "SVR that heuristics missed")
local tcp_payload = Field.new("tcp.payload")
local udp_payload = Field.new("udp.payload")
local icmp = Field.new("icmp.type")
local icmpv6 = Field.new("icmpv6.type")

function latecomers.dissector(_, pinfo, tree)
    local payload = tcp_payload() or udp_payload()

    if payload and payload.len > 0
       and not (pinfo.private.svr or icmp() or icmpv6()) then
        dissect(payload.range:tvb(), pinfo, tree)
    end
    return 0
end
register_postdissector(latecomers)

-- BFD's metadata.  Each function declares fields under 'name', and returns a
-- wire type and a function that shows a value.  That is given a reader of the
-- value's octets, and the value if it is a varint.

local VARINT, FIXED64, DELIMITED, FIXED32 = 0, 1, 2, 5
local FIXED_SIZES = {[FIXED64] = 8, [FIXED32] = 4}
local VARINT_MAX_LEN = 10
local BFD_LEN = 24
local BFD_PORT = 1280
local PLAIN_BFD_PORT = 3784
local SEAL_LEN = 28

local BFD_MALFORMED = malformed_expert("svr_bfd.malformed")
local BFD_CUT_SHORT = cut_short_expert("svr_bfd.cut_short")
local unknown_field = field("uint32", "svr_bfd.unknown", "Unknown Field")

local function all_of(r)
    return r.tvb(r.offset, r:left())
end

local function varint(kind, convert, names)
    return function(name, label)
        local f = names and field(kind, name, label, base.DEC, names)
            or field(kind, name, label)

        return VARINT, function(r, value)
            return r.tree:add(f, all_of(r), convert(value))
        end
    end
end

local function low_half(value)
    return value:lower()
end

local uint32 = varint("uint32", low_half)
local uint64 = varint("uint64", function(value) return value end)
local bool = varint("bool", function(value) return value:tonumber() ~= 0 end)

local function enum(names)
    return varint("uint32", low_half, names)
end

local function bits(names)
    return function(name, label)
        local f = field("uint32", name, label, base.HEX)
        local flags = {}

        for i, each in ipairs(names) do
            flags[i] = field("bool", name .. "." .. each, each)
        end
        return VARINT, function(r, value)
            local tree = r.tree:add(f, all_of(r), value:lower())

            for i, each in ipairs(flags) do
                tree:add(each, all_of(r), value:rshift(i - 1):lower() % 2 == 1)
            end
        end
    end
end

-- As a number, so not in network order on the wire.
local function ipv4(name, label)
    local f = field("ipv4", name, label)

    return VARINT, function(r, value)
        local parts = {}

        for i = 1, 4 do
            parts[i] = ("%d"):format(value:rshift(32 - 8 * i):lower() % 256)
        end
        r.tree:add(f, all_of(r), Address.ip(table.concat(parts, ".")))
    end
end

local function fixed(wire_type)
    return function(name, label)
        local f = field("uint" .. 8 * FIXED_SIZES[wire_type], name, label,
                        base.HEX)

        return wire_type, function(r)
            r.tree:add_le(f, all_of(r))
        end
    end
end

-- 'len' is the only right length, if there is one.
local function delimited(kind, len)
    return function(name, label)
        local f = field(kind, name, label)

        return DELIMITED, function(r)
            if len and r:left() ~= len then
                r:fail(("%s is not %d octets"):format(label, len))
            else
                r.tree:add(f, all_of(r))
            end
        end
    end
end

local bytes = delimited("bytes")
local text = delimited("string")
local guid = delimited("guid", 16)

local function seal(name, label)
    local f = field("none", name, label)
    local key_id = field("uint32", name .. ".key_id", "key_id", base.HEX)
    local sequence = field("uint64", name .. ".sequence", "sequence")
    local mac = field("bytes", name .. ".mac", "mac")

    return DELIMITED, function(r)
        r.tree = r.tree:add(f, all_of(r))
        if r:left() ~= SEAL_LEN then
            r:fail("The seal is not 28 octets")
        end
        r:add(4, key_id)
        r:add(8, sequence)
        r:add(16, mac)
    end
end

-- Returns nil if it does not end.
local function take_varint(r)
    local value = UInt64.new(0)

    for i = 0, math.min(r:left(), VARINT_MAX_LEN) - 1 do
        local octet = r:peek(1, i)

        value = value:bor(UInt64.new(octet % 0x80):lshift(7 * i))
        if octet < 0x80 then
            r:take(i + 1)
            return value
        end
    end
    return nil
end

-- Returns a reader of the next value, and the value if it is a varint.
local function take_value(r, wire_type)
    local start, len = r.offset, FIXED_SIZES[wire_type]
    local value

    if wire_type == VARINT then
        value = take_varint(r)
        len = value and r.offset - start
        r.offset = start
    elseif wire_type == DELIMITED then
        len = take_varint(r)
        len = len and len:tonumber()
    end
    return len and len <= r:left() and r:split(len) or nil, value
end

-- Returns the numbers of the fields that it found.
local function show_fields(r, members)
    local seen = {}

    while r:left() > 0 and not r.problem do
        local start, tag = r.offset, take_varint(r)
        local number = tag and tag:rshift(3):lower() or 0
        local wire_type = tag and tag:lower() % 8
        local member = members[number]
        local part, value = take_value(r, wire_type)

        if number == 0 or not part then
            r.is_incomplete = true
            r:fail("A field is invalid, or runs past the end of its message")
        elseif not member then
            r.tree:add(unknown_field, r.tvb(start, r.offset - start), number)
        elseif wire_type ~= member.wire_type then
            r:fail(member.label .. " has the wrong wire type")
        else
            seen[number] = true
            member.show(part, value)
            r:fail(part.problem)
        end
    end
    return seen
end

local function declare_members(name, rows)
    local members = {}

    for number, row in pairs(rows) do
        local wire_type, show = row[2](name .. "." .. row[1], row[1])

        members[number] = {label = row[1], wire_type = wire_type, show = show,
                           is_required = row.required}
    end
    return members
end

local function message(rows)
    return function(name, label)
        local f = field("none", name, label)
        local members = declare_members(name, rows)

        return DELIMITED, function(r)
            r.tree = r.tree:add(f, all_of(r))

            local seen = show_fields(r, members)
            for number, member in pairs(members) do
                if member.is_required and not seen[number] then
                    r:fail(label .. " lacks a required field")
                end
            end
        end
    end
end

-- The messages of proto/ip.proto and proto/bfd.proto.

local IpAddress = message {
    [1] = {"v4", ipv4},
    [2] = {"v6", delimited("ipv6", 16)},
}

local Tuple = message {
    [1] = {"source_port", uint32},
    [2] = {"destination_port", uint32},
    [3] = {"source", IpAddress},
    [4] = {"destination", IpAddress},
}

local SessionData = message {
    [1] = {"original", Tuple, required = true},
    [2] = {"received", Tuple, required = true},
    [3] = {"peer_name", text},
    [4] = {"router_name", text},
    [5] = {"router_id", text},
    [100] = {"pathway_name", text},
}

local MeasureData = message {
    [1] = {"request", message {
        [1] = {"id", uint32, required = true},
    }},
    [2] = {"response", message {
        [1] = {"request_id", uint32, required = true},
        [2] = {"response_id", uint32, required = true},
        [100] = {"held_usec", uint32},
    }},
    [3] = {"mtu_discovery", bool},
}

local NodeInfo = message {
    [1] = {"id", uint32, required = true},
    [2] = {"create_timestamp", uint64, required = true},
    [3] = {"time_value", uint64},
    [4] = {"nonce", bytes},
    [5] = {"public_key", text},
    [6] = {"salt", uint32},
}

-- Both keys are ciphertext, under the Peer Key.
local Encrypted = message {
    [1] = {"node_info", NodeInfo},
    [2] = {"metadata_key", bytes},
    [3] = {"metadata_key_index", uint32},
    [4] = {"hmac_key", bytes},
}

local EXTENSIONS = {"authenticated_bfd", "forward_secrecy", "bound_signatures",
                    "key_generation", "pinhole", "offload_lease"}
local OFFER_STAGES = {[0] = "offered", "derived", "confirmed"}

local Offer = message {
    [1] = {"router_id", guid, required = true},
    [2] = {"peer_id", guid, required = true},
    [3] = {"nonce", bytes, required = true},
    [4] = {"echo", bytes},
    [5] = {"share", bytes, required = true},
    [6] = {"salt", fixed(FIXED32), required = true},
    [7] = {"extensions", bits(EXTENSIONS), required = true},
    [8] = {"create_timestamp", uint64, required = true},
    [9] = {"stage", enum(OFFER_STAGES), required = true},
    [10] = {"certificate", bytes},
    [11] = {"known_certificate", bytes},
}

local Hello = message {
    [1] = {"offer", Offer, required = true},
    [2] = {"signature", bytes, required = true},
}

local CertificatePart = message {
    [1] = {"digest", bytes, required = true},
    [2] = {"length", uint32, required = true},
    [3] = {"offset", uint32, required = true},
    [4] = {"data", text, required = true},
}

local Status = message {
    [1] = {"key_index", uint32},
    [2] = {"data_blocked", bool},
    [3] = {"leases_in_doubt", bool},
    [4] = {"answers_tcp_probes", bool},
}

local SessionRequest = message {
    [1] = {"uuid", guid, required = true},
    [2] = {"source_port", uint32},
    [3] = {"destination_port", uint32},
    [4] = {"as_udp", bool},
    [5] = {"repeated", bool},
    [6] = {"missed_limit", bool},
}

local LEASE_STAGES = {[0] = "wished", "quiet", "drained", "held", "ending",
                      "stopped", "listening", "gone"}
local LEASE_FLAGS = {"asks", "wanted", "hearing", "sending", "refused",
                     "answers"}

local Lease = message {
    [1] = {"source_port", uint32, required = true},
    [2] = {"destination_port", uint32, required = true},
    [3] = {"stage", enum(LEASE_STAGES), required = true},
    [4] = {"flags", bits(LEASE_FLAGS), required = true},
    [5] = {"token", fixed(FIXED64), required = true},
    [6] = {"echo", fixed(FIXED64), required = true},
    [7] = {"uuid", guid},
    [8] = {"cookies", uint32},
    [9] = {"cookie_age_msec", uint32},
}

local METADATA = declare_members("svr_bfd", {
    [1] = {"session_data", SessionData},
    [2] = {"measure", MeasureData},
    [3] = {"node_info", NodeInfo},
    [4] = {"encrypted", Encrypted},
    [100] = {"hello", Hello},
    [101] = {"certificate_part", CertificatePart},
    [102] = {"status", Status},
    [103] = {"requests", SessionRequest},
    [104] = {"leases", Lease},
    [126] = {"padding", bytes},
    [127] = {"seal", seal},
})

local udp_ports = DissectorTable.get("udp.port")
local plain_bfd = udp_ports:get_dissector(PLAIN_BFD_PORT)

local function list_members(seen)
    local labels = {}

    for number in pairs(seen) do
        labels[#labels + 1] = METADATA[number].label
    end
    table.sort(labels)
    return table.concat(labels, ", ")
end

local function show_bfd_metadata(r, pinfo)
    local stated_len = r:peek(1, 3)

    r:take(BFD_LEN)
    r.tree = r.tree:add(svr_bfd, all_of(r))

    local seen = show_fields(r, METADATA)
    if not r.is_cut and stated_len ~= math.min(r.stop, 0xff) then
        r:fail("BFD's length is not that of the packet")
    end
    if r.is_cut and r.is_incomplete then
        r.tree:add_proto_expert_info(BFD_CUT_SHORT)
    elseif r.problem then
        r.tree:add_proto_expert_info(BFD_MALFORMED, r.problem)
    end
    pinfo.cols.protocol:set("SVR BFD")
    pinfo.cols.info:append(" [" .. list_members(seen) .. "]")
end

function svr_bfd.dissector(tvb, pinfo, tree)
    if tvb:len() < BFD_LEN or tvb(0, 1):bitfield(0, 3) ~= 1 then
        return 0
    end

    -- It has added its own expert info by the time that it raises an error.
    pcall(plain_bfd.call, plain_bfd, tvb, pinfo, tree)
    if tvb:len() > BFD_LEN then
        show_bfd_metadata(new_reader(tvb, pinfo, tree), pinfo)
    end
    return tvb:len()
end

svr_bfd.fields = bfd_fields
svr_bfd.experts = {BFD_MALFORMED, BFD_CUT_SHORT}
udp_ports:add(BFD_PORT, svr_bfd)
