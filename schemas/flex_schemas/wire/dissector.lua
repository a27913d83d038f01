-- FLEX for Wireshark, from `flexbus dissector`. Fields are named as `flexbus decode` names them.
-- Offsets count from 0, as the specification's and Wireshark's do.

local L = {--[[layouts]]}

local flex = Proto("flex", "TSE FLEX")
local F, registered = {}, {}
for _, name in ipairs({"protocol", "type", "tag", "layout", "control", "unknown_values", "marker"}) do
  L.types[name] = "string"
end
L.types.reboots = "uint64"
for name, kind in pairs(L.types) do
  F[name] = ProtoField[kind]("flex." .. name, (name:gsub("_", " "):gsub("^.", string.upper)))
  table.insert(registered, F[name])
end
flex.fields = registered

local group, severity = expert.group, expert.severity
local GAP = ProtoExpert.new("flex.gap", "Sequence gap on this line", group.SEQUENCE, severity.WARN)
local BACK = ProtoExpert.new("flex.went_back", "The numbers went back", group.SEQUENCE, severity.NOTE)
local MALFORMED = ProtoExpert.new("flex.malformed", "Malformed frame", group.MALFORMED, severity.ERROR)
flex.experts = {GAP, BACK, MALFORMED}
flex.prefs.ii_layout = Pref.string("II layout", "auto", "auto, 2019 or 19.5")

local function trimmed(raw) return raw:match("^ *(.-) *$") end

local ESCAPES = {["\\"] = "\\\\", ["\t"] = "\\t", ["\n"] = "\\n", ["\r"] = "\\r"}
local function as_sent(raw)
  return (raw:gsub(".", function(c)
    return ESCAPES[c] or (c:byte() < 32 or c:byte() > 126) and ("\\x%02x"):format(c:byte()) or c
  end))
end

local function from_cp932(raw)
  local function lookup(lead, byte)
    return L.cp932[lead] and byte and tonumber(L.cp932[lead]:sub(4 * byte + 1, 4 * byte + 4), 16) or 0xFFFD
  end
  local characters, at = {}, 1
  while at <= #raw do
    local point = lookup(0, raw:byte(at))
    if point == 0xFFFD then
      point = lookup(raw:byte(at), raw:byte(at + 1))
      if point ~= 0xFFFD then at = at + 1 end
    end
    local high, middle, low = math.floor(point / 4096), math.floor(point / 64) % 64, point % 64
    table.insert(characters, point < 0x80 and string.char(point)
      or point < 0x800 and string.char(0xC0 + middle, 0x80 + low)
      or string.char(0xE0 + high, 0x80 + middle, 0x80 + low))
    at = at + 1
  end
  return characters
end

-- A reader puts a field's values. It returns ODD for bytes that mean nothing known, and a complaint for
-- bytes that make the frame malformed. `frame` has the values that were put before.
local read, ODD = {}, {}

function read.number(raw, field, put)
  local digits = raw:match("^ *(%d*)$")
  if not digits then return "is not a number" end
  if digits ~= "" and (field.name ~= "sequence" or tonumber(digits) > 0) then put(field.name, tonumber(digits)) end
end

function read.day(raw, field, put)
  local year, month, day = raw:match("^(%d%d%d%d)(%d%d)(%d%d)$")
  local y = tonumber(year or 0)
  local february = y % 4 == 0 and y ~= 2100 and 29 or 28
  local days = ({31, february, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31})[tonumber(month or 0)]
  if y < 1970 or y >= 2200 or not days or day == "00" or tonumber(day) > days then return "is not a date" end
  put(field.name, year .. "-" .. month .. "-" .. day)
end

function read.price(raw, field, put)
  local digits, sign = raw:match("^[0-4] *(%d+)([+-])$")
  if digits then put(field.name, tonumber(sign .. digits) / 10000)
  elseif trimmed(raw) ~= "" then return "is not a price" end
end

function read.code(raw, field, put)
  if not trimmed(raw):match("^[ -~]+$") then return "is not an issue code" end
  put(field.name, trimmed(raw))
end

function read.name(raw, field, put, frame)
  local characters = from_cp932(raw)
  while characters[#characters] == " " or characters[#characters] == "\227\128\128" do table.remove(characters) end
  local name = table.concat(characters)
  local signs = L.signs[frame.exchange .. (frame.classification_code or "")] or {}
  put(field.name, name)
  put("name_damaged", name:find("\239\191\189", 1, true) ~= nil)
  put("name_sign", signs[(characters[1] or "") .. (characters[2] or "")])
end

function read.isin(raw, _, put)
  local name, text = ({["1"] = "isin", [" "] = "national_code"})[raw:sub(1, 1)], trimmed(raw:sub(2))
  if not name then return ODD end
  if text ~= "" then put(name, as_sent(text)) end
end

function read.text(raw, field, put)
  if trimmed(raw) == "" then return end
  put(field.name .. "_code", as_sent(raw))
  if field.meanings then
    put(field.name, field.meanings[raw] or "UNKNOWN")
    if not field.meanings[raw] then return ODD end
  end
end

function read.coded(raw, field, put)
  for _, pair in ipairs(field.rows[raw] or field.unknown) do put(pair[1], pair[2]) end
  if not field.rows[raw] then return ODD end
end

function read.indices(raw, field, put)
  local result
  for _, place in ipairs(field.places) do
    local flag = raw:sub(place[1], place[1])
    if flag == "1" then put(field.name, place[2]) elseif flag ~= " " then result = ODD end
  end
  return result
end

function read.clock(raw, field, put)
  if trimmed(raw) == "" then return end
  local digits = raw:match("^(%d+) *$") or ""
  local precision = ({[4] = "minute", [6] = "second", [9] = "millisecond"})[#digits]
  local hour, minute, second, rest = (digits .. "000000000"):match("^(..)(..)(..)(...)")
  if not precision or hour > "23" or minute > "59" or second > "59" then return ODD end
  put(field.name, hour .. ":" .. minute .. ":" .. second .. (#digits == 9 and "." .. rest or ""))
  put("precision", precision)
end

local function putter(tree, range, frame)
  return function(name, value)
    if value == nil then return end
    frame[name] = value
    tree:add(F[name], range, L.types[name] == "uint64" and UInt64.new(value) or value)
  end
end

-- Each of these returns what is malformed, if anything is.
local function read_fields(fields, range, tree, frame)
  for _, field in ipairs(fields) do
    if field.offset + field.width > range:len() then return field.name .. " is cut short" end
    local part = range:range(field.offset, field.width)
    local raw, put = part:bytes():raw(), putter(tree, part, frame)
    local result = read[field.reader](raw, field, put, frame)
    if result == ODD then put("unknown_values", field.name .. "=" .. as_sent(raw))
    elseif result then return ("%s %s: '%s'"):format(field.name, result, as_sent(raw)) end
  end
end

local function layout_of(tag)
  local version, of_that_id = flex.prefs.ii_layout, nil
  if version ~= "2019" and version ~= "19.5" then
    version = tag:sub(L.telltale[1], L.telltale[2]):find("0") and "19.5" or "2019"
  end
  for _, layout in ipairs(L.tags) do
    if layout.id == tag:sub(1, 2) then
      if layout.size == #tag and (layout.id ~= "II" or layout.version == version) then return layout end
      of_that_id = layout
    end
  end
  return of_that_id
end

local function read_tag(tag, whole, offset, tree, frame)
  local id, layout = tag:sub(1, 2), layout_of(tag)
  if not id:match("^[1-9A-Z][1-9A-Z]$") then return ("tag is not a tag id: '%s'"):format(as_sent(id)) end
  local range = whole:range(offset, #tag)
  local control, of_issue = L.control_types[frame.message_type], L.issue_types[frame.message_type]
  local branch = tree:add(F.tag, range, id)
  if not layout or layout.control and not (control or of_issue) then return end
  if frame.type then return "tag is a second message in one frame: " .. id end
  if not (layout.control and control or not layout.control and of_issue) then
    return ("message_type %03d cannot carry %s"):format(frame.message_type, id)
  end
  if layout.size ~= #tag then return ("tag is %s of %d bytes"):format(id, #tag) end
  local put = putter(branch, range, frame)
  put("type", layout.type)
  put("control", control)
  put("layout", id == "II" and layout.version or nil)
  local fault = not layout.control and read_fields(L.subject, whole, branch, frame)
    or read_fields(layout.fields, range, branch, frame)
  if fault or not frame.classification_code then return fault end
  local meanings = frame.business_day < L.restructured and L.classifications_before or L.classifications
  local meaning = meanings[frame.exchange .. frame.classification_code]
  put("classification", meaning or "UNKNOWN")
  put("unknown_values", not meaning and "classification=" .. frame.classification_code or nil)
end

local function read_frame(range, tree, frame)
  local raw = range:bytes():raw()
  if raw:sub(1, 1) ~= "\17" then return "start is not DC1" end
  putter(tree, range, frame)("protocol", "text")
  local fault = read_fields(L.envelope, range, tree, frame)
  if fault then return fault end
  if not (frame.group and frame.message_type) then return "group or message_type is blank" end
  if frame.length ~= #raw then return ("length says %s bytes, but %d came"):format(tostring(frame.length), #raw) end
  if #raw < L.header_size + 3 or raw:byte(L.header_size) ~= 0x12 then return "header_end is not DC2 and a tag" end
  if raw:byte(-1) ~= 0x11 then return "end is not DC1" end
  if L.foreign_types[frame.message_type] then -- only its issue is read
    local code = L.subject[#L.subject]
    read_fields({code}, range, tree, frame)
    return
  end
  local offset = L.header_size
  for tag in (raw:sub(offset + 1, -2) .. "\19"):gmatch("(.-)\19") do
    fault = read_tag(tag, range, offset, tree, frame)
    if fault then return fault end
    offset = offset + #tag + 1
  end
end

local function is_mbo(raw)
  if #raw <= 26 or raw:sub(3, 6) == "\0\0\0\0" or raw:sub(7, 18):find("[^\0 -Z]") then return false end
  local at, control = 27, nil
  for _ = 1, raw:byte(26) do
    local size = raw:byte(at) or 0
    if size == 0 or not raw:sub(at + 1, at + 1):match("[A-Z]") then return false end
    if size == 3 and raw:sub(at + 1, at + 1) == "L" then control = at end
    at = at + 1 + size
  end
  return at == #raw + 1, control
end

local function read_mbo(range, tree, frame)
  local raw = range:bytes():raw()
  local sound, control = is_mbo(raw)
  if not sound then return "packet is not a header and whole tags" end
  putter(tree, range, frame)("protocol", "mbo")
  for _, field in ipairs({{"group", 0, 1}, {"reboots", 1, 1}, {"sequence", 2, 4}}) do
    local part = range:range(field[2], field[3])
    putter(tree, part, frame)(field[1], part:uint())
  end
  putter(tree, range:range(6, 12), frame)("code", raw:sub(7, 18):match("[!-Z]+"))
  if control then
    local put, mode, phase = putter(tree, range:range(control, 3), frame), raw:byte(control + 2, control + 3)
    put("type", "control")
    put("control", phase == 0 and "health_check" or "communication")
    put("mode", ({"real", "test"})[mode] or "UNKNOWN")
    put("phase", phase > 0 and (({"start", "end"})[phase] or "UNKNOWN") or nil)
  end
end

-- Wireshark reads the packets in order once, and then again in any order, so the first reading's notes are kept.
local lines, streams, notes
function flex.init() lines, streams, notes = {}, {}, {} end

local function follow(key, sequence)
  local stream = streams[key] or {last = sequence - 1, highest = sequence - 1}
  local last, highest = stream.last, stream.highest
  streams[key] = {last = sequence, highest = sequence == 2 and last == 1 and 2 or math.max(highest, sequence)}
  if sequence <= last then return {BACK, ("%d came after %d: a repeat, a delay or a restart"):format(sequence, last)} end
  local first = (sequence > highest and highest or last) + 1
  if first < sequence then
    return {GAP, ("Sequence gap on this line: %d to %d did not come before this"):format(first, sequence - 1)}
  end
end

local START = "\17" .. ("[ %d]"):rep(5) .. "%d%d%d%d" .. ("[ %d]"):rep(8) .. "%d%d%d"

-- Where the frame that starts at an offset ends. A damaged stretch runs up to the next frame's start.
local function end_of_frame(raw, offset)
  local length = tonumber(raw:sub(offset + 1, offset + 7):match("^\17 *(%d+)$") or 0)
  local stop = offset + length
  if length >= L.header_size + 3 and raw:find("\17", offset + 2, true) == stop and not raw:find("^" .. START, stop) then
    return stop
  end
  return (raw:find(START, offset + 2) or #raw + 1) - 1
end

local function summary(frame)
  local words = {frame.group and ("%s%03d"):format(frame.protocol == "mbo" and "mbo-" or "", frame.group)}
  if frame.sequence then table.insert(words, ("#%d"):format(frame.sequence)) end
  table.insert(words, frame.control or frame.type or "")
  for _, name in ipairs({"phase", "code", "name"}) do table.insert(words, frame[name] or "") end
  if frame.base_price then table.insert(words, ("%.14g"):format(frame.base_price)) end
  return trimmed((table.concat(words, " "):gsub("  +", " ")))
end

local function read_frames(tvb, pinfo, root, line, binary)
  local raw, offset, said = tvb:raw(), 0, {}
  while offset < #raw do
    local stop = binary and #raw or end_of_frame(raw, offset)
    local range, frame, place = tvb(offset, stop - offset), {}, pinfo.number .. "/" .. offset
    local tree = root:add(flex, range)
    local fault = (binary and read_mbo or read_frame)(range, tree, frame)
    if frame.group and frame.sequence and not pinfo.visited then
      notes[place] = follow(line .. "/" .. frame.group, frame.sequence)
    end
    local note = notes[place]
    if note then tree:add_proto_expert_info(note[1], note[2]) end
    if fault then tree:add_proto_expert_info(MALFORMED, "Malformed frame: " .. fault) end
    tree:append_text(", " .. summary(frame))
    table.insert(said, summary(frame) .. (fault and " [malformed]" or "") .. (note and note[1] == GAP and " [gap]" or ""))
    offset = (raw:find("[^\r\n\0]", stop + 1) or #raw + 1) - 1
  end
  return table.concat(said, "; ")
end

local json = Dissector.get("json")

-- Once a destination has carried FLEX, whatever else comes there is shown as damaged FLEX.
local function dissect(tvb, pinfo, root)
  local raw, line = tvb:raw(), tostring(pinfo.dst) .. ":" .. pinfo.dst_port
  local protocol = is_mbo(raw) and "mbo" or raw:find("^" .. START) and "text"
  if protocol and not lines[line] then lines[line] = {since = pinfo.number, protocol = protocol} end
  protocol = protocol or lines[line] and lines[line].since < pinfo.number and lines[line].protocol
  local said
  if raw:sub(1, #L.marker_prefix + 1) == L.marker_prefix .. "{" then
    local kind, body = as_sent(raw:match('"type":"(.-)"') or "unknown"), tvb(#L.marker_prefix)
    local tree = root:add(flex, tvb())
    tree:add(F.marker, body, kind)
    pcall(json.call, json, body:tvb(), pinfo, tree)
    said = "flexbus marker: " .. kind
  elseif not protocol or raw == "" then
    return false
  elseif raw == " " then
    root:add(flex, tvb()):add(F.type, tvb(), "keep_alive")
    said = "keep_alive"
  else
    said = read_frames(tvb, pinfo, root, line, protocol == "mbo")
  end
  pinfo.cols.protocol, pinfo.cols.info, pinfo.private.flex = "FLEX", said, "read"
  return true
end

flex:register_heuristic("udp", dissect)

-- A port that Wireshark gives to another protocol is never offered to a heuristic.
local udp_payload = Field.new("udp.payload")
function flex.dissector(_, pinfo, root)
  local payloads = {udp_payload()}
  if #payloads > 0 and not pinfo.private.flex and not pinfo.in_error_pkt then
    dissect(payloads[#payloads].range:tvb(), pinfo, root)
  end
end
register_postdissector(flex)
