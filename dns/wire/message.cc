#include "dns/wire/message.h"

#include <fmt/format.h>

#include <algorithm>
#include <cstdlib>
#include <iterator>

#include "base/random.h"
#include "base/text/strings.h"
#include "dns/wire/data.h"
#include "dns/wire/ldns.h"

namespace ans::dns::wire {
namespace {

// Skips what is malformed, so that one odd record does not hide its neighbours.
std::vector<Entry> EntriesOf(const ldns_rr_list* section) {
  std::vector<Entry> entries;
  for (std::size_t i = 0; i < ldns_rr_list_rr_count(section); ++i) {
    const ldns_rr* record = ldns_rr_list_rr(section, i);
    if (ldns_rr_get_class(record) != LDNS_RR_CLASS_IN) continue;
    std::string data;
    for (std::size_t field = 0; field < ldns_rr_rd_count(record); ++field) {
      data += BytesOf(ldns_rr_rdf(record, field));
    }
    const auto type = static_cast<Type>(ldns_rr_get_type(record));
    auto name = BytesOf(ldns_rr_owner(record));
    auto owner = TakeName(name);
    auto value = ValueOfData(type, data);
    if (owner && value) {
      entries.push_back({*std::move(owner), type, ldns_rr_ttl(record), *std::move(value)});
    }
  }
  return entries;
}

}  // namespace

Result<Packet> NewPacket(const std::string& name, ldns_rr_type type) {
  ldns_rdf* owner = ldns_dname_new_frm_str(name.c_str());
  if (owner == nullptr) return Invalid(Quote(name) + " is not a DNS name");
  Packet packet(ldns_pkt_query_new(owner, type, LDNS_RR_CLASS_IN, 0));
  ldns_pkt_set_id(packet.get(), ldns_read_uint16(RandomBytes(2).data()));
  return packet;
}

Result<std::string> Serialize(const Packet& packet) {
  std::uint8_t* raw = nullptr;
  std::size_t size = 0;
  const ldns_status status = ldns_pkt2wire(&raw, packet.get(), &size);
  const Owned<std::uint8_t, std::free> bytes(raw);
  if (status != LDNS_STATUS_OK) return Internal(ldns_get_errorstr_by_id(status));
  return std::string(raw, raw + size);
}

Result<Packet> ParsePacket(std::string_view bytes) {
  ldns_pkt* packet = nullptr;
  const ldns_status status = ldns_wire2pkt(&packet, Octets(bytes), bytes.size());
  if (status != LDNS_STATUS_OK) {
    return Unavailable(fmt::format("the answer is malformed: {}", ldns_get_errorstr_by_id(status)));
  }
  return Packet(packet);
}

Result<Message> ParseMessage(std::string_view bytes) {
  const Packet packet = ANS_TRY(ParsePacket(bytes));
  return Message{.rcode = static_cast<int>(ldns_pkt_get_rcode(packet.get())),
                 .authoritative = ldns_pkt_aa(packet.get()),
                 .answer = EntriesOf(ldns_pkt_answer(packet.get())),
                 .authority = EntriesOf(ldns_pkt_authority(packet.get()))};
}

std::string RcodeName(int rcode) {
  const ldns_lookup_table* known = ldns_lookup_by_id(ldns_rcodes, rcode);
  return known != nullptr ? known->name : fmt::format("rcode {}", rcode);
}

std::vector<Entry> Message::Find(std::string_view owner, Type type) const {
  std::vector<Entry> found;
  std::ranges::copy_if(answer, std::back_inserter(found), [&](const Entry& entry) {
    return entry.type == type && entry.owner == owner;
  });
  return found;
}

std::vector<Entry> Message::Follow(std::string owner, Type type) const {
  for (std::size_t hops = 0; type != Type::kCname && hops < answer.size(); ++hops) {
    const auto aliases = Find(owner, Type::kCname);
    if (aliases.empty()) break;
    owner = aliases.front().value;
  }
  return Find(owner, type);
}

}  // namespace ans::dns::wire
