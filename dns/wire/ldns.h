#pragma once
// For source files of `dns` only: it is heavy.
#include <ldns/ldns.h>

#include <cstdint>
#include <string>
#include <string_view>

#include "base/openssl.h"
#include "base/result.h"

namespace ans::dns::wire {

using Packet = Owned<ldns_pkt, ldns_pkt_free>;
using Field = Owned<ldns_rdf, ldns_rdf_deep_free>;

inline std::string_view BytesOf(const ldns_rdf* field) {
  return {reinterpret_cast<const char*>(ldns_rdf_data(field)), ldns_rdf_size(field)};
}

inline const std::uint8_t* Octets(std::string_view bytes) {
  return reinterpret_cast<const std::uint8_t*>(bytes.data());
}

// A packet with a random id and one question, or for an update, one zone.
Result<Packet> NewPacket(const std::string& name, ldns_rr_type type);
Result<std::string> Serialize(const Packet& packet);
Result<Packet> ParsePacket(std::string_view bytes);

}  // namespace ans::dns::wire
